"""Running a function in a fresh interpreter, where it may fork, be signalled, run out of memory or abort."""

import inspect
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals or /proc")


def run_isolated(function, *arguments, timeout=180, **environment):
    """Calls a module's function with literal arguments. It fails by raising, dying or hanging."""
    module = Path(inspect.getfile(function))
    call = f"import sys; sys.path.append({str(Path(__file__).parent)!r}); "
    call += f"from {module.stem} import {function.__name__} as call; call(*{arguments!r})"
    with subprocess.Popen(
        [sys.executable, "-X", "faulthandler", "-c", call],
        cwd=module.parent,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", **environment},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            errors = process.communicate(timeout=timeout)[1]
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)  # its forked children too
            raise
    assert process.returncode == 0, errors


def memory(field):
    """A size in bytes from /proc: VmRSS is resident now, VmHWM the peak of that, VmSize the address space."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(field))
