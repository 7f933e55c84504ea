import hashlib
import json
import os
import pickle
import struct
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose, assert_array_equal
from saved_examples import EXAMPLES, FOLDER
from tiltcast._reconcile import METHODS
from tiltcast._reconcile.storage import container

TREE = tc.Hierarchy.from_children({"all": ["g", "c"], "g": ["a", "b"]})
LEVELS = [0.001, 0.3, 0.5, 0.999]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.tiltcast"


def parsed(data):
    """The header and the arrays, going only by docs/file-format.md."""
    assert struct.unpack_from("<8sI", data) == (b"TILTCAST", 1)
    header_bytes, size = struct.unpack_from("<IQ", data, 12)
    assert (size, hashlib.sha256(data[:-32]).digest()) == (len(data), data[-32:])
    header, start, arrays = json.loads(data[24 : 24 + header_bytes]), 24 + header_bytes, {}
    for entry in header["arrays"]:
        array = np.frombuffer(data, entry["type"], np.prod(entry["shape"]), start)
        arrays[entry["name"]] = array.reshape(entry["shape"]).copy()
        start += array.nbytes + -array.nbytes % 8
    return header, arrays


def assert_same(found, expected):
    assert (found.method, found.shape, found.names) == (expected.method, expected.shape, expected.names)
    assert found.hierarchy == expected.hierarchy
    assert repr(found.hierarchy) == repr(expected.hierarchy)
    assert found.hierarchy.levels == expected.hierarchy.levels
    for node in expected.hierarchy.upper:
        assert found.hierarchy.children(node) == expected.hierarchy.children(node)
    for view in (
        lambda forecast: forecast.mean(),
        lambda forecast: forecast.var(),
        lambda forecast: forecast.quantile(LEVELS),
        lambda forecast: forecast.sample(200, seed=3),
        lambda forecast: forecast.gamma,
        lambda forecast: forecast.diagnostics.target,
        lambda forecast: forecast.diagnostics.status,
        lambda forecast: forecast.hierarchy.aggregate(forecast.bottom.mean()),
        lambda forecast: forecast.hierarchy.summing_matrix(0).toarray(),
    ):
        assert_array_equal(view(found), view(expected), strict=True)


def assert_survives(forecast, path):
    assert_same(pickle.loads(pickle.dumps(forecast)), forecast)
    forecast.save(path)
    written = path.read_bytes()
    loaded = tc.Forecast.load(path)
    assert_same(loaded, forecast)
    loaded.save(path)
    assert path.read_bytes() == written


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("bottom", "upper"),
    [
        (tc.NegativeBinomial([[2, 0], [30, 4], [1, 9]], 3), tc.Poisson([[40, 12], [30, 5]])),
        (tc.Beta([2, 5, 9], 7), tc.Normal([1.3, 0.7], 0.2)),
        (
            tc.Quantiles([0.1, 0.5, 0.9], [[0, 2, 5], [1, 1, 4], [3, 8, 20]], support="count"),
            tc.Poisson([15, 4]),
        ),
    ],
    ids=["counts", "continuous", "quantiles"],
)
def test_a_loaded_forecast_is_the_same(method, bottom, upper, path):
    assert_survives(tc.reconcile(TREE, bottom, upper, method=method, tolerance=1e-3), path)


SHOPS = pd.DataFrame({"region": list("NNS"), "kind": list("xyx"), "size": [1.0, 2.0, 4.0]})


