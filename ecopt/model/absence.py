"""Why an expression has absent cells, so that no term is lost or invented unseen.

linopy's strict semantics make a sum absent wherever one of its terms is. A row shows that, but a cost or a
total would hide it. In a block it is right after a shift, as the first step has no ramp. Outside a block a
user may expect linopy's zero in place of the shifted term, so there neither reading is taken for granted.
"""

from enum import Enum, auto
from typing import Any

from linopy.semantics import is_v1

from ecopt.errors import ModelError
from ecopt.model.internals import Expression, absent_share

SHIFTS = {"shift", "diff"}
TOTALS = {"sum", "cumsum", "dot", "matmul", "groupby", "rolling"}
_SUMS = {"add", "radd", "sub", "rsub"}
_DELIBERATE = {"where", "fillna"}  # by which a user says what becomes of absent cells


class Absence(Enum):
    SHIFTED = auto()
    DROPPED = auto()  # an absent term has taken others with it


def absence_of(value: Any) -> Absence | None:
    return _known(value).get(id(value))


def note_absence(made: Any, operation: str, operands: tuple[Any, ...]) -> None:
    """Keep the cause of the absent cells that an operation has left in what it `made`."""
    causes = {absence_of(each) for each in operands}
    had_dropped = Absence.DROPPED in causes and operation not in _DELIBERATE
    if had_dropped or (operation in _SUMS and _drops_terms(made, operands)):
        cause = Absence.DROPPED
    elif operation in SHIFTS or Absence.SHIFTED in causes:
        cause = Absence.SHIFTED
    else:
        return
    if isinstance(made, Expression) and absent_share(made):
        _known(made)[id(made)] = cause


def refuse_dropped_terms(value: Any) -> None:
    if absence_of(value) is Absence.DROPPED:
        raise ModelError(
            "a masked or shifted term was added to others, which are lost wherever it is absent. Give that "
            "term fillna(0), or leave those cells out by isel or where on the whole"
        )


def _drops_terms(made: Any, operands: tuple[Any, ...]) -> bool:
    """Whether a sum is absent where one of its two terms is not, other than by a shift in a block."""
    if len(operands) < 2 or not all(isinstance(each, Expression) for each in (made, *operands[:2])):
        return False
    if not (lost := absent_share(made)):
        return False
    first, second = operands[:2]
    return any(
        (absence_of(masked) is None or not is_v1()) and absent_share(masked) and absent_share(other) < lost
        for masked, other in ((first, second), (second, first))
    )


def _known(value: Any) -> dict[int, Absence]:
    """Only ecopt's expressions are forgotten when they die, so only their ids are safe to keep."""
    is_own = isinstance(value, Expression) and hasattr(value, "__del__")
    return getattr(value.model, "absences", {}) if is_own else {}
