"""What a bilevel model states beside its leader's problem: the followers' problems."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import linopy as lp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Ints
from ecopt.errors import ModelError
from ecopt.model.affine import Affine, coords_of
from ecopt.model.followers import Form
from ecopt.model.internals import column_count, row_data
from ecopt.model.money import Term
from ecopt.model.quadratic import Quadratic
from ecopt.program.program import Family
from ecopt.program.rows import Coords, parts_of, union, widened


@dataclass(eq=False)
class LowerLevel:
    """The problem of one follower, or of one for each label of the dimension `over`, by linopy's names."""

    name: str
    parent: "LowerLevel | None"
    over: str | None
    linopy: lp.Model
    variables: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    exclusive: dict[tuple[str, str], Ints] = field(default_factory=dict)
    owners: list[pd.Series] = field(default_factory=list)  # of the devices in each of its power entries
    costs: dict[str, Term] = field(default_factory=dict)
    goal: tuple[int, Quadratic] | None = None  # 1 to minimise, -1 to maximise
    goal_by_model: bool = False
    # Variables that stand for derived quantities, and get their defining rows with the KKT conditions.
    duals: dict[tuple[str, str | None], lp.Variable] = field(default_factory=dict)
    figures: dict[str, lp.Variable] = field(default_factory=dict)
    dual_bounds: dict[str, tuple[Affine, Affine, str]] = field(default_factory=dict)
    form: Form = field(default_factory=Form)

    @property
    def sense(self) -> int:
        return 1 if self.goal is None else self.goal[0]

    @property
    def objective_terms(self) -> list[Quadratic]:
        """The terms of the objective, in the level's own sense."""
        return [cost.amount for cost in self.costs.values()] if self.goal is None else [self.goal[1]]

    @property
    def payment_terms(self) -> list[Quadratic]:
        return [cost.amount for cost in self.costs.values() if cost.to_leader]

    @property
    def coords(self) -> Coords:
        """The followers' labels."""
        if self.over is None:
            return ()
        holders = [coords_of(self.linopy.variables[name].labels) for name in self.variables]
        terms = (*self.objective_terms, *(cost.amount for cost in self.costs.values()))
        holders += [term.linear.coords for term in terms]
        found = [index for coords in holders for index in coords if index.name == self.over]
        owners = [pd.Index(each[each != ""].unique(), name=self.over) for each in self._owners.values()]
        if not (found := [*found, *filter(len, owners)]):
            raise ModelError(f"level '{self.name}': nothing in it has the dimension '{self.over}'")
        return (reduce(union, found),)

    @property
    def labels(self) -> Coords:
        """`coords`, or none for a level that holds nothing to tell its followers by."""
        return self.coords if self.variables or self.owners else ()

    def set_goal(self, sense: int, goal: object, by_model: bool = False) -> None:
        if self.goal is not None and by_model != self.goal_by_model:
            raise ModelError(
                f"level '{self.name}' has two goals: inside `with m.level(...)`, m.minimize and m.maximize "
                "set the level's. State the leader's goal outside it"
            )
        try:
            self.goal, self.goal_by_model = (sense, Quadratic.of(goal)), by_model
        except ModelError as error:
            raise ModelError(f"level '{self.name}': its goal {error}") from None

    def followers_of_cells(self, coords: Coords, cells: Ints, followers: pd.Index) -> Ints:
        """The follower of each flat cell, by its label or by its device's owner, or -1."""
        family, owners = Family(coords, cells, cells), self._owners
        for index in sorted(coords, key=lambda index: index.name != self.over):
            if index.name == self.over or index.name in owners:
                labels = index if index.name == self.over else owners[index.name].reindex(index)
                return followers.get_indexer(labels)[family.along(str(index.name))]
        return np.full(len(cells), -1)

    def followers_of_columns(self, followers: pd.Index) -> Ints:
        """The follower of each column of the model, or -1. Where labels do not tell, the level's rows do."""
        owner, own = np.full(column_count(self.linopy), -1), []
        for name in self.variables:
            labels = self.linopy.variables[name].labels
            cells = np.flatnonzero(labels.values.ravel() >= 0)
            own.append(labels.values.ravel()[cells])
            owner[own[-1]] = self.followers_of_cells(coords_of(labels), cells, followers)
        if own and self.rows and (owner[columns := np.concatenate(own)] < 0).any():
            terms = [widened(row_data(self.linopy.constraints[name]).terms, len(owner)) for name in self.rows]
            _, part, _ = parts_of(sp.vstack(terms, format="csr")[:, columns])
            of_part = np.full(len(columns), -1)
            np.maximum.at(of_part, part, owner[columns])
            owner[columns] = np.where(owner[columns] < 0, of_part[part], owner[columns])
        return owner

    def by_follower(self, terms: list[Quadratic], coords: Coords) -> Quadratic:
        """The sum of `terms` for each follower, or with no `coords` for all together."""
        total = Quadratic.zero(coords)
        for term in terms:
            cells = np.arange(term.linear.constant.size)
            if not coords:
                total += term.summed()
            elif ((into := self.followers_of_cells(term.linear.coords, cells, coords[0])) >= 0).all():
                total += term.summed(into, coords)
            else:
                total += self._by_variable(term.summed(), coords)
        return total

    @property
    def _owners(self) -> dict[str, pd.Series]:
        """Each device's owner, by the dimension of its kind. Only members own devices."""
        by_dim: dict[str, list[pd.Series]] = {}
        for each in self.owners if self.over == "member" else ():
            by_dim.setdefault(str(each.index.name), []).append(each)
        joined = {dim: pd.concat(parts) for dim, parts in by_dim.items()}
        return {dim: each[~each.index.duplicated()] for dim, each in joined.items()}

    def _by_variable(self, term: Quadratic, coords: Coords) -> Quadratic:
        """A sum that has lost its dimension, split by whose variable each term holds."""
        owner = self.followers_of_columns(coords[0])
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


@dataclass(eq=False)
class Hierarchy:
    """A model's followers."""

    levels: dict[str, LowerLevel] = field(default_factory=dict)  # in the order of their first opening
    open_levels: list[LowerLevel] = field(default_factory=list)
    assigned: set[tuple[str, Any]] = field(default_factory=set)  # to a level or the leader, by kind and name

    @property
    def open_level(self) -> LowerLevel | None:
        return self.open_levels[-1] if self.open_levels else None

    def take_new(self, kind: str, named: Mapping[Any, Any]) -> dict[Any, Any]:
        """Mark the entries as assigned, and return those that were not yet."""
        new = {name: each for name, each in named.items() if (kind, name) not in self.assigned}
        self.assigned.update((kind, name) for name in new)
        return new

    def with_followers_costs(self, leaders: Mapping[str, Term]) -> dict[str, Term]:
        """The costs of the whole: the leader's, and what followers pay to others than the leader.

        A follower's cost whose name is taken gets its level's name too.
        """
        costs = dict(leaders)
        for level in self.levels.values():
            for name, cost in level.costs.items():
                if not cost.to_leader:
                    costs[f"{level.name}_{name}" if name in costs else name] = cost
        return costs