@pytest.mark.parametrize(
    "hierarchy",
    [
        tc.Hierarchy.from_matrix([[0.1, 0.3, 0], [0.3, 0.9, 0.7]]),
        tc.Hierarchy.from_matrix([[1, 1, 0], [0, 1, -2]]),
        tc.Hierarchy.from_children({"t": ["g", "h"], "g": ["a", "b"], "h": ["b", "c"]}, {"h": -2}),
        tc.Hierarchy.from_children({"": ["\0", "a\n\udc80"], "📈": ["é"]}, {"é": [1, 2]}),
        tc.Hierarchy.from_frame(SHOPS, ["region", "kind"], weight="size"),
        tc.Hierarchy.from_frame(SHOPS, [["region"], ["kind"]]),
        tc.Hierarchy.temporal(4),
        tc.Hierarchy.temporal(6),
    ],
    ids=range(8),
)
def test_every_kind_of_hierarchy_comes_back(hierarchy, path):
    means = np.arange(1.0, 2 * len(hierarchy.bottom) + 1).reshape(-1, 2)
    targets = 1.1 * hierarchy.aggregate(means)[: len(hierarchy.upper)]
    assert_survives(tc.reconcile(hierarchy, tc.Poisson(means), targets, tolerance=1e-3), path)


def test_edges_and_missed_targets_come_back(path):
    upper = [[0.0, 50.0, np.nan], [np.nan, 2.0, 1.0]]
    bottom = tc.Binomial(np.full((3, 3), 2), 0.5)
    forecast = tc.reconcile(TREE, bottom, upper, method="coherent_tilt", on_unreachable="ignore")
    assert set(forecast.diagnostics.status.flat) == {"ok", "edge", "unreachable", "unused"}
    assert_survives(forecast, path)


def test_counts_too_wide_for_a_table_come_back(path):
    bottom = tc.Quantiles([0.1, 0.5, 0.9], [[1e7, 3e7, 8e7]] * 3, support="count")
    assert_survives(tc.reconcile(TREE, bottom, method="convolution", tolerance=1e-3), path)


@pytest.mark.parametrize("name", EXAMPLES)
def test_version_1_files_still_load(name):
    file = FOLDER / f"{name}-v1.tiltcast"
    loaded, fresh, (_, arrays) = tc.Forecast.load(file), EXAMPLES[name](), parsed(file.read_bytes())
    for part in ("upper", "bottom"):
        assert_array_equal(getattr(loaded, part)._batch.encode()[0], arrays[f"{part}.numbers"])
    assert_array_equal(loaded.gamma, arrays["gamma"])
    assert (loaded.method, loaded.hierarchy) == (fresh.method, fresh.hierarchy)
    assert loaded.hierarchy.levels == fresh.hierarchy.levels
    assert_array_equal(loaded.diagnostics.status, fresh.diagnostics.status)
    # What is worked out today may differ from what was stored: by rounding, or by each one's `tolerance`.
    points = loaded.quantile(LEVELS).T.reshape(len(LEVELS), *loaded.shape[::-1]).swapaxes(1, -1)
    assert_allclose(loaded.cdf(points), fresh.cdf(points), atol=2e-3 if name == "proportions" else 1e-8)
    draws = loaded.sample(20_000, seed=1)
    assert (abs(draws.mean(axis=-1) - loaded.mean()) <= 5 * np.sqrt(loaded.var() / 20_000)).all()
    if loaded.is_coherent:
        assert_array_equal(loaded.hierarchy.aggregate(draws[len(loaded.upper) :]), draws)


@pytest.fixture(scope="module")
def good():
    return (FOLDER / "counts-v1.tiltcast").read_bytes()


def refusal(path, data):
    path.write_bytes(data)
    with pytest.raises(tc.InputError, match=f"Cannot load .*{path.name}: ") as caught:
        tc.Forecast.load(path)
    return str(caught.value)


def test_a_file_cut_anywhere_says_so(good, path):
    assert "empty" in refusal(path, b"")
    for length in [*range(1, 60), *range(60, len(good), 37), len(good) - 1]:
        assert "cut short" in refusal(path, good[:length])


def test_any_changed_byte_is_noticed(good, path):
    for place in [*range(24), *range(24, len(good), 13), len(good) - 1]:
        message = refusal(path, good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :])
        assert place < 24 or "checksum" in message
    assert "corrupt" in refusal(path, good + b"\n")


