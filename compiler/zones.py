"""Convert arrays between local clock times and UTC instants. Both are counted in seconds since 1970."""

import functools
import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from hedgespec.schemas.errors import did_you_mean, spec_error

DAY = 86_400
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The years 2 to 9998: the standard library can add any offset to these.
EARLIEST, LATEST = -62_104_060_800, 253_370_764_800


@functools.cache
def zone_named(name: str) -> tzinfo:
    """Return the zone for an IANA name, or for a fixed offset such as UTC+01:00."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?[0-9])(?::?([0-5][0-9]))?", name):
        return timezone(int(fixed[1] + "1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = did_you_mean(name, sorted(available_timezones())) + 'Write it like "Europe/Berlin" or "UTC+01:00".'
        raise spec_error(f"{name!r} is not a time zone.", remedy) from None


def fixed_zone(offset: int) -> str:
    """Return the name of the zone that is always `offset` seconds ahead of UTC."""
    return "UTC" + _offset_text(offset)[:6] if offset else "UTC"


def offsets(instants: np.ndarray, zone: str | None) -> np.ndarray:
    """Return the zone's UTC offset at each instant. It is looked up once a day, and by bisection at a change."""
    if zone is None or not len(instants):
        return np.zeros(len(instants), np.int64)
    rules = zone_named(zone)

    def offset(instant: int) -> int:
        shift = (EPOCH + timedelta(seconds=instant)).astimezone(rules).utcoffset()
        return int(shift.total_seconds()) if shift else 0

    instants = instants.clip(EARLIEST, LATEST)
    since, ahead = [], []
    for midnight in (np.unique(instants // DAY) * DAY).tolist():
        before, after = offset(midnight), offset(midnight + DAY)
        since.append(midnight)
        ahead.append(before)
        if after != before:
            low, high = midnight, midnight + DAY
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == before else (low, middle)
            since.append(high)
            ahead.append(after)
    return np.array(ahead)[np.searchsorted(since, instants, side="right") - 1]


def to_clock(instants: np.ndarray, zone: str | None) -> np.ndarray:
    return instants + offsets(instants, zone)


def to_instants(clock: np.ndarray, zone: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first and the last instant at which the clocks show each time, and whether they ever do.

    A time that the clocks skip is read with the offset from before the change.
    """
    before, after = offsets(clock - DAY, zone), offsets(clock + DAY, zone)
    first, last = clock - before, clock - after
    near = np.flatnonzero(before != after)
    fits_before, fits_after = np.ones((2, len(clock)), bool)
    fits_before[near] = offsets(first[near], zone) == before[near]
    fits_after[near] = offsets(last[near], zone) == after[near]
    first = np.where(fits_after & ~fits_before, last, first)
    return first, np.where(fits_after, last, first), fits_before | fits_after


def clock_and_offset(moment: date) -> tuple[int, int | None]:
    """Return the clock time of `moment`, and the UTC offset that it is written with, if any."""
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    shift = moment.utcoffset()
    clock = (moment.replace(tzinfo=UTC) - EPOCH) // timedelta(seconds=1)
    return clock, None if shift is None else int(shift.total_seconds())


def iso_texts(instants: np.ndarray, zone: str | None) -> list[str]:
    """Format instants as ISO 8601, with the offset if there is a zone."""
    ahead = offsets(instants, zone)
    clocks = np.datetime_as_string((instants + ahead).astype("datetime64[s]")).tolist()
    if zone is None:
        return clocks
    return [clock + _offset_text(offset) for clock, offset in zip(clocks, ahead.tolist(), strict=True)]


def iso_text(instant: int, zone: str | None) -> str:
    return iso_texts(np.array([instant]), zone)[0]


@functools.cache
def _offset_text(offset: int) -> str:
    minutes, seconds = divmod(abs(offset), 60)
    return f"{'-' if offset < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
