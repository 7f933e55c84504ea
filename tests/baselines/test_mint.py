import pickle

import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from tiltcast.baselines import mint

H = tc.Hierarchy.from_children({"all": ["x", "y", "z"]}).cross(tc.Hierarchy.temporal(2))
RNG = np.random.default_rng(0)
MEANS, SDS = RNG.normal(20, 5, (12, 3)), RNG.lognormal(0, 0.5, (12, 3))
ERRORS = H.aggregate(RNG.normal(size=(6, 50)) + RNG.normal(size=50)) + RNG.normal(0.3, 1, (12, 50))
BASE = tc.Normal(MEANS, SDS)
THEIR_NAMES = {"ols": "ols", "structural": "wls_struct", "variance": "wls_var", "shrink": "mint_shrink"}


@pytest.mark.parametrize("weights", THEIR_NAMES)
def test_mint_agrees_with_hierarchicalforecast(weights):
    methods = pytest.importorskip("hierarchicalforecast.methods")
    theirs = methods.MinTrace(THEIR_NAMES[weights]).fit(
        S=H.summing_matrix().toarray(),
        y_hat=MEANS,
        y_insample=ERRORS,
        y_hat_insample=0 * ERRORS,
        sigmah=SDS,
        intervals_method="normality",
    )
    ours = mint(H, BASE[6:], BASE[:6], ERRORS, weights=weights)
    assert_allclose(ours.mean(), H.summing_matrix() @ theirs.P @ MEANS, rtol=1e-6)
    assert_allclose(ours.var() ** 0.5, theirs.sampler.sigmah_rec, rtol=1e-6)


def test_draws_add_up_and_have_the_marginals():
    fc = pickle.loads(pickle.dumps(mint(H, BASE[6:], BASE[:6], ERRORS)))
    draws = fc.sample(40_000, seed=0)
    assert_allclose(draws, H.aggregate(draws[6:]))
    assert_allclose(draws.mean(axis=2), fc.mean(), atol=0.05)
    assert_allclose(draws.var(axis=2), fc.var(), rtol=0.03)


def test_a_node_that_never_erred_keeps_its_mean():
    errors = np.where(np.arange(12)[:, None] == 7, 0, ERRORS)
    errors[0, :5] = np.nan
    assert_allclose(mint(H, BASE[6:], BASE[:6], errors).mean()[7], MEANS[7])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"residuals": None}, "'shrink' needs residuals"),
        ({"residuals": {"all/k2-1": [1, 2]}}, "at least 2 residuals for"),
        ({"weights": "wls"}, "not 'wls'"),
        ({"upper": MEANS[:6]}, "needs a distribution for 'all/k2-1'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(tc.InputError, match=message):
        mint(H, BASE[6:], **{"upper": BASE[:6], "residuals": ERRORS, **options})
