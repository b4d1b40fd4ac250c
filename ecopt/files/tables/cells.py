"""Cells by their shape: the text with every digit as 0.

A column of a year has few shapes, so a pattern is matched once for each shape and arrays do the rest.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ecopt.arrays import Ints, Mask
from ecopt.errors import InputError

Texts = NDArray[np.object_]

LONGEST = 100  # no number or stamp is longer
_ZEROS = str.maketrans("123456789", "0" * 9)
# "Ê-Ê" is how the no-break spaces in Nord Pool's hours read once a Mac has saved them.
_LOOKALIKES = {"−": "-", "–": "-", "—": "-", "‐": "-", "’": "'", "\u200b": "", "\u200e": "", "Ê-Ê": " - "}


def plain(text: str) -> str:
    """The text with ordinary spaces, digits and dashes for their typographic forms."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        for fancy, ordinary in _LOOKALIKES.items():
            text = text.replace(fancy, ordinary)
    return text


def shape_of(text: str) -> str:
    return plain(text).translate(_ZEROS)


def tidy(text: str) -> str:
    """A name without the padding and the ="..." that spreadsheets put around it."""
    return re.sub(r'^="(.*)"$', r"\1", " ".join(unicodedata.normalize("NFC", text).split()))


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """A name as its words alone, for comparing: no case, accents or punctuation."""
    letters = (each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))


def words(name: str) -> set[str]:
    """The words of a name, also of one in camel case."""
    return set(fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).split())


def refuse_rows(wrong: Mask, lines: Ints, cause: str, cells: Texts | None = None) -> None:
    """Refuse the first `wrong` row, if there is one, by its line in the file and its text among `cells`."""
    if wrong.any():
        row = np.argmax(wrong)
        quoted = "" if cells is None else f"{cells[row].strip()[:LONGEST]!r} "
        raise InputError(f"line {lines[row]}: {quoted}{cause}")


class Shapes:
    """A column's distinct shapes, and for each cell the `codes` of its own."""

    def __init__(self, cells: Texts) -> None:
        self.text = plain("\n".join(cells.tolist()))
        masked = self.text.encode().translate(bytes.maketrans(b"123456789", b"0" * 9)).decode()
        first = masked.partition("\n")[0]
        if len(masked) + 1 == (len(first) + 1) * len(cells) and masked + "\n" == f"{first}\n" * len(cells):
            self.codes, self.shapes = np.zeros(len(cells), np.int64), [first]
        else:
            self.codes, shapes = pd.factorize(np.array(masked.split("\n"), dtype=object))
            self.shapes = list(shapes)

    def groups(self) -> Iterator[tuple[str, Ints]]:
        """Each shape with its rows, in order of first occurrence."""
        order = np.argsort(self.codes, kind="stable")
        return zip(self.shapes, np.split(order, np.cumsum(np.bincount(self.codes))[:-1]), strict=True)

    def digits(self, rows: Ints, span: tuple[int, int]) -> Ints:
        """The whole number that stands at `span` in each of these cells."""
        characters, starts = self._characters
        number, first = np.zeros(len(rows), np.int64), starts[rows]
        for position in range(*span):
            number *= 10
            number += characters[position:].take(first) - ord("0")
        return number

    @cached_property
    def _characters(self) -> tuple[NDArray[np.uint8], Ints]:
        characters = np.frombuffer(self.text.encode("ascii", errors="replace"), np.uint8)
        return characters, np.r_[0, np.flatnonzero(characters == ord("\n")) + 1]
