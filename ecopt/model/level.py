"""A follower as the modeller holds it. Its conditions are derived when the model is solved."""

from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import Variable

from ecopt.errors import ModelError, suggest
from ecopt.model.affine import Affine, coords_of
from ecopt.model.internals import Coords, Ints, column_count, row_data
from ecopt.model.program import Family
from ecopt.model.quadratic import Quadratic

if TYPE_CHECKING:
    from ecopt.model.levels import LevelledModel


@dataclass(frozen=True, eq=False)
class Cost:
    amount: Quadratic
    payer: str | xr.DataArray
    payee: str | xr.DataArray
    to_leader: bool = False
    role: str = "other"


class Level:
    """What `with m.level(name)` gives. See docs/levels.md."""

    def __init__(self, model: "LevelledModel", name: str, parent: "Level | None", over: str | None) -> None:
        self.name, self.parent, self.over = name, parent, over
        self._model = model
        self._variables: list[str] = []
        self._rows: list[str] = []
        self._exclusive: list[tuple[str, str]] = []
        self._costs: dict[str, Cost] = {}
        self._goal: tuple[int, Quadratic] | None = None
        self._goal_by_model = False
        # Variables that stand for derived quantities, and get their defining rows with the conditions.
        self._duals: dict[tuple[str, str | None], Variable] = {}
        self._figures: dict[str, Variable] = {}
        self._dual_bounds: dict[str, tuple[Affine, Affine, str]] = {}
        self._blocks: set[str] = set()
        self._big_m: float | None = None

    def minimize(self, goal: Any) -> None:
        """Minimise the sum of `goal` instead of the level's costs."""
        self._aim(1, goal)

    def maximize(self, goal: Any) -> None:
        """Maximise the sum of `goal` instead of minimising the level's costs."""
        self._aim(-1, goal)

    @property
    def value(self) -> Variable:
        """Each follower's optimal objective, for the leader's rows and goal."""
        return self._figure("value", self._coords, "optimal objective")

    @property
    def payment(self) -> Variable:
        """The sum of all costs that the level pays with `payee=m`."""
        return self._figure("payment", (), "payment to the leader")

    @property
    def payments(self) -> Variable:
        """The same by follower."""
        return self._figure("payments", self._coords, "payment to the leader by follower")

    def dual(self, family: Any, bound: str | None = None) -> Variable:
        """The slope of the level's optimal objective in the right-hand side of one of its constraints.

        With `bound` as "lower" or "upper", the slope in that bound of one of its variables.
        """
        name = self._own(family, bound)
        if (name, bound) not in self._duals:
            linopy = self._model.linopy
            if bound is None:
                coords = row_data(linopy.constraints[name]).coords
            else:
                coords = coords_of(linopy.variables[name].labels)
            label = f"{name}_{bound}_dual" if bound else f"{name}_dual"
            self._duals[name, bound] = self._model._derived(label, coords, f"dual of '{name}'")
        return self._duals[name, bound]

    def bound_dual(self, constraint: Any, lower: Any, upper: Any, *, because: str) -> None:
        """State, with the reason, that an optimum has this constraint's duals within these bounds.

        The statement is trusted, so a wrong one can cut off the optimum. A guess belongs in `big_m`.
        """
        name = self._own(constraint, None)
        if not (isinstance(because, str) and because.strip()):
            raise ModelError(f"bound_dual '{name}': needs the reason why the bounds hold")
        coords = row_data(self._model.linopy.constraints[name]).coords
        try:
            least, most = (Affine.of(each).arranged(coords) for each in (lower, upper))
        except ModelError as error:
            raise ModelError(f"bound_dual '{name}': {error}") from None
        if least.terms is not None or most.terms is not None or not (least.constant <= most.constant).all():
            raise ModelError(f"bound_dual '{name}': the bounds must be numbers, the lower one first")
        self._dual_bounds[name] = (least, most, because)

    def __repr__(self) -> str:
        return f"<Level '{self.name}'{f' over {self.over}' if self.over else ''}>"

    @property
    def _sense(self) -> int:
        return 1 if self._goal is None else self._goal[0]

    @property
    def _terms(self) -> list[Quadratic]:
        """What sums to the objective, in the level's own sense."""
        return [cost.amount for cost in self._costs.values()] if self._goal is None else [self._goal[1]]

    @property
    def _paid(self) -> list[Quadratic]:
        return [cost.amount for cost in self._costs.values() if cost.to_leader]

    @property
    def _coords(self) -> Coords:
        """The followers' labels."""
        if self.over is None:
            return ()
        self._model._sort_new()
        holders = [coords_of(self._model.linopy.variables[name].labels) for name in self._variables]
        holders += [term.linear.coords for term in (*self._terms, *(c.amount for c in self._costs.values()))]
        found = [index for coords in holders for index in coords if index.name == self.over]
        if not found:
            raise ModelError(f"level '{self.name}': nothing in it has the dimension '{self.over}'")
        return (reduce(lambda known, index: known.append(index[~index.isin(known)]), found),)

    def _follower_of(self, coords: Coords, cells: Ints, followers: pd.Index) -> Ints:
        """The follower that each cell belongs to, or -1 without the dimension."""
        index = next((index for index in coords if index.name == self.over), None)
        along = Family(coords, cells, cells).along(str(self.over))
        return along if index is None else followers.get_indexer(index)[along]

    def _column_followers(self, followers: pd.Index) -> Ints:
        """The follower that owns each column of the model, or -1."""
        owner = np.full(column_count(self._model.linopy) + 1, -1)  # masked labels land in the spare
        for name in self._variables:
            labels = self._model.linopy.variables[name].labels
            owner[labels.values.ravel()] = self._follower_of(
                coords_of(labels), np.arange(labels.size), followers
            )
        return owner[:-1]

    def _by_follower(self, terms: list[Quadratic], coords: Coords) -> Quadratic:
        total = Quadratic.zero(coords)
        for term in terms:
            if not coords:
                total += term.summed()
            elif self.over in term.linear.dims:
                cells = np.arange(term.linear.constant.size)
                total += term.summed(self._follower_of(term.linear.coords, cells, coords[0]), coords)
            else:
                total += self._by_variable(term.summed(), coords)
        return total

    def _by_variable(self, term: Quadratic, coords: Coords) -> Quadratic:
        """A sum that has lost its dimension, split by whose variable each term holds."""
        owner = self._column_followers(coords[0])
        weights, constant = term.linear.total(len(owner))
        used = np.flatnonzero(weights)
        of_product = np.maximum(owner[term.products.first], owner[term.products.second])
        if constant or (owner[used] < 0).any() or (of_product < 0).any():
            raise ModelError(
                f"level '{self.name}': a term of its objective belongs to no single follower; "
                f"keep the dimension '{self.over}' instead of summing over it"
            )
        terms = sp.csr_array((weights[used], (owner[used], used)), shape=(len(coords[0]), len(owner)))
        return Quadratic(Affine(coords, np.zeros(len(coords[0])), terms), term.products.moved(of_product))

    def _aim(self, sense: int, goal: Any, by_model: bool = False) -> None:
        if self._goal is not None and by_model != self._goal_by_model:
            raise ModelError(
                f"level '{self.name}' has two goals: inside `with m.level(...)`, m.minimize and m.maximize "
                "set the level's. State the leader's goal outside it"
            )
        try:
            self._goal, self._goal_by_model = (sense, Quadratic.of(goal)), by_model
        except ModelError as error:
            raise ModelError(f"level '{self.name}': its goal {error}") from None

    def _figure(self, kind: str, coords: Coords, description: str) -> Variable:
        if kind not in self._figures:
            about = f"{description} of level '{self.name}'"
            self._figures[kind] = self._model._derived(f"{self.name}_{kind}", coords, about)
        return self._figures[kind]

    def _own(self, family: Any, bound: str | None) -> str:
        if bound not in (None, "lower", "upper"):
            raise ModelError(f"level '{self.name}': bound is {bound!r}, not 'lower' or 'upper'")
        self._model._sort_new()
        name = str(getattr(family, "name", family))
        kind, known = ("constraint", self._rows) if bound is None else ("variable", self._variables)
        if name not in known:
            raise ModelError(f"level '{self.name}' has no {kind} '{name}'; {suggest(name, known)}")
        return name
