"""A model whose variables, rows and costs can belong to followers, and whose goals can hold products."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import linopy as lp
import numpy as np
import xarray as xr

from ecopt.audit.roles import MONEY_ROLES, require_role
from ecopt.case import Case
from ecopt.case.series import Floats
from ecopt.errors import ModelError
from ecopt.model.core import ModelCore
from ecopt.model.internals import Coords
from ecopt.model.level import Cost, Level
from ecopt.model.quadratic import Products, Quadratic


class LevelledModel(ModelCore):
    """The core's goal and ledger hold the linear part of the leader's objective, and this class the rest."""

    def __init__(self, case: Case | None = None, **settings: Any) -> None:
        super().__init__(case, **settings)
        self._levels: dict[str, Level] = {}
        self._open_levels: list[Level] = []
        self._sorted: set[tuple[str, Any]] = set()
        self._goal_products = Products.of()
        self._quadratic_costs: dict[str, Cost] = {}

    @contextmanager
    def level(self, name: str, over: str | None = None) -> Iterator[Level]:
        """Whatever is added inside belongs to a follower, or to one for each label of the dimension `over`.

        A level follows the one in which it is first opened, and can be opened again by name.
        """
        if not (isinstance(name, str) and name.strip()):
            raise ModelError(f"a level's name is text, not {name!r}")
        if not (over is None or isinstance(over, str)):
            raise ModelError(f"level '{name}': over is the name of a dimension, not {type(over).__name__}")
        level = self._levels.setdefault(name, Level(self, name, self._open_level, over))
        if over not in (None, level.over):
            raise ModelError(f"level '{name}' was first opened with over={level.over!r}, not {over!r}")
        self._sort_new()
        self._open_levels.append(level)
        try:
            yield level
        finally:
            self._sort_new()
            self._open_levels.pop()

    @property
    def levels(self) -> Mapping[str, Level]:
        """By name, in the order in which they were first opened."""
        return dict(self._levels)

    def cost(
        self, name: str, amount: Any, payer: str | xr.DataArray = "", payee: Any = "", *, role: str = "other"
    ) -> None:
        """Enter money that is paid; a revenue is negative. The open level, or else the model, minimises it.

        A `payer` is a member's name, and is empty for the community. What a level pays with `payee=m` is its
        `payment`. The `role` is "import", "export", "fee", "flexibility", "investment" or "other".
        """
        level, to_leader = self._open_level, payee is self
        if isinstance(payee, Level):
            payee = payee.name
        if level is None and to_leader:
            raise ModelError(f"cost '{name}': only a level can pay the model")
        require_role(f"cost '{name}'", role, MONEY_ROLES)
        self._refuse_foreign_meter()
        if level is None and not isinstance(amount, lp.QuadraticExpression):
            return super().cost(name, amount, payer, payee, role=role)
        try:
            with self.stated.building():
                cost = Cost(Quadratic.of(amount), payer, "leader" if to_leader else payee, to_leader, role)
        except ModelError as error:
            raise ModelError(f"cost '{name}': {error}") from None
        if level is None:
            super().cost(name, cost.amount.linear, payer, payee, role=role)
            self._quadratic_costs[name] = cost
        elif level._costs.setdefault(name, cost) is not cost:
            raise ModelError(f"cost '{name}' is already in the ledger of level '{level.name}'")
        return None

    @property
    def total_cost(self) -> lp.LinearExpression:
        """The sum of the leader's money ledger, which takes no more terms after this."""
        for name in self._quadratic_costs:
            raise ModelError(f"total_cost: the cost '{name}' holds a product of variables")
        return super().total_cost

    def minimize(self, goal: Any) -> None:
        """Minimise the sum of `goal` instead of the cost. Inside a level, this is the level's goal."""
        self._aim(1, goal)

    def maximize(self, goal: Any) -> None:
        """Maximise the sum of `goal` instead of minimising the cost. Inside a level, as the level's goal."""
        self._aim(-1, goal)

    @property
    def _open_level(self) -> Level | None:
        return self._open_levels[-1] if self._open_levels else None

    @property
    def _currency(self) -> str:
        return "" if self.case is None else self.case.currency

    @property
    def _products(self) -> Products:
        """Of what the leader minimises."""
        if self.stated.goal is not None:
            return self._goal_products * self.stated.goal[0]
        return sum((cost.amount.summed().products for cost in self._quadratic_costs.values()), Products.of())

    def _aim(self, sense: int, goal: Any) -> None:
        if self._open_level is not None:
            return self._open_level._aim(sense, goal, by_model=True)
        self._goal_products = Products.of()
        if isinstance(goal, lp.QuadraticExpression):
            try:
                whole = Quadratic.of(goal).summed()
            except ModelError as error:
                raise ModelError(f"the goal {error}") from None
            goal, self._goal_products = whole.linear, whole.products
        return super().minimize(goal) if sense > 0 else super().maximize(goal)

    def _sort_new(self) -> None:
        """Give the open level all that was added since the last call, also through `m.linopy`."""
        found: dict[str, Any] = {
            "_variables": self.linopy.variables.data,
            "_rows": self.linopy.constraints.data,
            "_exclusive": self.stated.exclusive,
        }
        for kind, names in found.items():
            new = [name for name in names if (kind, name) not in self._sorted]
            self._sorted.update((kind, name) for name in new)
            if self._open_level is not None:
                getattr(self._open_level, kind).extend(new)

    def _derived(self, name: str, coords: Coords, description: str) -> lp.Variable:
        """A free variable that is no level's decision."""
        self._sort_new()
        unit = "" if name.endswith("_dual") else self._currency
        variable = self.add_variables(coords=list(coords), name=name, unit=unit, description=description)
        self._sorted.add(("_variables", name))
        return variable

    def _refuse_foreign_meter(self) -> None:
        """A tariff on another level's meter would be a constant to whoever pays it."""
        if (level := self._open_level) is not None and "retail" in self.stated.open_blocks:
            self._sort_new()
            if "imports" not in level._variables:
                raise ModelError(
                    f"retail: level '{level.name}' does not own the meter, as a block outside it balanced "
                    "the power first. Call retail before that block"
                )

    def _money_outside_ledger(self, values: Floats, currency: str) -> dict[str, xr.Dataset]:
        """Costs with products, and the followers' costs. What they pay the leader is no cost of the whole."""
        costs = dict(self._quadratic_costs)
        for level in self._levels.values():
            for name, cost in level._costs.items():
                if not cost.to_leader:
                    taken = name in costs or name in self.stated.money.terms
                    costs[f"{level.name}_{name}" if taken else name] = cost
        return {
            name: xr.Dataset(
                {
                    "amount": cost.amount.linear.labelled(np.asarray(cost.amount.at(values))).assign_attrs(
                        units=currency
                    ),
                    "payer": cost.payer,
                    "payee": cost.payee,
                },
                attrs={"role": cost.role},
            )
            for name, cost in costs.items()
        }
