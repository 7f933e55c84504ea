"""Sums of counts against closed forms, far into the tails."""

import functools

import mpmath
import numpy as np
import pytest
import tiltcast as tc
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, special, stats

factors = st.floats(-3, 2).map(lambda power: 10.0**power) | st.sampled_from([1e-3, 100.0])
parameters = st.lists(st.floats(0.05, 60), min_size=1, max_size=8).map(np.array)
LEVELS = np.r_[1e-12, np.linspace(0.001, 0.999, 41), 1 - 1e-10]


def tilted_totals(leaves, target):
    """The total by each public road to it."""
    flat = tc.Hierarchy.from_matrix(np.ones((1, len(leaves))))
    return [
        tc.reconcile(flat, leaves, [target], method=method)[0] for method in ("independent", "coherent_tilt")
    ]


def assert_matches(ours, exact):
    x = exact.ppf(LEVELS)
    assert_allclose(ours.cdf(x), exact.cdf(x), rtol=0, atol=1e-9)
    assert ours.mean() == pytest.approx(exact.mean(), rel=1e-9)


@given(parameters, factors)
def test_poissons(means, factor):
    target = factor * means.sum()
    for total in [
        *tilted_totals(tc.Poisson(means), target),
        tc.tilt(tc.convolve(tc.Poisson(means)), mean=target),
    ]:
        assert_matches(total, stats.poisson(target))


@given(parameters, st.floats(0.01, 20), factors)
def test_negative_binomials_with_one_p(sizes, odds, factor):
    # Odds that differ in the last digits cannot be added in closed form, so the engine must convolve.
    leaves = tc.NegativeBinomial(sizes * odds * (1 + 1e-15 * np.arange(len(sizes))), sizes)
    target = factor * odds * sizes.sum()
    for total in tilted_totals(leaves, target):
        assert_matches(total, stats.nbinom(sizes.sum(), sizes.sum() / (sizes.sum() + target)))


@given(st.integers(1, 700), st.floats(1e-4, 0.0099), factors)
def test_a_binomial_built_from_coins(n, p, factor):
    for total in tilted_totals(tc.Pmf([[1 - p, p]] * n), factor * n * p):
        assert_matches(total, stats.binom(n, factor * p))


@pytest.mark.parametrize("factor", [1e-3, 0.3, 1, 7, 100])
def test_tilt_after_convolve_is_as_exact_as_reconcile(factor):
    assert_matches(
        tc.tilt(tc.convolve(tc.Pmf([[0.995, 0.005]] * 400)), mean=2 * factor),
        stats.binom(400, 0.005 * factor),
    )
    sizes = np.array([0.7, 3.1, 11.0])
    total = tc.tilt(tc.convolve(tc.NegativeBinomial(sizes * 7 / 3, sizes)), mean=40 * factor)
    assert_matches(total, stats.nbinom(14.8, 14.8 / (14.8 + 40 * factor)))


@pytest.mark.parametrize("p", [0.0004, 0.4, 0.93])
def test_wide_binomials_through_the_fft(p):
    trials = np.array([3e6, 5e6, 1e6, 4e6])
    assert_matches(
        tilted_totals(tc.Binomial(trials, 0.4), p * trials.sum())[0], stats.binom(int(trials.sum()), p)
    )


@pytest.mark.parametrize("factor", [0.01, 1.5, 20])
def test_mixed_families_against_plain_convolution(factor):
    leaves = tc.concat(
        [
            tc.NegativeBinomial([3, 0.2, 9], [0.5, 0.05, 7]),
            tc.Inflated(tc.Poisson(4), 0.4),
            tc.Binomial(6, 0.3),
        ]
    )
    forecast = tc.reconcile(
        tc.Hierarchy.from_matrix([[1, 1, 2, 1, 3]]), leaves, [29 * factor], method="sequential"
    )
    k, gamma, expected = np.arange(40_000), forecast.gamma[0], np.ones(1)
    ln_inflated = np.logaddexp(
        np.log(0.6) + stats.poisson.logpmf(k, 4), np.where(k == 0, np.log(0.4), -np.inf)
    )
    logs = [stats.nbinom.logpmf(k, s, s / (s + m)) for m, s in [(3, 0.5), (0.2, 0.05), (9, 7)]]
    for ln, weight in zip([*logs, ln_inflated, stats.binom.logpmf(k, 6, 0.3)], [1, 1, 2, 1, 3], strict=True):
        expected = signal.fftconvolve(
            expected, np.bincount(weight * k, special.softmax(ln + gamma * weight * k))
        )
    assert_allclose(forecast[0].cdf(k), expected.cumsum()[: len(k)], rtol=0, atol=1e-9)
    assert forecast[0].mean() == pytest.approx(29 * factor, rel=1e-9)


