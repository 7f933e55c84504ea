"""A table of fitted values gives what the same residuals give as an array."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose

H = tc.Hierarchy.from_children({"T": ["a", "b", "c"]})
MEANS, RNG = np.array([40.0, 8, 10, 14]), np.random.default_rng(0)
ERRORS = H.aggregate(RNG.normal(size=(3, 30)) * [[1], [4], [2]]) + RNG.normal(size=(4, 30))
BASE = pd.DataFrame({"unique_id": H.nodes, "ds": 30, "mean": MEANS, "size": 20.0})


def past(errors=ERRORS):
    table = {"unique_id": np.repeat(H.nodes, 30), "ds": np.tile(range(30), 4), "y": 50.0}
    return pd.DataFrame({**table, "fitted": 50 - errors.ravel()}).sample(frac=1, random_state=0)


def expected(errors=ERRORS):
    base = tc.NegativeBinomial(MEANS, 20)
    return tc.reconcile(H, base[1:], base[:1], residuals=errors).mean()


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: pl.from_pandas(table.rename(columns={"fitted": "ETS"})),
        lambda table: table.assign(residual=table.y - table.fitted).drop(columns=["y", "fitted"]),
    ],
)
def test_each_form_of_table_is_read(change):
    assert_allclose(tc.reconcile_frame(BASE, H, fitted=change(past()))["mean"], expected())


def test_missing_rows_and_nodes_are_gaps():
    errors = ERRORS.copy()
    errors[2], errors[1, :10] = np.nan, np.nan
    assert_allclose(tc.reconcile_frame(BASE, H, fitted=past(errors).dropna())["mean"], expected(errors))


def test_each_group_has_its_own_residuals():
    groups = {"n": ERRORS, "s": ERRORS[[0, 2, 3, 1]]}
    base = pd.concat([BASE.assign(shop=shop) for shop in groups])
    fitted = pd.concat([past(errors).assign(shop=shop) for shop, errors in groups.items()])
    found = tc.reconcile_frame(base, H, by="shop", fitted=fitted)["mean"]
    assert_allclose(found, np.concatenate([expected(errors) for errors in groups.values()]))
    with pytest.raises(tc.InputError, match=r"shop=s.*no rows for this group"):
        tc.reconcile_frame(base, H, by="shop", fitted=fitted[fitted.shop == "n"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="y"), "no column 'y'"),
        (lambda table: table.drop(columns="ds"), "no column 'ds'"),
        (lambda table: table.drop(columns="fitted"), "need 'y' and a column named"),
        (lambda table: table.replace({"unique_id": {"c": "q"}}), "match no single node: 'q'"),
        (lambda table: table.replace({"ds": {3: 4}}), "duplicate rows for 'T' at ds=4"),
        (lambda table: table.assign(y=np.inf), "Row 0 has an infinite value"),
        (lambda table: table.assign(y=np.nan), "No row has both"),
    ],
)
def test_bad_tables_are_named(change, message):
    with pytest.raises(tc.InputError, match=f"fitted values.*{message}"):
        tc.reconcile_frame(BASE, H, fitted=change(past()))
