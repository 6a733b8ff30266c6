"""Build the sets that are written in the spec itself, as a list of members or a range of times."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime

import numpy as np

from hedgespec.compiler import zones
from hedgespec.compiler.data.times import TimeStep
from hedgespec.compiler.sets import IndexSet
from hedgespec.schemas.errors import spec_error
from hedgespec.schemas.limits import SET_SIZE
from hedgespec.schemas.spec import Set

KINDS = {str: "a text", int: "an integer", date: "a timestamp"}


def listed_set(name: str, members: Sequence[object], declared: Set) -> IndexSet:
    SET_SIZE.enforce(len(members), "It")
    examples = {_kind(member): member for member in reversed(members)}
    if len(examples) > 1:
        mixed = " and ".join(f"{KINDS[kind]} ({member})" for kind, member in examples.items())
        raise spec_error(f"It holds {mixed}.", "Give members of one kind: put quotes around all of them, or none.")
    if date in examples or (declared.zone and not members):
        instants, zone = _instants(members, declared.zone)
        found = IndexSet(name, instants.astype("datetime64[s]"), declared.cyclic, zone)
    elif declared.zone:
        raise spec_error("It has a `zone`, but no timestamps.", "Write times without quotes, or remove `zone`.")
    else:
        try:
            found = IndexSet(name, np.array(members, np.int64 if int in examples else object), declared.cyclic)
        except OverflowError:
            raise spec_error("It holds an integer that overflows.", "Put quotes around the members.") from None
    if len(set(found.members.tolist())) < len(found):
        raise spec_error(f"It holds {Counter(found.labels()).most_common(1)[0][0]} twice.", "List each member once.")
    return found


def _kind(member: object) -> type:
    for kind in KINDS:
        if isinstance(member, kind) and not isinstance(member, bool) and member == member:
            return kind
    raise spec_error(f"{member!r} cannot be a member.", "Members are texts, integers or timestamps.")


def time_range(name: str, declared: Set) -> IndexSet:
    if declared.step is None:
        raise spec_error("A range of times needs a `step`.", 'Add step = "1h", or whatever the length is.')
    step = TimeStep.parse(declared.step)
    moments = [_time_bound("from", declared.start), _time_bound("to", declared.to)]
    bounds, zone = _instants(moments, declared.zone, fold=False)
    first, last = bounds.tolist()
    if last < first:
        raise spec_error(f"It ends at {declared.to}, before its start at {declared.start}.", "Swap `from` and `to`.")
    if step.unit == "month" and int(zones.iso_text(first, zone)[8:10]) > 28:
        raise spec_error(f"Not every month has the day of {declared.start}.", "Start on one of the days 1 to 28.")
    count = int(step.count_in(np.array(last - first))) + 1
    SET_SIZE.enforce(count, "It")
    edges = step.shift(bounds[:1], np.arange(count + 1), zone)
    if edges[-2] != last:
        nearest = zones.iso_text(edges[edges <= last][-1], zone)
        message = f"`to` is {declared.to}, which is not a whole number of steps of {step} after `from`."
        raise spec_error(message, f"`to` is the start of the last step, such as {nearest}.")
    return IndexSet(name, edges[:-1].astype("datetime64[s]"), declared.cyclic, zone, end=int(edges[-1]))


def _time_bound(key: str, written: object) -> date:
    try:
        return written if isinstance(written, date) else datetime.fromisoformat(str(written).replace("/", "-"))
    except ValueError:
        message = f"`{key}` is {'missing' if written is None else repr(written)}, where a time is needed."
        raise spec_error(message, "Write it like 2024-01-31T23:00:00. A range of integers takes no `step`.") from None


def _instants(moments: Sequence, zone: str | None, fold: bool = True) -> tuple[np.ndarray, str | None]:
    """Return the instants and their zone. With `fold`, a time that a clock change repeats may be listed twice."""
    if zone is not None:
        zones.zone_named(zone)
    pairs = [zones.clock_and_offset(moment) for moment in moments]
    written = {offset for _, offset in pairs}
    if zone is None and written != {None}:
        if len(written) > 1:
            raise spec_error(
                "Its times do not all have the same offset.", 'Add its zone, as in zone = "Europe/Berlin".'
            )
        zone = zones.fixed_zone(pairs[0][1] or 0)
    first, last, exists = zones.to_instants(np.array([clock for clock, _ in pairs], np.int64), zone)
    seen = set()
    for place, (moment, (clock, offset)) in enumerate(zip(moments, pairs, strict=True)):
        if getattr(moment, "microsecond", 0) or not zones.EARLIEST <= clock < zones.LATEST:
            raise spec_error(f"{moment} cannot be a member.", "Give whole seconds, in the years 2 to 9998.")
        if offset is not None:
            first[place] = clock - offset
        elif not exists[place] and isinstance(moment, datetime):
            raise spec_error(f"The clocks of {zone} skip {moment}.", "Give a time that exists there.")
        elif first[place] != last[place] and not fold:
            both = " or ".join(zones.iso_texts(np.array([first[place], last[place]]), zone))
            raise spec_error(f"The clocks of {zone} show {moment} twice.", f"Write {both}.")
        elif clock in seen:
            first[place] = last[place]
        seen.add(clock)
    return first, zone