def test_newer_and_foreign_files_are_named(good, path):
    newer = container.VERSION + 1
    assert f"version {newer}, which is newer" in refusal(
        path, good[:8] + struct.pack("<I", newer) + good[12:]
    )
    assert "not a saved tiltcast forecast" in refusal(path, pickle.dumps(EXAMPLES["counts"]()))
    with pytest.raises(FileNotFoundError):
        tc.Forecast.load(path.with_name("absent"))
    with pytest.raises(tc.InputError, match="path must be"):
        tc.Forecast.load(good)


def with_header(text):
    text += b" " * (-len(text) % 8)
    body = struct.pack("<8sIIQ", b"TILTCAST", 1, len(text), len(text) + 56) + text
    return body + hashlib.sha256(body).digest()


@pytest.mark.parametrize(
    "text",
    [
        b"[" * 60_000,
        b" " * 70_000,
        b"\xff",
        b"[]",
        b'{"arrays": []}',
        b'{"arrays": [{"name": "a", "type": "object", "shape": [0]}]}',
        b'{"arrays": [{"name": "a", "type": "float64", "shape": [1000000000000]}]}',
        b'{"arrays": [{"name": "a", "type": "float64", "shape": [-1]}]}',
        b'{"arrays": [{"name": 1, "type": "float64", "shape": [0]}]}',
    ],
    ids=range(9),
)
def test_a_header_cannot_ask_for_memory(text, path):
    tracemalloc.start()
    try:
        assert "corrupt" in refusal(path, with_header(text))
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_a_few_numbers_cannot_decode_to_a_huge_table(good, path):
    header, arrays = parsed(good)
    arrays["upper.numbers"], arrays["upper.lengths"] = np.tile([7, 1, 0, 2e6, 1, 0], 4), np.full(4, 6)
    container.write(path, header, arrays)
    assert "in upper, the stored distribution is malformed" in refusal(path, path.read_bytes())


def spoilt(array, random):
    """Versions of an array with a wrong shape, type or value."""
    yield from (
        None,
        array[:-1],
        array[None],
        array.astype(np.int64 if array.dtype == np.uint8 else np.uint8),
    )
    wrong = {"f": [np.nan, np.inf, -1, 0, 1e300], "i": [-2, 0, 1, 2**62], "u": [255]}[array.dtype.kind]
    for value in wrong:
        changed = array.copy()
        changed.flat[random.integers(array.size)] = value
        yield changed


@pytest.mark.parametrize("name", ["counts", "projection"])
@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")
def test_nonsense_under_a_right_checksum_is_refused_or_usable(name, path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    header, arrays = parsed((FOLDER / f"{name}-v1.tiltcast").read_bytes())
    random, refused, tried = np.random.default_rng(1), 0, 0
    for key, array in arrays.items():
        for changed in spoilt(array, random):
            tried += 1
            container.write(
                path, header, {k: v for k, v in {**arrays, key: changed}.items() if v is not None}
            )
            try:
                forecast = tc.Forecast.load(path)
                assert np.isfinite(forecast.mean()).all()
                assert np.isfinite(forecast.sample(5, seed=1)).all()
            except tc.InputError:
                refused += 1
    assert refused > 0.7 * tried
    for key, value, cause in [("method", "new", "'new' is unknown"), ("tolerance", 0, "tolerance must")]:
        container.write(path, {**header, key: value}, arrays)
        assert cause in refusal(path, path.read_bytes())


def test_a_failed_save_leaves_the_old_file(good, path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path.write_bytes(good)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        EXAMPLES["projection"]().save(path)
    monkeypatch.setattr(container, "MOST_FILE_BYTES", 2000)
    with pytest.raises(tc.LimitError, match=r"Cannot save .* past the limit"):
        EXAMPLES["projection"]().save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (good, [path])
