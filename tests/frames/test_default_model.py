"""From a table to a forecast with the default model. Expected values are those that made the data."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose

DAYS = pd.date_range("2023-03-06", periods=224)


def visits(times, means, seed=1):
    random = np.random.default_rng(seed)
    drawn = {site: random.poisson(mean, len(times)) for site, mean in means.items()}
    return pd.DataFrame({"ds": times, **drawn}).melt("ds", var_name="site", value_name="y")


def means_of(forecast, node):
    return forecast.select(node).distribution.mean()


@pytest.mark.parametrize("before", ["no rows", "zeros"])
@pytest.mark.parametrize("age", [4, 30])
def test_a_newcomer_adds_to_the_total(before, age):
    table = visits(DAYS, {"old": 50, "older": 30, "new": 200 * (np.arange(-224, 0) >= -age)})
    table = table if before == "zeros" else table[table["y"] > 0]
    forecast = tc.forecast(table, ["site"], horizon=14)
    for node, mean in {"Total": 280, "old": 50, "new": 200}.items():
        assert_allclose(means_of(forecast, node), mean, rtol=0.1)


def test_a_closed_site_leaves_the_total():
    forecast = tc.forecast(visits(DAYS, {"a": 40, "gone": 300 * (np.arange(224) < 204)}), ["site"], horizon=7)
    assert_allclose(means_of(forecast, "Total"), 40, rtol=0.1)
    assert forecast.models()["closed"].tolist() == [False, False, True]


@pytest.mark.parametrize("model", [None, tc.models.CountAutoregression(lags=2, period=7)])
def test_closed_days(model):
    is_open = DAYS.dayofweek.isin([0, 4])
    forecast = tc.forecast(visits(DAYS, {"a": 70 * is_open, "b": 9}), ["site"], horizon=14, model=model)
    assert_allclose(means_of(forecast, "a"), 70 * is_open[:14], rtol=0.1, atol=0.1)


@pytest.mark.parametrize("first_year", [2016, 2017, 2018, 2019])
def test_a_fixed_holiday_keeps_its_date_over_leap_years(first_year):
    days = pd.date_range(f"{first_year}-01-01", f"{first_year + 3}-12-31")
    usual = np.where((days.month == 12) & (days.day == 25), 0.1, 1)
    table = visits(days[:-10], {"a": 400 * usual[:-10], "b": 200 * usual[:-10]})
    assert_allclose(means_of(tc.forecast(table, ["site"], horizon=10), "Total"), 600 * usual[-10:], rtol=0.2)


@pytest.mark.parametrize("is_flow", [True, False])
def test_a_flow_follows_the_days_in_a_month_and_a_stock_does_not(is_flow):
    months = pd.date_range("2022-10-01", periods=19, freq="MS")
    means = 30_000 * (months.days_in_month.to_numpy() / 30 if is_flow else np.ones(19))
    forecast = tc.forecast(visits(months[:16], {"a": means[:16], "b": means[:16]}), ["site"], horizon=3)
    assert_allclose(means_of(forecast, "Total"), 2 * means[16:], rtol=0.01)


def test_orders_agree_with_paths():
    random, busy = np.random.default_rng(4), np.zeros((3, 800))
    for step in range(1, 800):
        busy[:, step] = 0.8 * busy[:, step - 1] + random.normal(0, 10, 3)
    table = visits(np.arange(800), dict(zip("abc", 100 + busy, strict=True)))
    plain, ordered = (tc.forecast(table, ["site"], horizon=10, orders=orders) for orders in ([], [10]))
    lingering = np.cumsum(0.8 ** np.arange(10))
    for node, leaves in {"Total": 3, "b": 1}.items():
        path, block = plain.select(node).sum(), ordered.select(node, order=10).distribution
        assert_allclose(block.mean(), path.mean(), rtol=0.005)
        assert_allclose(np.sqrt(block.var()), np.sqrt(path.var()), rtol=0.1)
        assert_allclose(np.sqrt(path.var()), np.sqrt(leaves * 100 * ((lingering**2).sum() + 10)), rtol=0.25)


def test_rates_need_no_extra_package():
    table = visits(np.arange(60), {"a": 20, "b": 90}).assign(calls=1000)
    forecast = tc.forecast(table, ["site"], horizon=2, per="calls")
    assert set(forecast.models()["support"]) == {"proportion"}
    assert_allclose(means_of(forecast, "Total"), 0.055, rtol=0.06)


@pytest.fixture(scope="module")
def priced():
    """The history, its last week without outcomes, and that week's true means."""
    random = np.random.default_rng(2)
    table = visits(DAYS, {"a": 0, "b": 0})
    table["price"] = random.uniform(2, 4, len(table))
    table["fair"] = table["ds"].dt.day == 12
    means = 900 * np.exp(-0.5 * table["price"] + 0.7 * table["fair"])
    table["y"], is_past = random.poisson(means), table["ds"] < DAYS[-7]
    return table[is_past], table[~is_past].drop(columns="y"), means[~is_past].to_numpy().reshape(2, 7)