def test_a_negative_weight_gives_a_skellam():
    assert_matches(tc.convolve(tc.Poisson([40, 25]), [1, -1]), stats.skellam(40, 25))


def test_a_weight_of_zero_leaves_a_row_out():
    assert_matches(tc.convolve(tc.Poisson([40, 25]), [0, 1]), stats.poisson(25))


def test_ordinary_sizes_do_not_overflow():
    table = tc.Pmf(stats.poisson.pmf(np.arange(4000), 2000))
    assert_matches(tc.tilt(table, mean=2200), stats.poisson(2200))


@pytest.mark.parametrize("factor", [0.5, 1, 3])
@pytest.mark.parametrize("sizes", [[2.0, 5, 40], [1e3, 3e4, 7e2], [0.4, 0.9]])
def test_huge_counts_move_to_a_coarser_grid(sizes, factor):
    sizes = np.array(sizes)
    leaves = tc.NegativeBinomial(1e9 * sizes / sizes.sum() * (1 + 1e-14 * np.arange(len(sizes))), sizes)
    total, exact = tilted_totals(leaves, 1e9 * factor)[0], tc.NegativeBinomial(1e9 * factor, sizes.sum())
    x = exact.quantile(LEVELS)
    assert_allclose(total.cdf(x), exact.cdf(x), rtol=0, atol=1e-5)
    assert total.mean() == pytest.approx(1e9 * factor, rel=1e-9)
    assert total.sample(3, seed=0).dtype == np.int64
    assert (total.quantile(LEVELS) % 1 == 0).all()


def test_a_continuous_base_forecast_is_rounded_to_whole_numbers():
    h = tc.Hierarchy.from_matrix([[1, 1]])
    total = tc.reconcile(h, tc.Poisson([1, 2]), tc.Normal(2, 1.5), method="top_down")[0]
    cells = np.diff(stats.norm.cdf(np.arange(30) - 0.5, 2, 1.5))
    assert_allclose(total.pmf(np.arange(29)), cells / cells.sum(), rtol=0, atol=1e-14)


@pytest.mark.parametrize(("mean", "sd"), [(200.3, 8.0), (30.0, 11.0), (1000.5, 140.0), (-20.0, 30.0)])
def test_a_wide_normal_is_rounded_accurately_far_into_its_tails(mean, sd):
    h = tc.Hierarchy.from_matrix([[1, 1]])
    total = tc.reconcile(h, tc.Poisson([10, 20]), tc.Normal(mean, sd), method="top_down")[0]
    values = np.arange(max(0, round(mean - 7.5 * sd)), round(mean + 7.5 * sd), 7)
    with mpmath.workdps(50):
        below = functools.partial(mpmath.ncdf, mu=mean, sigma=sd)
        cells = [float((below(k + 0.5) - below(k - 0.5)) / (1 - below(-0.5))) for k in values]
    assert_allclose(total.pmf(values), cells, rtol=1e-12)


@pytest.mark.parametrize("method", ["top_down", "blend", "conditioning"])
@pytest.mark.parametrize(
    "base", [tc.Normal(900, 300), tc.NegativeBinomial(3000, 4), tc.Poisson(0.01), tc.Normal(700, 2)]
)
def test_poisson_leaves_split_a_far_off_total_binomially(base, method):
    """Given their total, Poissons are multinomial, however far that total is from their own."""
    means = np.array([2.0, 5, 13])
    forecast = tc.reconcile(tc.Hierarchy.from_matrix([[1, 1, 1]]), tc.Poisson(means), base, method=method)
    totals = np.arange(40_000)
    chances = forecast[0].pmf(totals)
    for leaf, share in enumerate(means / means.sum(), 1):
        x = forecast[leaf].quantile([1e-6, 0.2, 0.5, 0.9, 1 - 1e-6])
        assert_allclose(
            forecast[leaf].cdf(x), stats.binom.cdf(x[:, None], totals, share) @ chances, rtol=0, atol=1e-10
        )


