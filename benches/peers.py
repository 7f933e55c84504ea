"""Exact marginals and joint draws, beside bayesreconpy's samplers on the same real forecasts."""

from functools import partial

import datasets
import numpy as np
import pandas as pd
from bayesreconpy.reconc_buis import reconc_buis
from bayesreconpy.reconc_td_cond import reconc_td_cond
from timing import Job, hardware, medians, readable, seconds


def compare(title: str, data: datasets.Dataset, method: str, draws: int, peer: Job, rounds: int) -> None:
    def marginals() -> object:
        return data.reconcile(method).mean()

    def also_draws() -> object:
        forecast = data.reconcile(method)
        return forecast.mean(), forecast.sample(draws, seed=1)

    pairs = [(seconds(peer), *medians(marginals, also_draws, rounds=1)) for _ in range(rounds)]
    theirs, exact, drawn = np.median(pairs, axis=0)
    print(f"{title}, {draws:,} draws: {readable(theirs)}")
    print(f"  {method}, every exact marginal: {readable(exact)} ({theirs / exact:.0f} times faster)")
    print(f"  and as many joint draws: {readable(drawn)} ({theirs / drawn:.1f} times faster)")


def buis_on_syphilis() -> None:
    data = datasets.syphilis().at(0)
    count = len(data.hierarchy.upper)
    # BUIS is right only if it meets the lowest aggregates first, and ours lists the total first.
    matrix = data.hierarchy.summing_matrix().toarray()[:count][::-1]
    pairs = [
        *reversed(list(zip(*data.upper_arguments, strict=True))),
        *zip(*data.bottom_arguments, strict=True),
    ]
    bases = [
        {"mu": float(mean), "size": float(size)} if size < np.inf else {"lambda": float(mean)}
        for mean, size in pairs
    ]
    families = ["nbinom" if "size" in base else "poisson" for base in bases]
    peer = partial(reconc_buis, matrix, bases, ["params"] * len(bases), families, 20_000, True, 1)
    total, exact = peer()["upper_reconciled_samples"][-1], data.reconcile("conditioning")[0]
    print(f"Total by BUIS: {total.mean():.2f} ± {total.std():.2f}")
    print(f"Total, exact:  {exact.mean():.2f} ± {exact.var() ** 0.5:.2f}")
    compare("BUIS on one week of syphilis", data, "conditioning", 20_000, peer, rounds=9)


def td_cond_on_m5() -> None:
    data = datasets.m5()
    hierarchy, (mean, sd) = data.hierarchy, data.upper_arguments
    matrix = hierarchy.summing_matrix().toarray()[: len(mean)]
    residuals = pd.read_csv(datasets.data_file("m5_upper_residuals.csv"))[list(hierarchy.upper)]
    correlation = 0.95 * residuals.corr().to_numpy() + 0.05 * np.eye(len(mean))
    bottom = dict(zip(hierarchy.bottom, data.bottom_arguments[0], strict=True))
    upper = {"mu": mean, "Sigma": correlation * np.outer(sd, sd)}
    peer = partial(reconc_td_cond, matrix, bottom, upper, num_samples=10_000, suppress_warnings=True, seed=1)
    compare("TD-cond on the M5 store", data, "top_down", 10_000, peer, rounds=3)


if __name__ == "__main__":
    print(hardware())
    buis_on_syphilis()
    td_cond_on_m5()
