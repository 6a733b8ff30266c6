"""Read sets and parameters from files and Python objects. A reader is imported only when a spec needs it."""

from hedgespec.compiler.data.store import Data
from hedgespec.compiler.data.times import calendar

__all__ = ["Data", "calendar"]
