"""Sets and parameters from files, tables and Python objects. The readers are imported when a spec first needs them."""

from hedgespec.compiler.data.store import Data
from hedgespec.compiler.data.times import calendar

__all__ = ["Data", "calendar"]
