"""Requests too large to serve, and structures too deep to recurse on."""

import pickle
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tiltcast as tc
from isolated import linux_only, memory, run_isolated
from numpy.testing import assert_allclose
from tiltcast._reconcile import METHODS

PAIR = tc.Hierarchy.from_children({"total": ["a", "b"]})


def ones(*shape):
    """An array of any size, in eight bytes."""
    return np.broadcast_to(1.0, shape)


def assert_all_raise(error, requests, spare=2**28):
    """With only `spare` bytes left to allocate."""
    import resource

    import scipy.sparse  # noqa: F401  (loaded before the cap)

    resource.setrlimit(resource.RLIMIT_AS, (memory("VmSize") + spare,) * 2)
    for name, request in requests.items():
        try:
            request()
        except error:
            continue
        except Exception as other:
            raise AssertionError(f"{name} raised {other!r}") from other
        raise AssertionError(f"{name} raised nothing")
    assert tc.reconcile(PAIR, tc.Poisson([1, 2])).mean()[0] == pytest.approx(3)


def sparse_file(path, size):
    with open(path, "wb") as stream:
        stream.write(struct.pack("<8sIIQ", b"TILTCAST", 1, 8, size))
        stream.truncate(size)
    return path


def chain(depth, *leaves):
    links = {f"n{level}": [f"n{level + 1}"] for level in range(depth - 1)}
    return tc.Hierarchy.from_children({**links, f"n{depth - 1}": leaves})


def past_the_limits(path):
    forecast, fitted = tc.reconcile(PAIR, tc.Poisson([1, 2])), tc.models.CountAutoregression().fit([1, 2, 3])
    deep, steps, many = chain(2000, "a"), tc.Poisson(ones(1, 100_000)), tc.Poisson(ones(100_000))
    requests = {
        "parameters": lambda: tc.NegativeBinomial(ones(20_000, 1), ones(20_000)),
        "a broadcast view": lambda: tc.Poisson(ones(10**6, 10**6)),
        "a broadcast table": lambda: tc.Pmf(ones(10**6, 10**6)),
        "inflating": lambda: tc.Inflated(many, zero=np.zeros((2000, 1))),
        "joining": lambda: tc.concat([many] * 2000),
        "nodes by steps": lambda: tc.reconcile(deep, steps),
        "draws": lambda: forecast.sample(2**29),
        "quantiles": lambda: many.quantile(np.linspace(0, 1, 20_000)),
        "values": lambda: many.cdf(ones(20_000, 1)),
        "a count": lambda: tc.Poisson(2e15),
        "a value": lambda: tc.Normal(0, 1e101),
        "a weight": lambda: tc.convolve(tc.Normal([0, 0], 1), [1, 1e101]),
        "weights": lambda: tc.Hierarchy.temporal(10**9, [10**9]),
        "a horizon": lambda: fitted.forecast(10**6),
        "a file": lambda: tc.Forecast.load(sparse_file(path, 2**34 + 8)),
    }
    assert_all_raise(tc.LimitError, requests)


def past_memory(path):
    forecast, many = tc.reconcile(PAIR, tc.Poisson([1, 2])), tc.Poisson(ones(100_000))
    deep, steps = chain(200, "a"), tc.Poisson(ones(1, 100_000))
    requests = {
        "parameters": lambda: tc.Poisson(ones(10**7)),
        "inflating": lambda: tc.Inflated(many, zero=np.zeros((100, 1))),
        "joining": lambda: tc.concat([many] * 200),
        "indexing": lambda: many[np.zeros(10**7, int)],
        "nodes by steps": lambda: tc.reconcile(deep, steps),
        "draws": lambda: forecast.sample(10**8),
        "quantiles": lambda: many.quantile(np.linspace(0, 1, 5000)),
        "a file": lambda: tc.Forecast.load(sparse_file(path, 2**30)),
    }
    assert_all_raise(MemoryError, requests)


def tables_past_memory(_):
    """Nothing says beforehand how long the tables will be, so memory runs out in the core's own work."""
    leaves = tc.concat([tc.Pmf(np.full((1, 2000), 1 / 2000))] * 2)[:, None][:, np.zeros(60_000, int)]
    rows = [np.full(50_000, 1 / 50_000)] * 20_000
    requests = {
        "sums": lambda: tc.reconcile(PAIR, leaves, method="convolution"),
        "tilts": lambda: tc.tilt(leaves, mean=900),
        "tables": lambda: tc.Pmf([*rows, np.ones(1)]),
        "pickling": lambda: pickle.dumps(leaves),
    }
    assert_all_raise(MemoryError, requests)


def wide_counts(_):
    """A table of these would take terabytes."""
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (memory("VmSize") + 2**30,) * 2)
    for method in METHODS:
        forecast = tc.reconcile(
            PAIR, tc.NegativeBinomial([1e11, 3e11], [2, 9]), tc.Normal([4e11], 1e11), method=method
        )
        assert forecast.mean()[0] == pytest.approx(4e11, rel=0.1)


@linux_only
@pytest.mark.parametrize("requests", [past_the_limits, past_memory, tables_past_memory, wide_counts])
def test_under_a_memory_cap(requests, tmp_path):
    run_isolated(requests, str(tmp_path / "large"), TILTCAST_THREADS="1")


@linux_only
def test_memory_runs_out_on_several_threads():
    run_isolated(tables_past_memory, "", TILTCAST_THREADS="2")


def deep_chain(method, path):
    def reconciled(depth):
        return tc.reconcile(chain(depth, "a", "b"), tc.Poisson([1, 2]), {"n0": tc.Poisson(4)}, method=method)

    reconciled(10_000).save(path)
    forecast = tc.Forecast.load(path)
    # More nodes with one child and no forecast change nothing.
    assert_allclose(forecast.mean()[[0, -2, -1]], reconciled(2).mean()[[0, -2, -1]], rtol=1e-8)
    draws = forecast.sample(10, seed=1)
    assert (draws[:-2] == draws[-2] + draws[-1]).all() == forecast.is_coherent


def deep_chains(path):
    threading.stack_size(2**19)  # as small as a thread's stack is by default on macOS
    with ThreadPoolExecutor(1) as thread:
        list(thread.map(deep_chain, METHODS, [path] * len(METHODS)))


def test_a_chain_10_000_deep_under_every_method(tmp_path):
    run_isolated(deep_chains, str(tmp_path / "deep"), TILTCAST_THREADS="1")
