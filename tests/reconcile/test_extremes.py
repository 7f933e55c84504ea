"""Extreme parameters at every entry to the engine: each gives a valid distribution or a named error."""

import pickle
from contextlib import suppress

import numpy as np
import pytest
import tiltcast as tc
from hypothesis import given, settings
from hypothesis import strategies as st

EXTREMES = [
    0.0,
    1e-300,
    1e-60,
    1e-12,
    1 - 1e-16,
    1.0,
    1e9,
    1e14,
    1e60,
    1e300,
    np.inf,
    -np.inf,
    np.nan,
    -1.0,
    -1e300,
]
METHODS = [
    "blend",
    "projection",
    "conditioning",
    "top_down",
    "coherent_tilt",
    "convolution",
    "independent",
    "sequential",
]
LEVELS = np.array([0, 1e-12, 0.1, 0.5, 0.9, 1 - 1e-12, 1])
SUPPORTS = ["count", "proportion", "nonnegative", "real"]
FAMILIES = [
    lambda a, b: tc.Poisson(a),
    tc.NegativeBinomial,
    lambda a, b: tc.Binomial(np.ceil(a), b),
    lambda a, b: tc.Pmf([b, 0, 1 - b]),
    tc.Normal,
    tc.Gamma,
    tc.Beta,
    tc.Beta.from_moments,
    lambda a, b: tc.Inflated(tc.Poisson(a), zero=b),
    lambda a, b: tc.Inflated(tc.Beta(a, 2), zero=0.1, one=b),
    *[lambda a, b, s=s: tc.Quantiles([0.1, 0.9], np.sort([a, b]), support=s) for s in SUPPORTS],
    *[lambda a, b, s=s: tc.Samples([a, b, b], support=s) for s in SUPPORTS],
]

numbers = st.sampled_from([0.3, 0.7, 2.0, 40.0]) | st.sampled_from(EXTREMES)


def built(family, a, b):
    with suppress(tc.InputError):
        return family(a, b)


distributions = st.builds(built, st.sampled_from(FAMILIES), numbers, numbers).filter(lambda d: d is not None)


def assert_valid(distribution):
    mean, var, quantiles = distribution.mean(), distribution.var(), distribution.quantile(LEVELS)
    assert np.isfinite([mean, var]).all()
    assert (var >= 0).all()
    assert np.isfinite(quantiles[..., 1:-1]).all()
    assert (quantiles[..., 1:] >= quantiles[..., :-1]).all()
    values = np.moveaxis(quantiles, -1, 0)
    cdf = distribution.cdf(values)
    assert ((cdf >= 0) & (cdf <= 1)).all()
    assert (np.diff(cdf, axis=0) >= -1e-12).all()
    assert (distribution.pdf(values) >= 0).all()
    assert (distribution.pmf(values) <= 1 + 1e-12).all()
    assert np.isfinite(tc.scores.crps(values[3], distribution)).all()
    assert np.isfinite(distribution.sample(5, seed=0)).all()
    assert (pickle.loads(pickle.dumps(distribution)).quantile(LEVELS) == quantiles).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family(family):
    made = [built(family, a, b) for a in [*EXTREMES, 0.3] for b in [*EXTREMES, 0.3]]
    valid = tc.concat([distribution for distribution in made if distribution is not None])
    assert_valid(valid)
    assert not np.isnan(valid.cdf(np.array(EXTREMES[:-3])[:, None])).any()


@settings(max_examples=200)
@given(distributions, numbers, st.none() | numbers)
def test_tilt(distribution, mean, var):
    with suppress(tc.InputError):
        assert_valid(tc.tilt(distribution, mean, var, on_unreachable="raise"))


@settings(max_examples=100)
@given(st.lists(st.tuples(distributions, numbers), min_size=1, max_size=3))
def test_convolve(terms):
    parts, weights = zip(*terms, strict=True)
    with suppress(tc.InputError):
        assert_valid(tc.convolve(tc.concat(parts), weights, tolerance=1e-3))


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=25)
@given(st.lists(distributions, min_size=5, max_size=5), st.just(1.0) | numbers)
def test_reconcile(method, bases, weight):
    with suppress(tc.InputError):
        h = tc.Hierarchy.from_children({"top": ["mid", "c"], "mid": ["a", "b"]}, {"a": weight})
        options = {"method": method, "on_unreachable": "ignore", "tolerance": 1e-3}
        assert_valid(tc.reconcile(h, tc.concat(bases[2:]), tc.concat(bases[:2]), **options))


def test_a_sum_within_rounding_of_1_stays_in_order():
    assert_valid(tc.convolve(tc.concat([tc.Beta(0.7, 2), tc.Normal(1, 0)]), [1e-12, 1], tolerance=1e-3))
