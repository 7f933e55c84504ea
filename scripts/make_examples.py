"""Simulates the tables that `tiltcast.example` gives."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

FOLDER = Path(__file__).resolve().parents[1] / "python/tiltcast/_examples"
HUB_LEVELS = [0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99]


def drift(random: np.random.Generator, steps: int, carry: float, sd: float) -> np.ndarray:
    """A factor around 1 whose logarithm is an autoregression."""
    logs = random.normal(0, sd * np.sqrt(1 - carry**2), steps)
    for step in range(1, steps):
        logs[step] += carry * logs[step - 1]
    return np.exp(logs)


def sales(random: np.random.Generator) -> pd.DataFrame:
    """Busy weekends, slow growth, and good and bad spells that all shops share."""
    days = pd.date_range("2025-01-06", "2025-11-02")
    week = np.array([0.8, 0.8, 0.85, 0.95, 1.25, 1.5, 0.85])[days.dayofweek]
    shared = week * np.linspace(1, 1.15, len(days)) * drift(random, len(days), 0.7, 0.12)
    shops = {("North", "Leeds"): 1.3, ("North", "York"): 0.7, ("South", "Bath"): 0.6, ("South", "Hove"): 1.0}
    tables = []
    for item, rate in {"coffee": 10, "tea": 5, "cocoa": 0.6}.items():
        fashion = drift(random, len(days), 0.97, 0.15)
        for (region, shop), size in shops.items():
            sold = random.poisson(rate * size * shared * fashion * random.gamma(25, 1 / 25, len(days)))
            tables.append(
                pd.DataFrame({"date": days, "region": region, "shop": shop, "item": item, "sold": sold})
            )
    return pd.concat(tables).sort_values(["date", "region", "shop"], kind="stable")


def quantiles(mean: float, size: float, levels: list[float]) -> list[int]:
    return stats.nbinom.ppf(levels, size, size / (size + mean)).astype(int).tolist()


def base(_: np.random.Generator) -> pd.DataFrame:
    """The states add up to 60 in the first week, but the nation's own model says 78."""
    levels, means = [0.05, 0.25, 0.5, 0.75, 0.95], {"US": 78, "CA": 28, "NJ": 9, "NY": 17, "OR": 6}
    rows = [
        [week, state, *quantiles(mean * growth, 30, levels)]
        for week, growth in {"2026-01-10": 1, "2026-01-17": 1.1}.items()
        for state, mean in means.items()
    ]
    return pd.DataFrame(rows, columns=["week", "state", *(f"q{level}" for level in levels)])


def admissions(random: np.random.Generator) -> pd.DataFrame:
    """Winter waves in the four locations of a small country."""
    weeks = pd.date_range("2021-10-02", "2026-01-03", freq="7D")
    winter = np.exp(1.4 * np.cos(2 * np.pi * (weeks.dayofyear - 20) / 365.25))
    shared = winter.to_numpy() * drift(random, len(weeks), 0.93, 0.25)
    counts = {
        code: random.poisson(size * shared * drift(random, len(weeks), 0.85, 0.12))
        for code, size in {"01": 12, "02": 3, "04": 18, "06": 55}.items()
    }
    counts["US"] = sum(counts.values())
    return (
        pd.DataFrame(counts, weeks.rename("date")).melt(var_name="location", ignore_index=False).reset_index()
    )


def hub(history: pd.DataFrame) -> pd.DataFrame:
    """Each location's latest weeks carried forward, with the nation's model expecting 8% more."""
    recent = history[history["date"] > history["date"].max() - pd.Timedelta(weeks=3)]
    made, rows = history["date"].max() + pd.Timedelta(weeks=1), []
    for location, latest in recent.groupby("location")["value"].mean().items():
        for horizon in range(3):
            mean = latest * 1.04 ** (horizon + 2) * (1.08 if location == "US" else 1)
            keys = [
                made,
                "wk inc flu hosp",
                horizon,
                made + pd.Timedelta(weeks=horizon),
                location,
                "quantile",
            ]
            values = quantiles(mean, 40 / (horizon + 1), HUB_LEVELS)
            rows += [[*keys, level, value] for level, value in zip(HUB_LEVELS, values, strict=True)]
    tasks = ["reference_date", "target", "horizon", "target_end_date", "location"]
    return pd.DataFrame(rows, columns=[*tasks, "output_type", "output_type_id", "value"])


def readmissions(random: np.random.Generator) -> pd.DataFrame:
    """Rates that rise in winter, in wards of very different sizes."""
    months = pd.date_range("2020-01-01", "2025-12-01", freq="MS")
    season = 1 + 0.15 * np.cos(2 * np.pi * (months.month.to_numpy() - 1) / 12)
    tables = []
    for hospital, size in {"City": 1.0, "County": 0.35}.items():
        shared = season * drift(random, len(months), 0.9, 0.08)
        for ward, (patients, rate) in {
            "medical": (900, 0.13),
            "surgical": (600, 0.07),
            "maternity": (250, 0.015),
        }.items():
            discharged = random.poisson(size * patients, len(months))
            columns = {"readmitted": random.binomial(discharged, rate * shared), "discharged": discharged}
            tables.append(pd.DataFrame({"month": months, "hospital": hospital, "ward": ward, **columns}))
    return pd.concat(tables).sort_values("month", kind="stable")


if __name__ == "__main__":
    made = {make.__name__: make(np.random.default_rng(1)) for make in (sales, base, admissions, readmissions)}
    for name, table in (made | {"hub": hub(made["admissions"])}).items():
        table.to_csv(FOLDER / f"{name}.csv", index=False)
