"""The labelled forecast. Poisson leaves under `convolution` make every answer a closed form."""

import pickle
from datetime import date, datetime, timedelta

import matplotlib.pyplot as plt
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scoringrules
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

DAYS = [date(2025, 3, 3) + timedelta(day) for day in range(5)]
RATES = {("North", "Leeds"): 20.0, ("North", "York"): 15.0, ("South", "Bath"): 8.0}
LEVELS = ["region", "shop"]
LIBRARIES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.table}


def table(name, value, days=DAYS, library=pl.DataFrame):
    rows = [(*shop, day, value(rate, k)) for shop, rate in RATES.items() for k, day in enumerate(days)]
    return library(dict(zip([*LEVELS, "ds", name], map(list, zip(*rows, strict=True)), strict=True)))


def labelled(days=DAYS, library=pl.DataFrame, **options):
    base = table("mean", lambda rate, k: rate + k, days, library)
    return tc.reconcile_forecasts(base, LEVELS, support="count", method="convolution", **options)


def names(forecast):
    return list(dict.fromkeys(nw.from_native(forecast.keys)["unique_id"]))


def history(days=70, products=("tea",)):
    times = [date(2025, 1, 1) + timedelta(day) for day in range(days)]
    random = np.random.default_rng(1)
    parts = [table("sold", lambda rate, _: random.poisson(rate), times) for _ in products]
    return pl.concat(part.with_columns(product=pl.lit(p)) for part, p in zip(parts, products, strict=True))


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("library", LIBRARIES.values())
def test_answers_come_with_their_keys_in_the_same_library(library):
    friday = labelled(library=library).select("North", time="2025-03-07")
    chance = friday.probability(above=40)
    assert type(chance) is type(library({"a": [1]}))
    assert nw.from_native(chance).drop("shop").rows() == [
        ("North", "North", DAYS[4], pytest.approx(stats.poisson.sf(40, 43)))
    ]
    between = nw.from_native(friday.probability(above=40, at_most=45))["probability"].item()
    assert between == pytest.approx(stats.poisson.pmf(range(41, 46), 43).sum())
    assert nw.from_native(friday.mean())["mean"].item() == pytest.approx(43)
    assert nw.from_native(friday.quantile([0.1, 0.9])).row(0)[-2:] == tuple(stats.poisson.ppf([0.1, 0.9], 43))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"region": "North"}, ["North"]),
        ({"region": "North", "level": "shop"}, ["North/Leeds", "North/York"]),
        ({"shop": ["York", "Bath"]}, ["North/York", "South/Bath"]),
        ({"region": None}, ["Total"]),
        ({"level": "region"}, ["North", "South"]),
        ({"unique_id": "York"}, ["North/York"]),
    ],
)
def test_selecting_by_label_and_level(arguments, expected):
    assert names(labelled().select(**arguments)) == expected


def test_a_total_label_selects_the_sum():
    assert names(labelled(total="All").select(region="North", shop="All")) == ["North"]


@pytest.mark.parametrize(
    "time", ["2025-03-04", DAYS[1], datetime(2025, 3, 4), np.datetime64("2025-03-04"), pd.Timestamp(DAYS[1])]
)
def test_a_time_has_many_spellings(time):
    assert labelled().select("Bath", time=time).mean()["mean"].to_list() == [9]


def test_a_day_or_a_month_stands_for_all_the_times_in_it():
    hours = pd.date_range("2025-03-29", periods=72, freq="h", tz="Europe/London").to_pydatetime()
    bath = labelled(list(hours)).select("Bath")
    assert len(bath.select(time="2025-03-29")) == 24
    assert len(bath.select(time=date(2025, 3, 30))) == 23
    assert len(bath.select(time=slice("2025-03-29", "2025-03-30"))) == 47
    assert len(bath.select(time="2025-03")) == 71
    assert len(bath.select(time="2025-03-29 00:00")) == 1


def test_slices_of_time_hold_both_ends():
    bath = labelled().select("Bath")
    assert bath.select(time=slice("2025-03-04", "2025-03-06")).keys["ds"].to_list() == DAYS[1:4]
    assert bath.select(time=slice(None, DAYS[1])).keys["ds"].to_list() == DAYS[:2]
    assert labelled(days=range(8, 13)).select("Bath", time=slice(9, 10)).keys["ds"].to_list() == [9, 10]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shop": "Yrok"}, "no shop 'Yrok'; the nearest are 'York'"),
        ({"unique_id": "leeds"}, "nearest are 'North/Leeds'"),
        ({"level": "shops"}, "no level 'shops'; the nearest are '.*shop'"),
        ({"regoin": "North"}, "nearest are 'region'"),
        ({"time": "2025-03-09"}, "nearest are '2025-03-05', '2025-03-06', '2025-03-07'"),
        ({"time": slice("2024-01-01", "2024-02-01")}, "nearest are '2025-03-03'"),
        ({"time": "Friday"}, "no ds 'Friday'.*2025-03-03"),
        ({"region": "South", "shop": "York"}, "No row has all of region='South', shop='York'"),
    ],
)
def test_an_unknown_label_or_time_names_the_nearest(arguments, message):
    with pytest.raises(tc.InputError, match=message):
        labelled().select(**arguments)


