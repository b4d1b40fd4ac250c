"""Steps and typical periods: a step's predecessor, its weight, and the rows that may link periods."""

from typing import TYPE_CHECKING, Any

import linopy as lp
import numpy as np
import xarray as xr

from ecopt.arrays import Ints
from ecopt.case import Case, TimeAxis
from ecopt.errors import InputError
from ecopt.model.absence import refuse_dropped_terms
from ecopt.model.affine import Affine, coords_of
from ecopt.model.alignment import aligned_to
from ecopt.model.internals import indexes_of
from ecopt.model.quadratic import Quadratic
from ecopt.model.sequence import period_starts
from ecopt.program.program import Program
from ecopt.program.rows import grouping

if TYPE_CHECKING:
    from ecopt.model.core import ModelCore


def previous(m: "ModelCore", variable: lp.Variable, initial: Any, carried: bool) -> Affine:
    coords, axis = coords_of(variable.labels), variable.dims.index("time")
    others = coords[:axis] + coords[axis + 1 :]
    start = Affine.of(initial).arranged(others)
    given, labels = ~np.isnan(start.constant), np.roll(variable.labels.values, 1, axis)
    steps = np.moveaxis(labels, axis, 0)
    last = variable.isel(time=-1)
    is_free = (last.lower < last.upper) & (last.labels >= 0)
    m.assumes_start(variable.name, xr.DataArray(~given, others) & is_free)
    if m.case is not None and m.time.weights:
        starts = np.flatnonzero(np.diff(m.time.period.sel(time=coords[axis]).values, prepend=-1))
        if m.time.sequence and carried:
            steps[starts] = np.moveaxis(period_starts(m, variable, initial), -1, 0)
            return Affine.of_labels(coords, labels)
        steps[starts] = np.where(given, steps[starts], steps[np.roll(starts, -1)])
    first = steps[:1]
    first[...] = np.where(given, -1, first)
    m.stated.wrapped.append(first[first >= 0])
    earlier = Affine.of_labels(coords, labels)
    constant = np.moveaxis(earlier.constant, axis, 0)[:1]
    constant[...] = np.where(given, start.constant, constant)
    if start.terms is None:
        return earlier
    cells = np.moveaxis(np.arange(labels.size).reshape(labels.shape), axis, 0)[0].ravel()
    placed = grouping(cells, labels.size, given.ravel())
    return earlier + Affine(coords, np.zeros(labels.shape), placed @ start.terms)


def weighted(value: Any, case: Case | None) -> Any:
    """Each step of a cost or a goal, times the weight of its period."""
    refuse_dropped_terms(value)
    if case is None or not case.time.weights:
        return value
    value = aligned_to(value, {})
    steps = indexes_of(value).get("time")
    return value if steps is None else value * case.time.weight.sel(time=steps)


def weighted_cost(name: str, amount: Any, case: Case | None, model: lp.Model) -> Any:
    """A cost over the whole year of typical periods. One that cannot be weighted is refused."""
    if case is not None and case.time.weights and "time" not in (dims := indexes_of(aligned_to(amount, {}))):
        by_month = "month" in dims and dims["month"].equals(case.time.in_month.indexes["month"])
        if "day" in dims or ("month" in dims and not by_month):
            dim = "day" if "day" in dims else "month"
            case.time.refuse_weights(f"the cost '{name}' is charged by the calendar {dim}, and")
        if timed := timed_variable(model, Quadratic.of(amount).columns):
            case.time.refuse_weights(f"the cost '{name}' sums '{timed}' over time, and so")
        if by_month and case.time.unordered:
            amount = amount * case.time.covered("M").item()
    return weighted(amount, case)


def timed_variable(model: lp.Model, columns: Ints) -> str | None:
    """The name of the first variable over time that has any of these columns."""
    timed = (each for each in model.variables.data.values() if "time" in each.dims)
    return next((each.name for each in timed if np.isin(columns, each.labels.values).any()), None)


def refuse_links(program: Program, time: TimeAxis) -> None:
    """Refuse a row that links two typical periods, unless the sequence always has them together."""
    order, count = np.array(time.sequence, dtype=int), len(time.weights)
    followed = np.bincount(order[:-1][np.diff(order) == 1], minlength=count)[:-1]
    together = (followed == time.weights[:-1]) & (followed == time.weights[1:])
    group = np.r_[0, np.cumsum(~together)]
    period = np.r_[group[time.period.sel(time=program.horizon).values], -1]
    entries = program.matrix.tocoo()
    of_row, of_column = period[program.row_step[entries.row]], period[program.column_step[entries.col]]
    acts = (entries.data != 0) & ((program.lower != 0) | (program.upper != 0))[entries.col]
    if (linking := entries.row[acts & (of_row != of_column) & (of_row >= 0) & (of_column >= 0)]).size:
        name, rows = next(each for each in program.rows.items() if linking[0] in each[1].positions)
        labels = rows.labels(int(np.flatnonzero(rows.positions == linking[0])[0]))
        when, whose = time.label(labels.pop("time")), "".join(f" of {k} '{v}'" for k, v in labels.items())
        raise InputError(
            f"time.weights: the constraint '{name}'{whose} links two typical periods at {when}, which are "
            "no neighbours in the year. Let the periods start at an hour that nothing spans"
        )
