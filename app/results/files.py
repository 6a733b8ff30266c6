"""These functions read and write a result, in the format that its path names."""

from pathlib import Path
from typing import TYPE_CHECKING

from hedgespec.outputs import FOLDER, atomic, check_writable
from hedgespec.schemas.errors import Place, Problem, SpecError, spec_error

if TYPE_CHECKING:
    import xarray as xr

    from hedgespec.schemas.result import Result

SUFFIXES = (".json", ".nc", ".xlsx", FOLDER)
_NETCDF_STARTS = (b"\x89HDF", b"CDF")


def to_json(result: "Result") -> bytes:
    from hedgespec.results.plain import dumps, to_plain

    return dumps(to_plain(result))


def to_dataset(result: "Result") -> "xr.Dataset":
    from hedgespec.results.datasets import dataset_of

    return dataset_of(result)


def write_result(result: "Result", path: str | Path) -> None:
    """Write the format that the path's suffix names. A path without a suffix gets a folder of CSV files."""
    kind = check_writable(path, SUFFIXES)
    if kind == FOLDER:
        from hedgespec.results.folders import write_folder

        return write_folder(result, Path(path))
    with atomic(path) as temporary:
        if kind == ".json":
            temporary.write_bytes(to_json(result) + b"\n")
        elif kind == ".nc":
            from hedgespec.results.datasets import write_netcdf

            write_netcdf(result, temporary)
        else:
            from hedgespec.results.workbooks import write_workbook

            write_workbook(result, temporary)


def read_result(path: str | Path) -> "Result":
    """Read a result that was saved as JSON or as netCDF."""
    from hedgespec.results.plain import NOT_A_RESULT, loads

    try:
        if not Path(path).is_file():
            reason = "is a folder" if Path(path).is_dir() else "does not exist"
            raise spec_error(f"The result {path} {reason}.", NOT_A_RESULT)
        with open(path, "rb") as file:
            is_netcdf = file.read(4).startswith(_NETCDF_STARTS)
        if not is_netcdf:
            return loads(Path(path).read_bytes())
        from hedgespec.results.datasets import read_netcdf

        return read_netcdf(Path(path))
    except OSError as error:
        problem = Problem(f"Cannot read this result: {error.strerror or error}.", NOT_A_RESULT)
    except SpecError as error:
        problem = error.problems[0]
    raise SpecError(Problem(problem.message, problem.remedy, places=(Place(str(path)),)))


def as_result(given: "Result | xr.Dataset | str | Path") -> "Result":
    from hedgespec.schemas.result import Result

    if isinstance(given, Result):
        return given
    if isinstance(given, str | Path):
        return read_result(given)
    from hedgespec.results.datasets import result_of

    return result_of(given)
