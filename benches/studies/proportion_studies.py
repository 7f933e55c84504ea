"""The studies of proportions, against logit MinT."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import tiltcast as tc
from datasets import data_file
from tables import Run, comparison, markdown
from tiltcast.models import LogitARIMA

METHODS = ("logit_mint", "convolution", "independent", "conditioning", "blend")
DRAWS = 2000
PAPER_STATES = {
    "NSW": "0.927", "VIC": "1.200", "QLD": "0.898", "SA": "0.964",
    "WA": "1.000", "NT": "0.737", "ACT": "0.922", "TAS": "1.000",
}  # fmt: skip


def simulated_proportions(run: Run, seed: int) -> Iterator[str]:
    """Simulated proportions"""
    # A full search at each of 1,500 fits takes several times as long as all else here together.
    model = LogitARIMA(d=0, start_p=1, max_p=2, start_q=0, max_q=0)
    result = run(*tc.simulate.proportions(seed=seed), model, methods=METHODS, origins=500, draws=DRAWS)
    paper = {
        "convolution": {"total CRPS": "0.978", "energy": "0.995", "DM p": "0.06"},
        "independent": {"total CRPS": "0.978", "energy": "0.997", "DM p": "0.42"},
    }
    yield comparison(result, paper)


def infant_deaths(run: Run, seed: int) -> Iterator[str]:
    """Infant deaths"""
    hierarchy, rates = infant_death_rates()
    aggregates, summing = len(hierarchy.upper), hierarchy.summing_matrix().toarray()
    is_leaf = np.arange(len(rates)) >= aggregates
    leaf_scales = {
        "its weight in its state": summing[1:aggregates].sum(axis=0),
        "its weight in the nation": summing[0],
        "0": np.zeros(len(hierarchy.bottom)),
    }
    scores = {"crps": "crps", "energy": "energy", "aggregates": partial(scaled_energy, ~is_leaf, 1, seed)}
    for name, weights in leaf_scales.items():
        scores[name] = partial(
            scaled_energy, slice(None), np.r_[np.ones(aggregates), weights][:, None, None], seed
        )
    result = run(hierarchy, rates, LogitARIMA(), methods=METHODS, origins=11, scores=scores, draws=DRAWS)

    shared = {"energy": "7.06", "DM p": "2e-10"}
    paper = {
        "convolution": {"total CRPS": "0.282", "aggregates' energy": "0.905", **shared},
        "independent": {"total CRPS": "0.284", "aggregates' energy": "0.914", **shared},
    }
    yield comparison(result, paper)
    yield by_state(result)
    yield with_shrunken_leaves(result, list(leaf_scales))
    errors = {method: np.mean(result.means[method][0] / result.actual[0] - 1) for method in result.methods}
    yield markdown(
        ["", *(f"`{method}`" for method in errors)],
        [["the total's mean error", *(f"{e:+.1%}" for e in errors.values())]],
    )


def infant_death_rates() -> tuple[tc.Hierarchy, np.ndarray]:
    """Sexes weigh 100 to 105, and states weigh their share of all years' infants."""
    table = pd.read_csv(data_file("infant_deaths.csv"))
    shares = table.groupby("state").infants.sum() / table.infants.sum()
    sexes = {"female": 100 / 205, "male": 105 / 205}
    children = {"Australia": list(shares.index)} | {s: [f"{s} {sex}" for sex in sexes] for s in shares.index}
    weights = shares.to_dict() | {f"{s} {sex}": share for s in shares.index for sex, share in sexes.items()}
    hierarchy = tc.Hierarchy.from_children(children, weights)
    keyed = pd.concat(
        table.assign(node=key) for key in ("Australia", table.state, table.state + " " + table.sex)
    )
    sums = keyed.groupby(["node", "year"])[["deaths", "infants"]].sum()
    return hierarchy, (sums.deaths / sums.infants).unstack().loc[list(hierarchy.nodes)].to_numpy()


def scaled_energy(
    nodes: np.ndarray | slice,
    scale: np.ndarray | float,
    seed: int,
    actual: np.ndarray,
    forecast: tc.Distribution,
) -> np.ndarray:
    """The energy score of some nodes, with the draws, but not the outcomes, multiplied by `scale`."""
    return tc.scores.energy(actual[nodes], (forecast.sample(DRAWS, seed=seed) * scale)[nodes], fair=True)


def by_state(result: tc.Backtest) -> str:
    rows = [result.hierarchy.nodes.index(state) for state in PAPER_STATES]
    crps = {method: values[rows].mean(axis=(1, 2)) for method, values in result.scores["crps"].items()}
    ratios = [
        [f"`{m}`", *(f"{r:.3f}" for r in crps[m] / crps["logit_mint"])] for m in ("independent", "blend")
    ]
    return markdown(["CRPS", *PAPER_STATES], [["`independent`, paper", *PAPER_STATES.values()], *ratios])


def with_shrunken_leaves(result: tc.Backtest, scalings: list[str]) -> str:
    """The energy ratio if a method's leaves, but not the benchmark's, are scored on [0, weight]."""
    benchmark = result.scores["energy"]["logit_mint"][:, 0]

    def cell(score: str, method: str) -> str:
        ours = result.scores[score][method][:, 0]
        pvalue = tc.scores.diebold_mariano(ours, benchmark).pvalue
        return f"{ours.mean() / benchmark.mean():.2f}, p = {pvalue:.1g}"

    methods = ("convolution", "independent")
    rows = [[name, *(cell(name, method) for method in methods)] for name in scalings]
    return markdown(["each leaf multiplied by", *(f"`{method}`" for method in methods)], rows)
