"""Every method on the real base forecasts: its scores, and its time beside `sequential`'s.

`base` is the forecasts as they came, and `fitted` is `projection` with fitted dependence.

The timed job is to build the base forecasts, reconcile them, and take three quantiles of every node.
"""

from functools import partial

import datasets
import numpy as np
import tiltcast as tc
from timing import hardware, medians, readable

METHODS = (
    "sequential",
    "independent",
    "convolution",
    "coherent_tilt",
    "projection",
    "conditioning",
    "top_down",
    "blend",
    "fitted",
)


def reconciled(data: datasets.Dataset, method: str) -> tc.Forecast:
    if method == "fitted":
        return tc.reconcile(data.hierarchy, data.bottom(), data.upper(), dependence="fitted")
    return data.reconcile(method)


def quantiles(data: datasets.Dataset, method: str) -> np.ndarray:
    return reconciled(data, method).quantile([0.05, 0.5, 0.95])


def scores(data: datasets.Dataset, forecast: tc.Distribution) -> str:
    crps = tc.scores.crps(data.actual, forecast)
    total, leaves = crps[0].mean(), crps[len(data.hierarchy.upper) :].mean()
    return f"{total:>12.4g}{leaves:>11.4g}{tc.scores.coverage(data.actual[0], forecast[0]).mean():>16.0%}"


def report(title: str, data: datasets.Dataset) -> None:
    print(f"\n{title:<16}{'CRPS: total':>12}{'leaves':>11}{'total 90% held':>16}{'time':>11}{'ratio':>7}")
    print(f"{'base':<16}{scores(data, tc.concat([data.upper(), data.bottom()]))}")
    times = medians(*(partial(quantiles, data, method) for method in METHODS), rounds=3)
    for method, time_taken in zip(METHODS, times, strict=True):
        speed = f"{readable(time_taken):>11}{time_taken / times[0]:>7.1f}"
        print(f"{method:<16}{scores(data, reconciled(data, method))}{speed}")


if __name__ == "__main__":
    print(hardware())
    report("Syphilis", datasets.syphilis())
    report("Flu", datasets.flu())
    report("M5 store", datasets.m5())
    report("Infant deaths", datasets.infant_deaths())
    report("Market", datasets.market_events())
