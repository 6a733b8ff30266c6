"""Python objects in place of files. Each becomes a table, and is then read as strictly as a file is."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from hedgespec.compiler.data.layout import Layout
from hedgespec.compiler.data.request import Request
from hedgespec.compiler.data.table import Frame, fold, listing
from hedgespec.compiler.sets import Axis
from hedgespec.schemas.errors import spec_error
from hedgespec.schemas.spec import Set

VALUE = "(value)"


def _is(given: object, kind: str) -> bool:
    """By name, so that neither pandas nor xarray is imported for a spec that needs neither."""
    return any(f"{base.__module__.partition('.')[0]}.{base.__name__}" == kind for base in type(given).__mro__)


def is_frame(given: object) -> bool:
    return _is(given, "pandas.DataFrame") or _is(given, "xarray.Dataset") or isinstance(given, pl.DataFrame | Mapping)


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def as_members(given: Any) -> list[object]:
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise spec_error(f"Its data is a {type(given).__name__}.", "Pass the members in order, as a list or an index.")
    return [_plain(member) for member in (np.asarray(given) if _is(given, "xarray.DataArray") else given)]


def _plain(member: object) -> object:
    if isinstance(member, np.generic):
        member = member.astype("datetime64[us]").item() if isinstance(member, np.datetime64) else member.item()
    return int(member) if isinstance(member, float) and member.is_integer() else member


def zoned_like(given: Any, declared: Set) -> Set:
    """Times that bring their own zone keep it, unless the set names one."""
    zone = getattr(getattr(next(iter(given), None), "tzinfo", None), "key", None)
    return declared.model_copy(update={"zone": declared.zone or zone})


def for_table(given: Any, name: str) -> Frame:
    if isinstance(given, pl.DataFrame):
        return _frame(name, given.columns, given.get_columns())
    if isinstance(given, Mapping):
        return _frame(name, list(given), list(given.values()))
    if _is(given, "xarray.Dataset"):
        given = given.to_dataframe()
    if _is(given, "pandas.Series"):
        given = given.to_frame()
    if not _is(given, "pandas.DataFrame"):
        raise spec_error(f"The data for {name} is a {type(given).__name__}.", "Pass a DataFrame in place of a table.")
    levels = [
        level for level, label in enumerate(given.index.names) if label is not None and label not in given.columns
    ]
    header = [*(given.index.names[level] for level in levels), *given.columns]
    columns = [*map(given.index.get_level_values, levels), *(column for _, column in given.items())]
    if given.index.names == [None] and not _is_unlabelled(given.index):
        header, columns = ["", *header], [given.index, *columns]
    return _frame(name, header, columns)


def for_parameter(given: Any, request: Request, axes: Sequence[Axis]) -> tuple[Frame, Request]:
    """The object as a table, and how to read that."""
    if _is(given, "xarray.DataArray"):
        given = _labelled(given, request, axes)
    if isinstance(given, Mapping):
        import pandas as pd

        given = pd.Series(dict(_flattened(given)))
    if is_frame(given):
        frame = for_table(given, request.name)
        named = {fold(name) for name in frame.header}
        if request.columns or fold(request.column or request.name) in named or not _is(given, "pandas.DataFrame"):
            return frame, keyed_by_index(frame, request, axes)
        given = given.iloc[:, 0] if given.shape[1] == 1 and given.index.nlevels == len(axes) else given.stack()
    if _is(given, "pandas.Series") and not (request.rows and _is_unlabelled(given.index)):
        return _from_series(given, request, axes)
    return _from_array(given, request, axes)


def keyed_by_index(frame: Frame, request: Request, axes: Sequence[Axis]) -> Request:
    """An index with no name stands for the one set that has no column."""
    layout, head = Layout(request, axes), next(frame.heads(""))
    lacking = [axis for axis, key in layout.keys.items() if not layout.wanted[key][0].among(head)]
    if frame.header[:1] != [""] or len(lacking) != 1:
        return request
    time = None if lacking == [layout.timed] else request.time
    return replace(request, keys=request.keys | {axes[lacking[0]].index: ""}, time=time)


def _is_unlabelled(index: Any) -> bool:
    return _is(index, "pandas.RangeIndex") and index.name is None and index.start == 0 and index.step == 1


def _flattened(given: Mapping, above: tuple = ()) -> Iterable[tuple[object, object]]:
    for key, value in given.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, (*above, key))
        else:
            yield (*above, key) if above else key, value


def _labelled(array: Any, request: Request, axes: Sequence[Axis]) -> Any:
    if not array.ndim:
        return array.item()
    levels = [None if str(dimension).startswith("dim_") else dimension for dimension in array.dims]
    order = _axes_of(levels, request, axes, strict=True)
    for dimension, axis in zip(array.dims, order, strict=True):
        if dimension not in array.coords:
            if array.sizes[dimension] != len(axis.set):
                message = (
                    f"Its data has {array.sizes[dimension]} entries along {dimension}, for {len(axis.set)} members."
                )
                raise spec_error(message, "Give that dimension coordinates, or one entry for each member.")
            array = array.assign_coords({dimension: axis.set.index(dimension)})
    return array.to_series().rename_axis([axis.index for axis in order])


def _axes_of(levels: list[object], request: Request, axes: Sequence[Axis], strict: bool = False) -> list[Axis]:
    """The axis of each level: by name, and in order for those that have none. The last one left may be misnamed."""
    layout = Layout(Request(request.name), axes)
    known: dict[str, Axis] = {}
    for axis in axes:
        own = [request.keys.get(axis.index, axis.index), *(request.time_columns if axis.set.kind == "time" else [])]
        known = {fold(name): axis for name in (*layout.names(axis), *own)} | known
    named = [None if level is None else known.get(fold(str(level))) for level in levels]
    rest = [axis for axis in axes if axis not in named]
    strangers = [level for level, axis in zip(levels, named, strict=True) if axis is None and level is not None]
    if len(levels) != len(axes) or len(rest) != named.count(None) or (strangers and (strict or len(rest) > 1)):
        over = listing(axis.index for axis in axes) or "no set"
        shown = listing("no name" if level is None else level for level in levels)
        raise spec_error(
            f"Its data is indexed by {shown}, but it is over {over}.", "Give one level for each set, named as the set."
        )
    return [axis or rest.pop(0) for axis in named]


def _from_series(series: Any, request: Request, axes: Sequence[Axis]) -> tuple[Frame, Request]:
    order = _axes_of(list(series.index.names), request, axes)
    if _is_unlabelled(series.index) and order[0].set.labels() != list(range(len(series))):
        message = f"Its data is labelled 0, 1, 2 and so on, which are not the members of {order[0].set.name}."
        raise spec_error(message, "Index it by the members, or pass its `.to_numpy()` to fill them in order.")
    columns = [*map(series.index.get_level_values, range(len(order))), series]
    frame = _frame(request.name, [*(axis.index for axis in order), VALUE], columns)
    return frame, replace(request, column=VALUE, columns=None, rows=[], keys={}, select={}, time=None)


def _from_array(given: Any, request: Request, axes: Sequence[Axis]) -> tuple[Frame, Request]:
    shape, rows = tuple(len(axis.set) for axis in axes), [axis.index for axis in axes]
    try:
        array = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    except ValueError:
        raise spec_error("Its data has lists of different lengths.", f"Pass an array of shape {shape}.") from None
    if array.shape == (math.prod(shape),) and len(request.rows) == len(axes):
        rows = request.rows
    elif array.shape not in (shape, ()):
        raise spec_error(
            f"Its data has the shape {array.shape}, and its sets have {shape}.", "Pass one value for each entry."
        )
    frame = _frame(request.name, [VALUE], [array.ravel() if array.ndim else np.broadcast_to(array, shape).ravel()])
    return frame, Request(request.name, column=VALUE, rows=rows, default=request.default)


def _frame(name: str, header: Sequence[object], columns: Sequence[Any]) -> Frame:
    names = [label.isoformat() if isinstance(label, date) else str(label) for label in header]
    cells = [_column(column) for column in columns]
    if len({len(column) for column in cells}) > 1:
        raise spec_error(f"The columns of the data for {name} differ in length.", "Pass columns of one length.")
    content = hashlib.sha256(json.dumps(names).encode())
    for column in cells:
        numeric = column.dtype.is_float() or column.dtype.is_integer()
        content.update(column.to_numpy().tobytes() if numeric else repr(column.to_list()).encode())
    return Frame(f"the data for {name}", names, cells, content.hexdigest())


def _column(given: Any) -> pl.Series:
    if isinstance(given, pl.Series):
        return given
    zone = getattr(getattr(given, "dtype", None), "tz", None)
    if zone is not None:
        in_utc = pl.Series(np.asarray(given, "datetime64[us]")).dt.replace_time_zone("UTC")
        with suppress(pl.exceptions.PolarsError):  # a zone that polars lacks is kept as offsets, below
            return in_utc.dt.convert_time_zone(str(zone))
    array = np.asarray(given, None if hasattr(given, "dtype") else object)
    if array.ndim != 1:
        raise spec_error("Its data is not a column of values.", "Pass a list or a Series for each column.")
    if array.dtype.kind in "iufb":
        return pl.Series(array.astype(float) if array.dtype.kind == "f" and array.itemsize != 4 else array)
    if array.dtype.kind == "M":
        return pl.Series(array.astype("datetime64[us]"))
    cells = [None if _is_blank(cell) else _plain(cell) for cell in array]
    if all(isinstance(cell, int | float | None) for cell in cells) and any(isinstance(cell, float) for cell in cells):
        return pl.Series(np.array(cells, float))
    texts = [cell if cell is None else cell.isoformat() if isinstance(cell, date) else str(cell) for cell in cells]
    return pl.Series(texts, dtype=pl.String)


def _is_blank(cell: object) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, float) and cell != cell)
