"""The methods' joint distributions on small count trees, by brute force."""

from itertools import product

import numpy as np
import tiltcast as tc
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import softmax

SPAN = np.arange(-60, 121)


def moments(pmf):
    mean = pmf @ SPAN
    return mean, pmf @ (SPAN - mean) ** 2


def on_span(pmf):
    return np.bincount(np.arange(len(pmf)) - SPAN[0], pmf, len(SPAN))


def tilted(pmf, target):
    """None if the target is out of reach."""
    held = SPAN[pmf > 0]
    if np.isclose(target, held[[0, -1]], rtol=1e-14, atol=0).any():
        return 1.0 * (round(target) == SPAN)
    if not held[0] < target < held[-1]:
        return None
    logs = np.log(pmf, where=pmf > 0, out=np.full(len(pmf), -np.inf))
    gamma = brentq(lambda g: softmax(logs + g * SPAN) @ SPAN - target, -400, 400, xtol=1e-15)
    return softmax(logs + gamma * SPAN)


def rule(method, c, base, lockstep, repeats):
    """What an aggregate tells its parent, or None if its base forecast cannot be met."""
    if method == "coherent_tilt":
        return tilted(c, moments(base)[0])
    reachable = base * (c > 0)
    if not reachable.any():
        return None
    if method != "blend":
        m = c * base if method == "conditioning" else reachable
        return m / m.sum()
    (c_mean, c_var), (base_mean, base_var) = moments(c), moments(base)
    v = np.clip(base_var, c_var, max(lockstep**2, c_var))
    gaps = [(base_mean - m) ** 2 + (np.sqrt(base_var) - sd) ** 2 for m, sd in repeats]
    novelty = min([1.0] + [gap / c_var for gap in gaps if c_var > 0])
    mean = c_mean + novelty * v / (v + base_var) * (base_mean - c_mean) if v > 0 else c_mean
    from_sum, from_base = tilted(c, mean), tilted(reachable / reachable.sum(), mean)
    if from_sum is None or from_base is None:
        return from_sum
    if moments(from_sum)[1] == 0:
        return from_sum
    share = novelty * np.interp(moments(from_base)[1] / moments(from_sum)[1], [1 + 1e-9, 1.1], [0, 1])
    return share * from_base + (1 - share) * from_sum


class Case:
    def __init__(self, children, weights, pmfs):
        self.children, self.weights, self.pmfs = children, weights, pmfs
        self.hierarchy = tc.Hierarchy.from_children(children, weights)

    def __repr__(self):
        return f"Case({self.children}, {self.weights}, { {n: p.tolist() for n, p in self.pmfs.items()} })"

    def without_tiny_masses(self):
        pmfs = {name: pmf * (pmf > 1e-9) / pmf[pmf > 1e-9].sum() for name, pmf in self.pmfs.items()}
        return Case(self.children, self.weights, pmfs)

    def reconcile(self, method, **options):
        h = self.hierarchy
        bottom = tc.Pmf([self.pmfs[leaf] for leaf in h.bottom])
        upper = {node: tc.Pmf(self.pmfs[node]) for node in h.upper if node in self.pmfs}
        return tc.reconcile(h, bottom, upper, method=method, on_unreachable="ignore", **options)

    def joint(self, method):
        """Every outcome, one column each with a row a node, and its probability."""
        h = self.hierarchy
        leaves = np.array(list(product(*(range(len(self.pmfs[leaf])) for leaf in h.bottom)))).T
        values = dict(zip(h.bottom, leaves, strict=True))
        chances = {leaf: self.pmfs[leaf][values[leaf]] for leaf in h.bottom}
        sds = {leaf: np.sqrt(moments(on_span(self.pmfs[leaf]))[1]) for leaf in h.bottom}
        used = {}  # The mean and sd of each forecast that was used for a node's own series.
        for node, kids in reversed(self.children.items()):
            used[node] = list(used.get(kids[0], [])) if len(kids) == 1 else []
            values[node] = sum(self.weights.get(kid, 1) * values[kid] for kid in kids)
            chance = np.prod([chances[kid] for kid in kids], axis=0)
            c = np.bincount(values[node] - SPAN[0], chance, len(SPAN))
            c, m = c / c.sum(), None
            if node in self.pmfs and method != "convolution":
                lockstep = sum(abs(self.weights.get(kid, 1)) * sds[kid] for kid in kids)
                m = rule(method, c, on_span(self.pmfs[node]), lockstep, used[node])
                if m is not None:
                    mean, var = moments(on_span(self.pmfs[node]))
                    used[node].append((mean, np.sqrt(var)))
            m = c if m is None else m
            chances[node] = (
                chance * np.divide(m, c, where=c > 0, out=np.zeros(len(c)))[values[node] - SPAN[0]]
            )
            sds[node] = np.sqrt(moments(m)[1])
        root = chances[h.upper[0]]
        return np.array([values[node] for node in h.nodes]), root / root.sum()

    def marginals(self, method):
        outcomes, chances = self.joint(method)
        return np.array([np.bincount(row - SPAN[0], chances, len(SPAN)) for row in outcomes])


def random_case(seed):
    """A ragged tree with whole weights, and pmfs with holes and with probabilities down to 1e-12."""
    rng = np.random.default_rng(seed)
    children, leaves = {"root": []}, [f"b{i}" for i in range(rng.integers(1, 6))]
    for number in range(rng.integers(0, 4)):
        children[rng.choice(list(children))].append(f"u{number}")
        children[f"u{number}"] = []
    for kids in children.values():
        if not kids:
            kids.append(f"only{sum(map(len, children.values()))}")
    for leaf in leaves[: 6 - len(children)]:
        children[rng.choice(list(children))].append(leaf)
    names = [kid for kids in children.values() for kid in kids]
    weights = {
        name: int(rng.choice([-1, 2, 3])) for name in names if name not in children and rng.random() < 0.2
    }

    def pmf(length):
        mass = (
            rng.random(length) * (rng.random(length) > 0.2) * 10.0 ** -rng.choice([0, 0, 0, 0, 3, 12], length)
        )
        mass[rng.integers(length)] += 0.1
        return mass / mass.sum()

    pmfs = {name: pmf(rng.integers(1, 6)) for name in names if name not in children}
    pmfs |= {name: pmf(rng.integers(2, 14)) for name in children if rng.random() < 0.8}
    return Case(children, weights, pmfs)


cases = st.integers(0, 2**32).map(random_case)
