"""The command as a process of its own, which may settle things for the whole interpreter that a library may not."""

import gc
import sys

from hedgespec import interrupts
from hedgespec.commands import main

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
STOPPED = 4  # the exit code


def run() -> int:
    try:
        with interrupts.handled():
            return _run()
    except KeyboardInterrupt:  # while the command reported how it had ended
        return STOPPED


def _run() -> int:
    # Importing makes a million objects and no garbage, and searching them over and over costs a fifth of the start.
    gc.set_threshold(0 if sys.argv[1:2] in (["check"], ["compile"]) else 200_000, 20, 20)  # 0 is never
    from hedgespec.commands.streams import open_closed_streams

    open_closed_streams()
    _reuse_memory()
    code = main()
    gc.freeze()  # nor need they be searched on the way out
    return code


def _reuse_memory() -> None:
    """glibc hands each large array back to the system, which must then clear fresh pages for the next one."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(M_MMAP_THRESHOLD, 2**25)  # the most that it allows
            mallopt(M_TRIM_THRESHOLD, 2**28)
