import os
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import tiltcast as tc
from hub_tables import whole_file
from pandas.testing import assert_frame_equal

LEVELS = ["region", "shop.id"]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    sql = pytest.importorskip("pyspark.sql")
    if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        pytest.skip("Spark needs Java")
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        # A short run never repays the optimising compiler.
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = sql.SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
        yield session
        session.stop()


@pytest.fixture(scope="module")
def history():
    days = pd.date_range("2024-01-01", periods=30).date
    shops = [("N", "007"), ("N", "a/b"), ("S", "007")]
    rows = [(item, *shop, day) for item in range(3) for shop in shops[item // 2 :] for day in days]
    frame = pd.DataFrame(rows, columns=["item", *LEVELS, "ds"])
    return frame.assign(y=np.random.default_rng(1).poisson(6, len(frame)))


@pytest.fixture(scope="module")
def base(history):
    forecasts = tc.forecast_frame(history, LEVELS, by="item", horizon=3, method="convolution")
    return forecasts.drop(columns=["mean", "sd"]).rename(columns=lambda name: name.removeprefix("q"))


def assert_same_as_one_process(spark, function, frame, *arguments, **options):
    distributed = spark.createDataFrame(frame.astype(object).to_numpy().tolist(), list(frame.columns))
    spark.sparkContext.setJobGroup(group := os.urandom(8).hex(), "planning")
    planned = function(distributed, *arguments, **options)
    assert spark.sparkContext.statusTracker().getJobIdsForGroup(group) == [], "the driver ran a job"
    expected = function(frame, *arguments, **options)
    keys = [name for name in expected if expected[name].dtype != float]
    found = planned.toArrow().to_pandas()
    assert_frame_equal(*(each.sort_values(keys, ignore_index=True) for each in (found, expected)), rtol=1e-12)


def test_reconciling_by_group(spark, base):
    assert_same_as_one_process(spark, tc.reconcile_frame, base, LEVELS, by="item", support="count", draws=2)


def test_reconciling_by_step(spark, base, history):
    one = base[base.item == 0]
    assert_same_as_one_process(spark, tc.reconcile_frame, one, LEVELS, support="count")
    hub = one.melt(["unique_id", "ds"], ["0.05", "0.5", "0.95"], "output_type_id").assign(
        output_type="quantile"
    )
    hierarchy = tc.Hierarchy.from_frame(history, LEVELS)
    assert_same_as_one_process(
        spark, tc.reconcile_frame, hub, hierarchy, support="count", method="sequential"
    )


def test_a_leaf_missing_at_one_step_is_an_error_there_too(spark, base):
    gappy = base[base.item == 0].iloc[:-1]
    distributed = spark.createDataFrame(gappy.astype(object).to_numpy().tolist(), list(gappy.columns))
    with pytest.raises(Exception, match="missing are 'S/007' at ds=2024-02-02"):
        tc.reconcile_frame(distributed, LEVELS, support="count").collect()
    with pytest.raises(tc.InputError, match="no column 'county'"):
        tc.reconcile_frame(distributed, "county", support="count")


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (tc.forecast_frame, {"by": "item", "horizon": 2, "orders": [2]}),
        (tc.aggregate_frame, {"by": "item", "every": "week"}),
        (tc.backtest_frame, {"origins": 3, "scores": ["crps"]}),
    ],
)
def test_histories(spark, history, function, options):
    frame = history if "by" in options else history[history.item == 0]
    assert_same_as_one_process(spark, function, frame, LEVELS, **options)


@pytest.mark.filterwarnings("ignore:Not reconciled")
@pytest.mark.parametrize("layout", ["hub", "wide"])
def test_a_hub_s_whole_file(spark, layout):
    table = whole_file()
    distributed = tc.reconcile_frame(spark.createDataFrame(table.to_arrow()), layout=layout)
    expected = tc.reconcile_frame(table, layout=layout)
    assert sorted(map(tuple, distributed.collect()), key=repr) == sorted(expected.rows(), key=repr)
