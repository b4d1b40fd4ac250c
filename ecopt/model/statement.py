"""All that a model's blocks have declared beyond linopy's variables and rows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import linopy as lp
import numpy as np
import xarray as xr

from ecopt.arrays import Floats, Ints
from ecopt.model.affine import Affine
from ecopt.model.internals import column_bounds
from ecopt.model.money import MoneyLedger
from ecopt.model.parameters import Parameters
from ecopt.model.quadratic import Quadratic
from ecopt.model.sequence import Carried
from ecopt.program.cones import Cones
from ecopt.program.program import Traits
from ecopt.program.rows import RowData


class PrintedForm(NamedTuple):
    """A function of the model that states some of a block's rows as a reader knows them."""

    block: str
    rows: tuple[str, ...]  # those that it replaces
    state: Callable[[Any], object]


class Returned(NamedTuple):
    """What a block has returned, the name of its call, and the names that it has declared or was given."""

    value: object
    call: str
    names: tuple[str, ...]


@dataclass(eq=False)
class Statement:
    """`m.stated`: the model's methods write it, and assembly, solving and reports read it."""

    money: MoneyLedger = field(default_factory=MoneyLedger)
    goal: tuple[int, Quadratic] | None = None  # 1 to minimise, -1 to maximise
    tie_breaks: list[tuple[Affine, bool]] = field(default_factory=list)
    column_traits: dict[str, Traits] = field(default_factory=dict)
    row_traits: dict[str, Traits] = field(default_factory=dict)
    broken_rows: dict[str, RowData] = field(default_factory=dict)  # with no variable, and cannot hold
    exclusive: dict[tuple[str, str], Ints] = field(default_factory=dict)
    cones: list[Cones] = field(default_factory=list)
    relied_on: list[tuple[Ints, Floats, Floats]] = field(default_factory=list)  # bounds that were read
    wrapped: list[Ints] = field(default_factory=list)  # last steps that stand for the one before the first
    carried: dict[str, Carried] = field(default_factory=dict)  # the states along `time.sequence`
    assumed_starts: dict[str, list[str]] = field(default_factory=dict)  # see ModelCore.assumes_start
    charges: dict[str, tuple[str, ...]] = field(default_factory=dict)  # see ModelCore.only_prices
    inputs: dict[str, xr.Dataset] = field(default_factory=dict)
    recorded: dict[str, xr.Dataset] = field(default_factory=dict)  # the very objects that were given
    sizes: list[tuple[xr.Dataset, str, lp.Variable]] = field(default_factory=list)  # table, key, variable
    invests: bool = False  # whether a size with a price is to be chosen
    decided: dict[str, dict[str, Affine]] = field(default_factory=dict)
    recorded_by: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, tuple[Callable[[Floats], xr.DataArray], Traits]] = field(default_factory=dict)
    parameters: Parameters = field(default_factory=Parameters)
    device_rows: set[str] = field(default_factory=set)  # stated before the power ledger was read
    edits: int = 0  # counts the calls that may have changed the model
    open_blocks: list[str] = field(default_factory=list)
    callers: dict[str, set[str]] = field(default_factory=dict)  # the blocks open when one ran, with itself
    shipped: set[str] = field(default_factory=set)  # the blocks that are ecopt's own
    call: str = ""  # the name that the open block was called under
    given: tuple[str, ...] = ()  # the names behind those arguments of the open block that blocks returned
    given_to: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the same, by record
    declared: dict[str, tuple[str, str]] = field(default_factory=dict)  # by name, its call and its block
    returned: dict[int, Returned] = field(default_factory=dict)  # by id
    printed_forms: dict[str, PrintedForm] = field(default_factory=dict)  # by call
    nonlinear_rows: dict[str, tuple[Any, Traits]] = field(default_factory=dict)  # of those forms
    build_seconds: float = 0.0

    @property
    def sense(self) -> int:
        """1 if the objective is minimised, and -1 if it is maximised."""
        return 1 if self.goal is None else self.goal[0]

    @property
    def objective_terms(self) -> list[Quadratic]:
        """What sums to the leader's objective, in its own sense."""
        return [term.amount for term in self.money.terms.values()] if self.goal is None else [self.goal[1]]

    @property
    def block(self) -> str:
        """The innermost block that is open."""
        return next((name for name in reversed(self.open_blocks) if name), "")

    def named(self, name: str) -> str:
        return f"{self.call}_{name}" if self.call else name

    def declare(self, name: str) -> str:
        """The name in the model of a variable, an entry of a ledger or a record."""
        self.declared[self.named(name)] = (self.call, self.block)
        return self.named(name)

    def plain_names(self, record: str) -> dict[str, str]:
        """The renaming under which a record's audits find what its block has added or was given.

        Failing that, they find the names of its call, and unnamed ones that no such block has declared.
        """
        call = self.declared[record][0]
        of_call = [name for name, (by, _) in self.declared.items() if call and by == call]
        own = [name for name, origin in self.declared.items() if origin == self.declared[record]]
        by_plain = {self._plain(name): name for name in (*of_call, *self.given_to[record], *own)}
        blocks = {self.declared[name][1] for name in of_call}
        hidden = {
            name: f"{name} (unnamed)"
            for name, (by, block) in self.declared.items()
            if not by and (block in blocks or name in by_plain)
        }
        return hidden | {name: plain for plain, name in by_plain.items()}

    def _plain(self, name: str) -> str:
        return name.removeprefix(f"{self.declared[name][0]}_")

    def print_instead(self, block: str, rows: tuple[str, ...], state: Callable[[Any], object]) -> None:
        """Print these rows of the open call as `state` adds them, under the name of this block."""
        self.printed_forms[self.call] = PrintedForm(block, tuple(map(self.named, rows)), state)

    def print_nonlinear(self, row: Any, name: str, description: str) -> None:
        """Add a quadratic row that need not be convex to a printed form."""
        self.nonlinear_rows[self.named(name)] = (row, Traits(description=description, block=self.block))

    def span(self, affine: Affine, model: lp.Model) -> tuple[Floats, Floats]:
        """An expression's lower and upper bound. The variables' bounds must not be widened after this."""
        if affine.terms is None:
            return affine.constant, affine.constant
        lower, upper = column_bounds(model)
        used = affine.columns
        least = lower[used] if lower[used].any() else np.zeros(1)  # as for most flows, which saves memory
        self.relied_on.append((used.astype(np.int32), least, upper[used]))
        return affine.span(lower, upper)

    @contextmanager
    def calling(self, name: str, given: tuple[str, ...] = ()) -> Iterator[None]:
        outer, self.call, self.given = (self.call, self.given), name, given
        try:
            yield
        finally:
            self.call, self.given = outer

    @contextmanager
    def building(self, block: str = "") -> Iterator[None]:
        """Time a call, and align strictly in it alone: set globally, that changes other packages' models."""
        started = perf_counter()
        self.open_blocks.append(block)
        self.edits += 1
        try:
            with lp.options:
                lp.options.set_value(semantics="v1", warn_on_densify=False)
                yield
        finally:
            self.open_blocks.pop()
            if not self.open_blocks:
                self.build_seconds += perf_counter() - started
