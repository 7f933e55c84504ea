"""Extreme parameters at every entry to the engine: each gives a valid distribution or a named error."""

import pickle
from functools import partial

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
RANGES = dict(zip(SUPPORTS, [(0, np.inf), (0, 1), (0, np.inf), (-np.inf, np.inf)], strict=True))


def on(support, *values):
    return all(RANGES[support][0] <= value <= RANGES[support][1] for value in values)


# Each family, and which finite parameters make sense for it.
FAMILIES = [
    (lambda a, b: tc.Poisson(a + 0 * b), lambda a, b: a >= 0),
    (tc.NegativeBinomial, lambda a, b: a >= 0 and b > 0),
    (lambda a, b: tc.Binomial(np.ceil(a), b), lambda a, b: a >= 0 and 0 <= b <= 1),
    (lambda a, b: tc.Pmf([b, 0 * a, 1 - b]), lambda a, b: 0 <= b <= 1),
    (tc.Normal, lambda a, b: b >= 0),
    (tc.Gamma, lambda a, b: a > 0 and b > 0),
    (tc.Beta, lambda a, b: a > 0 and b > 0),
    (tc.Beta.from_moments, lambda a, b: 0 <= a <= 1 and (b == 0 or 0 < b < np.sqrt(a * (1 - a)))),
    (lambda a, b: tc.Inflated(tc.Poisson(a), zero=b), lambda a, b: a >= 0 and 0 <= b <= 1),
    (lambda a, b: tc.Inflated(tc.Beta(a, 2), zero=0.1, one=b), lambda a, b: a > 0 and 0 <= b <= 0.9),
    *[
        (lambda a, b, s=s: tc.Quantiles([0.1, 0.9], np.sort([a, b]), support=s), partial(on, s))
        for s in SUPPORTS
    ],
    *[
        (
            lambda a, b, s=s: tc.Samples([a, b, b], support=s),
            lambda a, b, s=s: on(s, a, b) and (s != "count" or a % 1 == b % 1 == 0),
        )
        for s in SUPPORTS
    ],
]

ORDINARY = [0.3, 0.7, 2.0, 40.0]
numbers = st.sampled_from(ORDINARY) | st.sampled_from(EXTREMES)


def is_ordinary(*values):
    """Whether nothing about these numbers could excuse a `LimitError`."""
    return all(value in (*ORDINARY, 0, 1, -1) for value in values)


def built(family, a, b):
    """The distribution, or None where its parameters make no sense or are past a limit."""
    make, makes_sense = family
    if not (np.isfinite([a, b]).all() and makes_sense(a, b)):
        if make is tc.NegativeBinomial and b == np.inf and 0 <= a <= 1e14:
            return make(a, b)
        with pytest.raises(tc.InputError):
            make(a, b)
        return None
    return answer(lambda: make(a, b), () if is_ordinary(a, b) else tc.LimitError)


def answer(job, allowed):
    """What `job` gives, or None if it raises the one kind of error that is `allowed`."""
    try:
        return job()
    except allowed:
        return None


def case(family, a, b):
    return built(family, a, b), is_ordinary(a, b)


distributions = st.builds(case, st.sampled_from(FAMILIES), numbers, numbers).filter(
    lambda c: c[0] is not None
)
finite = numbers.filter(np.isfinite)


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


def assert_answered(job, must):
    """Only a `LimitError` may stand in for a valid result, and not where there `must` be one."""
    result = answer(job, () if must else tc.LimitError)
    if result is not None:
        assert_valid(result)


@settings(max_examples=150)
@given(distributions, numbers)
def test_tilt_to_a_mean(case, mean):
    (distribution, ordinary), job = case, partial(tc.tilt, case[0], mean, on_unreachable="raise")
    lowest, highest = distribution.quantile([0, 1])
    if np.isfinite(mean) and lowest <= mean <= highest and ordinary and is_ordinary(mean):
        assert_answered(job, must=True)
    elif not np.isfinite(mean) or mean < lowest - 1e-9 * abs(lowest) or mean > highest + 1e-9 * abs(highest):
        with pytest.raises(tc.InputError):
            job()
    elif (result := answer(job, (tc.LimitError, tc.UnreachableError))) is not None:
        assert_valid(result)


