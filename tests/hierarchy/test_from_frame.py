import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiltcast import Hierarchy, InputError

KINDS = pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
AREAS = {"region": ["W", "E", "W", "W"], "state": ["OR", "NY", "CA", "OR"], "people": [1, 4, 3, 2]}


@KINDS
def test_nested_columns_make_a_tree_of_paths(kind):
    h = Hierarchy.from_frame(kind(AREAS), ["region", "state"])
    assert h == Hierarchy.from_children({"Total": ["E", "W"], "E": ["E/NY"], "W": ["W/CA", "W/OR"]})
    assert h.levels == ("total", "region", "region", *["region/state"] * 3)


@KINDS
def test_exposures_make_weighted_averages(kind):
    h = Hierarchy.from_frame(kind(AREAS), ["region", "state"], "people")
    assert h.is_tree
    np.testing.assert_allclose(h.summing_matrix().toarray()[:3], [[0.4, 0.3, 0.3], [1, 0, 0], [0, 0.5, 0.5]])


def test_exposures_can_vary_by_step():
    frame = pl.DataFrame({"year": [10, 10, 9, 9], "sex": ["f", "m", "f", "m"], "n": [1, 3, 1, 1]})
    h = Hierarchy.from_frame(frame, ["sex"], "n", time="year")
    np.testing.assert_allclose(h.aggregate([1.0, 0.0])[0], [0.5, 0.25])
    with pytest.raises(InputError, match="'n' of 'm' at step 0 is missing"):
        Hierarchy.from_frame(frame.head(3), ["sex"], "n", time="year")


@KINDS
def test_ragged_levels(kind):
    frame = kind(
        {
            "country": ["SG", "US", "US", "US"],
            "state": [None, "CA", "", None],
            "city": [None, "LA", "DC", None],
        }
    )
    h = Hierarchy.from_frame(frame, ["country", "state", "city"])
    assert h.bottom == ("SG", "US/DC", "US/CA/LA")
    assert (h.children("Total"), h.children("US")) == (("US", "SG"), ("US/CA", "US/DC"))


@KINDS
def test_labels_keep_their_spelling(kind):
    frame = kind({"a": ["x/y", "x", "x", "Total"], "b": ["007", "y", "x", "7"]})
    h = Hierarchy.from_frame(frame, ["a", "b"])
    assert h.nodes == ("Total", "a=Total", "x", r"x\/y", "Total/7", "x/x", "x/y", r"x\/y/007")


@KINDS
def test_numbers_are_labels_in_numeric_order(kind):
    h = Hierarchy.from_frame(kind({"store": [10, 9, 9], "till": [None, 1, 2]}), ["store", "till"])
    assert h.bottom == ("9/1", "9/2", "10")


def test_long_ids_beside_nulls_stay_apart():
    frame = pl.DataFrame({"a": ["x", "x", "y"], "b": [2**60, 2**60 + 1, None]})
    assert Hierarchy.from_frame(frame, ["a", "b"]).bottom == (f"x/{2**60}", f"x/{2**60 + 1}", "y")


def test_categoricals_give_only_what_occurs():
    frame = pd.DataFrame(AREAS).astype({"region": pd.CategoricalDtype(["W", "N", "E"]), "state": "category"})
    expected = Hierarchy.from_frame(pd.DataFrame(AREAS), ["region", "state"])
    for native in [frame, pl.from_pandas(frame), pa.Table.from_pandas(frame), frame.set_index("region")]:
        assert Hierarchy.from_frame(native, ["region", "state"]) == expected


def test_crossed_columns_that_share_a_label():
    frame = pl.DataFrame({"shop": ["A", "A", "Other", "Other"], "kind": ["Tea", "Other", "Tea", "Other"]})
    h = Hierarchy.from_frame(frame, [["shop"], ["kind"]])
    assert not h.is_tree
    assert h.upper == ("Total", "A", "shop=Other", "kind=Other", "Tea")
    assert h.aggregate([1, 2, 4, 8])[:5].tolist() == [15, 3, 12, 5, 10]


def test_the_total_can_be_a_label():
    h = Hierarchy.from_frame(pl.DataFrame({"area": ["AL", "US", "AK"]}), "area", total="US")
    assert h == Hierarchy.from_children({"US": ["AK", "AL"]})


LABEL = st.sampled_from(["a", "b", "a/b", "a\\", "\\/", "Total", "x=a", "y=a", "x=Total"])


@settings(max_examples=60)
@given(st.sets(st.tuples(LABEL, LABEL, LABEL), min_size=1, max_size=8))
def test_any_labels_give_the_sums_that_grouping_does(keys):
    frame = pd.DataFrame(sorted(keys), columns=list("xyz")).assign(value=2 ** np.arange(len(keys)))
    h = Hierarchy.from_frame(frame, [["x", "y"], ["z"]])
    sums = [frame.groupby(list(level)).value.sum() for level in ["x", "z", "xy", "xz", "xyz"]]
    assert sorted(h.aggregate(frame.value)) == sorted([frame.value.sum(), *np.concatenate(sums)])


def test_a_table_of_parents_and_children():
    links = {
        "Parent": ["T", "W", None, "T", "W"],
        "Child": ["W", "CA", "T", "NY", "OR"],
        "weight": [2, 3, None, 5, 7],
    }
    expected = Hierarchy.from_children(
        {"T": ["W", "NY"], "W": ["CA", "OR"]}, {"W": 2, "CA": 3, "NY": 5, "OR": 7}
    )
    assert Hierarchy.from_frame(pl.DataFrame(links)) == expected


def test_a_summing_matrix_is_matched_by_name():
    matrix = pd.DataFrame({"unique_id": ["b", "all", "a"], "a": [0, 1, 1], "b": [1, 1, 0]})
    expected = Hierarchy.from_children({"all": ["a", "b"]})
    for native in [matrix, pl.from_pandas(matrix), matrix.set_index("unique_id").rename_axis(None)]:
        assert Hierarchy.from_frame(native) == expected
    with pytest.raises(InputError, match=r"leaf's row.*'b'"):
        Hierarchy.from_frame(matrix.assign(a=1))


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (pl.DataFrame(AREAS), [["county"]], "no column 'county'; it has 'region'"),
        (pl.DataFrame(AREAS), [[["region"], ["region", "state"]]], "'region' more than once"),
        (pl.DataFrame(AREAS), [[]], "at least one column"),
        (pl.DataFrame(AREAS), [], "Without levels"),
        (pl.DataFrame(AREAS), [["region"], "state"], "'state' must hold numbers"),
        (pl.DataFrame(AREAS | {"people": [1, 0, 1, 1]}), [["state"], "people"], "'people' of 'NY'"),
        (pl.DataFrame(AREAS | {"people": [5, 1, 1, -1]}), [["state"], "people"], "'OR' has a negative"),
        (pl.DataFrame({"a": [None, None]}), [["a"]], "no labels"),
        (pl.DataFrame(AREAS).clear(), [["region"]], "no rows"),
        (pl.LazyFrame(AREAS), [["region"]], "collect it first"),
        (AREAS, [["region"]], "not a dict"),
    ],
)
def test_bad_input_is_named(frame, arguments, message):
    with pytest.raises(InputError, match=message):
        Hierarchy.from_frame(frame, *arguments)
