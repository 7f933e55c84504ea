"""From a text file's bytes to its characters."""

import codecs
import re
import warnings

import charset_normalizer

from tiltcast._base.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256"]
_OTHER_SCRIPTS = [*_ALPHABETS, "cp874", "cp932", "cp949", "cp950", "gb18030"]
_FIELD = re.compile(rb"[^,;\t\r\n\"]+")
_SAMPLE_BYTES = 1 << 20


def decode(data: bytes, encoding: str | None, name: str) -> str:
    """The text. A legacy code page leaves no mark, so a guess at one comes with a warning."""
    encoding = _marked(data) or encoding or _unmarked_utf16(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try --encoding cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        start = data.rfind(b"\n", 0, error.start) + 1
    line = data.count(b"\n", 0, start) + 1
    guess = None if encoding else _guess(data[start : start + _SAMPLE_BYTES], data[:start])
    try:
        text = _decode_mixed(data) if guess == "mixed" else data.decode(guess or "ascii")
    except UnicodeDecodeError:
        raise InputError(
            f"{name}, line {line}: the text is not valid {encoding or 'UTF-8'}. Name the file's "
            "encoding with --encoding (cp1252, say), or save it as UTF-8."
        ) from None
    shown = text.split("\n", line)[line - 1][:60].strip()
    warnings.warn(
        f"{name} is not UTF-8. It was read as {'UTF-8 mixed with cp1252' if guess == 'mixed' else guess}, "
        f"which makes line {line} {shown!r}. If that is wrong, name the encoding with --encoding.",
        stacklevel=2,
    )
    return text


def _marked(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:1000]
    for encoding, high_bytes in [("utf-16-le", head[1::2]), ("utf-16-be", head[::2])]:
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _guess(sample: bytes, valid_start: bytes) -> str | None:
    """The likeliest code page, judged on the fields that are not ASCII: the rest would drown them."""
    whole_lines = sample[: sample.rfind(b"\n") + 1] or sample
    fields = [f for f in _FIELD.findall(valid_start[-_SAMPLE_BYTES:] + whole_lines) if not f.isascii()]
    if 2 * sum(map(_is_utf8, fields)) >= len(fields):
        return "mixed"
    words = b"\n".join(dict.fromkeys(fields))
    # Accents sit alone among ASCII letters, while other scripts come in runs.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", words)))
    if 4 * in_runs < len(re.findall(rb"[\x80-\xff]", words)):
        central = re.search(rb"[\x81\x8d\x8f\x90\x9d]|[a-z][\xb3\xb9][a-z]", words)
        return "cp1250" if central else "cp1252"
    best = charset_normalizer.from_bytes(words, cp_isolation=_plausible(words)).best()
    return best.encoding if best else None


def _plausible(words: bytes) -> list[str]:
    """A few short labels decode in most code pages, so those that they do not read naturally in go first."""
    runs = re.findall(rb"[\x80-\xff]+", words)
    if all(
        re.fullmatch(rb"[\xc0-\xdf]?[\xe0-\xff\xb8]+", run) for run in runs
    ):  # a capital, then small letters
        return _ALPHABETS
    # Korean is seldom written with Chinese characters, but Chinese read as Korean is full of them.
    has_hanja = re.search("[\u4e00-\u9fff]", words.decode("cp949", errors="ignore"))
    return [page for page in _OTHER_SCRIPTS if not (page == "cp949" and has_hanja)]


def _decode_mixed(data: bytes) -> str:
    text = data.decode(errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252"), text)
