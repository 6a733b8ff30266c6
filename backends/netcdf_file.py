"""A compiled model as netCDF: linopy's own layout, with a group for each family of cones."""

from pathlib import Path

import linopy
import numpy as np
import xarray as xr

from hedgespec.compiler.program import Program


def write_netcdf(path: str | Path, linear: linopy.Model, program: Program) -> None:
    linopy.io.to_netcdf(linear, path, engine="netcdf4")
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
