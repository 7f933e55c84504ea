"""The `tiltcast` command's entry point. This module, and so `tiltcast demo`, needs no extra."""

import os
import re
import sys
import warnings
from collections.abc import Sequence

from tiltcast._base.errors import InputError
from tiltcast._base.extras import require

_PACKAGES = ("click", "rich", "polars", "charset_normalizer", "fastexcel", "xlsxwriter")
# Messages put a function's argument in backticks. Here it is an option.
_ARGUMENT = re.compile(
    r"`(by|coverage|cumulative|dependence|every|fitted|future|joint|layout|missing|model|per|period|regressors"
    r"|remainder|support|time|total|weight)`"
)
# Where a function's caller would change the frame, the command has an option.
_ADVICE = {
    "keep the rows with one of its values": "keep the rows with one of its values (--where)",
    "keep the rows of one": "keep the rows of one (--where)",
    "a label of its own": "a label of its own (--blank labels empty cells)",
    "leave the row out": "leave the row out (--where)",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command and gives its exit status. An error is a sentence on stderr, never a traceback."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
        try:
            _run(list(sys.argv[1:] if arguments is None else arguments))
            sys.stdout.flush()
        except SystemExit as stop:
            return int(stop.code or 0)
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except KeyboardInterrupt:
            _say("Error", "Interrupted")
            return 130
        except Exception as error:
            if os.environ.get("TILTCAST_TRACEBACK"):
                raise
            _say("Error", _explain(error))
            return 1
    return 0


def _run(arguments: list[str]) -> None:
    if arguments == ["demo"]:
        from tiltcast._cli.demo import run_demo

        print(run_demo())
        return
    for package in _PACKAGES:
        require(package, "cli")
    from tiltcast._cli.commands import run

    run(arguments)


def _explain(error: Exception) -> str:
    if isinstance(error, InputError | ImportError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "There is not enough memory. Split the file, or ask for fewer draws or quantiles"
    return f"Unexpected {type(error).__name__}: {error}. Set TILTCAST_TRACEBACK=1 to see where"


def _say(kind: str, message: object) -> None:
    text = _ARGUMENT.sub(r"--\1", str(message).strip())
    for words, with_option in _ADVICE.items():
        text = text.replace(words, with_option)
    print(f"{kind}: {text}{'' if text.endswith(('.', chr(39))) else '.'}", file=sys.stderr)