@pytest.mark.parametrize("model", [None, tc.models.CountAutoregression()])
@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_regressors(priced, model, library):
    past, future, means = priced
    future = library(future.sample(frac=1, random_state=1))
    options = {"regressors": ["price", "fair"], "future": future, "model": model}
    forecast = tc.forecast(library(past), ["site"], horizon=7, **options)
    assert_allclose(forecast.distribution.mean().reshape(3, 7), [means.sum(axis=0), *means], rtol=0.08)


def test_a_future_without_labels_holds_for_every_group_and_leaf(priced):
    past, future, _ = priced
    past = pd.concat([past.assign(firm="x"), past.assign(firm="y")])
    future = future[["ds", "fair"]].drop_duplicates()
    forecast = tc.forecast(past, ["site"], by="firm", horizon=7, regressors="fair", future=future)
    assert_allclose(forecast.models()["effect_fair"], [0.7] * 6, atol=0.2)


def test_a_period_has_the_mean_of_its_regressors(priced):
    past, future, means = priced
    forecast = tc.forecast(past, ["site"], every="week", regressors=["price", "fair"], future=future)
    assert_allclose(means_of(forecast, "Total"), means.sum(), rtol=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda past, future: (past, None), "'price' have no future values"),
        (lambda past, future: (past, future[:-1]), "no value of the regressor 'price' for 'b' at 2023-10-15"),
        (lambda past, future: (past, future[:7]), "'price' for 'b' at 2023-10-09, nor at 6 more"),
        (lambda past, future: (past, future.assign(price=None)), "'price' for 'a' at 2023-10-09"),
        (lambda past, future: (past, future.drop(columns="price")), "future: .* no column 'price'"),
        (lambda past, future: (past, future.drop(columns="site")), "different values of 'price'"),
        (lambda past, future: (past, future.assign(ds=1)), "same kind of times"),
        (lambda past, future: (past.assign(price=past["price"][1:]), future), "'a' at 2023-03-06 has no"),
    ],
)
def test_a_missing_regressor_is_named(priced, change, message):
    past, future = change(*priced[:2])
    with pytest.raises(tc.InputError, match=message):
        tc.forecast(past, ["site"], horizon=7, regressors=["price"], future=future)


def test_a_backtest_takes_regressors_by_name(priced):
    options = {"methods": ["default"], "scores": ["crps"], "origins": 10}
    blind, told = (tc.backtest_frame(priced[0], ["site"], regressors=r, **options) for r in (None, ["price"]))
    assert (told["value"] < 0.6 * blind["value"]).all()


def test_zoned_hours_of_the_future_fall_in_their_local_days():
    hours = pd.date_range("2024-01-01", periods=24 * 63, freq="h", tz="Asia/Tokyo")
    is_fair = hours.dayofyear % 5 == 2
    table = visits(hours, {"a": 20 + 40 * is_fair, "b": 10 + 20 * is_fair}).assign(fair=np.tile(is_fair, 2))
    is_past = table["ds"] < hours[-72]
    options = {"regressors": "fair", "future": table[~is_past], "model": tc.models.Smoothing(None)}
    forecast = tc.forecast(table[is_past], ["site"], every="day", horizon=3, **options)
    assert_allclose(means_of(forecast, "Total"), [720, 2160, 720], rtol=0.05)


@pytest.mark.parametrize("frequency", ["MS", "QS", "YS"])
def test_one_negative_value_leaves_the_means_alone(frequency):
    table = visits(pd.date_range("1990", periods=30, freq=frequency), {"a": 90, "b": 400})
    table.loc[3, "y"] = -2
    assert_allclose(means_of(tc.forecast(table, ["site"], horizon=4), "Total"), 490, rtol=0.08)


@pytest.mark.parametrize("orders", [(), 7])
def test_a_lone_series_keeps_its_base_means(orders):
    table = visits(DAYS, {"a": 25}).drop(columns="site")
    base = tc.models.Smoothing(7).fit(table["y"]).forecast(7)
    forecast = tc.forecast(table, None, horizon=7, orders=orders).distribution[-7:]
    assert_allclose(forecast.mean(), base.mean(), rtol=1e-6)


def test_the_slow_items_of_a_closed_shop_close_with_it():
    items = {f"item {number}": 0.15 for number in range(30)}
    table = pd.concat(visits(DAYS, items, seed).assign(shop=shop) for seed, shop in enumerate(["on", "shut"]))
    table.loc[(table["shop"] == "shut") & (table["ds"] > DAYS[-25]), "y"] = 0
    models = tc.forecast(table, ["shop", "site"], horizon=7).models()
    assert models["closed"].tolist() == (models["shop"] == "shut").tolist()
