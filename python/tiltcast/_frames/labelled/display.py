"""A labelled forecast as a few lines of text, or of HTML."""

from html import escape

import numpy as np

from tiltcast._base.columns import Indices, group, ranks
from tiltcast._base.text_table import text_table
from tiltcast._frames.calendar import show
from tiltcast._frames.labelled.contents import ORDER, Contents
from tiltcast._frames.labelled.matching import Timeline

_SERIES_SHOWN, _ROWS_SHOWN, _WIDEST_LABEL = 8, 12, 26


def as_text(contents: Contents, rows: Indices) -> str:
    title, header, body, ending = _parts(contents, rows)
    cut = [
        [cell if len(cell) <= _WIDEST_LABEL else f"…{cell[1 - _WIDEST_LABEL :]}" for cell in row]
        for row in body
    ]
    return "\n".join(filter(None, [title, text_table(header, cut, len(header) - 5), ending]))


def as_html(contents: Contents, rows: Indices) -> str:
    title, header, body, ending = _parts(contents, rows)

    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    table = f"<thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in body)}</tbody>"
    return f"<div><p>{escape(title).replace(chr(10), '<br>')}</p><table>{table}</table><p>{ending}</p></div>"


def _parts(contents: Contents, rows: Indices) -> tuple[str, list[str], list[list[str]], str]:
    roles, keys = contents.roles, contents.keys
    series_keys = [*roles.by, *filter(None, [roles.id])]
    series, examples = group([contents.nodes[rows], *(ranks(keys[name][rows]) for name in roles.by)])
    shown = rows[:_ROWS_SHOWN]
    if len(rows) > _ROWS_SHOWN and len(examples) > 1:  # one time of many series says more
        shown = rows[np.sort(np.unique(series, return_index=True)[1])[:_SERIES_SHOWN]]
    names = [*series_keys, *filter(None, [roles.time]), *[ORDER] * roles.has_orders]
    forecast = contents.marginals(shown)
    numbers = np.column_stack(
        [forecast.mean(), np.sqrt(forecast.var()), forecast.quantile([0.05, 0.5, 0.95])]
    )
    labels = [list(map(show, keys[name][shown].to_list())) for name in names]
    body = [[*(own[row] for own in labels), *map(_number, values)] for row, values in enumerate(numbers)]
    ending = f"and {len(rows) - len(shown):,} more rows" if len(rows) > len(shown) else ""
    return _title(contents, rows, len(examples)), [*names, "mean", "sd", "5%", "50%", "95%"], body, ending


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _title(contents: Contents, rows: Indices, series: int) -> str:
    levels = len(np.unique(contents.levels.codes[rows]))
    facts = [f"{series:,} series" + f" on {levels} levels" * (levels > 1)]
    if contents.roles.time is not None:
        times = list(map(show, Timeline.of(contents.keys[contents.roles.time][rows]).values))
        facts.append(times[0] if len(times) == 1 else f"{len(times):,} times, {times[0]} to {times[-1]}")
    methods = dict.fromkeys(each.forecast._how for each, _ in contents.by_group(rows))
    return f"LabelledForecast: {'; '.join(facts)}\nReconciled by {' or '.join(methods)}"
