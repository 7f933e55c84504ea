"""statsmodels' `summary_frame()`, which has a plain `mean` and one of three spreads.

ETS writes `pi_lower`. ARIMA and the state space models write the forecast's error as `mean_se`. A regression
writes `obs_ci_lower` for the outcome, and its `mean_se` is only the error of the fitted line.
"""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import Claim, Header

_COVERAGE = 0.95  # of its default, alpha=0.05


def claims(header: Header) -> Iterator[Claim]:
    if not header.called("mean"):
        return
    stems = [stem for stem in ("obs_ci", "pi", "mean_ci") if header.called(f"{stem}_lower", f"{stem}_upper")]
    if header.called("mean_se") and stems[:1] in ([], ["mean_ci"]):
        yield from header.claims("se", "mean_se")
        yield from header.claims("ignored", "mean_ci_lower", "mean_ci_upper")
    elif stems:
        yield from header.claims("lower", f"{stems[0]}_lower", level=_COVERAGE)
        yield from header.claims("upper", f"{stems[0]}_upper", level=_COVERAGE)
        if stems[0] != "mean_ci":
            yield from header.claims("ignored", "mean_se", "mean_ci_lower", "mean_ci_upper")
