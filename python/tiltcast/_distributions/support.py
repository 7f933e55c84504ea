"""The kinds of quantity that quantiles and draws can describe."""

from typing import Literal, get_args

from tiltcast._base.errors import InputError

Support = Literal["count", "proportion", "nonnegative", "real"]


def check_support(support: str) -> None:
    if not isinstance(support, str) or support not in get_args(Support):
        raise InputError(f"support must be one of {', '.join(map(repr, get_args(Support)))}, not {support!r}")
