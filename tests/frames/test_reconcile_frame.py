from datetime import date

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

H = tc.Hierarchy.from_children({"Total": ["E", "W"], "E": ["E/NJ", "E/NY"], "W": ["W/007", "W/CA"]})
LEVELS = ["region", "state"]
DAYS = [date(2024, 1, 6), date(2024, 1, 13)]
MEAN = np.array([[24, 19], [9, 8], [12, 9], [2, 3], [5, 4], [1, 0.5], [9, 7]])
SIZE = np.full((7, 2), 6.0)
QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]
KINDS = {"pandas": lambda f: f.to_pandas(), "polars": lambda f: f, "pyarrow": lambda f: f.to_arrow()}


def table(**columns):
    """A row for each node and day, shuffled."""
    paths = [([] if node == "Total" else node.split("/")) + [None] * 2 for node in H.nodes for _ in DAYS]
    keys = {
        "unique_id": np.repeat(H.nodes, 2),
        "region": [p[0] for p in paths],
        "state": [p[1] for p in paths],
    }
    values = {name: np.broadcast_to(given, (7, 2)).ravel() for name, given in columns.items()}
    frame = pl.DataFrame({**keys, "ds": DAYS * 7, **values}).fill_nan(None)
    return frame.sample(fraction=1, shuffle=True, seed=1)


