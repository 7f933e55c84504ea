"""Independent projection on the M5 competition's shape: 30,490 leaves under 12,350 crossed aggregates.

The base forecasts are simulated. SciPy's conjugate gradients on the Gaussian problem, which gives means
alone, is timed beside it. Run: python benches/projection.py
"""

import resource
import sys
from functools import partial

import numpy as np
import tiltcast as tc
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from timing import hardware, medians, readable

ITEMS = {"foods": [216, 398, 823], "hobbies": [416, 149], "household": [532, 515]}
STORES = {"CA": 4, "TX": 3, "WI": 3}


def m5_shape() -> tc.Hierarchy:
    products = {"products": list(ITEMS)}
    for category, sizes in ITEMS.items():
        products[category] = [f"{category}{number}" for number in range(len(sizes))]
        for department, size in zip(products[category], sizes, strict=True):
            products[department] = [f"{department}-{item}" for item in range(size)]
    places = {state: [f"{state}{store}" for store in range(count)] for state, count in STORES.items()}
    return tc.Hierarchy.from_children(products).cross(
        tc.Hierarchy.from_children({"US": list(places), **places})
    )


def scipy_means(matrix: sparse.csr_array, bottom: tc.Distribution, upper: tc.Distribution) -> np.ndarray:
    means, variances, own, transposed = bottom.mean(), bottom.var(), upper.var(), matrix.T
    normal = LinearOperator((len(own),) * 2, lambda y: matrix @ (variances * (transposed @ y)) + own * y)
    gamma, _ = cg(
        normal, upper.mean() - matrix @ means, rtol=1e-13, M=sparse.diags(1 / (matrix @ variances + own))
    )
    return means + variances * (transposed @ gamma)


def main() -> None:
    h, rng = m5_shape(), np.random.default_rng(0)
    count, leaves = len(h.upper), len(h.bottom)
    means, sizes = rng.lognormal(-0.5, 1.2, leaves), rng.uniform(0.3, 5, leaves)
    truth = h.aggregate(means * rng.lognormal(0, 0.3, leaves))[:count]
    targets = truth * rng.lognormal(0, 0.1, count)
    counts, upper = (
        tc.NegativeBinomial(means, sizes),
        tc.Normal(targets, np.sqrt(2 * targets + (0.05 * targets) ** 2)),
    )
    normals, matrix = tc.Normal(means, np.sqrt(counts.var())), h.summing_matrix()[:count]
    project = partial(tc.reconcile, method="projection")
    jobs = {
        "SciPy, Normal leaves, means only": lambda: scipy_means(matrix, normals, upper),
        "Normal leaves": lambda: project(h, normals, upper),
        "negative binomial leaves": lambda: project(h, counts, upper),
        "  with every node's quantiles": lambda: project(h, counts, upper).quantile([0.05, 0.5, 0.95]),
        "  with every aggregate fixed": lambda: project(h, counts, truth, fixed=h.upper),
    }
    print(f"{hardware()}\n{leaves:,} leaves, {count:,} aggregates")
    times = medians(*jobs.values(), rounds=3)
    for name, taken in zip(jobs, times, strict=True):
        print(f"{name:<36}{readable(taken):>10}{taken / times[0]:>8.1f} times SciPy's time")
    gap = np.abs(project(h, normals, upper).bottom.mean() - scipy_means(matrix, normals, upper)).max()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"largest gap from SciPy's means: {gap:.1e}\npeak memory: {peak / 2**20:.0f} MiB (limit 1,024)")


if __name__ == "__main__":
    main()
