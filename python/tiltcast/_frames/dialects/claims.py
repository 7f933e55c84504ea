"""What a dialect says of a table's columns, and the spellings that several share."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from tiltcast._base.columns import Floats, Series

NUMBER = r"(\d*[.,]?\d+(?:e-\d+)?)"

Role = Literal[
    # A mean, and a point forecast that may be a mean or a median.
    "mean",
    "point",
    # The sd of a distribution on the support, and that of a model's Normal, which knows no support.
    "sd",
    "se",
    # Parameters.
    "size",
    "n",
    "p",
    "a",
    "b",
    "alpha",
    "beta",
    "shape",
    "scale",
    "successes",
    "chance",
    # A quantile, and an end of an interval about the point forecast. Both have a `level`.
    "quantile",
    "bound",
    # The ends of an interval whose name gives no coverage. `level` is the library's default one, if any.
    "lower",
    "upper",
    "draw",
    # A long table's numbers, and the columns that tell them apart.
    "value",
    "output_type",
    "quantile_level",
    "sample_id",
    # Labels of rows: stand-ins for `unique_id` and `ds`, and the name of the row's model.
    "id",
    "time",
    "model",
    # Known to say nothing more about the outcome.
    "ignored",
]


@dataclass(frozen=True)
class Claim:
    """One thing that a column holds. A column of text may hold several."""

    column: str
    role: Role
    model: str = ""
    """Claims with the same model make one forecast."""
    level: float | None = None
    parse: Callable[[Series], Floats] | None = None
    """Gets the numbers out of a column of text."""
    caveat: str = ""
    """A warning to give if the column is used."""


class Header:
    """A table's column names, matched in any letter case and with an underscore for spaces."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._plain = {name: plain(name) for name in names}

    def called(self, *spellings: str) -> list[str]:
        wanted = set(map(plain, spellings))
        return [name for name, text in self._plain.items() if text in wanted]

    def matching(self, pattern: str) -> Iterator[tuple[str, re.Match[str]]]:
        """The groups keep the name's own letter case."""
        compiled = re.compile(pattern, re.IGNORECASE)
        for name in self.names:
            if match := compiled.fullmatch(name.strip()):
                yield name, match

    def claims(self, role: Role, *spellings: str, model: str = "", level: float | None = None) -> list[Claim]:
        return [Claim(name, role, model, level) for name in self.called(*spellings)]


def plain(name: str) -> str:
    return re.sub(r"\s+", "_", name.strip().casefold())


def number(text: str) -> float:
    return float(text.replace(",", "."))


def end_level(coverage: float, is_upper: bool) -> float:
    """The quantile level of one end of a central interval."""
    return round(0.5 + (coverage if is_upper else -coverage) / 2, 12)


def bound(column: str, side: str, percent: str, model: str = "") -> Claim:
    """`side` starts as "lo" or "lower" does, or else it is the upper one."""
    return Claim(column, "bound", model, end_level(number(percent) / 100, not side.lower().startswith("l")))
