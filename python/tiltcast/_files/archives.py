"""A file's bytes, unpacked if they are compressed, and never more of them than the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO, Any

from tiltcast._base.errors import InputError, LimitError, listing

ZIP_MARK = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".parquet", ".xlsx", ".xls"}
_NO_DATA = re.compile(r"(.*/)?(\.|__MACOSX/|readme|licen[sc]e|metadata|.*_metadata\.)", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def check_size(size: int, most: int, name: str) -> None:
    if size > most:
        raise LimitError(
            f"{name} holds more than {most / 2**30:g} GiB, the most that the command reads. "
            "Split it, or use the frame functions from Python or on Spark."
        )


def read_stream(stream: IO[bytes], most: int, name: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(1 << 24):
        check_size(data.tell() + len(chunk), most, name)
        data.write(chunk)
    return data.getvalue()


def unpacked(data: bytes, most: int, name: str, member: str | None) -> tuple[bytes, bool]:
    """What a gzip, bzip2, xz or zip file holds, or else the data itself; and whether `member` chose it."""
    try:
        for mark, opener in _STREAMS.items():
            if re.match(mark, data):
                with opener(io.BytesIO(data)) as stream:
                    return read_stream(stream, most, f"{name}, unpacked,"), False
        if data.startswith(ZIP_MARK) and zipfile.is_zipfile(io.BytesIO(data)):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                    chosen, was_named = _member(archive, name, member)
                    check_size(archive.getinfo(chosen).file_size, most, f"{name}, unpacked,")
                    with archive.open(chosen) as stream:
                        return read_stream(stream, most, f"{name}, unpacked,"), was_named
    except InputError:
        raise
    except (RuntimeError, *_DAMAGE) as error:  # zipfile's error for a password or an unknown method
        raise InputError(f"{name} is compressed, but is damaged, cut short or locked: {error}") from None
    return data, False


def _member(archive: zipfile.ZipFile, name: str, wanted: str | None) -> tuple[str, bool]:
    files = [info.filename for info in archive.infolist() if not info.is_dir()]
    paths = {file: PurePosixPath(file) for file in files}
    named = [file for file, path in paths.items() if wanted in (file, path.name, path.stem)]
    data = [file for file in files if not _NO_DATA.match(file)] or files
    tables = named or [file for file in data if paths[file].suffix.lower() in _TABLE_SUFFIXES] or data
    if not tables:
        raise InputError(f"{name} is an empty archive.")
    if len(tables) > 1:
        raise InputError(f"{name} holds the files {listing(tables)}. Pick one with --sheet.")
    if wanted is not None and not named and not paths[tables[0]].suffix.lower().startswith(".xls"):
        raise InputError(f"{name} has no file {wanted!r}. It has {listing(files)}.")
    return tables[0], bool(named)