def assert_matches(result, base, upper=None, hierarchy=H, **options):
    expected = tc.reconcile(hierarchy, base[3:], base[:3] if upper is None else upper, **options)
    assert result["unique_id"].to_list() == np.repeat(H.nodes, 2).tolist()
    assert_allclose(result["mean"], expected.mean().ravel(), rtol=1e-9)
    assert_allclose(result["sd"] ** 2, expected.var().ravel(), rtol=1e-9)
    assert_allclose(result.select("^q0.*$"), expected.quantile(QUANTILES).reshape(14, -1), rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("hierarchy", [H, LEVELS], ids=["ids", "levels"])
def test_the_same_kind_comes_out_with_the_array_api_s_numbers(kind, hierarchy):
    frame = KINDS[kind](table(mean=MEAN, size=SIZE))
    result = tc.reconcile_frame(frame, hierarchy)
    assert type(result) is type(frame)
    assert nw.from_native(result).schema["ds"] == nw.from_native(frame).schema["ds"]
    result = nw.from_native(result).to_polars()
    assert_matches(result, tc.NegativeBinomial(MEAN, SIZE))
    assert result["ds"].cast(pl.Date).to_list() == DAYS * 7
    if hierarchy is LEVELS:
        assert result.select(LEVELS).rows()[::4] == [(None, None), ("W", None), ("E", "NY"), ("W", "CA")]


@pytest.mark.parametrize(
    ("columns", "support", "base"),
    [
        ({"mean": MEAN}, "count", tc.Poisson(MEAN)),
        ({"n": 40, "p": MEAN / 40}, None, tc.Binomial(40, MEAN / 40)),
        ({"Alpha": 5, "Beta ": 100 / MEAN}, None, tc.Beta(5, 100 / MEAN)),
        ({"shape": 6, "scale": MEAN / 6}, None, tc.Gamma(6, MEAN / 6)),
        ({"mean": MEAN, "sd": 2}, "real", tc.Normal(MEAN, 2)),
        ({"mean": MEAN, "sd": MEAN / 2}, "nonnegative", tc.Gamma(4, MEAN / 4)),
        ({"mean": MEAN / 50, "sd": 0.01}, "proportion", tc.Beta.from_moments(MEAN / 50, 0.01)),
        ({"mean": MEAN, "sd": np.sqrt(MEAN + MEAN**2 / 6)}, "count", tc.NegativeBinomial(MEAN, 6)),
        ({"mean": MEAN, "sd": np.sqrt(MEAN * (1 - MEAN / 40))}, "count", tc.Binomial(40, MEAN / 40)),
    ],
)
def test_parameters(columns, support, base):
    result = tc.reconcile_frame(table(**columns), H, support=support, method="coherent_tilt")
    assert_matches(result, base, method="coherent_tilt")


@pytest.mark.parametrize("names", [["0.1", "0.5", "0.9"], ["q0.1", "Q0.5", "q_0.9"], ["p10", "p50", "90%"]])
def test_wide_quantiles(names):
    values = tc.Poisson(MEAN).quantile([0.1, 0.5, 0.9])
    result = tc.reconcile_frame(
        table(**dict(zip(names, values.transpose(2, 0, 1), strict=True))), H, support="count"
    )
    assert_matches(result, tc.Quantiles([0.1, 0.5, 0.9], values, support="count"))


def test_crossed_quantiles_are_sorted_and_named():
    frame = table(**{"q0.1": MEAN, "q0.5": np.nan, "q0.9": np.where(MEAN == 24, 20, MEAN + 2)})
    with pytest.warns(UserWarning, match="cross for 'Total' at ds=2024-01-06, and"):
        result = tc.reconcile_frame(frame, H, support="real", method="top_down", quantiles=[0.1, 0.9])
    assert result.row(0)[-2:] == pytest.approx((20, 24), abs=0.01)


def long(values, ids, index="output_type_id"):
    parts = [table(value=values[..., i]).with_columns(pl.lit(id).alias(index)) for i, id in enumerate(ids)]
    return pl.concat(parts)


def test_a_hub_s_rows_with_other_output_types_and_uneven_levels():
    values = tc.Poisson(MEAN).quantile(QUANTILES)
    hub = long(values, map(str, QUANTILES)).with_columns(output_type=pl.lit("quantile"))
    hub = hub.filter((pl.col("unique_id") != "Total") | ~pl.col("output_type_id").is_in(["0.25", "0.75"]))
    other = hub.head(3).with_columns(
        output_type=pl.lit("pmf"), output_type_id=pl.lit("stable"), ds=date(2030, 1, 1)
    )
    total = tc.Quantiles(QUANTILES[::2], values[:1, :, ::2], support="count")
    base = tc.concat([total, tc.Quantiles(QUANTILES, values[1:], support="count")])
    with pytest.warns(UserWarning, match=r"Not reconciled: 3 rows \(their output_type is pmf\)"):
        assert_matches(tc.reconcile_frame(pl.concat([hub, other]), H, support="count"), base)


def test_draws_wide_and_long():
    draws = tc.Poisson(MEAN).sample(40, seed=1).astype(float)
    wide = table(**{f"sample_{i}": draws[..., i] for i in range(40)})
    own_ids = long(draws, range(40), "draw").with_columns(draw=pl.col("unique_id") + pl.col("draw").cast(str))
    for frame, joint in [(wide, True), (long(draws, range(40), "draw"), True), (own_ids, False)]:
        assert_matches(tc.reconcile_frame(frame, H, support="count"), tc.Samples(draws, "count", joint=joint))
    apart = tc.reconcile_frame(wide, H, support="count", joint=False)
    assert_matches(apart, tc.Samples(draws, "count", joint=False))


def test_normal_intervals_keep_their_mean_and_others_are_quantiles():
    sd = np.sqrt(MEAN + MEAN**2 / 2)
    normal = table(
        **{"M": MEAN, "M-lo-95": MEAN - 1.959963984540054 * sd, "M-hi-95": MEAN + 1.959963984540054 * sd}
    )
    assert normal["M-lo-95"].min() < 0
    assert_matches(tc.reconcile_frame(normal, H, support="count"), tc.NegativeBinomial(MEAN, 2))
    skewed = table(**{"M": MEAN, "M-lo-80": MEAN - 1, "M-hi-80": MEAN + 4})
    values = np.stack([(MEAN - 1).clip(0), MEAN, MEAN + 4], axis=-1)
    assert_matches(
        tc.reconcile_frame(skewed, H, support="count"), tc.Quantiles([0.1, 0.5, 0.9], values, support="count")
    )


def test_aggregates_may_have_a_whole_forecast_a_mean_or_none_at_each_step():
    size = SIZE.copy()
    size[1] = np.nan
    frame = table(mean=MEAN, size=size).filter(pl.col("unique_id") != "W")
    frame = frame.filter((pl.col("unique_id") != "Total") | (pl.col("ds") == DAYS[0]))
    base = tc.NegativeBinomial(MEAN, SIZE)
    first = tc.reconcile(H, base[3:, 0], {"Total": base[0, 0], "E": MEAN[1, 0]})
    second = tc.reconcile(H, base[3:, 1], {"E": MEAN[1, 1]})
    for hierarchy in [H, LEVELS]:
        result = tc.reconcile_frame(frame, hierarchy)
        assert_allclose(result["mean"], np.stack([first.mean(), second.mean()], axis=1).ravel())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("hierarchy", [H, LEVELS], ids=["ids", "levels"])
def test_groups_are_reconciled_apart(kind, hierarchy):
    groups = [table(mean=MEAN * k, size=SIZE).with_columns(run=k) for k in (1, 2)]
    if hierarchy is LEVELS:
        groups[1] = groups[1].filter(pl.col("state").ne_missing("CA"), pl.col("ds") == DAYS[1])
    result = tc.reconcile_frame(KINDS[kind](pl.concat(groups[::-1])), hierarchy, by="run")
    result = nw.from_native(result).to_polars().with_columns(pl.col("ds").cast(pl.Date))
    for k, group in enumerate(groups, 1):
        assert_frame_equal(result.filter(run=k).drop("run"), tc.reconcile_frame(group, hierarchy))


def test_exposures_weight_each_step():
    people = np.array([[np.nan] * 2] * 3 + [[1, 5], [3, 5], [2, 1], [2, 9]])
    frame = table(a=5, b=100 / MEAN, people=people)
    weights = {"E": [0.5, 0.5], "W": [0.5, 0.5], "E/NJ": [0.25, 0.5], "E/NY": [0.75, 0.5]}
    weights |= {"W/007": [0.5, 0.1], "W/CA": [0.5, 0.9]}
    expected = tc.Hierarchy.from_children({node: H.children(node) for node in H.upper}, weights)
    assert_matches(
        tc.reconcile_frame(frame, LEVELS, weight="people"), tc.Beta(5, 100 / MEAN), hierarchy=expected
    )


def test_draws_add_up_and_the_long_layout_holds_the_same_numbers():
    frame = table(mean=MEAN, size=SIZE)
    wide = tc.reconcile_frame(frame, H, draws=3, quantiles=[0.9, 0.1])
    assert wide.columns == ["unique_id", "ds", "mean", "sd", "q0.1", "q0.9", "draw_1", "draw_2", "draw_3"]
    draws = wide.select("^draw.*$").to_numpy().reshape(7, -1)
    assert_array_equal(H.aggregate(draws[3:]), draws)
    for kind in KINDS.values():
        rows = nw.from_native(
            tc.reconcile_frame(kind(frame), H, draws=3, quantiles=[0.9, 0.1], layout="long")
        )
        rows = rows.to_polars()
        assert_array_equal(rows["value"][:4], wide.row(0)[2:6])
        assert rows.select("output_type", "output_type_id").rows()[1:5] == [
            ("sd", None),
            ("quantile", 0.1),
            ("quantile", 0.9),
            ("sample", 1),
        ]


def test_one_step_a_named_total_and_bare_labels():
    frame = pd.DataFrame(
        {"area": pd.Categorical(["02", "US", "01"], ["US", "01", "02", "03"]), "mean": [4, 12, 2]}
    )
    result = tc.reconcile_frame(
        frame.set_axis([7, 7, 3]), "area", total="US", support="count", method="coherent_tilt"
    )
    assert result["area"].tolist() == ["US", "01", "02"]
    assert_allclose(result["mean"], [12, 4, 8])
    bare = table(mean=MEAN, size=SIZE).with_columns(pl.col("unique_id").str.replace(".*/", ""))
    assert_matches(tc.reconcile_frame(bare, H), tc.NegativeBinomial(MEAN, SIZE))


def test_an_unreachable_target_is_named_by_its_date():
    frame = table(n=[[99, 40]] + [[20, 20]] * 2 + [[10, 10]] * 4, p=0.5)
    with pytest.warns(tc.UnreachableWarning, match="'Total', ds=2024-01-06"):
        tc.reconcile_frame(frame, H, method="coherent_tilt")
    with pytest.raises(tc.UnreachableError, match="'Total', ds=2024-01-06"):
        tc.reconcile_frame(frame, H, method="coherent_tilt", on_unreachable="raise")


GOOD = table(mean=MEAN, size=SIZE)
CELL = (pl.col("unique_id") == "W/CA") & (pl.col("ds") == DAYS[1])
PLACE = "'W/CA' at ds=2024-01-13"


def changed(column, value):
    return GOOD.with_columns(pl.when(CELL).then(pl.lit(value)).otherwise(column).alias(column))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (pl.concat([GOOD, GOOD.filter(CELL)]), {}, f"duplicate rows for {PLACE}"),
        (GOOD.filter(~CELL), {}, f"missing are {PLACE}"),
        (GOOD.filter(~CELL).with_columns(run=1), {"by": "run", "hierarchy": LEVELS}, f"For run=1: .*{PLACE}"),
        (changed("mean", -1), {}, f"{PLACE}.*mean"),
        (changed("mean", None), {}, f"incomplete for {PLACE}"),
        (changed("unique_id", "Ohio"), {}, "no single node: 'Ohio'"),
        (changed("unique_id", None), {}, "has no 'unique_id'"),
        (changed("ds", None), {}, "has no 'ds'"),
        (changed("mean", "many"), {}, "'mean' must hold numbers"),
        (GOOD.drop("size"), {}, "set `support`"),
        (GOOD.drop("size"), {"support": "real"}, "mean alone"),
        (GOOD.drop("mean"), {}, "No column holds forecasts"),
        (GOOD, {"time": "week"}, "no column 'week'"),
        (GOOD, {"by": "unique_id", "hierarchy": LEVELS}, "only one of"),
        (GOOD, {"by": "ds"}, "only one of"),
        (GOOD, {"support": "counts"}, "support must be"),
        (GOOD, {"quantiles": [95]}, "between 0 and 1"),
        (GOOD, {"model": "ETS"}, "no column 'ETS'"),
        (table(**{"A": 1, "A-lo-80": 0, "B": 1, "B-lo-80": 0}), {}, "several models, 'A', 'B'"),
        (long(MEAN[..., None], [50], "quantile"), {"support": "count"}, "between 0 and 1, not be '50'"),
        (
            long(np.dstack([MEAN] * 2), [0.5, 0.5], "quantile"),
            {"support": "count"},
            "duplicate.*quantile 0.5",
        ),
    ],
)
def test_bad_input_is_named(frame, options, message):
    with pytest.raises(tc.InputError, match=message):
        tc.reconcile_frame(frame, **{"hierarchy": H} | options)


