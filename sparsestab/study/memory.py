"""The peak memory of one case, in a process that runs many."""

import ctypes
import gc
import re
import sys
from contextlib import suppress
from pathlib import Path


class PeakMemory:
    """Measures the resident memory of this process, from the moment it is made."""

    def __init__(self) -> None:
        gc.collect()
        with suppress(OSError, AttributeError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)  # Or glibc keeps the pages of earlier cases.
        try:
            Path("/proc/self/clear_refs").write_text("5")  # Resets Linux's high-water mark.
            self._earlier = 0
        except OSError:
            self._earlier = _high_water_mark()

    def bytes(self) -> int | None:
        """None where the mark cannot be reset, and an earlier case set it."""
        mark = _high_water_mark()
        return mark if mark > self._earlier else None


def _high_water_mark() -> int:
    with suppress(OSError):
        if found := re.search(rb"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_bytes()):
            return 1024 * int(found[1])
    if sys.platform == "win32":
        return 0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
