from datetime import date, timedelta

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

LEVELS = ["region", "shop"]
H = tc.Hierarchy.from_children({"Total": ["N", "S"], "N": ["N/a", "N/b"], "S": ["S/a"]})
COUNTS = np.random.default_rng(1).poisson([[3], [8], [5]], (3, 45))
START = date(2024, 1, 1)
SALES = pl.DataFrame(
    {
        "region": np.repeat(["N", "N", "S"], 45),
        "shop": np.repeat(["a", "b", "a"], 45),
        "ds": [START + timedelta(day) for day in range(45)] * 3,
        "y": COUNTS.ravel(),
    }
).sample(fraction=1, shuffle=True, seed=1)
IS_B = pl.col("shop") == "b"


class Recent:
    """Forecasts each series' latest value, and keeps what it was shown."""

    def __init__(self, family=tc.Poisson):
        self.family, self.seen = family, []

    def fit(self, y):
        self.seen.append(y)
        return self

    def forecast(self, horizon):
        return self.family(np.repeat(self.seen[-1][:, -1:], horizon, axis=1))


def series(frame, node, column="y"):
    return frame.filter(unique_id=node)[column].to_list()


@pytest.mark.parametrize("kind", [pl.DataFrame.to_pandas, pl.DataFrame.clone, pl.DataFrame.to_arrow])
def test_history_to_forecast_is_the_array_api_s(kind):
    result = tc.forecast_frame(kind(SALES), LEVELS, horizon=2)
    assert type(result) is type(kind(SALES))
    result = nw.from_native(result).to_polars()
    fitted = tc.models.Smoothing(7).fit(H.aggregate(COUNTS), hierarchy=H)
    base = fitted.forecast(2)
    assert_allclose(
        result["mean"], tc.reconcile(H, base[3:], base[:3], residuals=fitted.residuals).mean().ravel()
    )
    assert result["ds"].cast(pl.Date).to_list() == [date(2024, 2, 15), date(2024, 2, 16)] * 6


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2023-09-30", periods=7, freq="ME"),
        pd.date_range("2023-01-01", periods=7, freq="QS"),
        pd.date_range("2018-12-31", periods=7, freq="YE"),
        pd.date_range("2024-01-06", periods=7, freq="W-SAT"),
        pd.date_range("2024-01-04", periods=9, freq="B"),
        pd.date_range("2024-03-26", periods=7, freq="D", tz="Europe/London"),
        pd.date_range("2024-10-26 21:00", periods=7, freq="h", tz="Europe/London"),
        pd.date_range("2024-01-01", periods=7, freq="15min"),
        pd.date_range("2024-01-01", periods=7).strftime("%Y-%m-%d"),
        pd.period_range("2024-01", periods=7, freq="M"),
        pd.Index(range(1990, 2025, 5)),
    ],
    ids=lambda times: str(getattr(times, "freqstr", times.dtype)),
)
def test_future_times_continue_the_calendar(times):
    result = tc.forecast_frame(pd.DataFrame({"shop": "a", "ds": times[:-2], "y": 3}), "shop", horizon=2)
    assert result["ds"].tolist() == times[-2:].tolist() * 2


def test_a_late_start_is_not_a_gap_and_not_zeros():
    late = SALES.filter(~IS_B | (pl.col("ds") >= date(2024, 1, 11)))
    model = Recent()
    tc.forecast_frame(late, LEVELS, model=model)
    expected = COUNTS.astype(float)
    expected[1, :10] = 0
    expected = H.aggregate(expected)
    expected[4, :10] = np.nan
    assert_allclose(model.seen[0], expected)
    assert series(tc.aggregate_frame(late, LEVELS), "N/b") == COUNTS[1, 10:].tolist()


