"""The outer layer of a saved file: a JSON header and raw arrays, under one checksum."""

import hashlib
import json
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from tiltcast._base.atomic import atomic_write
from tiltcast._base.errors import InputError, LimitError

VERSION = 2
MOST_FILE_BYTES = 2**34

Path = str | os.PathLike[str]
Header = dict[str, Any]
Arrays = dict[str, NDArray[Any]]

_MAGIC = b"TILTCAST"
_PREFIX = struct.Struct("<8sIIQ")  # the magic, the version, the header's length, the file's length
_MOST_HEADER_BYTES = 2**16
_DIGEST_BYTES = hashlib.sha256().digest_size
_ALIGNMENT = 8
_TYPES: dict[str, np.dtype[Any]] = {
    "float64": np.dtype("<f8"),
    "int64": np.dtype("<i8"),
    "uint8": np.dtype("u1"),
}


def check_file_size(size: int) -> None:
    if size > MOST_FILE_BYTES:
        raise LimitError(
            f"the file is past the limit of {MOST_FILE_BYTES / 2**30:g} GiB; split the forecast by step"
        )


@contextmanager
def naming(verb: str, path: Path) -> Iterator[None]:
    """Puts the file's name in front of any error."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a string or a Path, not a {type(path).__name__}")
    try:
        yield
    except InputError as error:
        raise type(error)(f"Cannot {verb} {os.fspath(path)}: {error}") from None


def write(path: Path, header: Header, arrays: Arrays) -> None:
    """Writes the file whole or not at all."""
    with atomic_write(path) as stream:
        write_to(stream, header, arrays)


def write_to(stream: BinaryIO, header: Header, arrays: Arrays) -> None:
    index = [{"name": name, "type": array.dtype.name, "shape": array.shape} for name, array in arrays.items()]
    text = json.dumps({**header, "arrays": index}).encode()
    blocks: list[Any] = [text, b" " * _padding(len(text))]
    header_bytes = sum(map(len, blocks))
    for array in arrays.values():
        raw = np.ascontiguousarray(array, _TYPES[array.dtype.name]).reshape(-1).view(np.uint8)
        blocks += [raw.data, bytes(_padding(len(raw)))]
    size = _PREFIX.size + sum(map(len, blocks)) + _DIGEST_BYTES
    check_file_size(size)
    digest = hashlib.sha256()
    for block in [_PREFIX.pack(_MAGIC, VERSION, header_bytes, size), *blocks]:
        digest.update(block)
        stream.write(block)
    stream.write(digest.digest())


def read(path: Path, holder: str = "Forecast") -> tuple[Header, Arrays]:
    """The header, and the arrays as views of one buffer no larger than the file.

    `holder` is the class whose `save` must have written it, as the header's `holds` says.
    """
    with open(os.fspath(path), "rb") as stream:
        header, arrays = read_from(stream)
    if (held := header.get("holds", "Forecast")) != holder:
        raise InputError(f"it holds a {held}, not a {holder}; open it with {held}.load")
    return header, arrays


def read_from(stream: Any) -> tuple[Header, Arrays]:
    header_bytes, size = _checked_prefix(stream.read(_PREFIX.size), stream.seek(0, os.SEEK_END))
    stream.seek(0)
    raw = np.empty(size, np.uint8)
    stream.readinto(raw.data)
    body, stored_digest = raw[:-_DIGEST_BYTES], raw[-_DIGEST_BYTES:].tobytes()
    if hashlib.sha256(body.data).digest() != stored_digest:
        raise corrupt("its checksum does not match")
    try:
        header = json.loads(body[_PREFIX.size :][:header_bytes].tobytes())
        return header, _split(body[_PREFIX.size + header_bytes :], header["arrays"])
    except (KeyError, TypeError, ValueError, RecursionError):
        raise corrupt("its header does not describe its arrays") from None


def corrupt(cause: str) -> InputError:
    return InputError(f"the file is corrupt: {cause}")


def _checked_prefix(prefix: bytes, actual_size: int) -> tuple[int, int]:
    if not prefix:
        raise InputError("the file is empty")
    if not _MAGIC.startswith(prefix[: len(_MAGIC)]):
        raise InputError("it is not a saved tiltcast forecast")
    if len(prefix) < _PREFIX.size:
        raise InputError(f"the file is cut short, at {len(prefix)} bytes")
    _, version, header_bytes, size = _PREFIX.unpack(prefix)
    if version > VERSION:
        raise InputError(
            f"the file has format version {version}, which is newer than this tiltcast can read "
            f"(version {VERSION}); upgrade tiltcast"
        )
    check_file_size(actual_size)
    if actual_size < size:
        raise InputError(f"the file is cut short, at {actual_size:,} of its {size:,} bytes")
    if actual_size > size:
        raise corrupt(f"it has {actual_size:,} bytes, but should have {size:,}")
    room = min(_MOST_HEADER_BYTES, size - _PREFIX.size - _DIGEST_BYTES)
    if version < 1 or header_bytes > room or _padding(header_bytes):
        raise corrupt("its first bytes make no sense")
    return header_bytes, size


def _split(data: NDArray[np.uint8], index: Any) -> Arrays:
    arrays, start = {}, 0
    for entry in index:
        dtype, shape = _TYPES[entry["type"]], entry["shape"]
        if not all(type(length) is int and 0 <= length <= len(data) for length in shape):
            raise ValueError(shape)
        stop = start + prod(shape) * dtype.itemsize
        arrays[str(entry["name"])] = data[start:stop].view(dtype).reshape(shape)
        start = stop + _padding(stop)
    if start != len(data):
        raise ValueError(start)
    return arrays


def _padding(length: int) -> int:
    return -length % _ALIGNMENT
