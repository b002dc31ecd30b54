"""Bytes and text as people save them: compressed or not, in any usual encoding."""

import codecs
import gzip
import zlib
from pathlib import Path

from testbed.errors import InputError, blame, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def is_gzipped(path: Path) -> bool:
    with blame(path), path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def read_bytes(path: Path, count: int = -1) -> bytes:
    """A file's content, or the start of it, uncompressed."""
    try:
        with blame(path), gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
            return file.read(count)
    except (EOFError, zlib.error):
        raise InputError(f"{path}: the gzip file is cut short or damaged") from None


def read_text(path: Path) -> str:
    """A file's text, with every line ending as "\\n"."""
    raw = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8") or b"\0" in raw:
            raise InputError(f"{path}: not text, or damaged at byte {error.start}") from None
        line = raw.count(b"\n", 0, error.start) + 1
        warn(f"{path}, line {line}: not UTF-8, so read as Windows-1252; save it as UTF-8 if names look wrong")
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: holds zero bytes, so is not text or is damaged")
    return text


def container(path: Path) -> str:
    """What kind of file this is: "netcdf", "grib", "bufr" or "text"."""
    head = read_bytes(path, 4096)
    if not head:
        raise InputError(f"{path}: the file is empty")
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return "netcdf"
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x9d")):
        raise InputError(f"{path}: an archive or a workbook; unpack it, or save the sheet as CSV")
    for word in (b"GRIB", b"BUFR"):
        at = head.find(word)  # a bulletin's header may come first
        if at >= 0 and head[at + 7 : at + 8] in (b"\x01", b"\x02", b"\x03", b"\x04"):
            return word.decode().lower()
    return "text"
