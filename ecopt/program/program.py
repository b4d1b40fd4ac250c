"""A model as the matrix that solvers and fast paths work on, with its labels kept."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from numpy.typing import NDArray

from ecopt.arrays import Floats, Ints, Mask
from ecopt.options import Settings
from ecopt.program.rows import Coords, RowData, padded, widened

Renumber = Callable[[Ints], Ints]  # to new positions, with -1 for what is left out
Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Traits:
    """What a modeller says of a family of variables or rows."""

    unit: str = ""
    description: str = ""
    lazy: bool = False
    physical: bool = False
    explain: Callable[..., str] | None = None
    ahead: bool = False
    cautious: bool = False
    implied: bool = False  # a row is then a cut, and a column's upper bound follows from the demand
    foresight: bool = False
    auxiliary: bool = False  # left out of results
    demand: float = 0  # a row's coefficient of the community's net demand
    block: str = ""  # the innermost that was open


@dataclass(frozen=True, eq=False)
class Family:
    """All columns or rows of one name. Those at `positions` are the flat `cells` of `coords`."""

    coords: Coords
    cells: Ints
    positions: Ints
    traits: Traits = Traits()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(index) for index in self.coords)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(str(index.name) for index in self.coords)

    def along(self, dim: str) -> Ints:
        """Each entry's position along a dimension, or -1 if the family lacks it."""
        if dim not in self.dims:
            return np.full(len(self.cells), -1)
        axis = self.dims.index(dim)
        return self.cells // math.prod(self.shape[axis + 1 :]) % self.shape[axis]

    def cells_without(self, dim: str) -> Ints:
        """Each entry's flat cell on the other dimensions. Entries that differ only in `dim` share one."""
        if dim not in self.dims:
            return self.cells
        length, *later = self.shape[self.dims.index(dim) :]
        inner = math.prod(later)
        return self.cells // (inner * length) * inner + self.cells % inner

    def cells_on(self, coords: Coords) -> Ints:
        """Each entry's flat cell on other coordinates of its dimensions, or -1 if they lack its labels."""
        own, new = ({str(index.name): index for index in each} for each in (self.coords, coords))
        if list(own) == list(new) and all(map(pd.Index.equals, coords, self.coords)):
            return self.cells
        places = [index.get_indexer(own[dim])[self.along(dim)] for dim, index in new.items()]
        cells = np.ravel_multi_index(places, tuple(map(len, coords)), mode="clip")
        return np.where(np.min(places, axis=0) >= 0, cells, -1)

    def labels(self, entry: int) -> dict[str, Any]:
        places = np.unravel_index(self.cells[entry], self.shape)
        return {str(index.name): index[place] for index, place in zip(self.coords, places, strict=True)}

    def labelled(self, values: NDArray[Any]) -> xr.DataArray:
        """Its entries of the program's `values` on its coordinates, and zero where it has none."""
        cells = np.zeros(self.shape)
        cells.flat[self.cells] = values[self.positions] + 0.0  # no negative zeros
        return xr.DataArray(cells, self.coords)

    def is_like(self, other: "Family") -> bool:
        """Whether both have the same cells of the same coordinates."""
        same_axes = self.shape == other.shape and all(map(pd.Index.equals, self.coords, other.coords))
        return same_axes and np.array_equal(self.cells, other.cells)

    def renumbered(self, position: Ints) -> "Family":
        """The family at new positions, without the entries whose position is -1."""
        kept = position[self.positions] >= 0
        return replace(self, cells=self.cells[kept], positions=position[self.positions[kept]])

    def grid(self, *dims: str) -> Ints:
        """The positions as an array over `dims`, with -1 where there is none."""
        positions = np.full(self.shape, -1)
        positions.flat[self.cells] = self.positions
        return positions.transpose([self.dims.index(dim) for dim in dims]) if dims else positions