@pytest.mark.parametrize("backend", KINDS)
def test_a_forecast_as_a_frame(backend):
    base = tc.NegativeBinomial(MEAN, SIZE)
    forecast = tc.reconcile(H, base[3:], base[:3])
    result = nw.from_native(forecast.to_frame(backend, times=DAYS))
    assert (str(result.implementation), result["time"].to_list()) == (backend, DAYS * 7)
    assert_matches(result.to_polars().rename({"node": "unique_id"}), base)
    assert forecast.to_frame(quantiles=[]).columns.tolist() == ["node", "step", "mean", "sd"]
    with pytest.raises(tc.InputError, match="1 times for 2 steps"):
        forecast.to_frame(backend, times=DAYS[:1])


@pytest.mark.parametrize("sparse", [False, True])
def test_nixtla_s_output_goes_in_unchanged(data_dir, sparse):
    from hierarchicalforecast.utils import aggregate
    from statsforecast import StatsForecast
    from statsforecast.models import HistoricAverage, Naive

    cases = pd.read_csv(data_dir / "syphilis.csv", parse_dates=["week_ending"]).assign(country="US")
    spec = [["country"], ["country", "region"], ["country", "region", "state"]]
    history, matrix, _ = aggregate(
        cases.rename(columns={"week_ending": "ds", "cases": "y"}), spec, sparse_s=sparse
    )
    base = StatsForecast([HistoricAverage(), Naive()], freq="W-SAT").forecast(df=history, h=2, level=[80, 95])

    result = tc.reconcile_frame(
        base, matrix, model="HistoricAverage", support="count", method="coherent_tilt"
    )
    both = result.merge(base, on=["unique_id", "ds"], validate="1:1")
    assert len(both) == len(base) == 2 * 62
    assert (both["q0.05"] >= 0).all()
    total, leaves = both[both.unique_id == "US"], both[both.unique_id.str.count("/") == 2]
    assert_allclose(total["mean"], total["HistoricAverage"], rtol=1e-6)
    assert_allclose(leaves.groupby("ds")["mean"].sum(), total["mean"], rtol=1e-6)

    ours = tc.forecast_frame(history, matrix).set_index("unique_id")["mean"]
    direct = tc.forecast_frame(cases, spec[-1], time="week_ending", target="cases", total="US")
    assert_allclose(ours[["US", *("US/" + direct.unique_id[1:])]], direct["mean"], rtol=1e-6)


@pytest.mark.parametrize(
    ("names", "levels"),
    [
        (["q025", "q50", "q975"], [0.025, 0.5, 0.975]),
        (["q025", "q100", "q500"], [0.025, 0.1, 0.5]),
        (["q025", "q50", "q90"], [0.025, 0.5, 0.9]),
        (["q005", "q050", "q095"], [0.05, 0.5, 0.95]),
        (["q0.025", "Median", "q0.975"], [0.025, 0.5, 0.975]),
    ],
)
def test_quantile_names_without_a_point(names, levels):
    frame = pd.DataFrame([["a", 12.0, 20.0, 31.0]], columns=["state", *names])
    result = tc.reconcile_frame(frame, ["state"], support="real", method="convolution", quantiles=levels)
    assert result.iloc[-1, -3:].tolist() == pytest.approx([12, 20, 31])


def test_a_total_that_is_not_named_as_one_gets_a_warning():
    frame = pd.DataFrame({"state": ["US", "CA", "OR"], "mean": [30, 20, 5]})
    with pytest.warns(UserWarning, match="No aggregate has a forecast"):
        tc.reconcile_frame(frame, ["state"], support="count", total="USA")
