"""Names, distributions and sparse rows as named arrays, and back. Reading trusts nothing."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltcast import _core
from tiltcast._base.limits import check_distributions
from tiltcast._distributions.base import decoded
from tiltcast._hierarchy.edges import Edges
from tiltcast._reconcile.storage.container import Arrays, check_file_size, corrupt

# Copies of one table share memory until they are encoded, so the size is watched as it grows.
_ENCODED_AT_ONCE = 1024


def text_arrays(name: str, texts: Sequence[str]) -> Arrays:
    data = np.frombuffer("".join(texts).encode(errors="surrogatepass"), np.uint8)
    return {f"{name}.text": data, f"{name}.lengths": np.fromiter(map(len, texts), np.int64, len(texts))}


def batch_arrays(name: str, batch: _core.Batch) -> Arrays:
    numbers, lengths, size = [np.empty(0)], [np.empty(0, np.int64)], 0
    for start in range(0, len(batch), _ENCODED_AT_ONCE):
        places = np.arange(start, min(start + _ENCODED_AT_ONCE, len(batch)), dtype=np.int64)
        some_numbers, some_lengths = batch.take(places).encode()
        check_file_size(size := size + some_numbers.nbytes)
        numbers.append(some_numbers)
        lengths.append(some_lengths)
    return {f"{name}.numbers": np.concatenate(numbers), f"{name}.lengths": np.concatenate(lengths)}


def edge_arrays(name: str, edges: Edges) -> Arrays:
    return {f"{name}.{field}": array for field, array in edges._asdict().items()}


class Fields:
    """Reads a file's arrays. What it returns is a copy, so the file's buffer can be freed."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays

    def __contains__(self, name: str) -> bool:
        return any(key.partition(".")[0] == name for key in self._arrays)

    def array(self, name: str, dtype: type[np.generic], *shape: int | None) -> NDArray[Any]:
        """The array of this type and shape, in which None stands for any length."""
        return self._view(name, dtype, *shape).copy()

    def by_step(self, name: str) -> NDArray[np.float64]:
        """Floats with an axis of nodes, and perhaps one of steps."""
        has_steps = np.ndim(self._arrays.get(name, 0)) > 1
        return self.array(name, np.float64, *[None] * (1 + has_steps))

    def texts(self, name: str, count: int | None = None) -> list[str]:
        lengths = self._view(f"{name}.lengths", np.int64, count)
        try:
            text = self._view(f"{name}.text", np.uint8, None).tobytes().decode(errors="surrogatepass")
        except UnicodeDecodeError:
            raise corrupt(f"{name} is not UTF-8") from None
        if ((lengths < 0) | (lengths > len(text))).any() or lengths.sum() != len(text):
            raise corrupt(f"the lengths of {name} do not fit its text")
        return [text[start:stop] for start, stop in pairwise([0, *np.cumsum(lengths).tolist()])]

    def batch(self, name: str, count: int | None = None) -> _core.Batch:
        numbers = self._view(f"{name}.numbers", np.float64, None)
        lengths = self._view(f"{name}.lengths", np.int64, count)
        check_distributions(len(lengths), numbers.nbytes)
        try:
            return decoded((numbers, lengths))
        except _core.Failure as failure:
            raise corrupt(f"in {name}, {failure.args[1]}") from None

    def edges(self, name: str, aggregates: int, nodes: int, steps: int) -> Edges:
        offsets = self.array(f"{name}.offsets", np.int64, aggregates + 1)
        parts = self.array(f"{name}.parts", np.int64, None)
        weights = self.array(f"{name}.weights", np.float64, len(parts), None)
        fits = offsets[0] == 0 and offsets[-1] == len(parts) and (offsets[:-1] < offsets[1:]).all()
        if not (fits and ((parts >= 0) & (parts < nodes)).all() and weights.shape[1] in (1, steps)):
            raise corrupt(f"{name} does not fit the nodes")
        return Edges(offsets, parts, weights)

    def _view(self, name: str, dtype: type[np.generic], *shape: int | None) -> NDArray[Any]:
        array = self._arrays.get(name)
        if array is None:
            raise corrupt(f"{name} is missing")
        fits = array.ndim == len(shape) and all(
            wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
        )
        if array.dtype.type is not dtype or not fits:
            raise corrupt(f"{name} has the wrong type or shape")
        return array.astype(dtype, copy=False)
