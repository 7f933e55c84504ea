"""What a release promises, worked out by whichever tiltcast is installed.

`python tests/release/released.py CHECKOUT FOLDER`, run under a release's wheel, records it. A folder is
recorded once and never changes: it is what later versions are held to.
"""

import inspect
import json
import pickle
import re
import sys
import textwrap
from pathlib import Path

import numpy as np
import tiltcast as tc
from tiltcast._cli.commands import tiltcast as command_line

LEVELS = [0.05, 0.5, 0.95]
TREE_METHODS = ["blend", "conditioning", "top_down", "coherent_tilt", "sequential"]
ANY_METHODS = ["projection", "convolution", "independent"]


def surface():
    """Every public name, with its parameters as (name, kind, whether it is required)."""
    found = {}
    for module in (tc, tc.baselines, tc.models, tc.plot, tc.scores, tc.simulate):
        for name in getattr(module, "__all__", None) or ["counts", "proportions"]:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(value)
            if inspect.isclass(value) and not issubclass(value, BaseException):
                members = {*dir(value), *getattr(value, "__annotations__", ())}
                for member in sorted(each for each in members if not each.startswith("_")):
                    found[f"{path}.{member}"] = _parameters(getattr(value, member, None))
    return found


def _parameters(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException)):
        return []
    given = inspect.signature(value).parameters.values()
    return [[each.name, each.kind.name, each.default is each.empty] for each in given]


def flags():
    """Each command's options, with the choices of those that have any."""
    return {
        name: {flag: list(getattr(each.type, "choices", ())) for each in command.params for flag in each.opts}
        for name, command in command_line.commands.items()
    }


def problems():
    tree = tc.Hierarchy.from_children({"all": ["west", "e"], "west": ["c", "d"]})
    rates = tc.Hierarchy.from_children({"all": ["f", "m"]}, weights={"f": 0.45, "m": 0.55})
    crossed = tc.Hierarchy.from_matrix([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]])
    quantiles = tc.Quantiles([0.1, 0.5, 0.9], [[8, 12, 18], [3, 6, 10], [5, 9, 15]], support="count")
    return {
        "counts": (tree, tc.NegativeBinomial([12, 6, 9], 30), tc.NegativeBinomial([30, 16], [8, 6])),
        "quantiles": (tree, quantiles, tc.NegativeBinomial([30, 16], [8, 6])),
        "proportions": (rates, tc.Beta([20, 30], 60), tc.Beta([9.0], 20)),
        "amounts": (tree, tc.Gamma([9, 12, 16], 2), tc.Normal([78, 55], [20, 16])),
        "crossed": (crossed, tc.Poisson([4, 9, 6, 11]), tc.NegativeBinomial([33, 14, 18, 9], 20)),
    }


def results():
    """The work of each named method, model and baseline on small problems."""
    found = {}
    for name, (hierarchy, bottom, upper) in problems().items():
        for method in ANY_METHODS + TREE_METHODS * hierarchy.is_tree:
            found[f"{method} on {name}"] = tc.reconcile(hierarchy, bottom, upper, method=method)
    for name, model in fitted_models().items():
        found[name] = model.forecast(3)
    found["buis"] = tc.baselines.buis(*problems()["counts"], seed=1)
    found["convolve"] = tc.convolve(tc.Binomial([4, 7], [0.2, 0.6]))
    found["tilt"] = tc.tilt(tc.Beta(2, 3), mean=0.6)
    return found


def fitted_models():
    time = np.arange(84)
    counts = np.round([[20], [7]] * (1 + 0.3 * np.sin(2 * np.pi * time / 7)) + time**2 * 7 % 11)
    return {
        "CountAutoregression": tc.models.CountAutoregression().fit(counts),
        "CountAutoregression with a period": tc.models.CountAutoregression(2, period=7).fit(counts),
        "LogitARIMA": tc.models.LogitARIMA().fit(counts[:1, :30] / 100),
    }


def summary(distribution):
    """The mean, the sd and three quantiles of each entry."""
    moments = np.stack([distribution.mean(), np.sqrt(distribution.var())], axis=-1)
    return np.concatenate([moments, distribution.quantile(LEVELS)], axis=-1).reshape(-1, 5).tolist()


def _objects():
    """Everything that users can pickle."""
    hierarchy, history = tc.simulate.counts(40, seed=1)
    made = results()
    model = tc.models.CountAutoregression()
    return {
        "distributions": made
        | {f"{name}'s leaves": bottom for name, (_, bottom, _) in problems().items()}
        | {"samples": tc.Samples([[0, 1, 1, 6], [2, 2, 3, 9]], support="count")},
        "fitted": fitted_models(),
        "models": [model, tc.models.LogitARIMA()],
        "hierarchies": {name: problem[0] for name, problem in problems().items()},
        "diagnostics": made["blend on counts"].diagnostics,
        "backtest": tc.backtest(hierarchy, history, model, methods=["base", "conditioning"], origins=3),
        "errors": [tc.InputError("a"), tc.LimitError("b"), tc.UnreachableError("c"), tc.UnreachableWarning()],
        "functions": {name: each for name in tc.__all__ if inspect.isfunction(each := getattr(tc, name))},
    }


def _examples(checkout):
    """The Python blocks of each page."""
    block = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    code = {page.name: block.findall(page.read_text("utf-8")) for page in pages}
    return {name: [textwrap.dedent(text) for _, text in blocks] for name, blocks in code.items() if blocks}


def record(checkout, folder):
    objects = _objects()
    records = {
        "surface": surface(),
        "flags": flags(),
        "numbers": {name: summary(each) for name, each in objects["distributions"].items()},
        "examples": _examples(checkout),
    }
    for name, content in records.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        with open(folder / f"{name}.json", "x", encoding="utf-8") as stream:
            stream.write("{\n" + ",\n".join(lines) + "\n}\n")
    with open(folder / "objects.pickle", "xb") as stream:
        pickle.dump(objects, stream)
    for name in ("blend on counts", "top_down on proportions", "projection on crossed"):
        objects["distributions"][name].save(folder / f"{name.replace(' ', '-')}.tiltcast")


if __name__ == "__main__":
    record(*map(Path, sys.argv[1:]))
