"""What [use] and [tables] declare."""

from hedgespec.compiler.front.tables import with_table_parameters
from hedgespec.compiler.front.written import Written


class Library:
    def expand(self, spec: Written) -> Written:
        return with_table_parameters(spec)