def test_a_gap_is_unknown_unless_called_zero():
    gappy = SALES.filter(~IS_B | (pl.col("ds") != date(2024, 1, 3)), pl.col("ds") != date(2024, 1, 5))
    with pytest.warns(UserWarning, match="'N/b' at 2024-01-03 .4 such gaps in all, 2 of"):
        unknown = tc.aggregate_frame(gappy, LEVELS)
    assert [series(unknown, node)[2] for node in H.upper] == [None, None, COUNTS[2, 2]]
    zero = series(tc.aggregate_frame(gappy, LEVELS, missing="zero"), "Total")
    assert (zero[2], zero[4]) == (COUNTS[0, 2] + COUNTS[2, 2], 0)


def test_unfinished_periods_are_left_out_of_a_temporal_sum():
    months = tc.aggregate_frame(SALES, LEVELS, every="month")
    assert months.filter(unique_id="Total").rows() == [("Total", START, COUNTS[:, :31].sum())]
    weeks = tc.aggregate_frame(SALES.filter(pl.col("ds") > START), LEVELS, every="week")
    assert series(weeks, "S/a") == COUNTS[2, 7:42].reshape(5, 7).sum(axis=1).tolist()
    ahead = tc.forecast_frame(SALES, LEVELS, every="week", model=Recent()).row(0, named=True)
    assert (ahead["ds"], ahead["mean"]) == (date(2024, 2, 12), pytest.approx(COUNTS[:, 35:42].sum()))


@pytest.mark.parametrize("keys", [{"hierarchy": LEVELS}, {"hierarchy": None, "by": LEVELS}])
def test_temporal_orders_add_up_and_end_with_the_history(keys):
    models = {order: Recent() for order in (1, 2, 4)}
    result = tc.forecast_frame(SALES, **keys, horizon=4, orders=[2, 4], model=models)
    assert_allclose(models[4].seen[-1][-1], COUNTS[2, 1:].reshape(11, 4).sum(axis=1))
    own = result.filter(region="S", shop="a")
    assert own["order"].to_list() == [4, 2, 2, 1, 1, 1, 1]
    assert [day.day for day in own["ds"]] == [15, 15, 17, 15, 16, 17, 18]
    means = result["mean"].to_numpy().reshape(-1, 7)
    assert_allclose(tc.Hierarchy.temporal(4, [2, 4]).aggregate(means[:, 3:].T), means.T, rtol=1e-7)
    if keys["hierarchy"]:
        assert_allclose(H.aggregate(means[3:]), means, rtol=1e-7)


def test_rates_are_weighted_by_exposure():
    visits = SALES.with_columns(visits=20 + 10 * IS_B + pl.col("ds").dt.day())
    history = tc.aggregate_frame(visits, LEVELS, per="visits")
    assert series(history, "Total", "rate")[0] == pytest.approx(COUNTS[:, 0].sum() / 73)
    model = Recent(lambda mean: tc.Beta.from_moments(mean, 0.01))
    counted = tc.forecast_frame(visits, LEVELS, per="visits", model=model, method="convolution")
    assert counted["mean"][0] == pytest.approx(COUNTS[:, -1].sum() / (34 + 44 + 34))
    rates = visits.with_columns(pl.col("y") / pl.col("visits"))
    assert_frame_equal(
        tc.forecast_frame(rates, LEVELS, weight="visits", model=model, method="convolution"), counted
    )


def test_groups_have_their_own_hierarchy_and_last_day():
    groups = [SALES, SALES.filter(~IS_B, pl.col("ds") < date(2024, 2, 1))]
    both = pl.concat(group.with_columns(item=item) for item, group in enumerate(groups))
    for function in [
        tc.forecast_frame,
        tc.aggregate_frame,
        lambda *a, **k: tc.backtest_frame(*a, origins=3, **k),
    ]:
        result = function(both, LEVELS, by="item")
        for item, group in enumerate(groups):
            assert_frame_equal(result.filter(item=item).drop("item"), function(group, LEVELS))


def test_a_backtest_is_the_array_api_s():
    result = tc.backtest_frame(SALES, LEVELS, origins=5, scores=["crps"])
    expected = tc.backtest(H, COUNTS, tc.models.Smoothing(7), origins=5, scores=["crps"]).rows()
    assert_allclose(result["value"], [row.value for row in expected])
    assert result["level"].unique(maintain_order=True).to_list() == ["total", "region", "region/shop"]


