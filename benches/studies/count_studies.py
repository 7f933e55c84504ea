"""The studies of counts, against BUIS."""

from collections.abc import Iterator

import pandas as pd
import tiltcast as tc
from datasets import data_file
from tables import Paper, Run, comparison
from tiltcast.models import CountAutoregression

SCORES = ("crps", "brier", "energy")


def paper(**figures: tuple[str, str, str, str]) -> Paper:
    columns = ("total CRPS", "total Brier", "energy", "DM p")
    return {method: dict(zip(columns, row, strict=True)) for method, row in figures.items()}


def simulated_counts(run: Run, seed: int) -> Iterator[str]:
    """Simulated counts"""
    model = CountAutoregression(1, family="poisson")
    methods = ("buis", "convolution", "independent", "conditioning", "blend")
    result = run(
        *tc.simulate.counts(seed=seed), model, methods=methods, origins=500, scores=SCORES, draws=2000
    )
    yield comparison(
        result,
        paper(
            convolution=("0.970", "0.991", "0.990", "4e-9"), independent=("0.963", "0.991", "0.994", "0.008")
        ),
    )


def syphilis(run: Run, seed: int) -> Iterator[str]:
    """Syphilis"""
    cases = pd.read_csv(data_file("syphilis.csv"))
    regions = cases.groupby("region").state.unique().to_dict()
    hierarchy = tc.Hierarchy.from_children({"United States": list(regions), **regions})
    history = cases.pivot(index="state", columns="week_ending", values="cases").loc[list(hierarchy.bottom)]
    methods = ("buis", "convolution", "independent", "sequential", "conditioning", "blend")
    published = paper(
        convolution=("5.001", "0.572", "3.255", "7e-10"),
        independent=("1.040", "1.03", "0.992", "0.73"),
        sequential=("1.040", "0.987", "0.994", "0.82"),
    )
    for family, figures in (("poisson", published), ("negative_binomial", {})):
        model = CountAutoregression(2, family=family)
        yield f"With {family} base forecasts:"
        yield comparison(
            run(hierarchy, history, model, methods=methods, origins=26, scores=SCORES, draws=2000), figures
        )
