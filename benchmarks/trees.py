"""Time the compile of a scenario tree at three sizes. The time must grow no faster than the data.

    python benchmarks/trees.py

The figures are CPU seconds without the imports, and each is the best of three runs.
"""

import sys
import time
from pathlib import Path

import hedgespec

SPEC = Path(__file__).with_name("tree.toml")


def measure(months: int) -> float:
    """Print the figures of one size, and return the seconds for each entry of the data."""
    seconds = []
    for _ in range(3):
        began = time.process_time()
        size = hedgespec.compile(SPEC, set={"months": months}).summary
        seconds.append(time.process_time() - began)
    entries = months * 3**months
    print(f"3^{months} paths: {entries:,} entries of data, {size['variables']:,} variables, {min(seconds):.2f} s")
    return min(seconds) / entries


if __name__ == "__main__":
    first, _, last = map(measure, (7, 8, 9))
    sys.exit(last > 1.5 * first)
