"""Numbers with either decimal mark, thousands, and the minus signs of spreadsheets."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from ecopt.arrays import Floats, Ints, Mask
from ecopt.files.tables.cells import LONGEST, Shapes, Texts, refuse_rows
from ecopt.files.tables.units import CURRENCIES, as_unit

_MISSING = {"", "-", "--", "?", "na", "n/a", "n/e", "n.a.", "nan", "null", "none", "#n/a", "#nv"}
_MISSING |= {"unavailable", "unknown"}  # as Home Assistant writes
_NUMBER = re.compile(
    r"\s*(?P<open>\()?(?P<sign>[-+])?(?:[€£] ?(?P<inner>-)?)?"
    r"(?P<body>[.,]?0(?:[0.,' ]*0)?[.,]?(?:[eE][-+]?0+)?)"
    r"(?P<minus>-)?(?(open)\))\s*(?P<after>[^\s0]*)\s*"
)
_SIMPLE = re.compile(r" *[-+]?0*[.,]?0*(?:[eE][-+]?0+)? *")  # what Python's float reads, given a point
_BODY = {
    decimal: re.compile(rf"(?:0*|0{{1,3}}(?:[{other}' ]000)+)(?:[{decimal}]0*)?(?:[eE][-+]?0+)?")
    for decimal, other in ((".", ","), (",", "."))
}


@dataclass(frozen=True)
class Spelling:
    """How the numbers of one shape are written."""

    sign: str
    digits: slice
    marks: str  # the decimal marks with which it is a number
    unit: str | None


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
    negative = match["open"] or match["inner"] or match["minus"] or match["sign"] == "-"
    return Spelling("-" if negative else "", slice(*match.span("body")), marks, unit)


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
    codes, distinct = pd.factorize(cells)
    shapes = Shapes(distinct)

    def refuse(wrong: Mask, cause: str) -> None:
        refuse_rows(wrong[codes], lines, cause, cells)

    spellings = {code: spelt for code, shape in enumerate(shapes.shapes) if (spelt := spelling(shape))}
    for code, shape in enumerate(shapes.shapes):
        if code not in spellings and not is_missing(shape):
            hint = "correct it, or empty it and give fill" if fillable else "correct it"
            refuse(shapes.codes == code, f"is not a number; {hint}")
    mark = decimal or _proven_mark(shapes) or next(filter(None, map(_proven_mark, map(Shapes, beside))), None)
    other = "," if (mark or usual) == "." else "."
    # Beside a 987, a 1.234 is likely a thousand whatever is usual.
    unclear = ".," if any(shape.strip(" -") == "000" for shape in shapes.shapes) else other
    for code, spelt in spellings.items():
        if mark is None and (found := re.search(f"[{unclear}]", shapes.shapes[code][spelt.digits])):
            refuse(shapes.codes == code, f'has an unclear "{found[0]}"; give decimal = "." or ","')
        if mark and mark not in spelt.marks:
            refuse(shapes.codes == code, f'does not have the decimal mark "{mark}"')
    if other in shapes.text and (lead := re.search(rf"(?m)^\W*0[{other}]\d", shapes.text)):
        row = shapes.text.count("\n", 0, lead.end())
        refuse(np.arange(len(distinct)) == row, f'does not have the decimal mark "{mark}"')
    values = _values(shapes, other)
    if np.isinf(values).any():
        refuse(np.isinf(values), "is too large")
    return values[codes], {spelt.unit for spelt in spellings.values() if spelt.unit}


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


def _values(shapes: Shapes, thousands: str) -> Floats:
    # Marks change place for place, so that the digits stay where they are.
    cells = shapes.text.replace(thousands, "'").replace(",", ".").split("\n")
    odd = [thousands in shape or is_missing(shape) or not _SIMPLE.fullmatch(shape) for shape in shapes.shapes]
    spellings, rows = list(map(spelling, shapes.shapes)), np.flatnonzero(np.array(odd)[shapes.codes])
    for row, code in zip(rows.tolist(), shapes.codes[rows].tolist(), strict=True):
        digits = spelt.sign + cells[row][spelt.digits] if (spelt := spellings[code]) else "nan"
        cells[row] = digits.replace("'", "").replace(" ", "")
    return np.fromiter(map(float, cells), float, len(cells))
