import numpy as np
import pytest
from enumeration import SPAN, cases, moments, on_span, random_case, tilted
from hypothesis import given, settings
from scipy import stats

COHERENT = ["convolution", "coherent_tilt", "conditioning", "top_down", "blend"]


@pytest.mark.parametrize("method", COHERENT)
@settings(max_examples=200)
@given(case=cases)
def test_marginals_match_enumeration(method, case):
    if method == "blend":
        # Its weights are ratios of variances, which neither side can place once those are near 1e-12.
        case = case.without_tiny_masses()
    forecast = case.reconcile(method)
    np.testing.assert_allclose(forecast.pmf(SPAN[:, None]).T, case.marginals(method), rtol=0, atol=1e-10)
    means = forecast.mean()
    np.testing.assert_allclose(
        means, case.hierarchy.aggregate(forecast.bottom.mean()), rtol=1e-10, atol=1e-10
    )


@pytest.mark.parametrize("seed", [40, 1062])
def test_conditioning_leaves_out_only_the_forecasts_that_fall_into_holes(seed):
    case = random_case(seed)
    forecast = case.reconcile("conditioning")
    assert "unreachable" in forecast.diagnostics.status
    np.testing.assert_allclose(
        forecast.pmf(SPAN[:, None]).T, case.marginals("conditioning"), rtol=0, atol=1e-10
    )


@pytest.mark.parametrize("method", ["independent", "sequential"])
@given(case=cases)
def test_the_papers_methods_match_direct_convolution(method, case):
    plain = {name: on_span(case.pmfs[name]) for name in case.hierarchy.bottom}
    reconciled = dict(plain)
    for node, kids in reversed(case.children.items()):
        total = 1.0 * (SPAN == 0)
        for kid in kids:
            part = (plain if method == "independent" else reconciled)[kid]
            sums = np.add.outer(SPAN[total > 0], case.weights.get(kid, 1) * SPAN[part > 0])
            total = np.bincount(
                sums.ravel() - SPAN[0], np.outer(total[total > 0], part[part > 0]).ravel(), len(SPAN)
            )
        moved = tilted(total, moments(on_span(case.pmfs[node]))[0]) if node in case.pmfs else None
        plain[node], reconciled[node] = total, total if moved is None else moved
    forecast = case.reconcile(method)
    expected = [reconciled[node] for node in case.hierarchy.nodes]
    np.testing.assert_allclose(forecast.pmf(SPAN[:, None]).T, expected, rtol=0, atol=1e-10)
    assert not forecast.is_coherent


@pytest.mark.parametrize("method", COHERENT)
@pytest.mark.parametrize("seed", range(12))
def test_draws_match_the_enumerated_joint(method, seed):
    case, n = random_case(seed), 40_000
    outcomes, chances = case.joint(method)
    draws = case.reconcile(method).sample(n, seed=seed)
    leaves = draws[len(case.children) :]
    assert draws.dtype == np.int64
    np.testing.assert_array_equal(draws, case.hierarchy.aggregate(leaves))

    sizes = [len(case.pmfs[leaf]) for leaf in case.hierarchy.bottom]
    counts = np.bincount(np.ravel_multi_index(leaves, sizes), minlength=len(chances))
    assert not counts[chances == 0].any()
    tails = np.minimum(stats.binom.cdf(counts, n, chances), stats.binom.sf(counts - 1, n, chances))
    assert tails.min() > 1e-7

    centred = outcomes - (outcomes @ chances)[:, None]
    products = centred[:, None] * centred
    error = np.sqrt(products**2 @ chances / n)
    assert (abs(np.cov(draws) - products @ chances) <= 5 * error + 1e-3).all()
