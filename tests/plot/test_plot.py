import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from scipy import stats

matplotlib.use("Agg")

H = tc.Hierarchy.from_children({"US": ["West", "$N_Y^$"], "West": ["West/CA", "West/OR"]})
MEANS = np.array([[1.0, 2.0], [2.0, 3.0], [3.0, 4.0]])


@pytest.fixture(autouse=True)
def drawn():
    """Some mistakes show only when a figure is rendered."""
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture(scope="module")
def forecast():
    return tc.reconcile(
        H, tc.Poisson(MEANS), {"US": tc.Poisson([8.0, 14.0]), "West": 7.0}, method="coherent_tilt"
    )


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_densities_are_the_three_distributions(forecast):
    curves = lines(forecast.plot("US", step=1, actual=40))
    for label, mean in [("base", 14), ("convolved", 9), ("reconciled (coherent_tilt)", 14)]:
        left_edges, heights = curves[label][1:-1:2].T
        assert_allclose(heights, stats.poisson(mean).pmf(left_edges + 0.5), atol=1e-9)
        assert heights.sum() > 0.99
    assert curves["outcome"][0, 0] == 40 < curves["base"][-1, 0]


def test_densities_of_a_leaf_and_of_a_bare_mean(forecast):
    assert list(lines(tc.plot.densities(forecast, "$N_Y^$"))) == ["base", "reconciled (coherent_tilt)"]
    assert lines(tc.plot.densities(forecast, "West"))["base mean"][0, 0] == 7


def test_densities_of_continuous_nodes_and_point_masses():
    _, ax = plt.subplots()
    assert tc.reconcile(H, tc.Normal([1, 2, 3], 2.0)).plot(ax=ax) is ax
    x, heights = lines(ax)["convolved"].T
    assert_allclose(heights, stats.norm(6, np.sqrt(12)).pdf(x), atol=1e-4)
    assert lines(tc.reconcile(H, tc.Poisson([0, 0, 0])).plot())["convolved"][:, 1].max() == 1


def test_a_fan_holds_the_quantiles_after_the_history(forecast):
    times = np.arange("2024-01-01", "2024-01-06", dtype="datetime64[D]")
    history = np.arange(15).reshape(5, 3)
    ax = tc.plot.fan(forecast, "West", history=history, actual=[5, 6], times=times, coverage=[0.8])
    assert lines(ax)["history"][:, 1].tolist() == [3, 4, 5]
    assert_allclose(lines(ax)["median"][:, 1], forecast["West"].quantile(0.5))
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == set(
        forecast["West"].quantile([0.1, 0.9]).flat
    )
    assert len(tc.plot.fan(forecast[:, 0]).collections) == 3


def test_calibration_has_a_curve_for_each_level():
    pit = np.array([[0.2, 0.9], [0.5, np.nan], [0.1, 0.1], [0.1, 0.1], [0.1, 0.7]])
    curves = lines(tc.plot.calibration(pit, H))
    assert curves["level 0 (n = 2)"].tolist() == [[0, 0], [0.2, 0.5], [0.9, 1], [1, 1]]
    assert curves["bottom (n = 6)"][1].tolist() == [0.1, 5 / 6]


def test_a_tree_puts_each_depth_on_a_ring():
    ax = tc.plot.tree(H, np.arange(5))
    radii = np.hypot(*ax.collections[1].get_offsets().T)
    assert_allclose(radii[[0, 1, 3, 4]], [0, radii[2], 1, 1])
    assert {text.get_text() for text in ax.texts} == {"US", "West", r"\$N_Y^\$", "CA", "OR"}
    forest = tc.plot.tree(tc.Hierarchy.from_children({"a": range(200), "b": ["c"]}))
    assert [text.get_text() for text in forest.texts] == ["a", "b"]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fc: fc.plot("Ohio"), "no node 'Ohio'"),
        (lambda fc: fc.plot(step=2), "below 2"),
        (lambda fc: fc.plot(actual=[1, 2]), "one finite number"),
        (lambda fc: tc.plot.fan(fc, times=[1]), "times must cover"),
        (lambda fc: tc.plot.fan(fc, actual=[1]), "1 values for 2 steps"),
        (lambda fc: tc.plot.calibration([[2.0]]), "from 0 to 1"),
        (lambda fc: tc.plot.calibration([[0.5]], H), "1 rows"),
        (lambda fc: tc.plot.tree(tc.Hierarchy.temporal(6)), "tree"),
    ],
)
def test_bad_input_is_named_before_a_figure_opens(forecast, draw, message):
    with pytest.raises(tc.InputError, match=message):
        draw(forecast)
    assert not plt.get_fignums()


def test_without_matplotlib_the_error_says_how_to_get_it():
    code = "import sys; sys.modules['matplotlib'] = None; import tiltcast as tc; tc.plot.calibration([0.5])"
    assert (
        "tiltcast[plot]"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
