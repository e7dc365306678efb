"""From a path to text or an archive: sizes, gzip and encodings."""

import codecs
import gzip
import io
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike

from ppmstream.solver.problem import InputError
from ppmstream.solver.problem.tables import Vicinity, Wanted

log = logging.getLogger("ppmstream")

FilePath = str | PathLike[str]
MOST_BYTES = 500_000_000  # of a file, and again of what it unpacks to
# UTF-32 comes first, since one of its marks begins with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LINE_END = re.compile(r"\r\r\n|\r\n?")


@dataclass(frozen=True)
class Hints:
    """What a user can say about a file that does not say it itself."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    is_costs_only: bool = False  # so it needs no capacities or demands
    is_gain: bool = False  # the numbers are to be maximised
    columns: Wanted = field(default_factory=dict)
    vicinity: Vicinity = field(default_factory=Vicinity)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}; choose '.' or ','")
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"there is no text encoding {self.encoding!r}") from None


@contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Name the file in errors that come from checks which know nothing of files."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load(path: FilePath) -> bytes:
    try:
        with open(path, "rb") as file:
            data = _bounded(path, file)
        if data.startswith(b"\x1f\x8b"):
            data = _bounded(path, gzip.GzipFile(fileobj=io.BytesIO(data)))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not data.strip():
        raise InputError(f"{path}: the file is empty")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or encrypted workbook; save it as XLSX or CSV")
    return data


def _bounded(path: FilePath, file: io.BufferedIOBase) -> bytes:
    chunks: list[bytes] = []
    size = 0
    while chunk := file.read(1 << 22):
        chunks.append(chunk)
        size += len(chunk)
        _check_size(path, size)
    return b"".join(chunks)


def _check_size(path: FilePath, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{path}: unpacked, it is larger than the limit of {MOST_BYTES:,} bytes")


def archive_members(path: FilePath, data: bytes) -> list[str] | None:
    """The names in a zip archive, or None for any other file."""
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{path}: the archive is damaged or cut short ({error})") from None
    _check_size(path, sum(member.file_size for member in members))  # zipfile reads no further
    return [member.filename for member in members]


def decode(path: FilePath, data: bytes, hints: Hints) -> str:
    """The text, with every line ending as a line feed."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or hints.encoding or _guess_encoding(path, data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, row {line}: not {encoding} text; give --encoding") from None
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not text, XLSX or NPZ")
    return _LINE_END.sub("\n", text) if "\r" in text else text


def _guess_encoding(path: FilePath, data: bytes) -> str:
    even, odd = data[:400:2], data[1:400:2]
    if abs(even.count(0) - odd.count(0)) > len(odd) // 3 + 1:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        if b"\0" in data:
            return "latin-1"  # decodes anything, so that the refusal can say "not text"
        if _is_mostly_utf8(data):
            return "utf-8"  # with a stray byte, whose row the refusal names
        log.warning(
            "%s is not UTF-8; reading it as cp1252. If names look wrong, give --encoding", path
        )
        return "cp1252"
    return "utf-8"


def _is_mostly_utf8(data: bytes) -> bool:
    """Text in a code page seldom forms a valid sequence of several bytes by chance."""
    text = data.decode(errors="replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - damaged >= damaged
