"""neuralforecast: `NHITS-median` beside statsforecast's bounds, or `NHITS_ql0.1` if asked for quantiles.

A quantile loss writes no column `NHITS`. A distribution loss writes its mean there.
"""

from collections.abc import Iterator

from tiltcast._frames.dialects.claims import NUMBER, Claim, Header, number

# What `return_params=True` adds. The quantiles beside them already describe the distribution.
_PARAMETERS = r"(loc|scale|df|logits|total_count|log_mu|(mu|std|lambda|weight|total_count|probs)-\d+)"


def claims(header: Header) -> Iterator[Claim]:
    found = [Claim(name, "quantile", m[1], 0.5) for name, m in header.matching(r"(.+)-median")]
    halves = {claim.model for claim in found}
    for name, match in header.matching(rf"(.+)_ql{NUMBER}"):
        level = number(match[2])
        is_repeat = level == 0.5 and match[1] in halves
        found.append(Claim(name, "ignored" if is_repeat else "quantile", match[1], level))
    yield from found
    models = dict.fromkeys(claim.model for claim in found)
    for model in models:
        yield from header.claims("point", model, model=model)
    yield from (
        Claim(name, "ignored") for name, m in header.matching(rf"(.+?)-{_PARAMETERS}") if m[1] in models
    )
