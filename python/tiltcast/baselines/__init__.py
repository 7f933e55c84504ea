"""The methods that tiltcast's are measured against."""

from tiltcast.baselines._buis import buis
from tiltcast.baselines._ensemble import Ensemble
from tiltcast.baselines._logit_mint import logit_mint
from tiltcast.baselines._mint import mint

__all__ = ["Ensemble", "buis", "logit_mint", "mint"]
