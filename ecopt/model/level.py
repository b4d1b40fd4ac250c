"""A follower as the modeller holds it. Its KKT conditions are derived when the model is solved."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from linopy import Variable

from ecopt.errors import ModelError, at, suggest
from ecopt.model.affine import Affine, coords_of
from ecopt.model.hierarchy import LowerLevel
from ecopt.model.internals import row_data
from ecopt.model.money import Term
from ecopt.model.periods import weighted
from ecopt.model.trace import statement
from ecopt.program.rows import Coords

if TYPE_CHECKING:
    from ecopt.model.core import ModelCore


class Level:
    """A follower's problem, from `with m.level(name)`. See docs/levels.md."""

    def __init__(self, m: "ModelCore", problem: LowerLevel) -> None:
        self.name, self.over, self.problem, self._m = problem.name, problem.over, problem, m
        self.parent: Level | None = None if problem.parent is None else m.levels[problem.parent.name]

    @statement
    def minimize(self, goal: Any) -> None:
        """Minimise the sum of `goal` instead of the level's costs."""
        self.problem.set_goal(1, weighted(goal, self._m.case))

    @statement
    def maximize(self, goal: Any) -> None:
        """Maximise the sum of `goal` instead of minimising the level's costs."""
        self.problem.set_goal(-1, weighted(goal, self._m.case))

    @property
    def value(self) -> Variable:
        """Each follower's optimal objective, for the leader's rows and goal."""
        return self._figure("value", "optimal objective")

    @property
    def payment(self) -> Variable:
        """The sum of all costs that the level pays with `payee=m`."""
        return self._figure("payment", "payment to the leader", by_follower=False)

    @property
    def payments(self) -> Variable:
        """Each follower's payment to the leader."""
        return self._figure("payments", "payment to the leader by follower")

    @property
    def dual_objective(self) -> Variable:
        """Each follower's dual objective, which equals `value` where it is optimal."""
        return self._figure("dual_objective", "dual objective")

    def dual(self, family: Any, bound: str | None = None) -> Variable:
        """The slope of the level's optimal objective in the right-hand side of one of its constraints.

        With `bound` as "lower" or "upper", the slope in that bound of one of its variables.
        """
        name = self._own(family, bound)
        if (name, bound) not in self.problem.duals:
            linopy = self.problem.linopy
            if bound is None:
                coords = row_data(linopy.constraints[name]).coords
            else:
                coords = coords_of(linopy.variables[name].labels)
            label = f"{name}_{bound}_dual" if bound else f"{name}_dual"
            self.problem.duals[name, bound] = self._derive(label, coords, f"dual of '{name}'")
        return self.problem.duals[name, bound]

    def bound_dual(self, constraint: Any, lower: Any, upper: Any, *, because: str) -> None:
        """State, with the reason, that an optimum has this constraint's duals within these bounds.

        The statement is trusted, so a wrong one can cut off the optimum. A guess belongs in `big_m`.
        """
        name = self._own(constraint, None)
        if not (isinstance(because, str) and because.strip()):
            raise ModelError(f"bound_dual '{name}': needs the reason why the bounds hold")
        coords = row_data(self.problem.linopy.constraints[name]).coords
        with at(f"bound_dual '{name}'", ModelError):
            least, most = (Affine.of(each).arranged(coords) for each in (lower, upper))
        if least.terms is not None or most.terms is not None or not (least.constant <= most.constant).all():
            raise ModelError(f"bound_dual '{name}': the bounds must be numbers, the lower one first")
        self.problem.dual_bounds[name] = (least, most, because)

    def __repr__(self) -> str:
        return f"<Level '{self.name}'{f' over {self.over}' if self.over else ''}>"

    def _figure(self, kind: str, description: str, by_follower: bool = True) -> Variable:
        figures = self.problem.figures
        if kind not in figures:
            _assign_new(self._m)
            coords = self.problem.coords if by_follower else ()
            about = f"{description} of level '{self.name}'"
            figures[kind] = self._derive(f"{self.name}_{kind}", coords, about)
        return figures[kind]

    def _derive(self, name: str, coords: Coords, description: str) -> Variable:
        """A free variable that is no level's decision."""
        m = self._m
        unit = "" if name.endswith("_dual") or m.case is None else m.case.currency
        variable = m.add_variables(coords=list(coords), name=name, unit=unit, description=description)
        m.hierarchy.assigned.add(("variable", name))
        return variable

    def _own(self, family: Any, bound: str | None) -> str:
        if bound not in (None, "lower", "upper"):
            raise ModelError(f"level '{self.name}': bound is {bound!r}, not 'lower' or 'upper'")
        _assign_new(self._m)
        name = str(getattr(family, "name", family))
        kind, known = (
            ("constraint", self.problem.rows) if bound is None else ("variable", self.problem.variables)
        )
        if name not in known:
            raise ModelError(f"level '{self.name}' has no {kind} '{name}'; {suggest(name, known)}")
        return name


@contextmanager
def opened(m: "ModelCore", level: Level) -> Iterator[Level]:
    """Give a level all that is added to the model meanwhile."""
    _assign_new(m)
    m.hierarchy.open_levels.append(level.problem)
    try:
        yield level
    finally:
        _assign_new(m)
        m.hierarchy.open_levels.pop()


def add_cost(m: "ModelCore", level: LowerLevel, name: str, cost: Term) -> None:
    """Enter a follower's cost. A tariff on another level's meter would be a constant to whoever pays it."""
    columns = cost.amount.linear.columns
    if cost.role in ("import", "export") and not cost.to_leader and columns.size:
        _assign_new(m)
        if not any(np.isin(columns, m.variables[each].labels).any() for each in level.variables):
            raise ModelError(
                f"cost '{name}': level '{level.name}' does not own the meter, as a block outside it "
                "balanced the power first. Add the level's tariff before that block"
            )
    if level.costs.setdefault(name, cost) is not cost:
        raise ModelError(f"cost '{name}' is already in the ledger of level '{level.name}'")


def _assign_new(m: "ModelCore") -> None:
    """Give the open level all that was added since the last call, also through `m.linopy`."""
    new = m.hierarchy.take_new
    variables, rows = new("variable", m.variables.data), new("row", m.constraints.data)
    pairs, entries = new("pair", m.stated.exclusive), new("power", m.power.entries)
    if (level := m.hierarchy.open_level) is not None:
        level.variables += [name for name in variables if name not in m.stated.parameters.cells]
        level.rows += rows
        level.exclusive |= pairs
        level.owners += [pd.Series(each.owner, each.active.coords[0]) for each in entries.values()]