def test_draws_add_up_across_selections():
    forecast = labelled()
    north, leeds, york = (forecast.select(node).sample(50, seed=3) for node in ("North", "Leeds", "York"))
    assert north.shape == (5, 50)
    assert_array_equal(north, leeds + york, strict=True)
    drawn = forecast.to_frame(draws=50, seed=3).filter(unique_id="North").select("^draw_.*$")
    assert_array_equal(drawn.to_numpy(), north)


def test_draws_made_in_blocks_are_all_different(monkeypatch):
    monkeypatch.setattr("tiltcast._reconcile.forecast._DRAWN_AT_ONCE", 30 * 7)
    draws = labelled().sample(20, seed=1)
    assert np.unique(draws, axis=1).shape == (30, 20)


def test_a_sum_over_time_has_the_right_distribution():
    total = labelled().select("York").sum()
    counts = np.arange(50, 120)
    assert_allclose(total.cdf(counts), stats.poisson.cdf(counts, 85), atol=0.02)
    with pytest.raises(tc.InputError, match="'North' and 'North/York' overlap"):
        labelled().select(["North", "York"]).sum()


@pytest.mark.parametrize("library", LIBRARIES.values())
def test_scores_by_level_match_scoringrules(library):
    days = [DAYS[0] - timedelta(1), *DAYS]  # the first is not forecast
    outcomes = table("y", lambda rate, k: int(rate) + 2 * k - 2, days, library)
    scores = nw.from_native(labelled(library=library).score(outcomes))
    assert scores["n"].to_list() == [5, 10, 15]
    steps = np.arange(5)
    for row, (rates, shops) in enumerate([([43], [3]), ([35, 8], [2, 1]), ([20, 15, 8], [1, 1, 1])]):
        mean, actual = (np.c_[rates] + slope * np.outer(shops, steps) for slope in (1, 2))
        crps = scoringrules.crps_poisson(actual * 1.0, mean * 1.0).mean()
        assert_allclose(scores["crps"].to_numpy()[row], crps, rtol=1e-6)
        assert_allclose(scores["scaled_crps"].to_numpy()[row], crps / actual.mean(), rtol=1e-6)
        assert_allclose(scores["rmse"].to_numpy()[row], np.sqrt(((actual - mean) ** 2).mean()))


def test_a_missing_outcome_leaves_its_sums_unscored():
    outcomes = table("y", lambda rate, _: rate)[1:]
    assert labelled().score(outcomes)["n"].to_list() == [4, 9, 14]
    assert labelled().select("York").score(outcomes, by="ds")["ds"].to_list() == DAYS


def test_outcomes_that_do_not_fit_are_named():
    outcomes = table("y", lambda rate, _: rate)
    with pytest.warns(UserWarning, match="5 outcomes were left out.*nearest are 'North/York'"):
        labelled().score(outcomes.with_columns(pl.col("shop").replace("York", "Yrok")))
    with pytest.raises(tc.InputError, match=r"duplicate rows for unique_id=North/Leeds, ds=2025-03-03"):
        labelled().score(pl.concat([outcomes, outcomes[:1]]))
    with pytest.raises(tc.InputError, match="No outcome is at a time that was forecast"):
        labelled().score(outcomes.with_columns(pl.col("ds") + timedelta(30)))


def test_outcomes_may_name_their_nodes_by_id():
    outcomes = table("y", lambda rate, _: rate)
    by_id = outcomes.select("ds", "y", unique_id="shop")
    assert labelled().score(by_id).equals(labelled().score(outcomes))


@pytest.mark.parametrize(
    ("options", "counts"), [({"horizon": 14, "orders": [7]}, 14 + 2), ({"every": "week"}, 1)]
)
def test_outcomes_are_summed_as_the_history_was(options, counts):
    sales = history(75)
    past = sales.filter(pl.col("ds") < date(2025, 3, 3))
    total = tc.forecast(past, LEVELS, target="sold", **options).select("Total")
    assert total.score(sales)["n"].sum() == counts
    week = total.select(time="2025-03-03", **({"order": 7} if "orders" in options else {}))
    actual = sales.filter(pl.col("ds").is_between(date(2025, 3, 3), date(2025, 3, 9)))["sold"].sum()
    assert week.score(sales)["rmse"].item() == pytest.approx(abs(actual - week.mean()["mean"].item()))


