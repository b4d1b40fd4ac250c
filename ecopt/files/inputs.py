"""The files that a run reads, which none of its outputs may replace."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ecopt.errors import InputError

# For each enclosing `protected`: the outputs to come, and the inputs so far.
_scopes: ContextVar[tuple[tuple[list[Path], set[Path]], ...]] = ContextVar("scopes", default=())


@contextmanager
def protected(inputs: Iterable[str | Path] = (), outputs: Iterable[Path] = ()) -> Iterator[set[Path]]:
    """Yields `inputs` and every file that is read inside. None of them can be written to.

    One that is among `outputs` is refused as it is read, and so before the solve.
    """
    read = set[Path]()
    token = _scopes.set((*_scopes.get(), ([path for path in outputs if path.exists()], read)))
    try:
        for path in inputs:
            note_input(Path(path))
        yield read
    finally:
        _scopes.reset(token)


def note_input(path: Path) -> None:
    for outputs, read in _scopes.get():
        if _is_among(path, outputs):
            raise InputError(f"{path} is an input, and an output would replace it; choose another name")
        read.add(path.resolve())


def is_input(path: Path) -> bool:
    return any(_is_among(path, read) for _, read in _scopes.get())


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    """By the file and not by its name, which links and a disk that ignores case would disguise."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)
