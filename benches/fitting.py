"""Fitting 1,000 count autoregressions, beside a loop over statsmodels' GLM on the same design."""

import numpy as np
import statsmodels.api as sm
import tiltcast as tc
from timing import hardware, medians, readable

SERIES, STEPS = 1000, 200


def history() -> np.ndarray:
    random = np.random.default_rng(1)
    intercepts, y = random.uniform(0, 2.5, SERIES), np.ones((SERIES, STEPS + 50))
    for t in range(2, y.shape[1]):
        mean = np.exp(intercepts + np.log1p(y[:, t - 2 : t]) @ [0.15, 0.35])
        y[:, t] = random.negative_binomial(5, 5 / (5 + mean))
    return y[:, -STEPS:]


def glm_loop(y: np.ndarray) -> np.ndarray:
    def fit(counts: np.ndarray) -> np.ndarray:
        logs = np.log1p(counts)
        design = np.column_stack([np.ones(STEPS - 2), logs[1:-1], logs[:-2]])
        return sm.GLM(counts[2:], design, family=sm.families.Poisson()).fit().params

    return np.array([fit(counts) for counts in y])


def main() -> None:
    y = history()
    one, every = (tc.models.CountAutoregression(2, threads=threads) for threads in (1, None))
    gap = np.abs(one.fit(y).coefficients - glm_loop(y)).max()
    peer, *ours = medians(lambda: glm_loop(y), lambda: one.fit(y), lambda: every.fit(y), rounds=3)
    print(f"{hardware()}\n{SERIES:,} series of {STEPS} steps, two lags; coefficients agree to {gap:.0e}")
    print(f"statsmodels GLM loop   {readable(peer):>9}")
    for name, taken in zip(("one thread", "all threads"), ours, strict=True):
        print(f"tiltcast, {name:<12} {readable(taken):>9}  {peer / taken:.0f} times faster")


if __name__ == "__main__":
    main()
