"""A backtest's figures beside the paper's, as Markdown."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import tiltcast as tc

Run = Callable[..., tc.Backtest]
# For each method, the paper's figure in each column.
Paper = Mapping[str, Mapping[str, str]]


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def comparison(result: tc.Backtest, paper: Paper) -> str:
    """Each method's ratios to the benchmark, with the paper's in brackets."""
    total, leaves = result.hierarchy.levels[0], result.hierarchy.levels[-1]
    found = {(row.score, row.level, row.method): row for row in result.rows()}
    columns = {
        "total CRPS": ("crps", total, "ratio", ".3f"),
        "total Brier": ("brier", total, "ratio", ".3f"),
        "leaves' CRPS": ("crps", leaves, "ratio", ".3f"),
        "energy": ("energy", "all nodes", "ratio", ".3f"),
        "DM p": ("energy", "all nodes", "pvalue", ".2g"),
        "aggregates' energy": ("aggregates", "all nodes", "ratio", ".3f"),
        "total 90% held": ("crps", total, "coverage", ".0%"),
    }
    shown = [name for name, column in columns.items() if column[0] in result.scores]

    def cell(method: str, name: str) -> str:
        score, level, field, spec = columns[name]
        ours = format(getattr(found[score, level, method], field), spec).replace("nan", "")
        theirs = paper.get(method, {}).get(name)
        return f"{ours} ({theirs})" if theirs else ours

    rows = ([f"`{method}`", *(cell(method, name) for name in shown)] for method in result.methods)
    return markdown(["method", *shown], rows)
