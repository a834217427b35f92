"""Opens files, whatever they are packed in. The content decides, not the name."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import log

MAX_NESTING = 3
HEAD_BYTES = 1 << 18

_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_FOREIGN = {
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF file",
    b"SQLite format": "an SQLite database",
    b'"TOB': "a binary Campbell table",
}
_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^/.])|/$")
_NO_DATA = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$|\.(md|pdf|html?|json|xml|png|jpe?g|docx?|toml)$", re.I)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass
class Source:
    """A file, or a member of an archive, unpacked."""

    name: str
    kind: Literal["text", "parquet", "workbook"]
    stream: IO[bytes]
    head: bytes
    share_read: Callable[[], float]
    """Returns the share of the file on disk that has been read."""

    @property
    def stem(self) -> str:
        return re.sub(r"(\.[A-Za-z]\w{0,6})+$", "", Path(self.name).name)

    def rewound(self) -> IO[bytes]:
        self.stream.seek(0)
        return self.stream


@contextmanager
def open_sources(path: Path | str) -> Iterator[Iterator[Source]]:
    """What a file holds. Damage found while it is open becomes a DataError."""
    with ExitStack() as stack:
        try:
            file: IO[bytes] = stack.enter_context(open(path, "rb"))
        except OSError as error:
            remedy = "name the files in it" if os.path.isdir(path) else "check the path"
            raise DataError(f"{path}: it can't be read ({error.strerror}); {remedy}") from None
        try:
            if not file.seekable():
                pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, file)
            size = max(1, file.seek(0, os.SEEK_END))
            yield _unpack(str(path), file, lambda: file.tell() / size, 0)
        except _DAMAGE as error:
            raise DataError(
                f"{path}: it is damaged or cut short ({error}); copy or export it again"
            ) from None


def _unpack(name: str, stream: IO[bytes], share_read: Callable[[], float], depth: int) -> Iterator[Source]:
    if depth > MAX_NESTING:
        raise DataError(f"{name}: it is packed more than {MAX_NESTING} times over; unpack it")
    stream.seek(0)
    head = stream.read(HEAD_BYTES)
    stream.seek(0)
    foreign = [what for magic, what in _FOREIGN.items() if head.startswith(magic)]
    if foreign or head[257:263] in (b"ustar\0", b"ustar "):
        what = foreign[0] if foreign else "a tar archive"
        raise DataError(f"{name}: it is {what}; unpack it or export it as CSV, Parquet or Excel")
    if opener := next((o for magic, o in _PACKED.items() if head.startswith(magic)), None):
        with opener(stream) as inner:
            yield from _unpack(name, inner, share_read, depth + 1)
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _unzip(Source(name, "workbook", stream, head, share_read), depth)
    elif head.startswith(b"\xd0\xcf\x11\xe0"):
        yield Source(name, "workbook", stream, head, share_read)
    else:
        yield Source(name, "parquet" if head.startswith(b"PAR1\x15") else "text", stream, head, share_read)


def _unzip(whole: Source, depth: int) -> Iterator[Source]:
    with _refusing_odd_archives(whole.name):
        archive = zipfile.ZipFile(whole.stream)
    members = sorted({member for member in archive.namelist() if not _HIDDEN.search(member)})
    if "[Content_Types].xml" in members or "mimetype" in members:
        yield whole
        return
    if all(map(_NO_DATA.search, members)):
        raise DataError(f"{whole.name}: the archive holds no data file; check that it is the right one")
    for member in members:
        name = f"{whole.name}/{member}"
        if _NO_DATA.search(member):
            log.warning("%s: left out, as by its name it holds no readings", name)
            continue
        with _refusing_odd_archives(name):
            inner = archive.open(member)
        with inner:
            yield from _unpack(name, inner, whole.share_read, depth + 1)


@contextmanager
def _refusing_odd_archives(name: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError, OverflowError):
        raise DataError(f"{name}: it is encrypted, damaged or packed in a rare way; unpack it") from None
