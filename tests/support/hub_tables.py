"""Tables in a forecast hub's layout, from known distributions."""

from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy import stats

MADE = date(2025, 11, 22)
LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
ADMISSIONS, VISITS, PEAK, TREND = "wk inc rsv hosp", "wk inc rsv prop ed visits", "peak inc rsv hosp", "trend"
MEANS = {"US": 640, "02": 90, "08": 210, "41": 300}
SCHEMA = {
    "reference_date": pl.Date,
    "target": pl.String,
    "horizon": pl.Int32,
    "target_end_date": pl.Date,
    "location": pl.String,
    "output_type": pl.String,
    "output_type_id": pl.String,
    "value": pl.Float64,
}


def rows(target, kind, values):
    """`values` maps a location, a horizon and an id to a number."""
    ends = {horizon: None if horizon is None else MADE + timedelta(weeks=horizon) for _, horizon, _ in values}
    records = [(MADE, target, h, ends[h], place, kind, id, float(x)) for (place, h, id), x in values.items()]
    return pl.DataFrame(records, SCHEMA, orient="row")


def quantiles(target=ADMISSIONS, means=MEANS, horizons=(0, 1)):
    """Gamma quantiles with an sd of a fifth of the mean, rounded if the mean is over 10."""
    shape = stats.gamma.ppf(LEVELS, 25) / 25
    values = {
        (place, horizon, str(level)): np.round(mean * factor, 0 if mean > 10 else 6)
        for place, mean in means.items()
        for horizon in horizons
        for level, factor in zip(LEVELS, shape, strict=True)
    }
    return rows(target, "quantile", values)


def samples(paths, id="{place}-{draw}"):
    """`paths` maps each location to its draws, shaped (horizons, draws)."""
    values = {
        (place, horizon, id.format(place=place, draw=draw)): value
        for place, own in paths.items()
        for (horizon, draw), value in np.ndenumerate(own)
    }
    return rows(ADMISSIONS, "sample", values)


def whole_file():
    """Counts, proportions, peaks and categories, in no order."""
    chances = {(place, 0, name): 0.5 for place in MEANS for name in ("up", "down")}
    shares = quantiles(VISITS, {"US": 0.031, "02": 0.02, "08": 0.03, "41": 0.04})
    peaks = quantiles(PEAK, {"US": 900, "02": 200, "08": 400, "41": 500}, [None])
    parts = [quantiles(), shares, peaks, rows(TREND, "pmf", chances)]
    return pl.concat(parts).sample(fraction=1, shuffle=True, seed=4)