class Structure:
    """What a program holds beyond its matrix: a hint that a method may exploit, or a demand.

    A transformation may drop a hint. A demand is part of the problem, so it must renumber itself or raise.
    """

    is_demand: ClassVar[bool] = False
    methods: ClassVar[tuple[Any, ...]] = ()  # of the solve chain, for programs that have this structure

    def renumbered(self, column: Renumber, row: Renumber, values: Floats | None = None) -> Self | None:
        """What is left of it in a part of the program, such as a window, or in a larger one.

        The columns that are left out stand at the whole program's `values`, or else at zero.
        """
        return None

    def violations(self, values: Floats) -> dict[str, Floats]:
        """By constraint name, how far `values` miss what it demands, relative to the size of its terms."""
        return {}

    def require(self, settings: Settings) -> None:
        """Refuse settings under which it would have been built otherwise."""

    def differs_from(self, other: "Structure", settings: Settings) -> bool:
        """Whether it holds other series than its like in another program."""
        return False

    def linearised(self, program: "Program", values: Floats, settings: Settings) -> "Program":
        """The program with its nonlinear physics as the tangent at `values`. New rows come last."""
        return program

    def shadow_prices(
        self, program: "Program", duals: Floats, values: Floats, meter_price: xr.DataArray
    ) -> dict[str, xr.DataArray]:
        """Prices of its own over time, such as those at buses, as linear functions of the duals."""
        return {}


@dataclass(frozen=True, eq=False)
class TieBreak:
    """A cost to minimise among the solutions that are best in every earlier one."""

    cost: Floats
    keep_integers: bool = False


