"""darts' `to_dataframe()`: a component's name, then `_q0.050`, `_s0` or a likelihood's parameter."""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import Claim, Header, Role, number

_LIKELIHOODS: list[dict[str, Role]] = [
    {"mu": "mean", "sigma": "se"},
    {"r": "successes", "p": "chance"},
    {"alpha": "alpha", "beta": "beta"},
]
_LOGNORMAL = (
    "The columns {0}_mu and {0}_sigma were read as a Gaussian's. A lognormal likelihood writes the same "
    "names: for one, pass draws. Rename them mean and sd to say that they are those"
)


def claims(header: Header) -> Iterator[Claim]:
    for name, match in header.matching(r"(.+)_q(0[.,]\d+)"):
        yield Claim(name, "quantile", match[1], number(match[2]))
    sampled = {match[1] for _, match in header.matching(r"(.+)_s0")}
    yield from (Claim(name, "draw", m[1]) for name, m in header.matching(r"(.+)_s\d+") if m[1] in sampled)
    for roles in _LIKELIHOODS:
        for _, match in header.matching(rf"(.+)_{next(iter(roles))}"):
            names = {role: header.called(f"{match[1]}_{suffix}") for suffix, role in roles.items()}
            if all(names.values()):
                for role, (name, *_others) in names.items():
                    yield Claim(name, role, match[1], caveat=_LOGNORMAL.format(match[1]) * (role == "se"))
    for name, match in header.matching(r"(.+)_lambda"):
        if not header.called(f"{match[1]}_k"):  # with which it is a Weibull's scale, and no Poisson's mean
            yield Claim(name, "mean", match[1])
