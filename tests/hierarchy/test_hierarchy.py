import pickle

import numpy as np
import pandas as pd
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from tiltcast import Hierarchy

RAGGED = {"West": ["CA", "OR"], "US": ["West", "East", "HI"], "East": ["NY"]}


def random_children(rng, tree):
    """A forest, or with `tree=False` a graph in which nodes are reused."""
    free = [f"b{i}" for i in range(rng.integers(1, 9))]
    children = {}
    for index in range(rng.integers(1, 8)):
        chosen = [str(n) for n in rng.choice(free, rng.integers(1, min(len(free), 3) + 1), replace=False)]
        children[f"u{index}"] = chosen
        free = [n for n in free if not tree or n not in chosen] + [f"u{index}"]
    return {str(name): children[name] for name in rng.permutation(list(children))}


def by_recursion(h, children, weights):
    def row(node):
        if node not in children:
            return np.eye(len(h.bottom))[h.bottom.index(node)]
        return sum(weights[child] * row(child) for child in children[node])

    return np.array([row(node) for node in h.nodes])


def test_names_levels_and_children():
    h = Hierarchy.from_children(RAGGED)
    assert h.upper == ("West", "US", "East")
    assert h.bottom == ("CA", "OR", "HI", "NY")
    assert h.nodes == h.upper + h.bottom
    assert h.levels == ("level 1", "level 0", "level 1") + ("bottom",) * 4
    assert h.is_tree
    assert h.children("US") == ("West", "East", "HI")
    assert h.children("CA") == ()
    with pytest.raises(tc.InputError, match="'TX'"):
        h.children("TX")
    assert Hierarchy.from_children({0: {3, 1, 2}}).nodes == ("0", "1", "2", "3")


@pytest.mark.parametrize("tree", [True, False])
def test_random_structures_match_recursion(tree):
    rng = np.random.default_rng(0)
    for _ in range(60):
        children = random_children(rng, tree)
        used = [child for row in children.values() for child in row]
        weights = {child: rng.normal(size=3) if rng.random() < 0.5 else rng.normal() for child in used}
        weights[used[0]] = rng.normal(size=3)
        h = Hierarchy.from_children(children, weights)
        assert h.is_tree == (len(set(used)) == len(used))
        values = rng.normal(size=(len(h.bottom), 3, 2))
        for step in range(3):
            expected = by_recursion(h, children, {c: np.broadcast_to(w, 3)[step] for c, w in weights.items()})
            assert_allclose(h.summing_matrix(step).toarray(), expected, atol=1e-13)
            assert_allclose(h.aggregate(values)[:, step], expected @ values[:, step], atol=1e-12)


def test_from_matrix_finds_weighted_trees():
    rng = np.random.default_rng(1)
    for _ in range(100):
        children = random_children(rng, tree=True)
        weights = {child: rng.normal() for row in children.values() for child in row}
        source = Hierarchy.from_children(children, weights)
        matrix = source.summing_matrix()[: len(source.upper)]
        h = Hierarchy.from_matrix(matrix, source.upper, source.bottom)
        assert h.is_tree
        assert_array_equal(h.summing_matrix().toarray(), source.summing_matrix().toarray())
        found = {node: h.children(node) for node in h.upper}
        found_weights = {h.nodes[p]: w for p, w in zip(h._edges.parts, h._edges.weights[:, 0], strict=True)}
        assert_allclose(by_recursion(h, found, found_weights), source.summing_matrix().toarray(), rtol=1e-12)
        assert Hierarchy.from_matrix(matrix.toarray().astype(np.float32)).is_tree


def test_a_binary_matrix_is_a_tree_exactly_when_its_rows_nest():
    rng = np.random.default_rng(2)
    for _ in range(300):
        matrix = rng.random((3, 4)) < 0.4
        matrix[np.arange(3), rng.integers(4, size=3)] = True
        rows = [set(np.flatnonzero(row)) for row in matrix]
        assert Hierarchy.from_matrix(matrix).is_tree == all(
            a & b in (a, b, set()) for a in rows for b in rows
        )


