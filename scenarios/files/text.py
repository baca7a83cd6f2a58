"""The one place where bytes become text."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from ...sim.errors import InputError

MAX_BYTES = 500_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"there is no file {path}")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path.name} is larger than the limit of {MAX_BYTES // 10**6} MB; cut it down first")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return _unzipped(path.name, data) if data.startswith(b"\x1f\x8b\x08") else data


def _unzipped(file: str, data: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{file} is not a readable gzip file: {error}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{file} unpacks to more than the limit of {MAX_BYTES // 10**6} MB; cut it down first")
    return data


def read_text(path: Path) -> str:
    return decode(path.name, read_bytes(path))


def decode(file: str, data: bytes) -> str:
    """A file's text, with plain line ends, spaces and minus signs, whatever its encoding.

    A file that is not Unicode is read as Windows-1252. Numbers, keys and units are ASCII, so they come out right
    in any other code page too.
    """
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{file} is not a text file")
    if "\r\r\n" in text:
        text = re.sub("\r+\n", "\n", text)
    for odd, plain in ("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\u200b", ""), ("\xa0", " "), ("\u202f", " "):
        text = text.replace(odd, plain)
    return text.replace("−", "-")
