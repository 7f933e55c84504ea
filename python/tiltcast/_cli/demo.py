"""A tour from simulated history to a reconciled forecast and a scored comparison."""

import numpy as np

from tiltcast._backtest import backtest
from tiltcast._base.arguments import Floats, seed_number
from tiltcast._base.text_table import text_table
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import reconcile
from tiltcast.models import Smoothing

_SHOPS = {
    "Total": ["North", "South"],
    "North": ["Leeds", "York", "Durham"],
    "South": ["Bath", "Exeter", "Dover"],
}
_DAYS = 365
_TESTED_DAYS = 100
_METHODS = ("base", "convolution", "conditioning", "blend", "mint_shrink", "default")


def run_demo(seed: int = 1) -> str:
    """The demo's whole text."""
    hierarchy = Hierarchy.from_children(_SHOPS)
    history = hierarchy.aggregate(_daily_sales(len(hierarchy.bottom), seed))
    comparison = backtest(hierarchy, history, methods=_METHODS, origins=_TESTED_DAYS, draws=500)
    paragraphs = [
        f"Simulated: {_DAYS} days of sales in six shops, which share a season and good and bad days.",
        "Each series gets its own model, so the base forecasts of the last day do not add up.\n"
        "Reconciled, with the help of their past errors, they do:",
        _last_day(hierarchy, history),
        f"Which method suits this data? Refit, reconcile and score each of the last {_TESTED_DAYS} days.",
        str(comparison),
    ]
    return "\n\n".join(paragraphs)


def _daily_sales(shops: int, seed: int) -> Floats:
    random = np.random.default_rng(seed_number(seed))
    shared = random.normal(0, 0.2, _DAYS)
    for day in range(1, _DAYS):
        shared[day] += 0.7 * shared[day - 1]
    season = 0.3 * np.sin(2 * np.pi * np.arange(_DAYS) / 7)
    sizes = random.uniform(1, 12, (shops, 1))
    return np.asarray(random.poisson(sizes * np.exp(shared + season)), dtype=np.float64)


def _last_day(hierarchy: Hierarchy, history: Floats) -> str:
    fitted = Smoothing().fit(history[:, :-1], hierarchy=hierarchy)
    base = fitted.forecast(1)[:, 0]
    aggregates = len(hierarchy.upper)
    forecast = reconcile(hierarchy, base[aggregates:], base[:aggregates], residuals=fitted.residuals)
    columns = base.mean(), forecast.mean(), forecast.quantile([0.05, 0.95]), history[:, -1]
    figures = {
        node: [f"{before:.2f}", f"{after:.2f}", f"{low:.0f} to {high:.0f}", f"{actual:.0f}"]
        for node, before, after, (low, high), actual in zip(hierarchy.nodes, *columns, strict=True)
    }

    def branch(node: str, depth: int) -> list[list[str]]:
        below = [row for child in _SHOPS.get(node, ()) for row in branch(child, depth + 1)]
        return [["  " * depth + node, *figures[node]], *below]

    return text_table(["node", "base mean", "reconciled", "90% interval", "actual"], branch("Total", 0))
