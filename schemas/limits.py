"""Set size limits far above real use, so that a mistake is rejected in seconds and does not exhaust the memory."""

import os
from dataclasses import dataclass

from hedgespec.schemas.errors import KeyPath, Span, spec_error


@dataclass(frozen=True)
class SizeLimit:
    """An upper limit on a count. `counts` names what is counted, for the error message."""

    default: int
    counts: str
    variable: str | None = None  # the environment variable that raises it

    @property
    def value(self) -> int:
        given = os.environ.get(self.variable or "")
        try:
            return int(float(given)) if given else self.default
        except (ValueError, OverflowError):
            raise spec_error(
                f"{self.variable} is {given!r}, which is not a number.", "Set it to one, or unset it."
            ) from None

    def enforce(self, amount: float, what: str, path: KeyPath = (), span: Span | None = None) -> None:
        if amount > self.value:
            raising = f"If that is meant, raise the limit with the environment variable {self.variable}."
            remedy = raising if self.variable else "Split it into named expressions."
            raise spec_error(
                f"{what} has {amount:,.0f} {self.counts}, and the limit is {self.value:,}.", remedy, path, span
            )


SET_SIZE = SizeLimit(25_000_000, "members", "HEDGESPEC_MAX_MEMBERS")
ENTRIES = SizeLimit(50_000_000, "entries", "HEDGESPEC_MAX_ENTRIES")
DATA = SizeLimit(150_000_000, "entries", "HEDGESPEC_MAX_DATA")  # of all parameters together
SLOPES = SizeLimit(10_000_000, "slopes", "HEDGESPEC_MAX_SLOPES")
TERMS = SizeLimit(150_000_000, "terms", "HEDGESPEC_MAX_TERMS")
COMPARISONS = SizeLimit(500_000_000, "combinations to test", "HEDGESPEC_MAX_COMBINATIONS")
EXPANSION = SizeLimit(200_000, "terms or more once its functions are expanded", "HEDGESPEC_MAX_EXPANSION")
COMPONENTS = SizeLimit(5_000, "components", "HEDGESPEC_MAX_COMPONENTS")
NESTING = SizeLimit(100, "levels of nesting")
CHAIN = SizeLimit(500, "expressions beneath it, each reading the next")
SPEC_BYTES = SizeLimit(20_000_000, "bytes", "HEDGESPEC_MAX_SPEC_BYTES")
FILE_BYTES = SizeLimit(1_000_000_000, "bytes", "HEDGESPEC_MAX_FILE_BYTES")