def test_duplicate_rows_and_loose_leaves():
    h = Hierarchy.from_matrix([[1, 1, 0], [2, 2, 0], [1, 1, 0]])
    assert [h.children(node) for node in h.upper] == [("u2",), ("u0",), ("b0", "b1")]
    assert_array_equal(h.aggregate([1, 2, 3]), [3, 6, 3, 1, 2, 3])
    assert not Hierarchy.from_matrix([[1, 2, 1], [1, 1, 0]]).is_tree


def test_matrix_inputs():
    entries = sparse.coo_matrix(([1.0, 1.0, 0.0, 3.0], ([0, 0, 0, 0], [0, 0, 1, 2]))).tocsr()
    assert Hierarchy.from_matrix(entries) == Hierarchy.from_matrix([[2, 0, 3]])
    assert entries.nnz == 3
    frame = pd.DataFrame([[1, 1]], index=["T"], columns=["a", "b"])
    assert Hierarchy.from_matrix(frame) == Hierarchy.from_children({"T": ["a", "b"]})


def test_edges_hold_leaves_where_there_is_no_tree():
    h = Hierarchy.from_children({"T": ["A", "B"], "A": ["x", "y"], "B": ["y", "z"]}, {"B": -1})
    assert not h.is_tree
    assert_array_equal(h._edges.offsets, [0, 2, 4, 6])
    assert_array_equal(h._edges.parts, [3, 5, 3, 4, 4, 5])
    assert_array_equal(h._edges.weights, [[1], [-1], [1], [1], [1], [1]])


def test_aggregate_types_and_shapes():
    h = Hierarchy.from_children(RAGGED)
    assert_array_equal(h.aggregate(np.full(4, 200, np.uint8)), [400, 800, 200, 200, 200, 200, 200])
    assert h.aggregate([2**60 + 1, 1, 0, 0])[1] == 2**60 + 2
    assert h.aggregate(np.ones((4, 0), int)).shape == (7, 0)
    assert h.aggregate(np.ones((4, 2, 3), np.float32)).dtype == np.float64
    assert_array_equal(h.aggregate([1, 1, np.nan, 1])[:3], [2, np.nan, 1])
    assert Hierarchy.from_matrix([[3, 3, 1], [2, 2, 0]]).aggregate([1, 2, 3]).dtype == np.int64
    assert Hierarchy.from_matrix([[0.5, 1]]).aggregate([1, 1])[0] == 1.5
    with pytest.raises(tc.LimitError, match="overflow"):
        h.aggregate([2**62] * 4)
    with pytest.raises(tc.InputError, match="4 leaves"):
        h.aggregate([1, 2])


def test_weights_by_step():
    h = Hierarchy.from_children({"T": ["a", "b"]}, {"a": [1, 2, 3]})
    assert_array_equal(h.aggregate([1, 10])[0], [11, 12, 13])
    with pytest.raises(tc.InputError, match="3 steps"):
        h.aggregate(np.ones((2, 4)))
    with pytest.raises(tc.InputError, match="vary by step"):
        h.summing_matrix()


def test_temporal():
    h = Hierarchy.temporal(12, {"month": 1, "year": 12, "quarter": 3})
    assert h.is_tree
    assert h.upper == ("year-1", "quarter-1", "quarter-2", "quarter-3", "quarter-4")
    assert h.children("quarter-2") == ("month-4", "month-5", "month-6")
    assert h.levels == ("year",) + ("quarter",) * 4 + ("month",) * 12
    every = Hierarchy.temporal(6)
    assert not every.is_tree
    assert every == Hierarchy.temporal(6, [2, 3, 6])
    assert_array_equal(every.aggregate(np.arange(6))[:6], [15, 3, 12, 1, 5, 9])


def test_cross_is_the_kronecker_product():
    places = Hierarchy.from_children(RAGGED, {"CA": [2.0, 3.0], "East": -1})
    times = Hierarchy.temporal(6, [2, 3])
    h = places.cross(times)
    assert not h.is_tree
    assert h.bottom == tuple(f"{a}/{b}" for a in places.bottom for b in times.bottom)
    assert h.levels[h.nodes.index("US/k2-1")] == "level 0/k2"
    rows = [h.nodes.index(f"{a}/{b}") for a in places.nodes for b in times.nodes]
    for step in range(2):
        expected = np.kron(places.summing_matrix(step).toarray(), times.summing_matrix().toarray())
        assert_array_equal(h.summing_matrix(step).toarray()[rows], expected)


