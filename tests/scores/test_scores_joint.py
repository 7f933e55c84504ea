import json

import numpy as np
import pytest
import scoringrules
import tiltcast as tc


def ensemble(nodes, steps, draws):
    random = np.random.default_rng(nodes + draws)
    return random.normal(size=(nodes, steps)), random.gamma(2, size=(nodes, steps, draws))


@pytest.mark.parametrize("shape", [(1, 2, 2), (3, 4, 15), (7, 1, 16), (20, 3, 101)])
@pytest.mark.parametrize("fair", [False, True])
def test_energy_matches_scoringrules(shape, fair):
    actual, draws = ensemble(*shape)
    estimator = "fair" if fair else "nrg"
    expected = scoringrules.es_ensemble(
        actual.T, draws.transpose(1, 2, 0), estimator=estimator, backend="numpy"
    )
    np.testing.assert_allclose(tc.scores.energy(actual, draws, fair=fair), expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("p", [0.5, 1, 1.7])
def test_variogram_matches_scoringrules(p):
    actual, draws = ensemble(5, 3, 43)
    weights = np.random.default_rng(0).random((5, 5))
    for ours, theirs in [(None, None), (weights, np.tile(weights, (3, 1, 1)))]:
        expected = scoringrules.vs_ensemble(actual.T, draws.transpose(1, 2, 0), theirs, p=p, backend="numpy")
        np.testing.assert_allclose(
            tc.scores.variogram(actual, draws, p=p, weights=ours), expected, rtol=1e-12
        )


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_energy_scales_without_overflow(scale):
    actual, draws = ensemble(4, 2, 30)
    scaled = tc.scores.energy(actual * scale, draws * scale)
    np.testing.assert_allclose(scaled, scale * tc.scores.energy(actual, draws), rtol=1e-12)


@pytest.mark.parametrize("score", [tc.scores.energy, tc.scores.variogram])
def test_joint_scores_take_any_layout_and_thread_count(score):
    actual, draws = ensemble(30, 3, 400)
    whole = draws.round().astype(np.int32)
    expected = score(actual, whole.astype(float), threads=1)
    np.testing.assert_array_equal(score(actual.tolist(), np.asfortranarray(whole), threads=2), expected)
    assert score(actual[:, 1], whole[:, 1]) == expected[1]
    assert score([1, 2], [[1, 1], [2, 2]]) == 0


@pytest.mark.parametrize("score", [tc.scores.energy, tc.scores.variogram])
def test_a_missing_outcome_spoils_only_its_step(score):
    actual, draws = ensemble(3, 3, 10)
    actual[1, 1] = np.nan
    assert np.isnan(score(actual, draws)).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tc.scores.energy([1, 2], [[1, 2, 3]]), "one more axis"),
        (lambda: tc.scores.energy([1], [[]]), "empty"),
        (lambda: tc.scores.energy([1, 2], [[1, 2], [np.nan, 1]]), r"draws\[1, 0\] is nan"),
        (lambda: tc.scores.energy([np.inf], [[1, 2]]), r"actual\[0\] is inf"),
        (lambda: tc.scores.energy([1], [[1]], fair=True), "at least 2 draws"),
        (lambda: tc.scores.energy([1], np.zeros((1, 5_000_000))), "too much work"),
        (lambda: tc.scores.variogram([1], [[1]], p=0), "positive"),
        (lambda: tc.scores.variogram([1], [[1]], weights=[[-1]]), "0 or more"),
        (lambda: tc.scores.diebold_mariano([1, 2], [1]), "one length"),
        (lambda: tc.scores.diebold_mariano([1, 2], [1, 3], horizon=2), "more than 2 pairs"),
        (lambda: tc.scores.diebold_mariano([1, np.inf], [1, 3]), r"loss_a\[1\] is inf"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(tc.InputError, match=message):
        call()


def test_diebold_mariano_matches_r(data_dir):
    reference = json.loads((data_dir.parent / "reference" / "diebold_mariano.json").read_text())
    for case in reference["results"]:
        result = tc.scores.diebold_mariano(reference["loss_a"], reference["loss_b"], horizon=case["horizon"])
        assert result == pytest.approx((case["statistic"], case["p_value"]), rel=1e-10)


def test_diebold_mariano_one_step_ahead_is_the_paired_t_test():
    from scipy.stats import ttest_rel

    a, b = np.random.default_rng(0).gamma(2, size=(2, 40))
    a[7] = np.nan
    assert tc.scores.diebold_mariano(a, b) == pytest.approx(tuple(ttest_rel(a, b, nan_policy="omit")))


def test_diebold_mariano_on_degenerate_losses():
    assert tc.scores.diebold_mariano([1, 2, 3], [1, 2, 3]) == (0, 1)
    assert tc.scores.diebold_mariano([1, 2, 3], [2, 3, 4]) == (-np.inf, 0)
    # Alternating differences make the plain variance negative; with Bartlett's weights it is 1/n.
    result = tc.scores.diebold_mariano([2, 0] * 5, [0] * 10, horizon=2)
    assert result.statistic == pytest.approx(np.sqrt(7.2 / 0.1))
