"""A reconciliation service. Start it from this folder with `gunicorn`, which reads gunicorn.conf.py."""

from typing import Annotated

import tiltcast as tc
from fastapi import FastAPI, HTTPException
from pydantic import BaseModel, Field

# Built once, before the workers fork. A hierarchy never changes, so every thread can share it.
HIERARCHY = tc.Hierarchy.from_children({"US": ["West", "East"], "West": ["CA", "OR"], "East": ["NY", "NJ"]})


class Count(BaseModel):
    """A negative binomial. The cost of a request grows with its spread, so these bounds cap that cost."""

    mean: Annotated[float, Field(ge=0, le=1000)]
    size: Annotated[float, Field(ge=0.5)] = float("inf")


class Request(BaseModel):
    bottom: dict[str, Count]
    upper: dict[str, Count] = {}
    levels: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(max_length=100)] = [0.05, 0.5, 0.95]


class Summary(BaseModel):
    mean: float
    quantiles: list[float]


def distributions(counts: dict[str, Count]) -> tc.Distribution:
    means, sizes = [count.mean for count in counts.values()], [count.size for count in counts.values()]
    return tc.NegativeBinomial(means, sizes, names=counts)


app = FastAPI(title="Reconciliation")


# A plain `def` runs in FastAPI's thread pool, and tiltcast releases the GIL, so the event loop stays free.
@app.post("/reconcile")
def reconcile(request: Request) -> dict[str, Summary]:
    try:
        bottom, upper = distributions(request.bottom), distributions(request.upper)
        forecast = tc.reconcile(HIERARCHY, bottom, upper, on_unreachable="raise")
        rows = zip(HIERARCHY.nodes, forecast.mean(), forecast.quantile(request.levels).tolist(), strict=True)
    except tc.InputError as error:
        raise HTTPException(422, str(error)) from None
    return {node: Summary(mean=mean, quantiles=quantiles) for node, mean, quantiles in rows}
