"""Timing that the benchmarks share."""

import platform
import statistics
import time
from collections.abc import Callable
from pathlib import Path

Job = Callable[[], object]


def seconds(job: Job, at_least: float = 0.2) -> float:
    """The mean time of one call, over as many calls as fill `at_least` seconds."""
    calls, start = 0, time.perf_counter()
    while (spent := time.perf_counter() - start) < at_least or not calls:
        job()
        calls += 1
    return spent / calls


def medians(*jobs: Job, rounds: int = 5, at_least: float = 0.2) -> list[float]:
    """Each job's median time. After a warm-up they take turns, so that all meet the same noise."""
    for job in jobs:
        job()
    times = [[seconds(job, at_least) for job in jobs] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def readable(time_taken: float) -> str:
    """Seconds, in the unit that suits them."""
    unit, scale = next(((u, s) for u, s in (("s", 1), ("ms", 1e3)) if time_taken * s >= 1), ("µs", 1e6))
    return f"{time_taken * scale:.3g} {unit}"


def hardware() -> str:
    """The processor and the Python version."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = f"{len(models)} cores of {models[0]}" if models else platform.processor()
    return f"{processor}, Python {platform.python_version()}"
