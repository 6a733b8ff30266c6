"""Spreads the runs of a study over local processes or a Dask cluster."""

from hedgespec.studies.execution.executor import Executor
from hedgespec.studies.execution.worker import Failure

__all__ = ["Executor", "Failure"]
