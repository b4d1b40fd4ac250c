"""A model whose variables, rows and costs can belong to followers, and whose goals can hold products."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import linopy as lp
import numpy as np
import pandas as pd
import xarray as xr

from ecopt.audit.roles import MONEY_ROLES, require_role
from ecopt.case import Case
from ecopt.errors import ModelError, at
from ecopt.model.core import ModelCore
from ecopt.model.hierarchy import Cost, Hierarchy, LowerLevel
from ecopt.model.level import Level
from ecopt.model.money import Term
from ecopt.model.periods import weighted, weighted_cost
from ecopt.model.quadratic import Products, Quadratic
from ecopt.model.trace import statement
from ecopt.program.rows import Coords


class LevelledModel(ModelCore):
    """The core with bilevel and quadratic terms, which it keeps in `hierarchy`."""

    def __init__(self, case: Case | None = None, **settings: Any) -> None:
        super().__init__(case, **settings)
        self.hierarchy = Hierarchy()
        self._handles: dict[str, Level] = {}
        self._assigned: set[tuple[str, Any]] = set()

    @contextmanager
    def level(self, name: str, over: str | None = None) -> Iterator[Level]:
        """Whatever is added inside belongs to a follower, or to one for each label of the dimension `over`.

        A level follows the one in which it is first opened, and can be opened again by name.
        """
        if not (isinstance(name, str) and name.strip()):
            raise ModelError(f"a level's name is text, not {name!r}")
        if not (over is None or isinstance(over, str)):
            raise ModelError(f"level '{name}': over is the name of a dimension, not {type(over).__name__}")
        hierarchy, above = self.hierarchy, self.hierarchy.open_level
        if name not in hierarchy.levels:
            hierarchy.levels[name] = problem = LowerLevel(name, above, over, self.linopy)
            parent = None if above is None else self._handles[above.name]
            self._handles[name] = Level(problem, parent, self._assign_new, self._add_derived, self.case)
        level = self._handles[name]
        if over not in (None, level.over):
            raise ModelError(f"level '{name}' was first opened with over={level.over!r}, not {over!r}")
        self._assign_new()
        hierarchy.open_levels.append(level.problem)
        try:
            yield level
        finally:
            self._assign_new()
            hierarchy.open_levels.pop()

    @property
    def levels(self) -> Mapping[str, Level]:
        """By name, in the order in which they were first opened."""
        return dict(self._handles)

    @statement
    def cost(
        self, name: str, amount: Any, payer: str | xr.DataArray = "", payee: Any = "", *, role: str = "other"
    ) -> None:
        """Enter money that is paid; a revenue is negative. The open level, or else the model, minimises it.

        A `payer` is a member's name, and is empty for the community. What a level pays with `payee=m` is its
        `payment`. The `role` is "import", "export", "fee", "flexibility", "investment" or "other".
        """
        level, to_leader = self.hierarchy.open_level, payee is self
        if isinstance(payee, Level):
            payee = payee.name
        if level is None and to_leader:
            raise ModelError(f"cost '{name}': only a level can pay the model")
        require_role(f"cost '{name}'", role, MONEY_ROLES)
        if level is None and not isinstance(amount, lp.QuadraticExpression):
            return super().cost(name, amount, payer, payee, role=role)
        with at(f"cost '{name}'", ModelError), self.stated.building():
            amount = weighted_cost(self.named(name), amount, self.case, self.linopy)
            cost = Cost(Quadratic.of(amount), payer, "leader" if to_leader else payee, to_leader, role)
        if level is None:
            super().cost(name, cost.amount.linear, payer, payee, role=role)
            self.hierarchy.quadratic_costs[self.named(name)] = cost
            self.stated.parameters.costs[self.named(name)] = self._with_parameters(cost.amount.products)
            return None
        name = self.stated.declare(name)
        self._refuse_foreign_meter(level, name, cost)
        if level.costs.setdefault(name, cost) is not cost:
            raise ModelError(f"cost '{name}' is already in the ledger of level '{level.name}'")
        if not to_leader:
            self.stated.money.of_followers.append(Term(cost.amount.linear, payer, payee, role))
        return None

    @property
    def total_cost(self) -> lp.LinearExpression:
        """The sum of the leader's money ledger, which takes no more terms after this."""
        for name in self.hierarchy.quadratic_costs:
            raise ModelError(f"total_cost: the cost '{name}' holds a product of variables")
        return super().total_cost

    @statement
    def minimize(self, goal: Any) -> None:
        """Minimise the sum of `goal` instead of the cost. Inside a level, this is the level's goal."""
        self._set_goal(1, goal)

    @statement
    def maximize(self, goal: Any) -> None:
        """Maximise the sum of `goal` instead of minimising the cost. Inside a level, as the level's goal."""
        self._set_goal(-1, goal)

    def _set_goal(self, sense: int, goal: Any) -> None:
        if (level := self.hierarchy.open_level) is not None:
            return level.set_goal(sense, weighted(goal, self.case), by_model=True)
        products = Products.of()
        if isinstance(goal, lp.QuadraticExpression):
            try:
                whole = Quadratic.of(weighted(goal, self.case)).summed()
            except ModelError as error:
                raise ModelError(f"the goal {error}") from None
            goal, products = whole.linear, whole.products
        self.hierarchy.sense, self.hierarchy.goal_products = sense, products
        self.stated.parameters.goal = self._with_parameters(products)
        return super().minimize(goal) if sense > 0 else super().maximize(goal)

    def _with_parameters(self, products: Products) -> Products:
        """The products that are linear once the parameters have values."""
        self.hierarchy.parameters = self.stated.parameters.columns
        return self.stated.parameters.among(products)

    def _assign_new(self) -> None:
        """Give the open level all that was added since the last call, also through `m.linopy`."""
        variables = self._new("variable", self.linopy.variables.data)
        rows = self._new("row", self.linopy.constraints.data)
        pairs, entries = self._new("pair", self.stated.exclusive), self._new("power", self.power.entries)
        if (level := self.hierarchy.open_level) is not None:
            level.variables += [name for name in variables if name not in self.stated.parameters.cells]
            level.rows += rows
            level.exclusive |= pairs
            level.owners += [pd.Series(each.owner, each.active.coords[0]) for each in entries.values()]

    def _new(self, kind: str, named: Mapping[Any, Any]) -> dict[Any, Any]:
        new = {name: each for name, each in named.items() if (kind, name) not in self._assigned}
        self._assigned.update((kind, name) for name in new)
        return new

    def _add_derived(self, name: str, coords: Coords, description: str) -> lp.Variable:
        """A free variable that is no level's decision."""
        self._assign_new()
        unit = "" if name.endswith("_dual") or self.case is None else self.case.currency
        variable = self.add_variables(coords=list(coords), name=name, unit=unit, description=description)
        self._assigned.add(("variable", name))
        return variable

    def _refuse_foreign_meter(self, level: LowerLevel, name: str, cost: Cost) -> None:
        """A tariff on another level's meter would be a constant to whoever pays it."""
        columns = cost.amount.linear.columns
        if cost.role not in ("import", "export") or cost.to_leader or not columns.size:
            return
        self._assign_new()
        if not any(np.isin(columns, self.linopy.variables[each].labels).any() for each in level.variables):
            raise ModelError(
                f"cost '{name}': level '{level.name}' does not own the meter, as a block outside it "
                "balanced the power first. Add the level's tariff before that block"
            )
