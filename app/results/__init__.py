"""Results as files, as JSON and as xarray. Each format is imported when it is first used."""

from hedgespec.results.files import SUFFIXES, as_result, read_result, to_dataset, to_json, write_result

__all__ = ["SUFFIXES", "as_result", "read_result", "to_dataset", "to_json", "write_result"]
