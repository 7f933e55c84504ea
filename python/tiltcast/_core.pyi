from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class Failure(ValueError): ...

_Floats = NDArray[np.float64]

def energy_score(actual: _Floats, draws: _Floats, fair: bool, threads: int) -> _Floats: ...
def variogram_score(
    actual: _Floats, draws: _Floats, power: float, weights: _Floats | None, threads: int
) -> _Floats: ...
def fit_autoregression(
    data: tuple[_Floats, _Floats], lags: tuple[Sequence[int], Sequence[int]], waves: int, threads: int
) -> tuple[_Floats, _Floats, NDArray[np.uint8]]: ...
def forecast_autoregression(
    data: tuple[_Floats, _Floats],
    lags: tuple[Sequence[int], Sequence[int]],
    coefficients: _Floats,
    sizes: _Floats,
    paths: tuple[int, int, int],
    threads: int,
) -> tuple[_Floats, _Floats]: ...
