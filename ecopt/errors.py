"""The errors that ecopt raises."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from typing import TypeGuard

__all__ = ["EcoptError", "InputError", "ModelError", "NoSolutionError", "listed", "suggest"]


class EcoptError(Exception):
    """The base class of ecopt's errors."""


class InputError(EcoptError, ValueError):
    """A case, a file or an option is wrong. The message names the place and the cause."""


class ModelError(EcoptError, ValueError):
    """Blocks were combined in a way that would give a wrong model."""


class NoSolutionError(EcoptError):
    """Values were read from a result that has none."""


def suggest(word: object, known: Iterable[object]) -> str:
    """The end of an error message: the nearest known word, or else the known ones."""
    words = [str(each) for each in known]
    if nearest := get_close_matches(str(word), words, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {listed(words, 25)}" if words else "there are none to choose from"


def require_known(names: Iterable[object], known: Collection[object], what: str) -> None:
    """Refuse the first name that is not known. `what` opens the message, such as "time: the key"."""
    for name in names:
        if name not in known:
            raise InputError(f"{what} '{name}' is unknown; {suggest(name, known)}")


def listed(names: Iterable[object], most: int = 10) -> str:
    """Quoted names for a message, cut short when there are many."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


@contextmanager
def at(place: object, kind: type[EcoptError] = InputError) -> Iterator[None]:
    """Start the message of any such error inside with its place."""
    try:
        yield
    except kind as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise kind(f"{place}{joint}{error}") from None


def is_number(value: object) -> TypeGuard[float]:
    """Python takes true and false for numbers, and a user does not."""
    return isinstance(value, Real) and not isinstance(value, bool)
