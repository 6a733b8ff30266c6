"""This package converts results to and from files, JSON and xarray. Each format is imported when first used."""

from hedgespec.results.files import SUFFIXES, as_result, read_result, to_dataset, to_json, write_result

__all__ = ["SUFFIXES", "as_result", "read_result", "to_dataset", "to_json", "write_result"]