def test_subtotal_rows_are_not_counted_twice():
    subtotals = SALES.group_by("region", "ds").agg(pl.col("y").sum())
    both = pl.concat([SALES, subtotals], how="diagonal")
    assert_frame_equal(tc.aggregate_frame(both, LEVELS), tc.aggregate_frame(SALES, LEVELS))
    with pytest.raises(tc.InputError, match=r"'N' at 2024-01-01 .*remainder"):
        tc.aggregate_frame(both.with_columns(pl.col("y") + 1), LEVELS)
    with pytest.warns(UserWarning, match="'shop' has the label 'Total'"):
        tc.aggregate_frame(both.fill_null("Total"), LEVELS)
    labelled = tc.aggregate_frame(both.fill_null("Total"), LEVELS, total="Total")
    assert_frame_equal(labelled, tc.aggregate_frame(SALES, LEVELS))


CELL = IS_B & (pl.col("ds") == date(2024, 1, 9))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (pl.concat([SALES, SALES.filter(CELL)]), {}, "duplicate rows for 'N/b' at 2024-01-09"),
        (
            SALES.with_columns(y=pl.col("y") + CELL / 2),
            {"model": tc.models.CountAutoregression()},
            r"'N/b' at 2024-01-09 is \d+.5, but counts",
        ),
        (
            SALES.with_columns(n=1),
            {"per": "n", "model": tc.models.Smoothing(support="proportion")},
            "proportions lie between 0 and 1",
        ),
        (SALES.with_columns(n=99 - 100 * CELL), {"per": "n"}, "'N/b' at 2024-01-09 has 'n' = -1"),
        (
            SALES.filter(~IS_B).with_columns(unique_id=pl.col("region") + "/a"),
            {"hierarchy": H},
            "missing.*'N/b'",
        ),
        (
            SALES.with_columns(ds=7 * pl.col("ds").dt.ordinal_day() + CELL),
            {},
            "not evenly spaced: 64 follows 63",
        ),
        (SALES.with_columns(pl.col("ds").dt.strftime("%d/%m/%Y")), {}, "must hold dates"),
        (SALES.filter(ds=START), {}, "more than one time"),
        (SALES, {"every": "year"}, "one whole year"),
        (SALES, {"orders": [3], "horizon": 4}, "must divide"),
        (SALES, {"hierarchy": None}, "duplicate rows"),
        (SALES, {"target": "sales"}, "no column 'sales'"),
        (SALES, {"horizon": 10**12}, "limit"),
    ],
)
def test_bad_input_is_named(frame, options, message):
    with pytest.raises(tc.InputError, match=message):
        tc.forecast_frame(frame, **{"hierarchy": LEVELS} | options)


def shops(**series):
    return pd.DataFrame(series).rename_axis("ds").reset_index().melt("ds", var_name="shop", value_name="y")


def test_likely_slips_in_a_history_get_a_warning():
    a, b = np.random.default_rng(1).poisson(5, (2, 20))
    with pytest.warns(UserWarning, match="'all' always equals the sum of the other series"):
        tc.aggregate_frame(shops(a=a, b=b, all=a + b), ["shop"])
    with pytest.warns(UserWarning, match="'y' is always under 1, and is divided by 'visits'"):
        tc.aggregate_frame(shops(a=a / 100, b=b / 100).assign(visits=100), ["shop"], per="visits")
    mistyped = shops(a=a, b=b)
    mistyped.loc[3, "shop"] = "aa"
    with pytest.warns(
        UserWarning, match="'aa' at 4 .17 such gaps in all, 16 of .* no value at the last time"
    ):
        tc.aggregate_frame(mistyped, ["shop"])


def test_a_model_class_is_refused():
    with pytest.raises(tc.InputError, match="model must be an object"):
        tc.forecast_frame(shops(a=[1, 2], b=[3, 4]), ["shop"], model=tc.models.CountAutoregression)