def _marked(side: Literal["columns", "rows"], trait: str) -> "cached_property[Mask]":
    """A property of a program: the mask of the columns or rows whose family has this trait."""

    def mask(program: "Program") -> Mask:
        marked = np.zeros(len(program.cost if side == "columns" else program.row_lower), dtype=bool)
        for family in getattr(program, side).values():
            marked[family.positions] = getattr(family.traits, trait)
        return marked

    return cached_property(mask)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + x @ hessian @ x / 2 + offset` within the bounds of `x` and of `matrix @ x`.

    A column is the variable with that label in linopy; a masked one is fixed at zero.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    matrix: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0
    columns: Mapping[str, Family] = field(default_factory=dict)
    rows: Mapping[str, Family] = field(default_factory=dict)
    exclusive: Ints = field(default_factory=lambda: np.zeros((2, 0), dtype=int))  # pairs of columns
    tie_breaks: tuple[TieBreak, ...] = ()
    wrapped: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))  # see ModelCore.previous
    structures: tuple[Structure, ...] = ()
    hessian: sp.csr_array | None = None
    sense: int = 1  # -1 if the modeller maximises, and the objective is the negative of that goal

    def objective(self, values: Floats) -> float:
        """The objective at these values."""
        curved = 0.0 if self.hessian is None else values @ (self.hessian @ values) / 2
        return float(self.cost @ values + curved + self.offset)

    def with_objective(self, cost: Floats) -> "Program":
        """The program with this linear cost as its only goal."""
        return replace(self, cost=cost, offset=0.0, hessian=None, tie_breaks=())

    def violations(self, values: Floats) -> dict[str, Floats]:
        """By constraint name, how far `values` miss what its structures demand."""
        found: dict[str, Floats] = {}
        for structure in self.structures:
            for name, missed in structure.violations(values).items():
                found[name] = np.r_[found.get(name, []), missed.ravel()]
        return found

    def linearised(self, values: Floats, settings: Settings) -> "Program":
        """The program with each structure's physics as its tangent at `values`; itself if all are linear."""
        program = self
        for structure in self.structures:
            program = structure.linearised(program, values, settings)
        return program

    def find(self, kind: type[Kind]) -> list[Kind]:
        """Its structures of this kind."""
        return [each for each in self.structures if isinstance(each, kind)]

    def moved_structures(
        self, column: Renumber, row: Renumber, values: Floats | None = None
    ) -> tuple[Structure, ...]:
        moved = (each.renumbered(column, row, values) for each in self.structures)
        return tuple(each for each in moved if each is not None)

    def relaxed(self) -> "Program":
        """The continuous relaxation."""
        return replace(self, integer=np.zeros_like(self.integer)) if self.integer.any() else self

    def fixed(self, columns: Ints | Mask, values: Floats) -> "Program":
        """The program with these columns held at their entries in `values`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values[columns]
        return replace(self, lower=lower, upper=upper)

    def with_room_for_demand(self) -> "Program":
        """The program with wider bounds where they follow from the demand, for its shadow price."""
        return replace(self, upper=self.upper + self.bounded_by_demand)

    def freed(self, rows: Mask) -> "Program":
        """The program with no bounds on these rows."""
        lower, upper = np.where(rows, -np.inf, self.row_lower), np.where(rows, np.inf, self.row_upper)
        return replace(self, row_lower=lower, row_upper=upper)

    lazy = _marked("rows", "lazy")
    physical = _marked("rows", "physical")
    cuts = _marked("rows", "implied")
    ahead = _marked("rows", "ahead")
    bounded_by_demand = _marked("columns", "implied")
    foresight = _marked("columns", "foresight")

    @cached_property
    def horizon(self) -> pd.Index:
        """The longest time index; some families have only a part of it."""
        families = (*self.columns.values(), *self.rows.values())
        indexes = (index for family in families for index in family.coords if index.name == "time")
        return max(indexes, key=len, default=pd.Index([]))

    @cached_property
    def row_step(self) -> Ints:
        """The time step of each row, or -1."""
        return steps_of(self.rows, len(self.row_lower), self.horizon)

    @cached_property
    def column_step(self) -> Ints:
        return steps_of(self.columns, len(self.cost), self.horizon)

    @cached_property
    def row_scale(self) -> Floats:
        """Each row's largest coefficient, which turns a violation into the unit of its variables."""
        largest, filled = np.zeros(len(self.row_lower)), np.diff(self.matrix.indptr) > 0
        largest[filled] = np.maximum.reduceat(np.abs(self.matrix.data), self.matrix.indptr[:-1][filled])
        return np.where(largest > 0, largest, 1.0)

    def violation(self, values: Floats) -> Floats:
        """How far each row lies outside its bounds."""
        activity = self.matrix @ values
        return np.asarray(np.maximum(0, np.maximum(self.row_lower - activity, activity - self.row_upper)))

    def reduced_cost(self, duals: Floats) -> Floats:
        return np.asarray(self.cost - duals @ self.matrix)

    def part(self, columns: Mask, rows: Mask, *, labelled: bool = False) -> "Program":
        """These columns and rows alone, numbered anew, for the first goal. Structures come with labels."""
        column, row = (np.where(kept, np.cumsum(kept) - 1, -1) for kept in (columns, rows))
        part = Program(
            self.cost[columns],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            self.offset,
            exclusive=column[self.exclusive[:, columns[self.exclusive].all(axis=0)]],
            hessian=None if self.hessian is None else self.hessian[columns][:, columns],
        )
        if not labelled:
            return part
        return replace(
            part,
            columns={name: each.renumbered(column) for name, each in self.columns.items()},
            rows={name: each.renumbered(row) for name, each in self.rows.items()},
            structures=self.moved_structures(column.take, row.take),
        )

    def with_rows(self, name: str, rows: RowData, traits: Traits = Traits()) -> "Program":
        positions = len(self.row_lower) + np.arange(len(rows.cells))
        while name in self.rows:
            name += "_"
        return replace(
            self,
            matrix=sp.vstack([self.matrix, widened(rows.terms, len(self.cost))], format="csr"),
            row_lower=np.r_[self.row_lower, rows.lower],
            row_upper=np.r_[self.row_upper, rows.upper],
            rows={**self.rows, name: Family(rows.coords, rows.cells, positions, traits)},
        )

    def with_columns(
        self, entries: sp.sparray | None, cost: Floats, upper: Any, integer: bool = False, lower: Any = 0.0
    ) -> "Program":
        """The program with more columns, which have `entries` in the present rows, or none."""
        count = len(cost)
        entries = sp.csr_array((len(self.row_lower), count)) if entries is None else entries
        return replace(
            self,
            cost=np.r_[self.cost, cost],
            tie_breaks=tuple(replace(each, cost=np.pad(each.cost, (0, count))) for each in self.tie_breaks),
            lower=np.r_[self.lower, np.full(count, lower)],
            upper=np.r_[self.upper, np.full(count, upper)],
            integer=np.r_[self.integer, np.full(count, integer)],
            matrix=sp.hstack([self.matrix, entries], format="csr"),
            hessian=None if self.hessian is None else padded(self.hessian, len(self.cost) + count),
        )


def steps_of(families: Mapping[str, Family], count: int, horizon: pd.Index) -> Ints:
    """The step of each of `count` columns or rows, or -1."""
    steps = np.full(count, -1)
    for family in families.values():
        for index in (index for index in family.coords if index.name == "time"):
            own = family.along("time")
            steps[family.positions] = own if len(index) == len(horizon) else horizon.get_indexer(index)[own]
    return steps


def name_of(families: Mapping[str, Family], position: int) -> str:
    return next((name for name, family in families.items() if position in family.positions), "")
