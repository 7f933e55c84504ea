"""Life inside a long-lived process: threads, forks, interrupts and memory."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tiltcast as tc
from isolated import linux_only, memory, run_isolated
from numpy.testing import assert_array_equal
from tiltcast._base.threads import thread_count
from tiltcast._reconcile import methods

METHODS = list(methods.METHODS)
several_cores = pytest.mark.skipif(thread_count(2) < 2, reason="needs two cores")


def counts(groups=4, each=10, steps=20, scale=1.0):
    """A hierarchy and its base forecasts. The defaults are enough work to wake the threads."""
    below = {f"g{group}": [f"{group}/{leaf}" for leaf in range(each)] for group in range(groups)}
    h = tc.Hierarchy.from_children({"total": list(below), **below})
    means = np.random.default_rng(1).uniform(1, 5, (groups * each, steps)) * scale
    return h, tc.NegativeBinomial(means, 5), tc.NegativeBinomial(1.1 * h.aggregate(means)[: groups + 1], 40)


def summary(forecast):
    parts = forecast.mean(), forecast.var(), forecast.quantile([0.1, 0.9]), forecast.sample(50, seed=1)
    return np.concatenate([part.ravel() for part in parts])


def pool_threads():
    return sum(name.read_text().startswith("tiltcast-") for name in Path("/proc/self/task").glob("*/comm"))


@several_cores
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(4, 10, 20), (30, 20, 1)], ids=["many steps", "many nodes"])
def test_results_do_not_depend_on_threads(method, shape):
    one, two = (summary(tc.reconcile(*counts(*shape), method=method, threads=n)) for n in (1, 2))
    assert_array_equal(one, two)


def test_threads_can_share_inputs_and_results():
    expected = [summary(tc.reconcile(*counts(), method=method)) for method in METHODS]
    inputs = counts()
    shared, barrier = tc.reconcile(*inputs, method=METHODS[0]), threading.Barrier(len(METHODS))

    def work(method):
        barrier.wait(60)  # all ask at once for leaves that are not worked out yet
        return summary(shared), summary(tc.reconcile(*inputs, method=method))

    with ThreadPoolExecutor(len(METHODS)) as pool:
        for own, (first, second) in zip(expected, pool.map(work, METHODS), strict=True):
            assert_array_equal(first, expected[0])
            assert_array_equal(second, own)


def test_a_call_lets_other_threads_run():
    inputs, events, started = counts(steps=400), [], threading.Event()
    tc.reconcile(*inputs)
    other = threading.Thread(target=lambda: (started.wait(), events.append("other thread")))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so that only giving up the GIL lets it in
    try:
        other.start()
        started.set()
        inputs[1].quantile(np.linspace(0.01, 0.99, 200))
        events.append("returned")
    finally:
        sys.setswitchinterval(interval)
    other.join()
    assert events == ["other thread", "returned"]


def count_threads():
    os.environ["TILTCAST_THREADS"] = "1"
    summary(tc.reconcile(*counts()))
    assert pool_threads() == 0
    os.environ["TILTCAST_THREADS"] = "2"
    inputs = counts()
    summary(tc.reconcile(*inputs[:2], threads=1))
    assert pool_threads() == 0
    os.environ["TILTCAST_THREADS"] = "1"
    summary(tc.reconcile(*inputs, threads=2))
    assert 0 < pool_threads() <= 2


@linux_only
@several_cores
def test_the_argument_and_the_variable_cap_the_threads():
    run_isolated(count_threads)


@pytest.mark.parametrize("setting", ["0", "-1", "two", "1.5"])
def test_a_bad_thread_count_is_named(setting, monkeypatch):
    inputs = counts(steps=1)
    with pytest.raises(tc.InputError, match="threads must be"):
        tc.reconcile(*inputs, threads=setting)
    monkeypatch.setenv("TILTCAST_THREADS", setting)
    with pytest.raises(tc.InputError, match="TILTCAST_THREADS must be"):
        tc.reconcile(*inputs)


def fork_while_busy():
    inputs, done = counts(), threading.Event()
    expected = summary(tc.reconcile(*inputs, threads=2))
    assert pool_threads()

    def keep_busy():
        while not done.is_set():
            summary(tc.reconcile(*inputs, threads=2))

    def in_a_child(generations):
        child = multiprocessing.get_context("fork").Process(target=check, args=[generations])
        child.start()
        child.join(30)
        child.kill()
        assert child.exitcode == 0, "the child hung or failed"

    def check(generations):
        assert_array_equal(summary(tc.reconcile(*inputs, threads=2)), expected)
        assert pool_threads()
        if generations > 1:
            in_a_child(generations - 1)

    in_a_child(generations=2)
    busy = threading.Thread(target=keep_busy, daemon=True)
    busy.start()
    for _ in range(8):
        in_a_child(generations=1)
    done.set()
    busy.join()


@linux_only
@several_cores
def test_a_forked_child_can_make_large_calls():
    run_isolated(fork_while_busy)


def long_calls(threads):
    """Calls that would each run for many seconds."""
    wide = counts(10, 10, 2000, scale=300)
    h = counts(20, 50, 1)[0]
    rates = tc.Beta(np.random.default_rng(1).uniform(0.5, 5, (1000, 500)), 30)
    yield lambda: tc.reconcile(*wide, method="conditioning", threads=threads)
    yield lambda: tc.reconcile(h, rates, method="convolution", tolerance=1e-8, threads=threads)
    yield lambda: tc.Beta(np.full(20_000, 3.5), 7).quantile(np.linspace(0.01, 0.99, 1000))
    yield lambda: tc.scores.energy(np.zeros(100), np.random.default_rng(1).random((100, 60_000)))


def interrupt_each(threads):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    expected = summary(tc.reconcile(*counts()))
    for number, call in enumerate(long_calls(threads)):
        sent = []

        def press(start=time.process_time(), sent=sent):  # noqa: B008
            while time.process_time() < start + 0.3:
                time.sleep(0.01)
            sent.append(time.process_time())
            os.kill(os.getpid(), signal.SIGINT)

        threading.Thread(target=press, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            call()
        # Processor time, which a busy machine does not stretch.
        spent = (time.process_time() - sent[0]) / threads
        assert spent < 1, f"call {number} went on for {spent:.1f} s"
    assert_array_equal(summary(tc.reconcile(*counts())), expected)


@linux_only
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_long_call_and_the_next_one_works(threads):
    run_isolated(interrupt_each, threads, TILTCAST_THREADS=str(threads))


def call_often():
    h = tc.Hierarchy.from_children({"total": ["a", "b"]})

    def calls(count):
        for call in range(count):
            mean = 0.1 + call % 977 / 1000
            method = METHODS[call // 20 % len(METHODS)] if call % 20 == 0 else "coherent_tilt"
            forecast = tc.reconcile(h, tc.Binomial([3, 4], mean / 2), tc.Poisson([2.5]), method=method)
            if call % 20 == 0:
                summary(forecast)
                with suppress(tc.InputError):
                    tc.Poisson(-mean)

    calls(2000)
    before = memory("VmRSS")
    calls(100_000)
    assert memory("VmRSS") - before < 2**20  # about ten bytes a call


@linux_only
def test_memory_is_flat_over_100_000_calls():
    run_isolated(call_often)


def long_batch():
    def growth(steps):
        tc.reconcile(*counts(1, 50, steps), method="conditioning").upper.mean()
        return memory("VmHWM")

    before = growth(100)
    # A step works on tables of several kilobytes a leaf. Only the inputs and the results may stay.
    assert growth(2100) - before < 2000 * (50 * 200 + 2 * 32_000)


@linux_only
def test_a_long_batch_keeps_only_its_results():
    run_isolated(long_batch)


def test_importing_and_reconciling_load_only_numpy():
    code = """
import sys, numpy, numpy.random
before = set(sys.modules)
import tiltcast as tc
tc.reconcile(tc.Hierarchy.from_children({"t": ["a", "b"]}), tc.Poisson([1, 2]), [4]).sample(3)
print(*{name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names - {"numpy"})
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["tiltcast"]
