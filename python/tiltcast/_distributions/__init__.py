"""Arrays of distributions, which all share one small set of verbs."""

from tiltcast._distributions.base import Distribution
from tiltcast._distributions.concat import concat
from tiltcast._distributions.inflated import Inflated
from tiltcast._distributions.parametric import Beta, Binomial, Gamma, NegativeBinomial, Normal, Poisson
from tiltcast._distributions.pmf import Pmf
from tiltcast._distributions.quantiles import Quantiles
from tiltcast._distributions.samples import Samples
from tiltcast._distributions.scipy_adapter import from_scipy

__all__ = [
    "Beta",
    "Binomial",
    "Distribution",
    "Gamma",
    "Inflated",
    "NegativeBinomial",
    "Normal",
    "Pmf",
    "Poisson",
    "Quantiles",
    "Samples",
    "concat",
    "from_scipy",
]
