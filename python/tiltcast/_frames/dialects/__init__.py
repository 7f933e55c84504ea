"""Which columns of a table hold base forecasts.

A dialect is one library's names: a module whose `claims(header)` says what each column that it knows holds.
To add one, write its file and list it below.
"""

from collections.abc import Sequence
from typing import Any

from tiltcast._frames.dialects import (
    autogluon,
    chronos,
    darts,
    fable,
    gluonts,
    intervals,
    long,
    neuralforecast,
    plain,
    prophet,
    r_forecast,
    sktime,
    statsforecast,
    statsmodels,
    timesfm,
)
from tiltcast._frames.dialects.choice import Columns, chosen
from tiltcast._frames.dialects.claims import Claim, Header

__all__ = ["Claim", "Columns", "all_claims", "as_table", "find_columns"]

# A column goes to the first dialect that claims it, so those with the loosest patterns come last.
DIALECTS = (
    statsforecast,
    neuralforecast,
    timesfm,
    chronos,
    autogluon,
    prophet,
    statsmodels,
    fable,
    r_forecast,
    long,
    plain,
    darts,
    sktime,
    intervals,
)


def as_table(given: Any) -> Any:
    """What a library returns, as a frame with plain column names."""
    return sktime.as_table(gluonts.as_table(given))


def all_claims(names: Sequence[str]) -> list[Claim]:
    header = Header(names)
    found: list[Claim] = []
    for dialect in DIALECTS:
        taken = {claim.column for claim in found}
        found += [claim for claim in dialect.claims(header) if claim.column not in taken]
    return found


def find_columns(names: Sequence[str], model: str | None = None, coverage: float | None = None) -> Columns:
    """`names` are the table's columns apart from its keys."""
    return chosen(Header(names), all_claims(names), model, coverage)
