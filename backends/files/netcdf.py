"""This module writes a compiled model as netCDF, in linopy's own layout with a group for each family of cones."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import Constraint, ConstraintBase, CSRConstraint
from linopy.csr import Grid

from hedgespec.compiler.lowering import linear_part
from hedgespec.compiler.program import Program

LONGEST = 110  # bytes; netCDF allows 256, and linopy joins a variable's name to that of each dimension


def write_netcdf(path: str | Path, linear: linopy.Model, program: Program) -> None:
    try:
        linopy.io.to_netcdf(_storable(linear), path, engine="netcdf4")
        _write_cones(path, linear, program)
    except RuntimeError as error:  # This is how the library reports a full disk.
        raise OSError(str(error)) from error


def _write_cones(path: str | Path, linear: linopy.Model, program: Program) -> None:
    labels = np.concatenate(
        [np.empty(0, int), *(variable.labels.values.ravel() for _, variable in linear.variables.items())]
    )
    for number, family in enumerate(program.cones):
        terms = family.matrix.tocoo()
        arrays = {
            "starts": ("boundary", family.starts),
            "constant": ("entry", family.constant),
            "term_entry": ("term", terms.row),
            "term_label": ("term", labels[labels >= 0][terms.col]),
            "term_weight": ("term", terms.data),
        }
        xr.Dataset(arrays, attrs={"kind": family.kind}).to_netcdf(
            path, mode="a", group=f"cones/{number}", engine="netcdf4"
        )


def _storable(linear: linopy.Model) -> linopy.Model:
    """Return a model that shares the numbers of this one, with names and members that netCDF can hold."""
    model = linopy.io.copy(linear, include_solution=True, deep=False)
    variables, constraints = model.variables.data, model.constraints.data
    model.variables.data = {
        name: linopy.Variable(_storable_data(variables[old].data), model, name)
        for old, name in _renaming(variables, _legal_name).items()
    }
    model.constraints.data = {
        name: _storable_rows(constraints[old], model, name) for old, name in _renaming(constraints, _legal_name).items()
    }
    if (marker := linear_part.marker_of(model)) is not None:
        # linopy hands a solver no file with a missing value, and names the field. That says more than "infeasible".
        field = f"the model lacks {linear_part.lacks(model)}".replace("-", " ")
        marker.data[field] = np.nan
    return model


def _storable_rows(rows: ConstraintBase, model: linopy.Model, name: str) -> ConstraintBase:
    if isinstance(rows, CSRConstraint):
        grid = _storable_data(rows._grid.to_dataset())
        indexes = [grid.indexes[dimension] for dimension in _renaming(rows.coord_names, _legal_dimension).values()]
        return rows._replace(name=name, grid=Grid.from_coords(indexes))
    return Constraint(_storable_data(rows.data), model, name)


def _storable_data(data: xr.Dataset) -> xr.Dataset:
    for dimension, members in data.indexes.items():
        if isinstance(members, pd.DatetimeIndex) and members.tz:
            attrs = {"zone": str(members.tz), "description": "in UTC"}
            data = data.assign_coords({dimension: (dimension, members.tz_convert(None), attrs)})
        elif members.inferred_type == "string":
            data = data.assign_coords({dimension: np.array([*_renaming(members, _legal_member).values()], object)})
    renamed = _renaming(map(str, data.dims), _legal_dimension)
    return data.rename({old: new for old, new in renamed.items() if old != new})


def _renaming(texts: Iterable[str], spell: Callable[[str], str]) -> dict[str, str]:
    """Map each text to its legal spelling. If that is taken, the text that had to change gets ~2, ~3 and so on."""
    new_texts = {text: spell(text) for text in texts}
    taken = {text for text, new in new_texts.items() if text == new}
    for text, wanted in new_texts.items():
        if text != wanted:
            count = 1
            while new_texts[text] in taken:
                count += 1
                new_texts[text] = f"{wanted}~{count}"
            taken.add(new_texts[text])
    return new_texts


def _legal_name(text: str) -> str:
    """Return a legal name. Accents are composed, as netCDF would do, so that linopy finds the name that it wrote."""
    legal = re.sub(r"[/\x00-\x1f\x7f\ud800-\udfff]", "_", unicodedata.normalize("NFC", text))
    return legal.encode()[:LONGEST].decode(errors="ignore")


def _legal_dimension(text: str) -> str:
    """Also replace dashes, at which linopy splits a stored name, and a final space, which netCDF forbids."""
    return re.sub(r"-| $", "_", _legal_name(text))


def _legal_member(text: str) -> str:
    return text.replace("\0", "\ufffd")