@settings(max_examples=60)
@given(distributions, numbers)
def test_tilt_to_a_variance(case, factor):
    """Any variance may be out of a family's reach, but a slightly smaller one never is for a density."""
    distribution, ordinary = case
    with np.errstate(all="ignore"):
        job = partial(tc.tilt, distribution, distribution.mean(), on_unreachable="raise")
        wanted = factor * distribution.var()
    if ordinary and distribution.var() > 0 and not distribution.is_count:
        assert_answered(partial(job, 0.95 * distribution.var()), must=True)
    if wanted < 0 or not np.isfinite(wanted):
        with pytest.raises(tc.InputError):
            job(wanted)
    elif (result := answer(partial(job, wanted), (tc.LimitError, tc.UnreachableError))) is not None:
        assert_valid(result)


@settings(max_examples=100)
@given(st.lists(st.tuples(distributions, finite), min_size=1, max_size=3))
def test_convolve(terms):
    cases, weights = zip(*terms, strict=True)
    parts, ordinary = zip(*cases, strict=True)
    job = partial(tc.convolve, tc.concat(parts), weights, tolerance=1e-3)
    assert_answered(job, must=all(ordinary) and is_ordinary(*weights))


def reconciled(bases, weight, method):
    h = tc.Hierarchy.from_children({"top": ["mid", "c"], "mid": ["a", "b"]}, {"a": weight})
    options = {"method": method, "on_unreachable": "ignore", "tolerance": 1e-3}
    forecast = tc.reconcile(h, tc.concat(bases[2:]), tc.concat(bases[:2]), **options)
    forecast.bottom.mean()
    return forecast


@pytest.mark.filterwarnings("ignore:.*unit")
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(st.lists(distributions, min_size=5, max_size=5), st.just(1.0) | finite.filter(bool))
def test_reconcile_extreme_forecasts(method, cases, weight):
    bases, ordinary = zip(*cases, strict=True)
    assert_answered(partial(reconciled, bases, weight, method), must=all(ordinary) and is_ordinary(weight))


@pytest.mark.filterwarnings("ignore:.*unit")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(8))
def test_ordinary_forecasts_of_any_families_are_reconciled(method, seed):
    rng, bases = np.random.default_rng(seed), []
    while len(bases) < 5:
        made = built(FAMILIES[rng.integers(len(FAMILIES))], *rng.choice(ORDINARY, 2))
        bases += [made] * (made is not None)
    assert_valid(reconciled(bases, 1.0, method))


def two_quantiles(low, high, support):
    return tc.Quantiles([0.1, 0.9], [low, high], support=support)


@pytest.mark.filterwarnings("ignore:.*unit")
def test_a_total_of_1e9_over_a_count_with_no_bulk_is_refused_by_name():
    upper = [tc.Gamma(0.7, 1e9), two_quantiles(2, 40, "nonnegative")]
    with pytest.raises(tc.LimitError, match=r"Node 'top'.*too much wider"):
        reconciled([*upper, tc.NegativeBinomial(2, 1e-12), tc.Poisson(1), tc.Poisson(0.7)], 1.0, "top_down")


@pytest.mark.filterwarnings("ignore:.*unit")
def test_a_total_of_1e60_over_hundreds_is_refused_by_name():
    upper = [tc.Samples([40, 1e60, 1e60], support="real"), tc.Samples([0.7, 700, 700], support="nonnegative")]
    bottom = [two_quantiles(1e-300, 40, "nonnegative"), tc.Normal(40, 700), tc.Poisson(1e-300)]
    with pytest.raises(tc.LimitError, match=r"Node 'mid'.*differ too much in scale"):
        reconciled(upper + bottom, 3e4, "coherent_tilt")


@pytest.mark.filterwarnings("ignore:.*unit")
def test_a_total_of_hundreds_over_a_leaf_fixed_at_30_000_is_answered():
    upper = [two_quantiles(40, 700, "real"), tc.Pmf([0, 0, 1])]
    bottom = [
        tc.Inflated(tc.Poisson(700), zero=0),
        tc.Normal(3e4, 1e-12),
        tc.Inflated(tc.Poisson(0.7), zero=1),
    ]
    forecast = reconciled(upper + bottom, 1.0, "blend")
    assert_valid(forecast)
    assert forecast.bottom.mean().sum() == pytest.approx(forecast[0].mean(), rel=1e-6)


def test_a_sum_within_rounding_of_1_stays_in_order():
    assert_valid(tc.convolve(tc.concat([tc.Beta(0.7, 2), tc.Normal(1, 0)]), [1e-12, 1], tolerance=1e-3))
