"""A forecast hub's table goes in as it is, and a submission comes out."""

import pickle

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl
import pytest
import tiltcast as tc
from hub_tables import ADMISSIONS, LEVELS, MEANS, PEAK, TREND, VISITS, quantiles, rows, whole_file
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

TREE = tc.Hierarchy.from_children({"US": ["02", "08", "41"]})
STATES = [f"{code:02}" for code in range(1, 57) if code not in (3, 7, 14, 43, 52)]
KINDS = {"pandas": lambda f: f.to_pandas(), "polars": lambda f: f, "pyarrow": lambda f: f.to_arrow()}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def by_arrays(table, support="count", hierarchy=TREE):
    """The forecast of a table that is in the order of `quantiles`."""
    base = tc.Quantiles(LEVELS, table["value"].to_numpy().reshape(4, -1, len(LEVELS)), support)
    return tc.reconcile(hierarchy, base[1:], base[:1])


def submitted(table, *hierarchy, **options):
    return tc.reconcile_frame(table, *hierarchy, layout="hub", **options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_file_comes_back_with_only_its_counts_changed(kind):
    table = whole_file()
    given = KINDS[kind](table)
    with pytest.warns(UserWarning, match="Not reconciled") as caught:
        result = submitted(given)
    (line,) = (str(warning.message) for warning in caught)
    assert all(f"'{target}'" in line for target in (VISITS, PEAK, TREND))
    assert nw.from_native(result).schema == nw.from_native(given).schema
    result = nw.from_native(result).to_polars().cast(table.schema)
    assert_frame_equal(result.drop("value"), table.drop("value"))
    others = pl.col("target") != ADMISSIONS
    assert_frame_equal(result.filter(others), table.filter(others))
    counts = quantiles().drop("value").join(result, quantiles().columns[:-1], maintain_order="left")
    assert_array_equal(counts["value"], by_arrays(quantiles()).quantile(LEVELS).ravel())


def test_the_keys_may_be_named_or_come_from_a_hierarchy():
    table, keys = quantiles(), {"time": "target_end_date", "by": ["reference_date", "target"]}
    expected = submitted(table)
    assert_frame_equal(submitted(table, "location", total="US", support="count", **keys), expected)
    assert_frame_equal(submitted(table, TREE), expected)
    assert tc.reconcile_frame(table).columns[:5] == [*keys["by"], "unique_id", "location", "target_end_date"]


def test_any_other_task_column_makes_groups_but_a_row_number_does_not():
    young, old = quantiles(), quantiles(means={place: 3 * mean for place, mean in MEANS.items()})
    both = pl.concat([young.with_columns(age=pl.lit("0-17")), old.with_columns(age=pl.lit("65+"))])
    assert_array_equal(submitted(both)["value"], pl.concat([submitted(young), submitted(old)])["value"])
    with pytest.raises(tc.InputError, match="duplicate rows for 'US'"):
        submitted(pl.concat([young, young]).with_row_index())


def test_means_medians_and_cdfs_are_rewritten_too():
    table = quantiles(horizons=[0])
    extras = [("median", None), ("cdf", "250"), ("point", None)]
    more = [rows(ADMISSIONS, kind, {(place, 0, id): 0.5 for place in MEANS}) for kind, id in extras]
    values = submitted(pl.concat([table, *more]))["value"][len(table) :].to_numpy().reshape(3, 4)
    forecast = by_arrays(table)[:, 0]
    assert_allclose(values, [forecast.quantile(0.5), forecast.cdf(250), forecast.quantile(0.5)])
    means = rows(ADMISSIONS, "mean", {(place, 0, None): mean for place, mean in MEANS.items()})
    total, *parts = submitted(pl.concat([table, means]))["value"][-4:]
    assert 600 < total < 640
    assert total == pytest.approx(sum(parts))


def test_the_layout_of_the_first_covid_hub():
    table = quantiles().rename({"output_type": "type", "output_type_id": "quantile"})
    table = table.with_columns(target=pl.format("{} wk ahead inc death", "horizon")).drop("horizon")
    table = table.rename({"reference_date": "forecast_date"}).cast(
        {"quantile": pl.Float64, "value": pl.Int64}
    )
    result = submitted(table)
    assert result.schema == table.schema
    assert_array_equal(result["value"], by_arrays(quantiles()).quantile(LEVELS).ravel())


@pytest.mark.parametrize(
    ("target", "means", "reason"),
    [
        ("season peak", {"US": 600, "02": 90, "08": 210, "41": 300}, "peaks do not add up"),
        ("hosp per 100k", {"US": 25, "02": 12, "08": 30, "41": 22}, "rates need a `weight`"),
        ("ed", {"US": 2.5, "02": 1.2, "08": 3.1, "41": 2.2}, "rates need a `weight`"),
        ("ed", {"US": 30, "02": 22, "08": 31, "41": 28, "53": 35}, "rates need a `weight`"),
        ("ed", {"02": 0.1, "08": 0.2}, "rates need a `weight`"),
        ("cases", {"US": 600}, "the total has no parts"),
    ],
)
def test_what_does_not_add_up_is_left_as_it_is(target, means, reason):
    table = quantiles(target, means)
    with pytest.warns(UserWarning, match=f"rows of '{target}' \\({reason}\\)"):
        assert_frame_equal(submitted(pl.concat([quantiles(), table]), support="count")[56:], table)
    with pytest.warns(UserWarning, match="No row can be reconciled"):
        assert_frame_equal(submitted(table, support="count"), table)
    with pytest.raises(tc.InputError, match=f"No row can be reconciled.*{reason}"):
        tc.reconcile_frame(table, support="count")


def test_a_target_that_sounds_like_a_rate_but_adds_up_is_reconciled():
    assert_array_equal(submitted(quantiles("flat rate parcels"))["value"], submitted(quantiles())["value"])


def test_with_a_weight_rates_are_averaged_and_counts_still_summed():
    shares, people = quantiles(VISITS, {"US": 0.036, "02": 0.02, "08": 0.03, "41": 0.04}), [1, 3, 4]
    weights = pl.col("location").replace_strict(TREE.bottom, people, default=None)
    result = submitted(
        pl.concat([quantiles(), shares]).with_columns(people=weights), weight="people", support="count"
    )
    averages = tc.Hierarchy.from_children(
        {"US": TREE.bottom}, dict(zip(TREE.bottom, np.divide(people, 8), strict=True))
    )
    assert_array_equal(result["value"][:56], submitted(quantiles())["value"])
    assert_allclose(result["value"][56:], by_arrays(shares, "proportion", averages).quantile(LEVELS).ravel())


def test_a_date_that_some_locations_lack_is_left_as_it_is():
    early = quantiles(means={"US": 700, "08": 250}, horizons=[-1])
    with pytest.warns(UserWarning, match="14 rows .*some locations lack that date"):
        result = submitted(pl.concat([early, quantiles()]))
    assert_frame_equal(result, pl.concat([early, submitted(quantiles())]))


@pytest.mark.parametrize(("present", "share"), [(STATES[:4], 0.6), (STATES[:-1], 0.95)])
def test_some_states_do_not_make_up_the_nation(present, share):
    table = quantiles(
        means={"US": round(200 * len(present) / share)} | dict.fromkeys(present, 200), horizons=[0]
    )
    with pytest.warns(UserWarning, match=f"Only some parts of 'US' .*{share:.0%}.*remainder"):
        result = tc.reconcile_frame(table)
    means = dict(zip(result["location"], result["mean"], strict=True))
    assert means["01"] == pytest.approx(200, rel=0.02)
    tilted = tc.reconcile_frame(table, remainder=True, method="coherent_tilt")["mean"]
    assert tilted[-1] / tilted[0] == pytest.approx(1 - share, abs=0.002)
    assert_frame_equal(tc.reconcile_frame(table, remainder=True), result)
    assert_frame_equal(submitted(table, remainder=True).drop("value"), table.drop("value"))
    assert tc.reconcile_frame(table, remainder=False)["mean"][1] > 203


def test_all_the_states_do_and_a_doubtful_gap_is_named():
    table = quantiles(means={"US": 15_000} | dict.fromkeys(STATES, 200), horizons=[0])
    assert "Remainder" not in tc.reconcile_frame(table)["location"]
    with pytest.warns(UserWarning, match="parts of 'US' come to 80% .* set `remainder`"):
        assert len(tc.reconcile_frame(quantiles(means=MEANS | {"US": 750}))) == 8


@pytest.mark.parametrize(
    "hierarchy", [["region", "shop"], {"Total": ["N", "S"], "N": ["N/a", "N/b"], "S": ["S/c"]}]
)
def test_remainders_at_every_level_of_any_table(hierarchy):
    names = ["Total", "N", "S", "N/a", "N/b", "S/c"]
    table = pl.DataFrame({"unique_id": names, "mean": [100.0, 50, 20, 10, 15, 20], "size": 30.0})
    paths = pl.col("unique_id").replace("Total", None).str.split_exact("/", 1)
    table = table.with_columns(paths.struct.rename_fields(["region", "shop"]).struct.unnest())
    result = tc.reconcile_frame(table, hierarchy, remainder=True, method="coherent_tilt")
    means = {name.removeprefix("Total/"): mean for name, mean in result["unique_id", "mean"].rows()}
    expected = dict(table["unique_id", "mean"].rows()) | {
        "Remainder": 30,
        "N/Remainder": 25,
        "S/Remainder": 0,
    }
    assert means == pytest.approx(expected, abs=1e-6)
    with pytest.raises(tc.InputError, match="tree of plain sums"):
        tc.reconcile_frame(table.with_columns(w=1.0), hierarchy, remainder=True, weight="w")


def test_other_levels_may_be_asked_for():
    with pytest.warns(UserWarning, match="Not reconciled"):
        result = submitted(pl.concat([quantiles(), quantiles(PEAK)]), quantiles=[0.05, 0.95])
    assert result["output_type_id"][:16].to_list() == ["0.05", "0.95"] * 8
    assert_array_equal(result["value"][:16], by_arrays(quantiles()).quantile([0.05, 0.95]).ravel())
    assert_frame_equal(result[16:], quantiles(PEAK))


def test_a_labelled_forecast_keeps_its_submission(tmp_path):
    with pytest.warns(UserWarning, match="Not reconciled"):
        forecast = tc.reconcile_forecasts(whole_file())
    expected = forecast.to_frame(layout="hub")
    forecast.save(tmp_path / "saved")
    for copy in [pickle.loads(pickle.dumps(forecast)), tc.LabelledForecast.load(tmp_path / "saved")]:
        assert_frame_equal(copy.to_frame(layout="hub"), expected, check_dtypes=False)
    assert_frame_equal(
        forecast.select("08").to_frame(layout="hub"), expected.filter(location="08", target=ADMISSIONS)
    )


def test_the_hub_layout_refuses_what_it_cannot_give():
    with pytest.raises(tc.InputError, match="did not come from one"):
        submitted(pl.DataFrame({"shop": [None, "a"], "mean": 2.0}), "shop", support="count")
    with pytest.raises(tc.InputError, match="use the long layout"):
        submitted(quantiles(), draws=10)
    with pytest.raises(tc.InputError, match="'wide', 'long' or 'hub'"):
        tc.reconcile_frame(quantiles(), layout="tall")


def test_some_states_rates_are_not_averaged_to_the_nation_s():
    table = quantiles(VISITS, {"US": 0.03} | dict.fromkeys(STATES[:20], 0.05)).with_columns(people=1.0)
    with pytest.warns(UserWarning, match="only some states' rates"):
        assert_frame_equal(submitted(table, weight="people"), table)


def test_any_table_whose_leaves_fall_far_short_gets_a_warning():
    table = pl.DataFrame({"shop": [None, *"abcde"], "mean": [100.0, *[10] * 5]})
    with pytest.warns(UserWarning, match="parts of 'Total' come to 50% .* set `remainder`"):
        warned = tc.reconcile_frame(table, "shop", support="count")
    assert_frame_equal(tc.reconcile_frame(table, "shop", support="count", remainder=False), warned)


def test_the_flusight_ensemble_s_own_numbers(data_dir):
    wide = pl.read_csv(data_dir / "flu_quantiles.csv").filter(pl.col("week_ending") > "2025-04-15")
    wide = wide.rename({"week_ending": "target_end_date", "node": "location"}).select(pl.nth(range(25)))
    table = wide.unpivot(index=wide.columns[:2], variable_name="output_type_id")
    table = table.with_columns(output_type=pl.lit("quantile"), target=pl.lit("wk inc flu hosp"))
    result = submitted(table, support="count")
    assert_frame_equal(result.drop("value"), table.drop("value"))
    given, values = (each["value"].to_numpy().reshape(23, -1) for each in (table, result))
    assert (np.diff(values, axis=0) >= 0).all()
    assert (values == np.round(values)).all()
    assert (np.abs(values[11] - given[11]) <= 1 + 0.25 * (given[20] - given[2])).all()
