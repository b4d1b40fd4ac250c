"""Files that are written whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ecopt.errors import InputError
from ecopt.files.inputs import is_input

_KINDS = {".nc": ".nc", ".xlsx": ".xlsx", ".csv": ".csv", ".html": ".html", ".htm": ".html"}


def output_kind(path: Path) -> str:
    if path.suffix.lower() not in _KINDS:
        raise InputError(f"{path}: a result is saved as .nc, .xlsx, .csv or .html")
    return _KINDS[path.suffix.lower()]


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: is out of date, and cannot be removed: {error.strerror}") from None


def require_writable(path: Path) -> None:
    """Find out now, so that no long run is lost."""
    with _draft(path):
        pass


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` if nothing goes wrong."""
    with _draft(path) as draft:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        target = path.resolve()
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    try:
        target = path.resolve()  # a link keeps pointing to the file
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is not a regular file")
        if is_input(target):
            raise InputError(f"{path} is an input, and an output would replace it; choose another name")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: is write-protected")
        draft = target.with_name(f".ecopt-{secrets.token_hex(6)}.part")
        draft.touch(exist_ok=False)
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
