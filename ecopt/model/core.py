"""What a block sees of a model: linopy's variables and rows, the two ledgers, and levels."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import wraps
from typing import Any, TypeVar, cast

import linopy as lp
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy.alignment import broadcast_to_coords
from linopy.constraints import ConstraintBase

from ecopt.arrays import Floats, Mask
from ecopt.audit.roles import MONEY_ROLES, require_role
from ecopt.case import Case, TimeAxis
from ecopt.errors import ModelError, at, suggest
from ecopt.model.affine import Affine, lagged_sum
from ecopt.model.alignment import aligned_to, in_utc
from ecopt.model.convex import linear_row
from ecopt.model.expressions import AlignedModel, variable_arguments
from ecopt.model.hierarchy import Hierarchy, LowerLevel
from ecopt.model.internals import Linear, as_constraint, column_count, row_data, stated_bounds
from ecopt.model.level import Level, add_cost, opened
from ecopt.model.money import Term
from ecopt.model.parameters import Parameter, default_range, numbers_on
from ecopt.model.periods import previous, weighted, weighted_cost
from ecopt.model.power import PowerLedger
from ecopt.model.quadratic import Quadratic
from ecopt.model.sizes import decide_sizes, prorate_months, size
from ecopt.model.statement import Returned, Statement
from ecopt.model.trace import statement, traced
from ecopt.options import current_settings
from ecopt.program.program import Family, Traits
from ecopt.program.rows import RowData

_ZERO = 1e-9  # what a row without variables may miss its bound by
F = TypeVar("F", bound=Callable[..., Any])


class ModelCore:
    """The part of `ecopt.Model` that states a problem. See docs/blocks.md."""

    def __init__(self, case: Case | None = None, **settings: Any) -> None:
        if not (case is None or isinstance(case, Case)):
            raise ModelError(f"a model takes a Case, not {type(case).__name__}")
        if case is not None:
            case.edited_tables()  # which refuses an edit that would not count
        self.case = case
        self.settings = current_settings().changed(**settings)
        self.power = PowerLedger(self)
        self.blocks: dict[str, Any] = {}  # what each block has returned
        self.hints: dict[str, Any] = {}  # what a block leaves for later blocks, or for a fast path
        self.stated = Statement(invests=case is not None and case.prorates_months)
        self.hierarchy = Hierarchy()
        self._levels: dict[str, Level] = {}
        with self.stated.building():
            self.linopy = AlignedModel(sparse=True)
        self.linopy.owner = self

    @property
    def build_seconds(self) -> float:
        """The time spent in blocks and in the model's methods."""
        return self.stated.build_seconds

    @build_seconds.setter
    def build_seconds(self, seconds: float) -> None:
        self.stated.build_seconds = seconds

    @property
    def time(self) -> TimeAxis:
        """The case's time axis."""
        if self.case is None:
            raise ModelError("this model has no time axis; make it from a case: Model(case)")
        return self.case.time

    @property
    def variables(self) -> lp.Variables:
        """The families of variables by name, as in linopy."""
        return self.linopy.variables

    @property
    def constraints(self) -> lp.Constraints:
        """The families of constraints by name, as in linopy."""
        return self.linopy.constraints

    def named(self, name: str) -> str:
        """A variable's, constraint's or entry's name in the model, with the prefix of a named block."""
        return self.stated.named(name)

    def coords(self, table: xr.Dataset, dim: str) -> list[pd.Index]:
        """The coordinates of a variable by device and step: `dim`, any further dimensions, and time."""
        return [table.indexes[dim], *self.power.further(table), self.time.index]

    @statement
    def add_variables(
        self, *args: Any, unit: str = "", description: str = "", foresight: bool = False, **kwargs: Any
    ) -> lp.Variable:
        """Add an array of variables, as in linopy: `lower`, `upper`, `coords`, `name`, `binary` and so on.

        The `unit` and the `description` go into results and printed equations. A variable needs `foresight`
        if it is decided for the whole horizon, as a size is, and rolling windows then refuse it.
        """
        with self.stated.building():
            given, moving = variable_arguments(args, kwargs), {}
            if given.get("name") is not None:
                given["name"] = self._new_name(given["name"])
            for side, key in enumerate(("lower", "upper")):
                if isinstance(given.get(key), Linear):
                    moving[side] = Affine.of(given[key])
                    given[key] = self.stated.parameters.span(moving[side], self.linopy, side)
            variable = self.linopy.add_variables(**given)
            for side, function in moving.items():
                self.stated.parameters.add_bound(variable, side, function)
        traits = Traits(unit, description, foresight=foresight, block=self.stated.block)
        self.stated.column_traits[variable.name] = traits
        return variable

    def add_parameter(
        self,
        value: Any,
        name: str,
        *,
        coords: Any = None,
        within: tuple[Any, Any] | None = None,
        unit: str = "",
        description: str = "",
    ) -> Parameter:
        """Data for costs, right-hand sides and bounds, whose `value` can change between solves.

        `within` is its least and its most. Blocks that derive bounds from it, such as the meter's, use that
        range, which by default is ten times the largest first value either way.
        """
        if coords is None:
            timed = isinstance(value, list | tuple | np.ndarray) and self.case is not None
            along_time = timed and np.shape(value) == (len(self.time),)
            coords = [self.time.index] if along_time else Affine.of(value).coords
        coords = tuple(map(in_utc, coords))
        values = numbers_on(coords, value, name)
        lower, upper = within or default_range(values)
        variable = self.add_variables(lower, upper, [*coords], name=name, unit=unit, description=description)
        return self.stated.parameters.add(variable, values, within is not None)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The parameters by name, with those that the setting `parameters` has made of the case's data."""
        return dict(self.stated.parameters.handles)

    def changeable(self, table: xr.Dataset, key: str) -> Any:
        """A key of a table of the case: its array, or a parameter if the setting `parameters` has it."""
        if key not in self.settings.parameters:
            return table[key]
        if key not in self.stated.parameters.of_case:
            with self.stated.calling(""):
                self.add_parameter(table[key], key, unit=table[key].attrs.get("units", ""))
            self.stated.parameters.of_case.add(key)
        return self.parameters[key].sel({dim: table.indexes[dim] for dim in table[key].dims})

    def size(self, table: xr.Dataset, key: str) -> Any:
        """A key of the type `Size`: its numbers, or a variable by device if any of them is a range.

        The variable's yearly cost enters the money ledger. In it, a size that is given lies between equal
        bounds, and one that is unset or infinite is 0. A record of this very `table` gets the size built.
        """
        with self.stated.building():
            return size(self, table, key)

    @statement
    def add_constraints(
        self,
        lhs: Any,
        sign: Any = None,
        rhs: Any = None,
        name: str | None = None,
        coords: Any = None,
        mask: Any = None,
        *,
        unit: str = "",
        description: str = "",
        lazy: bool = False,
        physical: bool = False,
        ahead: bool = False,
        cautious: bool = False,
        implied: bool = False,
        explain: Callable[..., str] | None = None,
        **kwargs: Any,
    ) -> ConstraintBase:
        """Add an array of constraints, as in linopy, but no row vanishes unless `mask` leaves it out.

        Parameters
        ----------
        lazy
            The rows reach the solver only when they are violated.
        physical
            In an infeasible model, they are blamed last.
        ahead
            A rolling window also keeps the later rows, as if no later window did anything.
        cautious
            They forbid more than they must, as a polygon inside a circle does, and the laws allow that.
        implied
            They are cuts, which only tighten a MILP's relaxation, so shadow prices leave them out.
        explain
            `explain(amount, **labels)` puts the shortfall of an infeasible row into words.
        """
        with self.stated.building():
            stated = as_constraint(self.linopy, *linear_row(self, lhs, sign, rhs, name, mask), coords)
            grid, lower, upper = stated_bounds(stated)
            wanted: Mask = np.ones(lower.shape, dtype=bool)
            if mask is not None:
                mask = aligned_to(mask, {index.name: index for index in grid})
                wanted = broadcast_to_coords(mask, list(grid), label="mask").values.astype(bool).ravel()
            if (absent := np.flatnonzero(wanted & np.isnan(lower))).size:
                first = ", ".join(f"{k} {v}" for k, v in Family(grid, absent, absent).labels(0).items())
                subject = f"constraint '{name}'" if name else "a constraint"
                raise ModelError(
                    f"{subject}: {absent.size} of its rows are absent, the first at {first}. "
                    "A shift, a masked variable or a NaN does that; use fillna, or leave them out with mask="
                )
            if (name := name and self.named(name)) in self.linopy.constraints.data:
                raise ModelError(
                    f"constraint '{name}' is already in the model. Use m.remove_constraints, or call "
                    'its block under a name of its own, as in name="second"'
                )
            added = self.linopy.add_constraints(stated, name=name, mask=mask, **kwargs)
            wanted[row_data(added).cells] = False
            # linopy drops a row that has no variable, also one that cannot hold.
            if (broken := np.flatnonzero(wanted & ((lower > _ZERO) | (upper < -_ZERO)))).size:
                rows = RowData(grid, broken, sp.csr_array((broken.size, 0)), lower[broken], upper[broken])
                self.stated.broken_rows[added.name] = rows
        self.stated.row_traits[added.name] = Traits(
            unit, description, lazy, physical, explain, ahead, cautious, implied, block=self.stated.block
        )
        if not self.power.sealed:
            self.stated.device_rows.add(added.name)
        return added

    def remove_constraints(self, name: str) -> None:
        """Drop a family of constraints. An audit that restates it still runs, and may then fail."""
        if name not in self.constraints.data:
            raise ModelError(f"the model has no constraint '{name}'; {suggest(name, self.constraints)}")
        with self.stated.building():
            self.linopy.remove_constraints(name)
        for known in (self.stated.row_traits, self.stated.broken_rows, self.power.demand_rows):
            known.pop(name, None)

    def level(self, name: str, over: str | None = None) -> AbstractContextManager[Level]:
        """Whatever is added inside belongs to a follower, or to one for each label of the dimension `over`.

        A level follows the one in which it is first opened, and can be opened again by name.
        """
        if not (isinstance(name, str) and name.strip()):
            raise ModelError(f"a level's name is text, not {name!r}")
        if not (over is None or isinstance(over, str)):
            raise ModelError(f"level '{name}': over is the name of a dimension, not {type(over).__name__}")
        if name not in self._levels:
            self.hierarchy.levels[name] = LowerLevel(name, self.hierarchy.open_level, over, self.linopy)
            self._levels[name] = Level(self, self.hierarchy.levels[name])
        if over not in (None, (level := self._levels[name]).over):
            raise ModelError(f"level '{name}' was first opened with over={level.over!r}, not {over!r}")
        return opened(self, level)

    @property
    def levels(self) -> Mapping[str, Level]:
        """The levels by name, in the order in which they were first opened."""
        return dict(self._levels)

    @statement
    def cost(
        self, name: str, amount: Any, payer: str | xr.DataArray = "", payee: Any = "", *, role: str = "other"
    ) -> None:
        """Enter money that is paid; a revenue is negative. The open level, or else the model, minimises it.

        A `payer` is a member's name, and is empty for the community. What a level pays with `payee=m` is its
        `payment`. The `role` is "import", "export", "fee", "flexibility", "investment" or "other".
        """
        level, to_leader = self.hierarchy.open_level, payee is self
        if level is None and to_leader:
            raise ModelError(f"cost '{name}': only a level can pay the model")
        require_role(f"cost '{name}'", role, MONEY_ROLES)
        payee = "leader" if to_leader else payee.name if isinstance(payee, Level) else payee
        with self.stated.building():
            name = self.stated.declare(name)
            with at(f"cost '{name}'", ModelError):
                amount = weighted_cost(name, amount, self.case, self.linopy)
                term = Term.of(amount, payer, payee, role, to_leader)
            if level is None:
                self.stated.money.add(name, term)
                prorate_months(self)
            else:
                add_cost(self, level, name, term)

    @property
    @traced
    def total_cost(self) -> lp.LinearExpression:
        """The sum of the leader's money ledger, which takes no more terms after this."""
        return self.stated.money.total(column_count(self.linopy)).expression(self.linopy)

    @property
    def cost_terms(self) -> tuple[str, ...]:
        """The names in the money ledger so far."""
        return tuple(self.stated.money.terms)

    @property
    def has_goal(self) -> bool:
        """Whether `minimize` or `maximize` has replaced the cost."""
        return self.stated.goal is not None

    @statement
    def minimize(self, goal: Any) -> None:
        """Minimise the sum of `goal` instead of the cost. Inside a level, this is the level's goal."""
        self._set_goal(1, goal)

    @statement
    def maximize(self, goal: Any) -> None:
        """Maximise the sum of `goal` instead of minimising the cost. Inside a level, as the level's goal."""
        self._set_goal(-1, goal)

    @statement
    def break_ties(self, goal: Any, *, keep_integers: bool = False) -> None:
        """Among the optimal schedules, take one with the least sum of `goal`. Earlier calls rank higher.

        With `keep_integers` it looks only among those with the integers as found, which takes just an LP.
        """
        self.stated.tie_breaks.append((Affine.of(weighted(goal, self.case)), keep_integers))

    def exclusive(self, first: lp.Variable, second: lp.Variable) -> None:
        """Never let both be above zero in the same cell. Binaries are added only where the LP needs them."""
        try:
            both = xr.broadcast(*xr.align(first.labels, second.labels, join="exact", copy=False))
        except ValueError:
            raise ModelError(f"exclusive: '{first.name}' and '{second.name}' differ in labels") from None
        pairs = np.stack([each.values.ravel() for each in both])
        self.stated.exclusive[first.name, second.name] = pairs[:, (pairs >= 0).all(axis=0)]

    @traced
    def previous(
        self, variable: lp.Variable, initial: Any = np.nan, *, carried: bool = True
    ) -> lp.LinearExpression:
        """A variable one step earlier. Before the first step it is `initial`, or its last value where NaN.

        With no `initial`, each typical period is a cycle of its own. Along `time.sequence` the variable
        passes from period to period, unless it is not `carried`, as a count within a stay is not.
        """
        with self.stated.building():
            return previous(self, variable, initial, carried).expression(self.linopy)

    def final(self, variable: lp.Variable) -> lp.Variable:
        """A state at the end of the horizon, of each typical period, or of their sequence."""
        if self.time.sequence and variable.name in self.stated.carried:
            own = {dim: index for dim, index in variable.indexes.items() if dim != "time"}
            return self.stated.carried[variable.name].end.sel(own)
        ends = np.flatnonzero(np.diff(self.time.period.values, append=-1))
        return variable.isel(time=ends[[self.time.sequence[-1]]] if self.time.sequence else ends)

    def assumes_start(self, name: str, where: xr.DataArray) -> None:
        """Say that these devices' state at the start was not measured. `previous` does so for a cycle."""
        where = where.any(where.dims[1:])
        if where.any():
            names = [str(each) for each in where[where.dims[0]].values[where.values]] if where.ndim else []
            self.stated.assumed_starts[name] = names

    @traced
    def lagged_sum(self, variable: lp.Variable, weights: Any) -> lp.LinearExpression:
        """weights[0] × a variable + weights[1] × its value a step earlier + ..., from zero before the start.

        `weights` is a list, or an array with the dimension "lag".
        """
        return lagged_sum(variable.labels, weights).expression(self.linopy)

    def bounds(self, expression: Any) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and the most that the bounds of its variables allow an expression to be."""
        affine = Affine.of(expression)
        least, most = self.stated.span(affine, self.linopy)
        return affine.labelled(least), affine.labelled(most)

    def output(
        self, name: str, expression: Any, *, of: Sequence[Any] = (), unit: str = "", description: str = ""
    ) -> None:
        """Give an expression's value in `result.data`.

        It may also be a function that makes a DataArray. That gets the values of the expressions `of`, as
        DataArrays, or else the whole solution, as an array by linopy's labels.
        """
        if not isinstance(of, list | tuple) or (of and not callable(expression)):
            raise ModelError(f"output '{name}': `of` is a list of expressions, whose values a function gets")
        arguments = [Affine.of(each) for each in of]

        def of_arguments(values: Floats) -> Any:
            return expression(*(each.evaluated(values).copy() for each in arguments))

        if not callable(expression):
            expression = Affine.of(expression).evaluated
        name = self._new_name(name)
        self.stated.outputs[name] = (of_arguments if of else expression, Traits(unit, description))

    def only_prices(self, variable: str, *constraints: str) -> None:
        """Declare an epigraph variable, such as a peak, which only these constraints bound from below.

        Where no other row holds it up, the audit then expects it to be no more than is due.
        """
        known = variable if self.named(variable) not in self.linopy.variables else self.named(variable)
        self.stated.charges[known] = (*constraints, *map(self.named, constraints))

    def record(self, name: str, inputs: xr.Dataset, decided: Mapping[str, Any] | None = None) -> None:
        """Keep what a block was given with the result, where the audit of that name reads it.

        The keys in `decided` take the values that its expressions have in the solution.
        """
        if not isinstance(inputs, xr.Dataset):
            raise ModelError(f"record '{name}': takes an xarray Dataset, not {type(inputs).__name__}")
        if unknown := [key for key in decided or {} if key not in inputs]:
            raise ModelError(f"record '{name}': the decided '{unknown[0]}' is not in the dataset")
        name = self.stated.declare(name)
        functions = {key: Affine.of(each) for key, each in (decided or {}).items()}
        self.stated.decided[name] = {key: each for key, each in functions.items() if each.terms is not None}
        self.stated.inputs[name] = self.stated.recorded[name] = inputs
        self.stated.recorded_by[name] = self.stated.block
        self.stated.given_to[name] = self.stated.given
        decide_sizes(self)

    def _set_goal(self, sense: int, goal: Any) -> None:
        goal = weighted(goal, self.case)
        if (level := self.hierarchy.open_level) is not None:
            return level.set_goal(sense, goal, by_model=True)
        try:
            self.stated.goal = (sense, Quadratic.of(goal))
        except ModelError as error:
            raise ModelError(f"the goal {error}") from None

    def _new_name(self, name: str) -> str:
        if self.named(name) in self.linopy.variables or self.named(name) in self.stated.outputs:
            raise ModelError(
                f"'{self.named(name)}' is already in the model. To call a block again, give it a name of its "
                'own, as in name="second"'
            )
        return self.stated.declare(name)


def binaries(m: ModelCore, where: xr.DataArray, **about: Any) -> lp.Variable:
    """A binary in each cell of `where` that is true, and zero in the others."""
    return m.add_variables(0, where.astype(float), integer=True, unit="1", **about)


def block(function: F) -> F:
    """Run a function of a model under linopy's strict semantics: labels must match, and NaN is refused.

    The block gains the keyword `name`, which goes before all that it adds, so that it can be called again.
    """
    parameters = inspect.signature(function).parameters.values()
    has_own_name = any(each.name == "name" or each.kind is each.VAR_KEYWORD for each in parameters)

    @wraps(function)
    def run(m: ModelCore, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(m, ModelCore):
            raise ModelError(f"{function.__name__}: the first argument is the model, not {type(m).__name__}")
        stated = m.stated
        ids = map(id, (*args, *kwargs.values()))
        sources = [stated.returned[each] for each in ids if each in stated.returned]
        given, known = tuple(name for each in sources for name in each.names), len(stated.declared)
        if (name := None if has_own_name else kwargs.pop("name", None)) is None:
            # A block that builds on what a named one has returned takes that name.
            calls = {each.call for each in sources} - {""}
            call = stated.call or (calls.pop() if len(calls) == 1 else "")
        elif isinstance(name, str) and name.strip():
            call = stated.named(name)
        else:
            raise ModelError(f"{function.__name__}: a block's name is text, not {name!r}")
        with stated.calling(call, given), stated.building(function.__name__):
            stated.callers[function.__name__] = set(filter(None, stated.open_blocks))
            if str(function.__module__).startswith("ecopt."):
                stated.shipped.add(function.__name__)
            try:
                m.blocks[stated.named(function.__name__)] = made = function(m, *args, **kwargs)
            except AttributeError as error:
                bound = inspect.signature(function).bind(m, *args, **kwargs).arguments
                wrong = [key for key, each in bound.items() if each is error.obj and each is not m]
                if not wrong or function.__name__ not in stated.shipped:
                    raise
                kind = type(error.obj).__name__
                raise ModelError(
                    f"{function.__name__}: the {kind} given as `{wrong[0]}` has no '{error.name}'"
                ) from error
        if not (made is None or isinstance(made, str | int | float) or any(made is each for each in args)):
            stated.returned.setdefault(id(made), Returned(made, call, (*given, *[*stated.declared][known:])))
        return made

    return cast(F, run)
