"""The picture that `--plot` saves."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tiltcast._base.atomic import atomic_write
from tiltcast._base.errors import InputError
from tiltcast._base.extras import require
from tiltcast._frames.labelled import LabelledForecast
from tiltcast._views.style import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, plain

_FORMATS = (".png", ".svg", ".pdf")
_MOST_PANELS = 6  # as many as stay legible on one page
_PANEL_INCHES = 5.5, 2.8
_DOTS_AN_INCH = 150
_NOMINAL_COVERAGE = 0.9


def check_picture(path: str) -> None:
    """Refuses a picture that could not be saved, so that the refusal comes before the work."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"The name of the plot, {path}, must end in one of {', '.join(_FORMATS)}.")
    if not Path(path).parent.is_dir():
        raise InputError(f"There is no folder {Path(path).parent} to write {Path(path).name} in.")
    require("matplotlib", "plot")


def forecast_figure(forecast: LabelledForecast) -> Any:
    """A fan chart for each of the first few series, from the top of the hierarchy down."""
    roles = forecast._contents.roles
    names = [*roles.by, *filter(None, [roles.id])]
    keys = pl.DataFrame(forecast.keys).with_row_index("\0row")
    series = keys.group_by(names or pl.lit(0), maintain_order=True).agg("\0row")["\0row"]
    shown = min(len(series), _MOST_PANELS)
    figure, panels = _figure(shown, min(shown, 2), _PANEL_INCHES)
    for ax, rows in zip(panels, series.head(shown), strict=True):
        forecast._of(forecast._contents, forecast._rows[rows.to_numpy()]).plot(ax=ax).get_legend().remove()
    _legend(figure, panels[0])
    if shown < len(series):
        figure.suptitle(f"The first {shown} of {len(series):,} series", x=0.01, ha="left", color=GREY)
    return figure


def backtest_figure(scores: pl.DataFrame, by: list[str]) -> Any:
    """Each method's score over the benchmark's, level by level, and how often its intervals held."""
    first = scores.filter(score=scores["score"][0])
    means = scores.group_by("score", "level", "method", maintain_order=True).agg(
        pl.col("ratio", "coverage").mean()
    )
    views = [
        (f"{name} over the benchmark's", "ratio", 1.0, rows) for (name,), rows in _groups(means, "score")
    ]
    if first["coverage"].is_not_null().any():
        title = f"share held by the {_NOMINAL_COVERAGE:.0%} interval"
        views.append((title, "coverage", _NOMINAL_COVERAGE, means.filter(score=first["score"][0])))
    methods = means["method"].unique(maintain_order=True).to_list()
    height = max(_PANEL_INCHES[1], 1 + 0.1 * (len(methods) + 1) * means["level"].n_unique())
    figure, panels = _figure(len(views), min(len(views), 2), (_PANEL_INCHES[0], height))
    colours = np.resize([INK, BLUE, ORANGE, GREEN, RED, PINK, SKY], len(methods))
    for ax, (title, column, aim, rows) in zip(panels, views, strict=True):
        levels = rows["level"].unique(maintain_order=True).to_list()
        ax.axvline(aim, color=GREY, linewidth=0.8)
        for index, method in enumerate(methods):
            own, shift = rows.filter(method=method), 0.6 * ((index + 0.5) / len(methods) - 0.5)
            heights = [levels.index(level) + shift for level in own["level"]]
            ax.plot(own[column].to_numpy(), heights, "o", color=colours[index], label=plain(method))
        ax.set(yticks=range(len(levels)), yticklabels=map(plain, levels), ylim=(len(levels) - 0.5, -0.5))
        ax.set_title(title, loc="left")
    _legend(figure, panels[0])
    if by:
        figure.suptitle(plain(f"Means over {', '.join(by)}"), x=0.01, ha="left", color=GREY)
    return figure


def save(figure: Any, path: str) -> None:
    with atomic_write(path) as stream:
        figure.savefig(stream, format=Path(path).suffix.lower()[1:], dpi=_DOTS_AN_INCH)


def _groups(frame: pl.DataFrame, name: str) -> Any:
    return frame.group_by(name, maintain_order=True)


def _figure(count: int, across: int, inches: tuple[float, float]) -> tuple[Any, list[Any]]:
    """A figure of its own, and not pyplot's, needs no display."""
    down = -(-count // across)
    size = inches[0] * across, inches[1] * down + 0.5
    figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
    panels = [figure.add_subplot(down, across, index + 1) for index in range(count)]
    for ax in panels:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _legend(figure: Any, ax: Any) -> None:
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
