"""Small simulated tables that ship with the package. scripts/make_examples.py writes them."""

from pathlib import Path

from tiltcast._base.errors import InputError, listing

NAMES = ("sales", "base", "admissions", "hub", "readmissions")


def example(name: str) -> Path:
    """The path of a small CSV file to try tiltcast on. Every number in it is simulated.

    | name | a row holds | columns |
    |---|---|---|
    | `sales` | One item's sales in one shop on one day | `date`, `region`, `shop`, `item`, `sold` |
    | `base` | Quantiles of a week's cases in a state, or in the `US` | `week`, `state`, `q0.05` to `q0.95` |
    | `admissions` | A week's hospital admissions in a location | `date`, `location`, `value` |
    | `hub` | One quantile of a forecast of those, as a hub has it | A hub's eight |
    | `readmissions` | A ward's month | `month`, `hospital`, `ward`, `readmitted`, `discharged` |

    Args:
        name: One of those.

    Returns:
        The file's path.

    Raises:
        InputError: If there is no such example.

    Examples:
        >>> example("sales").read_text().splitlines()[0]
        'date,region,shop,item,sold'
    """
    if name not in NAMES:
        raise InputError(f"There is no example {name!r}; choose from {listing(NAMES)}")
    return Path(__file__).with_name(f"{name}.csv")