def test_rates_are_scored_by_their_own_exposures():
    base = pl.DataFrame({"shop": ["a", "b"], "a": [2.0, 6.0], "b": [8.0, 4.0], "visits": [50, 50]})
    forecast = tc.reconcile_forecasts(base, ["shop"], weight="visits", method="convolution")
    outcomes = pl.DataFrame({"shop": ["a", "b"], "y": [0.1, 0.9], "visits": [90, 10]})
    assert forecast.score(outcomes)["rmse"][0] == pytest.approx(0.4 - 0.18)


def test_groups_are_selected_scored_and_plotted_apart():
    sales = history(products=("tea", "jam"))
    past = sales.filter(pl.col("ds") < date(2025, 3, 5))
    forecast = tc.forecast(past, LEVELS, target="sold", by="product", horizon=7)
    assert forecast.to_frame().equals(tc.forecast_frame(past, LEVELS, target="sold", by="product", horizon=7))
    assert forecast.score(sales, by="product").select("product", "n").rows()[:2] == [("jam", 7), ("tea", 7)]
    ax = forecast.select(product="tea").plot("York", outcomes=sales, history=10)
    york = sales.filter(product="tea", shop="York")["sold"]
    lines = {line.get_label(): line for line in ax.lines}
    assert ax.get_title("left") == "North/York, product=tea"
    assert_array_equal(lines["history"].get_ydata(), york[-17:-7])
    assert_array_equal(lines["outcome"].get_ydata(), york[-7:])
    assert lines["median"].get_xdata()[0] == np.datetime64("2025-03-05")


def test_weeks_written_as_text_are_scored_and_plotted():
    weeks = pd.date_range("2024-06-03", periods=40, freq="7D").strftime("%G-W%V")
    cases = table("y", lambda rate, k: int(rate) + k % 3, list(weeks))
    forecast = tc.forecast(cases.filter(pl.col("ds") < "2025-W08"), LEVELS, horizon=3)
    assert forecast.score(cases)["n"].to_list() == [3, 6, 9]
    assert forecast.plot().get_xticklabels()[0].get_text() == "2025-W10"


TIMES = {
    "dates": DAYS,
    "numbers": list(range(5)),
    "text": list("abcde"),
    "zoned": list(pd.date_range("2025-03-30", periods=5, freq="h", tz="Europe/Berlin").to_pydatetime()),
}


@pytest.mark.parametrize("library", LIBRARIES.values())
@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_saving_and_pickling_keep_labels_times_and_draws(times, library, tmp_path):
    forecast = labelled(times, library).select(level="shop")
    forecast.save(tmp_path / "f")
    for copy in (tc.LabelledForecast.load(tmp_path / "f"), pickle.loads(pickle.dumps(forecast))):
        assert copy.to_frame(draws=3).equals(forecast.to_frame(draws=3))
        assert len(copy.select(time=times[3])) == 3


def test_a_saved_history_plots_and_scores_in_another_library(tmp_path):
    sales = history(36).to_pandas().assign(ds=list(pd.period_range("2020-01", periods=36, freq="M")) * 3)
    forecast = tc.forecast(sales[sales["ds"] < "2022-10"], LEVELS, target="sold", horizon=3)
    forecast.save(tmp_path / "f")
    assert tc.LabelledForecast.load(tmp_path / "f").score(sales).equals(forecast.score(sales))
    loaded = tc.LabelledForecast.load(tmp_path / "f", backend="polars")
    assert loaded.keys["ds"][0] == datetime(2022, 10, 1)
    assert_array_equal(loaded.plot().lines[0].get_xydata(), forecast.plot().lines[0].get_xydata())


def test_each_kind_of_file_names_its_own_loader(tmp_path):
    labelled().save(tmp_path / "f")
    with pytest.raises(tc.InputError, match=r"open it with LabelledForecast\.load"):
        tc.Forecast.load(tmp_path / "f")


def test_it_prints_in_a_terminal_and_a_notebook():
    forecast = labelled(total="<all>")
    lines = repr(forecast).splitlines()
    assert lines[0] == "LabelledForecast: 6 series on 3 levels; 5 times, 2025-03-03 to 2025-03-07"
    assert lines[4].split() == ["<all>", "2025-03-03", "43", "6.557", "33", "43", "54"]
    assert max(map(len, lines)) <= 80
    assert "<td>&lt;all&gt;</td><td>2025-03-03</td><td>43</td>" in forecast._repr_html_()
