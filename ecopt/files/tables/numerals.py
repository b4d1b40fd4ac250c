"""Numbers with either decimal mark, thousands, and the minus signs of spreadsheets."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError
from ecopt.files.tables.cells import LONGEST, Shapes, Texts
from ecopt.files.tables.units import CURRENCIES, as_unit

_MISSING = {"", "-", "--", "?", "na", "n/a", "n/e", "n.a.", "nan", "null", "none", "#n/a", "#nv"}
_MISSING |= {"unavailable", "unknown"}  # as Home Assistant writes
_NUMBER = re.compile(
    r"\s*(?P<open>\()?(?P<sign>[-+])?(?:[€£] ?(?P<inner>-)?)?"
    r"(?P<body>[.,]?0(?:[0.,' ]*0)?[.,]?(?:[eE][-+]?0+)?)"
    r"(?P<minus>-)?(?(open)\))\s*(?P<after>[^\s0]*)\s*"
)
_BODY = {
    decimal: re.compile(rf"(?:0*|0{{1,3}}(?:[{other}' ]000)+)(?:[{decimal}]0*)?(?:[eE][-+]?0+)?")
    for decimal, other in ((".", ","), (",", "."))
}


@dataclass(frozen=True)
class Spelling:
    """How the numbers of one shape are written."""

    span: tuple[int, int]  # of the digits
    negative: bool
    marks: str  # the decimal marks with which it is a number
    unit: str | None
    simple: bool  # Python's float reads it, given a decimal point


def is_missing(shape: str) -> bool:
    return shape.strip().lower() in _MISSING


@lru_cache(maxsize=4096)
def spelling(shape: str) -> Spelling | None:
    match = _NUMBER.fullmatch(shape) if len(shape) <= LONGEST else None
    if not match or sum(bool(match[part]) for part in ("open", "sign", "inner", "minus")) > 1:
        return None
    marks = "".join(mark for mark, body in _BODY.items() if body.fullmatch(match["body"]))
    unit = as_unit(match["after"])
    if not marks or not (unit or re.fullmatch(f"[€£]?|{CURRENCIES}", match["after"])):
        return None
    simple = re.fullmatch(r" *[-+]?0*[.,]?0*(?:[eE][-+]?0+)? *", shape) is not None
    negative = bool(match["open"] or match["inner"] or match["minus"] or match["sign"] == "-")
    return Spelling(match.span("body"), negative, marks, unit, simple)


def read_numbers(
    cells: Texts,
    lines: Ints,
    decimal: str | None,
    usual: str,
    beside: Iterable[Texts] = (),
    *,
    fillable: bool = False,
) -> tuple[Floats, set[str]]:
    """The values, NaN where missing, and any units typed beside them.

    Where 1,234 could be either, the columns `beside` it decide, or else the file's `usual` mark.
    """
    # A meter repeats its values, and each is read once.
    codes, cells = pd.factorize(cells)
    shapes = Shapes(cells)
    spellings = [spelling(shape) for shape in shapes.shapes]

    def refuse(row: np.integer, cause: str) -> InputError:
        return InputError(f"line {lines[(codes == row).argmax()]}: {cells[row].strip()[:LONGEST]!r} {cause}")

    for code, (shape, spelt) in enumerate(zip(shapes.shapes, spellings, strict=True)):
        if spelt is None and not is_missing(shape):
            hint = "correct it, or empty it and give fill" if fillable else "correct it"
            raise refuse((shapes.codes == code).argmax(), f"is not a number; {hint}")
    mark = decimal or _proven_mark(shapes) or next(filter(None, map(_proven_mark, map(Shapes, beside))), None)
    other = "," if (mark or usual) == "." else "."
    # Beside a 987, a 1.234 is likely a thousand whatever is usual.
    unclear = ".," if any(shape.strip(" -") == "000" for shape in shapes.shapes) else other
    for code, (shape, spelt) in enumerate(zip(shapes.shapes, spellings, strict=True)):
        if spelt and mark is None and (found := re.search(f"[{unclear}]", shape[slice(*spelt.span)])):
            cause = f'has an unclear "{found[0]}"; give decimal = "." or ","'
            raise refuse((shapes.codes == code).argmax(), cause)
        if spelt and mark and mark not in spelt.marks:
            raise refuse((shapes.codes == code).argmax(), f'does not have the decimal mark "{mark}"')
    if other in shapes.text and (lead := re.search(rf"(?m)^\W*0[{other}]\d", shapes.text)):
        row = np.int64(shapes.text.count("\n", 0, lead.end()))
        raise refuse(row, f'does not have the decimal mark "{mark}"')
    values = _values(shapes, spellings, other)
    if np.isinf(values).any():
        raise refuse(np.isinf(values).argmax(), "is too large")
    return values[codes], {spelt.unit for spelt in spellings if spelt and spelt.unit}


def _proven_mark(shapes: Shapes) -> str | None:
    """The decimal mark that most of the telling cells have."""
    counts = {".": 0, ",": 0}
    for shape, count in zip(shapes.shapes, np.bincount(shapes.codes), strict=True):
        if (spelt := spelling(shape)) and spelt.marks in counts:
            counts[spelt.marks] += count
    if any(counts.values()):
        return max(counts, key=counts.__getitem__)
    # No thousands start with a zero.
    lead = re.search(r"(?m)^[ (+-]*0([.,])\d", shapes.text)
    return lead[1] if lead else None


def _values(shapes: Shapes, spellings: list[Spelling | None], thousands: str) -> Floats:
    # Marks change place for place, so that the spans hold.
    cells = shapes.text.replace(thousands, "'").replace(",", ".").split("\n")
    simple = [
        bool(spelt and spelt.simple and thousands not in shape)
        for shape, spelt in zip(shapes.shapes, spellings, strict=True)
    ]
    if all(simple):
        return np.fromiter(map(float, cells), float, len(cells))
    texts, values, rows = np.array(cells, object), np.full(len(cells), np.nan), np.array(simple)[shapes.codes]
    values[rows] = texts[rows].astype(float)
    for (_, group), spelt, done in zip(shapes.groups(), spellings, simple, strict=True):
        if spelt and not done:
            digits = [text[slice(*spelt.span)].replace("'", "").replace(" ", "") for text in texts[group]]
            values[group] = np.array(digits, dtype=float) * (-1 if spelt.negative else 1)
    return values
