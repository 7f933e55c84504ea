"""The tail of the default's times on random problems of ordinary sizes, on one thread.

The timed job is to reconcile and take three quantiles of every node. The problems come from `problems.py`,
beside the folder that TILTCAST_DATA names.

Usage: python default_tail.py [--seeds 200] [--first 0] [--method blend]
"""

import argparse
import os
import runpy
import time

import numpy as np
import tiltcast as tc
from datasets import data_file
from timing import hardware, readable


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="how many problems")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--method", help="a method to time in place of the default")
    options = parser.parse_args()
    problem = runpy.run_path(str(data_file("..") / "problems.py"))["problem"]
    os.environ["TILTCAST_THREADS"] = "1"
    times, refused = {}, []
    for seed in range(options.first, options.first + options.seeds):
        hierarchy, bottom, upper = problem(seed)
        start = time.process_time()
        try:
            tc.reconcile(hierarchy, bottom, upper, method=options.method).quantile([0.05, 0.5, 0.95])
        except tc.LimitError:
            refused.append(seed)
        times[seed] = time.process_time() - start
    median, p99, worst = np.quantile(list(times.values()), [0.5, 0.99, 1])
    print(hardware())
    print(f"{len(times)} problems, {len(refused)} refused", *refused)
    print(f"median {readable(median)}, 99th percentile {readable(p99)}, worst {readable(worst)}")
    print("slowest seeds:", *sorted(times, key=times.__getitem__, reverse=True)[:5])


if __name__ == "__main__":
    main()
