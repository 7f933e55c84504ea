"""A Normal's interval, read on a support that its model knew nothing of."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from tiltcast._distributions.moments import from_normal_intervals


def read(point, sd, support, **options):
    levels = np.array([0.1, 0.9])
    bounds = stats.norm.ppf(levels)[None] * sd + point
    for wanted, family, arguments in from_normal_intervals(
        np.array([point]), levels, bounds, support, **options
    ):
        if wanted[0]:
            return family(*arguments)[0]
    raise AssertionError("no recipe applies")


@pytest.mark.parametrize(
    ("support", "point", "sd"),
    [("count", 0.0, 2), ("count", -0.01, 700), ("nonnegative", 0.0, 1e-4), ("proportion", 0.0, 0.1)],
)
def test_a_point_of_zero_keeps_its_spread(support, point, sd):
    found = read(point, sd, support)
    assert_allclose(found.var() ** 0.5, sd, rtol=1e-4)
    assert 0 < found.mean() < sd / 4
    assert found.quantile(0.95) > sd / 3


def test_a_proportion_of_one_mirrors_one_of_zero():
    assert_allclose(read(1.0, 0.1, "proportion").mean(), 1 - read(0.0, 0.1, "proportion").mean())


@pytest.mark.parametrize("support", ["count", "nonnegative"])
def test_an_interval_wholly_below_zero_is_zero(support):
    assert read(-50.0, 5, support).quantile(0.999) == 0


@pytest.mark.parametrize("mean", [0.001, 0.05, 3.0])
def test_a_slow_movers_mean_is_not_raised(mean):
    found = read(mean, np.sqrt(mean + mean**2), "count")
    assert_allclose([found.mean(), found.var()], [mean, mean + mean**2])


def test_an_additive_models_interval_loses_what_lies_below_zero():
    def moment(centre, power):
        return stats.norm(centre, 10).expect(lambda x: x**power, lb=0)

    centre = optimize.brentq(lambda centre: moment(centre, 1) - 6, -20, 6)
    found = read(6.0, 10, "nonnegative", additive=True)
    assert_allclose([found.mean(), found.var()], [6, moment(centre, 2) - 36], rtol=0.005)
    assert_allclose(read(40.0, 10, "count", additive=True).var(), 100)
    assert_allclose(read(0.1, 0.35, "count", additive=True).var(), 0.1)
