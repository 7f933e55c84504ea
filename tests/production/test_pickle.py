"""Forecasts are pickled beside their saved files, in test_storage.py."""

import copy
import pickle

import numpy as np
import pytest
import tiltcast as tc
from numpy.testing import assert_array_equal
from scipy import stats

RANDOM = np.random.default_rng(1)
DISTRIBUTIONS = [
    tc.Poisson([[0.0, 3.0]], names=["a"]),
    tc.NegativeBinomial([2.0, 900.0], 0.7),
    tc.Binomial(12, [0.0, 0.3]),
    tc.Pmf([[0.1, 0.2, 0.7], [0.0, 0.5, 0.0, 0.5]]),
    tc.Beta(0.5, 3),
    tc.Normal([-1.0, 2.0], 3),
    tc.Gamma(2, [1.0, 5.0]),
    tc.Inflated(tc.Beta([2, 3], 4), zero=0.1, one=0.2),
    tc.Samples(RANDOM.poisson(9, (2, 100)), support="count"),
    tc.Samples(RANDOM.normal(size=(2, 100)), support="real"),
    tc.Quantiles([0.1, 0.5, 0.9], [[0.0, 0.2, 0.6]], support="proportion"),
    tc.concat([tc.Poisson(1.0), tc.Normal(0, 1)]),
    tc.from_scipy(stats.weibull_min([1.5, 2.0])),
    tc.tilt(tc.Beta(2, 3), mean=0.6),
    tc.Poisson([]),
]


def out_of_band(value):
    """As Dask sends it: the arrays travel apart, and may land on any address."""
    buffers = []
    data = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[memoryview(b"-" + bytes(buffer))[1:] for buffer in buffers])


@pytest.fixture(params=[lambda value: pickle.loads(pickle.dumps(value)), copy.deepcopy, out_of_band])
def copied(request):
    return request.param


def test_every_public_class_of_distribution_is_covered():
    classes = {
        each for each in vars(tc).values() if isinstance(each, type) and issubclass(each, tc.Distribution)
    }
    assert classes - set(map(type, DISTRIBUTIONS)) == {tc.Forecast}


@pytest.mark.parametrize("given", DISTRIBUTIONS, ids=lambda each: type(each).__name__)
def test_distributions(given, copied):
    found = copied(given)
    assert (type(found), found.shape, found.names) == (type(given), given.shape, given.names)
    assert_array_equal(found.quantile([0.01, 0.6]), given.quantile([0.01, 0.6]))
    assert_array_equal(found.sample(50, seed=1), given.sample(50, seed=1), strict=True)


@pytest.mark.parametrize("period", [4, 6], ids=["tree", "grouped"])
def test_hierarchies_and_forecasts(period, copied):
    hierarchy, bottom = tc.Hierarchy.temporal(period), tc.Poisson(np.arange(1.0, period + 1))
    forecast = tc.reconcile(hierarchy, bottom, {hierarchy.upper[0]: tc.Poisson(15)})
    assert (copied(hierarchy), copied(hierarchy).levels) == (hierarchy, hierarchy.levels)
    again = tc.reconcile(copied(hierarchy), bottom, {hierarchy.upper[0]: tc.Poisson(15)})
    for found in (again, copied(forecast)):
        assert_array_equal(found.mean(), forecast.mean())
        assert_array_equal(found.sample(50, seed=1), forecast.sample(50, seed=1))


@pytest.fixture(scope="module", params=["counts", "proportions"])
def fitted(request):
    random = np.random.default_rng(2)
    if request.param == "counts":
        return tc.models.CountAutoregression(lags=2, period=7).fit(random.poisson(5, (2, 60)))
    pytest.importorskip("statsforecast")
    return tc.models.LogitARIMA().fit(random.beta(20, 60, (1, 30)))


def test_fitted_models(fitted, copied):
    assert_array_equal(
        copied(fitted).forecast(3).quantile([0.1, 0.9]), fitted.forecast(3).quantile([0.1, 0.9])
    )
