"""The default's time over `sequential`'s, on the real base forecasts.

The timed job is to build the base forecasts, reconcile them, and take three quantiles of every node.
"""

from functools import partial

import datasets
from real_data import quantiles
from timing import hardware, medians, readable

if __name__ == "__main__":
    print(hardware())
    print(f"{'':<16}{'sequential':>12}{'default':>12}{'ratio':>7}")
    for load in (datasets.syphilis, datasets.flu, datasets.m5, datasets.infant_deaths):
        data = load()
        plain, default = medians(*(partial(quantiles, data, method) for method in ("sequential", "blend")))
        print(f"{load.__name__:<16}{readable(plain):>12}{readable(default):>12}{default / plain:>7.1f}")
