"""The public function."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltcast._backtest.origin import (
    BASELINES,
    DEFAULT,
    SCORES,
    Method,
    Outcome,
    Score,
    Settings,
    Split,
    evaluate,
)
from tiltcast._backtest.progress import with_progress
from tiltcast._backtest.result import Backtest, check_benchmark
from tiltcast._backtest.splits import choose_origins, every_node, split_at
from tiltcast._base.arguments import Floats, by_label, seed_number, share, whole_number
from tiltcast._base.errors import InputError, listing
from tiltcast._hierarchy import Hierarchy
from tiltcast._reconcile import METHODS
from tiltcast.models import LogitARIMA, Model, Smoothing
from tiltcast.models._protocol import checked_model
from tiltcast.models._smoothing.context import in_hierarchy


def backtest(
    hierarchy: Hierarchy,
    history: ArrayLike,
    model: Model | None = None,
    *,
    methods: Iterable[str] | Mapping[str, Method] | None = None,
    benchmark: str | None = None,
    horizon: int = 1,
    origins: int | Iterable[int] | None = None,
    stride: int = 1,
    window: int | None = None,
    regressors: ArrayLike | None = None,
    scores: Iterable[str] | Mapping[str, Score] = ("crps", "energy"),
    coverage: float = 0.9,
    draws: int = 1000,
    seed: int | None = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Compares methods on past data: at each origin, fits to what came before, reconciles and scores.

    Args:
        hierarchy: How the leaves add up.
        history: Shaped (leaves, time), or (nodes, time) if the aggregates were observed on their own. NaN is
            missing.
        model: The base model for every node. By default `Smoothing()`, or `LogitARIMA()` for `logit_mint`.
        methods: Any of `reconcile`'s methods; `default`, which is `reconcile` with no method and the model's
            residuals; `base`, which is no reconciliation; or the baselines `mint_ols`, `mint_structural`,
            `mint_variance`, `mint_shrink`, `logit_mint` and `buis`. A mapping gives each a label, and may
            hold functions `(hierarchy, bottom, upper) -> distribution`. By default `base`, `convolution`,
            `blend` on a tree or else `projection`, and `default` where that differs.
        benchmark: The method that ratios and p-values refer to; by default the first.
        horizon: The steps that each forecast covers.
        origins: How many forecasts to make, `stride` steps apart and ending with the history; or the time of
            each one's first step. By default up to 20, in the history's second half.
        stride: The steps from one origin to the next.
        window: Fit to only this many latest steps. By default the window expands.
        regressors: Values known in advance, over the whole history, shaped as the model's `fit` takes them.
        scores: Any of `crps`, `brier`, `log_score`, `interval`, `energy` and `variogram`. A mapping may hold
            functions `(actual, forecast)` that return (nodes, horizon), or (horizon,) for all nodes at once.
        coverage: The probability of the central interval whose coverage is reported.
        draws: How many draws the energy score (its fair form) and the variogram score use.
        seed: Fixes those draws.
        executor: Shares out the origins. The result does not depend on it.
        progress: Whether to draw a bar on stderr; by default only on a terminal.

    Returns:
        Every method's scores, by node, origin and step. Print it for the table.

    Raises:
        InputError: An argument is malformed, or the model or a method refuses an origin, which it names.

    Examples:
        >>> import tiltcast as tc
        >>> hierarchy, history = tc.simulate.counts(100, seed=1)
        >>> result = backtest(hierarchy, history, methods=["mint_shrink", "default"], origins=10)
        >>> result.scores["crps"]["default"].shape
        (5, 10, 1)
    """
    if not isinstance(hierarchy, Hierarchy):
        raise InputError(f"hierarchy must be a Hierarchy, not a {type(hierarchy).__name__}")
    values = every_node(hierarchy, by_label(history, hierarchy.bottom, hierarchy.nodes))
    horizon = whole_number(horizon, "horizon")
    chosen = choose_origins(origins, values.shape[1], horizon, whole_number(stride, "stride"))
    window = None if window is None else whole_number(window, "window")
    splits = split_at(chosen, hierarchy, values, regressors, horizon, window)
    usual = ("base", "convolution", "blend" if hierarchy.is_tree else "projection", DEFAULT)
    compared = _labelled(usual if methods is None else methods, "methods", (DEFAULT, *METHODS, *BASELINES))
    if model is None:
        model = LogitARIMA() if "logit_mint" in compared.values() else Smoothing()
    settings = Settings(
        in_hierarchy(checked_model(model), hierarchy),
        compared,
        _labelled(scores, "scores", SCORES),
        share(coverage, "coverage"),
        whole_number(draws, "draws", 2),
        seed_number(seed),
        is_default_optional=methods is None and hierarchy.is_tree and benchmark != DEFAULT,
    )
    benchmark = next(iter(compared)) if benchmark is None else benchmark
    check_benchmark(benchmark, tuple(compared))

    outcomes = _evaluate_all(settings, splits, executor, progress)
    labels = tuple(label for label in compared if all(label in found for found in outcomes))

    def gathered(pick: Any) -> dict[str, Floats]:
        return {label: np.stack([pick(found[label]) for found in outcomes], axis=-2) for label in labels}

    return Backtest(
        hierarchy=hierarchy,
        methods=labels,
        benchmark=benchmark,
        origins=tuple(chosen),
        coverage=settings.coverage,
        actual=np.stack([split.actual for split in splits], axis=1),
        scores={name: gathered(lambda found, name=name: found.scores[name]) for name in settings.scores},
        means=gathered(lambda found: found.mean),
        covered=gathered(lambda found: found.covered),
        pit=gathered(lambda found: found.pit),
    )


def _labelled(given: Iterable[str] | Mapping[str, Any], name: str, known: Sequence[str]) -> dict[str, Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    if not isinstance(given, Mapping):
        given = {getattr(item, "__name__", str(item)): item for item in given}
    unknown = [item for item in given.values() if not callable(item) and item not in known]
    if unknown or not given:
        raise InputError(f"{name} must be some of {listing(known, most=20)}, not [{listing(unknown)}]")
    return dict(given)


def _evaluate_all(
    settings: Settings, splits: list[Split], executor: Executor | None, progress: bool | None
) -> list[dict[str, Outcome]]:
    if executor is None:
        return list(with_progress((evaluate(settings, split) for split in splits), len(splits), progress))
    futures = []
    try:
        for split in splits:
            futures.append(executor.submit(evaluate, settings, split))
        for _ in with_progress((future.result() for future in as_completed(futures)), len(splits), progress):
            pass
        return [future.result() for future in futures]
    finally:
        # After an error or Ctrl-C, the caller's executor should not go on with the other origins.
        for future in futures:
            future.cancel()
