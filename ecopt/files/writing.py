"""Files that are written whole or not at all, and never over one that the run reads."""

import os
import secrets
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from threading import current_thread, main_thread

from ecopt.errors import InputError
from ecopt.options import holding

# For each enclosing `protected`: the outputs to come, and the inputs so far.
_scopes: ContextVar[tuple[tuple[list[Path], set[Path]], ...]] = ContextVar("scopes", default=())
_REPLACED = "is an input, and an output would replace it; choose another name"
_KINDS = {".nc": ".nc", ".xlsx": ".xlsx", ".csv": ".csv", ".html": ".html", ".htm": ".html"}


@contextmanager
def protected(inputs: Iterable[str | Path] = (), outputs: Iterable[Path] = ()) -> Iterator[set[Path]]:
    """Yields `inputs` and every file that is read inside. None of them can be written to.

    One that is among `outputs` is refused as it is read, and so before the solve.
    """
    read = set[Path]()
    with holding(_scopes, (*_scopes.get(), ([path for path in outputs if path.exists()], read))):
        for path in inputs:
            note_input(Path(path))
        yield read


def note_input(path: Path) -> None:
    for outputs, read in _scopes.get():
        if _is_among(path, outputs):
            raise InputError(f"{path} {_REPLACED}")
        read.add(path.resolve())


def is_input(path: Path) -> bool:
    return any(_is_among(path, read) for _, read in _scopes.get())


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whether it is one of these files, under any name that a link or a disk that ignores case gives it."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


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
    """Raise what writing to `path` would raise, so that no long solve is lost."""
    with _draft(path):
        pass


@contextmanager
def atomic(path: Path, suffix: str = ".part") -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` if nothing goes wrong."""
    with _draft(path, suffix) as draft:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        target = path.resolve()
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)


@contextmanager
def _draft(path: Path, suffix: str = ".part") -> Iterator[Path]:
    try:
        target = path.resolve()  # a link keeps pointing to the file
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is not a regular file")
        if is_input(target):
            raise InputError(f"{path} {_REPLACED}")
        try:
            if target.exists():
                target.open("r+b").close()  # on Windows, only this shows that Excel holds the file
        except PermissionError:
            raise InputError(f"{path}: is write-protected, or open in a program such as Excel") from None
        draft = target.with_name(f".ecopt-{secrets.token_hex(6)}{suffix}")
        with _exit_on_sigterm():
            try:
                draft.touch(exist_ok=False)
                yield draft
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Let SIGTERM raise SystemExit, so that `finally` runs. A program's own handler stays."""
    if current_thread() is not main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
