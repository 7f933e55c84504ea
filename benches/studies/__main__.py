"""The four studies of Comiskey's paper, from raw history to the tables of docs/studies.md.

Run `python benches/studies`. Studies 2 and 4 need TILTCAST_DATA.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

# Work is shared by origin, so threads within a worker would only compete.
os.environ.update(TILTCAST_THREADS="1", OPENBLAS_NUM_THREADS="1")
sys.path.append(str(Path(__file__).resolve().parent.parent))

import tiltcast as tc
from count_studies import simulated_counts, syphilis
from proportion_studies import infant_deaths, simulated_proportions

STUDIES = {1: simulated_counts, 2: syphilis, 3: simulated_proportions, 4: infant_deaths}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python benches/studies", description=__doc__)
    parser.add_argument("--only", type=int, nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--seed", type=int, default=1, help="for the simulated data and all draws")
    parser.add_argument("--workers", type=int, help="processes; by default one a core")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as executor:
        run = partial(tc.backtest, executor=executor, seed=arguments.seed)
        for number in arguments.only:
            print(f"## {number}. {STUDIES[number].__doc__}\n", flush=True)
            try:
                for table in STUDIES[number](run, arguments.seed):
                    print(table, end="\n\n", flush=True)
            except SystemExit as no_data:
                print(no_data, end="\n\n")


if __name__ == "__main__":
    main()
