"""Bytes to text."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import log
from rampwatch.core.wording import quote

MAX_TEXT_BYTES = 64 << 20
WESTERN = "rampwatch-cp1252"
"""An error handler: a byte that is not UTF-8 is read as Windows-1252."""

# UTF-32 comes first, since its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("gb18030", "cp932", "cp949", "cp950", "cp850", "mac-roman"),
)
# Another script read as Windows-1252 gives long runs of accents, or signs in the middle of words.
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|[\x80-\x9f¤¦¨¬¯¸ƒ†‡ˆ‰˜¶]|[£¥¹³¼½¾¿±][^\W\d]|[À-ÿ]{3}|[À-ÿ][¢-©¼-¿]")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(WESTERN, _as_western)


def marked_encoding(head: bytes) -> str | None:
    """What a byte-order mark, or the zero bytes of UTF-16, say of a file that starts like this."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2], head[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


def is_binary(head: bytes) -> bool:
    return not marked_encoding(head) and len(_CONTROL.findall(head[:4000])) > 2 + len(head[:4000]) / 100


def is_utf8(head: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeError:
        return False
    return True


def code_page_with(head: bytes, names: Iterable[str]) -> str | None:
    """The code page in which most of these names occur in the bytes; None if none occurs."""
    foreign = [name.casefold() for name in names if not name.isascii()][:200]
    found = {}
    for page in _CODE_PAGES if foreign else ():
        text = head.decode(page, "replace").casefold()
        found[page] = sum(name in text for name in foreign)
    return max(found, key=found.__getitem__) if any(found.values()) else None


def decode(data: bytes, name: str, fallback: str | None = None, remedy: str = "save it as UTF-8") -> str:
    """Text from Unicode of any kind, or else from ``fallback``, or else from what looks like Windows-1252."""
    if is_binary(data):
        raise DataError(f"{name}: it is not a text file; {remedy}")
    encoding = marked_encoding(data) or (fallback if not is_utf8(data + b" ") else "utf-8")
    if encoding:
        try:
            return data.decode(encoding, WESTERN if encoding == "utf-8-sig" else "strict")
        except UnicodeError:
            raise DataError(f"{name}: it is not valid {encoding}; {remedy}") from None
    text = data.decode("utf-8", WESTERN)
    if garbled := _GARBLED.search(text):
        line = len(text[: garbled.end()].splitlines())
        raise DataError(f"{name}, line {line}: its encoding is neither UTF-8 nor Windows-1252; {remedy}")
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    assert word is not None
    log.warning("%s: not UTF-8, so read as Windows-1252; if %s is wrong, %s", name, quote(word[0]), remedy)
    return text


def read_text(path: Path | str, encoding: str | None = None) -> str:
    """A small text file with ``\\n`` for every line end. ``encoding`` is for one that is not Unicode."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise DataError(f"{path}: it can't be read ({error.strerror}); check the path") from None
    if len(data) > MAX_TEXT_BYTES:
        raise DataError(f"{path}: it is over {MAX_TEXT_BYTES >> 20} MB; check that it is the right file")
    return decode(data, str(path), encoding).replace("\r\n", "\n").replace("\r", "\n")