def test_conditioning_far_out_in_both_tails():
    h = tc.Hierarchy.from_children({"top": ["mid", "c"], "mid": ["a", "b"]})
    forecast = tc.reconcile(h, tc.Poisson([3, 1, 2]), tc.Poisson([9000, 4]), method="conditioning")
    mid, c = np.ogrid[:400, :400]
    logs = stats.poisson.logpmf(mid, 3) + stats.poisson.logpmf(mid, 4) + stats.poisson.logpmf(c, 3)
    joint = special.softmax(logs + stats.poisson.logpmf(mid + c, 9000))
    assert_allclose(forecast["mid"].pmf(mid.ravel()), joint.sum(1), rtol=0, atol=1e-10)
    assert_allclose(forecast["c"].pmf(c.ravel()), joint.sum(0), rtol=0, atol=1e-10)


def test_totals_are_restricted_to_multiples_of_a_common_weight():
    h = tc.Hierarchy.from_matrix([[2, 4]])
    forecast = tc.reconcile(h, tc.Poisson([1, 2]), tc.Poisson(300), method="top_down")
    k = np.arange(600)
    even = stats.poisson.pmf(k, 300) * (k % 2 == 0)
    assert_allclose(forecast[0].pmf(k), even / even.sum(), rtol=0, atol=1e-12)
    assert forecast.bottom.mean() @ [2, 4] == pytest.approx(forecast[0].mean(), rel=1e-10)


@pytest.mark.parametrize("method", ["coherent_tilt", "conditioning"])
@pytest.mark.parametrize("target", [1.0, 100.0, 395.0])
def test_many_short_tables_match_one_long_convolution(method, target):
    rng = np.random.default_rng(3)
    pmfs = [rng.dirichlet(np.ones(11)) * 10 ** -rng.uniform(0, 6, 11) for _ in range(40)]
    pmfs = [pmf / pmf.sum() for pmf in pmfs]
    values, flat = np.arange(401), tc.Hierarchy.from_matrix(np.ones((1, 40)))
    forecast = tc.reconcile(flat, tc.Pmf(pmfs), tc.Poisson([target]), method=method)
    with np.errstate(divide="ignore"):
        logs = np.log(functools.reduce(np.convolve, pmfs))
    weights = forecast.gamma * values if method == "coherent_tilt" else stats.poisson.logpmf(values, target)
    assert_allclose(forecast[0].pmf(values), special.softmax(logs + weights), rtol=0, atol=1e-12)
    assert forecast.bottom.mean().sum() == pytest.approx(forecast[0].mean(), rel=1e-10)
    assert method != "coherent_tilt" or forecast[0].mean() == pytest.approx(target, rel=1e-9)


@pytest.mark.parametrize("leaves", [9, 45])
@pytest.mark.parametrize("factor", [0.2, 1.0, 1.6])
def test_many_short_tables_share_a_total_as_each_does_beside_its_siblings(leaves, factor):
    rng = np.random.default_rng(leaves)
    pmfs = [rng.dirichlet(np.ones(length)) for length in rng.integers(2, 16, leaves)]
    pmfs[3] = np.array([0.5, 0, 0, 0.3, 0, 0.2])
    pmfs[20:21] = [rng.dirichlet(np.ones(90)) for _ in pmfs[20:21]]
    bottom, flat = tc.Pmf(pmfs), tc.Hierarchy.from_matrix(np.ones((1, leaves)))
    total = tc.NegativeBinomial([factor * bottom.mean().sum()], 20)
    forecast = tc.reconcile(flat, bottom, total, method="top_down")
    summed = functools.reduce(np.convolve, pmfs)
    wanted = total[0].pmf(np.arange(len(summed)))
    for leaf, pmf in enumerate(pmfs):
        siblings = functools.reduce(np.convolve, pmfs[:leaf] + pmfs[leaf + 1 :])
        expected = pmf * np.correlate(wanted / wanted.sum() / summed, siblings)
        assert_allclose(forecast[leaf + 1].pmf(np.arange(len(pmf))), expected, rtol=0, atol=1e-11)
