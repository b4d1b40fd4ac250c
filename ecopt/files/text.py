"""From a path to its text, whatever saved it."""

import codecs
import re
from pathlib import Path

from ecopt.errors import InputError, suggest
from ecopt.files import limits
from ecopt.files.writing import note_input

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_USUAL = "äöüßéèêàâçñóíúáãõøåæšžœÄÖÜÉØÅÆ€£°²©\xa0–—’“”„…"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        if path.is_file():
            limits.within(path.stat().st_size, limit, "bytes")
            note_input(path)
            return path.read_bytes()
        if path.exists():
            raise InputError("is a folder, not a file" if path.is_dir() else "is not a regular file")
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent}")
        others = sorted(each.name for each in path.parent.iterdir() if each.is_file())
        raise InputError(f"there is no such file; {suggest(path.name, others)}")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text with "\\n" for every line end."""
    encoding = encoding or _marked(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line}: is not {encoding} text; give the right encoding") from None
        guess, name = ("mac_roman", "Mac Roman") if _is_mac_roman(data) else ("cp1252", "Windows-1252")
        text = data.decode(guess, errors="replace")
        notes.append(f"is not UTF-8 and is read as {name}; if names look wrong, give encoding")
    except (LookupError, ValueError):
        raise InputError(f"the encoding '{encoding}' is unknown") from None
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a")


def _is_mac_roman(data: bytes) -> bool:
    """Whether more of its bytes are usual characters there than in Windows-1252. Old Macs end lines in CR."""
    # An accented capital in a word would pass for a Mac's punctuation.
    high = re.sub(rb"[A-Z][\xc0-\xde]|[\xc0-\xde][A-Za-z]", b"", data[:100_000]).translate(
        None, bytes(range(128))
    )
    mac, windows = (sum(map(high.decode(each, "replace").count, _USUAL)) for each in ("mac_roman", "cp1252"))
    return mac > 2 * windows or (mac > windows and b"\r" in data and b"\n" not in data)


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark has a zero in nearly every other byte.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > 0.6 * len(odd):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.6 * len(even) else None


def beside(folder: Path, name: str) -> Path:
    """A path that a scenario gives, perhaps one written on Windows."""
    return folder / name.replace("\\", "/")
