"""How many threads a call may use."""

import os
from numbers import Integral

from tiltcast._base.errors import InputError
from tiltcast._core import thread_setting

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(threads: int | None = None) -> int:
    """`threads`, else TILTCAST_THREADS, else every core; never more than there are cores."""
    if threads is None:
        setting = thread_setting()
        if not setting:
            return _CORES
        if not setting.strip().isdecimal() or int(setting) < 1:
            raise InputError(f"TILTCAST_THREADS must be a whole number of 1 or more, not {setting!r}")
        threads = int(setting)
    elif (type(threads) is not int and not isinstance(threads, Integral)) or threads < 1:
        raise InputError(f"threads must be a whole number of 1 or more, not {threads!r}")
    return min(int(threads), _CORES)
