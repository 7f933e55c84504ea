"""An aggregate's forecast in the wrong unit is named, and an ordinary disagreement is not."""

import numpy as np
import pytest
import tiltcast as tc

SHOPS = tc.Hierarchy.from_children({"chain": ["coast", "c"], "coast": ["a", "b"]})
RATES = tc.Hierarchy.from_children({"chain": ["a", "b"]}, weights={"a": 0.3, "b": 0.7})
CROSSED = tc.Hierarchy.from_children({"chain": ["a", "b", "c"], "coast": ["a", "b"], "big": ["b", "c"]})
COUNTS = tc.NegativeBinomial([300, 500, 200], 5)


@pytest.mark.filterwarnings("ignore::tiltcast.UnreachableWarning")
@pytest.mark.parametrize(
    ("hierarchy", "bottom", "total", "numbers"),
    [
        (SHOPS, COUNTS, tc.NegativeBinomial(100_000, 30), "100,000, but its leaves add up to 1,000"),
        (SHOPS, COUNTS, tc.Poisson(1.0), "1, but its leaves add up to 1,000"),
        (SHOPS, COUNTS, 1.0, "1, but"),
        (CROSSED, COUNTS, tc.NegativeBinomial(100_000, 30), "100,000"),
        (SHOPS, tc.Normal([30, 50, 20], 4), tc.Normal(0.1, 0.02), "0.1, but its leaves add up to 100"),
        (RATES, tc.Beta([5, 5], 95), 5.0, "5, but its leaves add up to 0.05"),
    ],
)
def test_a_total_in_another_unit_is_named(hierarchy, bottom, total, numbers):
    with pytest.warns(UserWarning, match=f"node 'chain' has mean {numbers}.*same unit"):
        tc.reconcile(hierarchy, bottom, {"chain": total})


def test_the_step_is_named():
    with pytest.warns(UserWarning, match="node 'coast', step 1 has mean 700.*and 1 more"):
        tc.reconcile(
            SHOPS, tc.Poisson(np.full((3, 3), 4.0)), {"coast": tc.NegativeBinomial([9, 700, 800], 9)}
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("bottom", "total"),
    [
        (COUNTS, tc.NegativeBinomial(3000, 30)),
        (tc.Poisson([0.01, 0.01, 0.02]), tc.Poisson(1.5)),
        (tc.Normal([3, -2, -0.99], 4), tc.Normal(6, 5)),
        (tc.Normal([3, 2, 1], 4), 0.01),
        (COUNTS, np.nan),
    ],
)
def test_an_ordinary_disagreement_is_not(bottom, total):
    assert tc.reconcile(SHOPS, bottom, {"chain": total}).diagnostics.status[0] != "unreachable"