def test_equality_pickling_and_repr():
    h = Hierarchy.from_children(RAGGED)
    size = len(pickle.dumps(h))
    same = Hierarchy.from_matrix(h.summing_matrix()[:3], h.upper, h.bottom)
    assert len(pickle.dumps(h)) == size
    assert len({h, same, pickle.loads(pickle.dumps(h))}) == 1
    assert h != Hierarchy.from_children(RAGGED, {"CA": 2})
    assert repr(h).splitlines() == [
        "Hierarchy: a tree, 3 aggregates, 4 leaves",
        "  level 1  2  'West', 'East'",
        "  level 0  1  'US'",
        "  bottom   4  'CA', 'OR', 'HI' and 1 more",
    ]


def test_a_deep_chain_needs_no_recursion():
    depth = 10_000
    h = Hierarchy.from_children({f"u{i}": [f"u{i + 1}", f"b{i}"] for i in range(depth)})
    assert len(h._edges.parts) == 2 * depth
    assert_array_equal(h.aggregate(np.ones(depth + 1))[:depth], np.arange(depth + 1, 1, -1))
    assert pickle.loads(pickle.dumps(h)) == h
    assert len(repr(h)) < 1000


PAIR = {"T": ["a", "b"]}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Hierarchy.from_children({}), "at least one aggregate"),
        (lambda: Hierarchy.from_children({"T": []}), "empty.*'T'"),
        (lambda: Hierarchy.from_children({"T": "ab"}), "children of 'T'"),
        (lambda: Hierarchy.from_children({"T": {"A": ["a"]}}), "not a mapping"),
        (lambda: Hierarchy.from_children({"T": ["a", "a"]}), "'T' has duplicate children: 'a'"),
        (lambda: Hierarchy.from_children({"T": ["T"]}), "cycle: 'T' -> 'T'"),
        (lambda: Hierarchy.from_children({"X": ["x"], "A": ["B"], "B": ["A", "X"]}), "'B' -> 'A' -> 'B'"),
        (lambda: Hierarchy.from_children(PAIR, {"c": 1}), "unknown.*'c'"),
        (lambda: Hierarchy.from_children(PAIR, {"a": np.nan}), "'a' in 'T' is NaN"),
        (lambda: Hierarchy.from_children(PAIR, {"b": [1, 0]}), "'b' in 'T' at step 1 is 0"),
        (lambda: Hierarchy.from_children(PAIR, {"a": [1, 2], "b": [1, 2, 3]}), "'a' has 2, 'b' has 3"),
        (lambda: Hierarchy.from_children(PAIR, {"a": "heavy"}), "weight of 'a'"),
        (lambda: Hierarchy.from_children({"T": ["A", "a"], "A": ["a"]}, {"A": -1}), "empty.*'T'"),
        (lambda: Hierarchy.from_matrix([[1, 1], [0, 0]]), "empty.*'u1'"),
        (lambda: Hierarchy.from_matrix([[1, np.inf]]), "'b1' in 'u0' is inf"),
        (lambda: Hierarchy.from_matrix([1, 1]), "shape"),
        (lambda: Hierarchy.from_matrix([[1, 1], [1]]), "rectangular"),
        (lambda: Hierarchy.from_matrix([[1, 1]], bottom=["a"]), "1 names.*2 columns"),
        (lambda: Hierarchy.from_matrix([[1, 1]], ["a"], ["a", "b"]), "duplicates: 'a'"),
        (lambda: Hierarchy.temporal(12, [5]), "5 does not divide"),
        (lambda: Hierarchy.temporal(12, [1]), "above 1"),
        (lambda: Hierarchy.temporal(np.inf, [2]), "period"),
        (lambda: Hierarchy.temporal(10**12, [2]), "limit"),
        (lambda: Hierarchy.temporal(20_000, [2]).cross(Hierarchy.temporal(20_000, [2])), "limit"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(tc.InputError, match=message):
        build()
