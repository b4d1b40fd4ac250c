"""From a path to its text, whatever saved it."""

import math
from pathlib import Path

from charset_normalizer import from_bytes

from ecopt.errors import InputError, suggest
from ecopt.files import limits
from ecopt.files.writing import note_input

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]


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
        hint = f"; {suggest(path.name, others)}" if others else ""
        raise InputError(f"there is no such file{hint}")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text with "\\n" for every line end."""
    if encoding is None:
        # A table is no prose, so its scores mean little: the first encoding that fits counts.
        if not (matches := from_bytes(data, threshold=math.inf, cp_isolation=_ENCODINGS)):
            raise InputError('is not UTF-8, UTF-16 or Windows-1252 text; give encoding, such as "cp1250"')
        if (encoding := min((each.encoding for each in matches), key=_ENCODINGS.index)) == "cp1252":
            notes.append("is not UTF-8 and is read as Windows-1252; if names look wrong, give encoding")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: is not {encoding} text; give the right encoding") from None
    except (LookupError, ValueError):
        raise InputError(f"the encoding '{encoding}' is unknown") from None
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a")


def beside(folder: Path, name: str) -> Path:
    """A path that a scenario gives, perhaps one written on Windows."""
    return folder / name.replace("\\", "/")
