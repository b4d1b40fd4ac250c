"""Typical periods: what is over time is weighted, and what cannot be is refused."""

from typing import Any

import linopy as lp
import numpy as np

from ecopt.case import Case, TimeAxis
from ecopt.errors import InputError
from ecopt.model.affine import Affine
from ecopt.model.alignment import aligned_to
from ecopt.model.internals import indexes_of
from ecopt.model.quadratic import Quadratic
from ecopt.program.program import Program


def weighted(value: Any, case: Case | None) -> Any:
    """Each step of an array or an expression, times the weight of its period."""
    if case is None or not case.time.weights:
        return value
    value = aligned_to(value, {})
    steps = indexes_of(value).get("time")
    return value if steps is None else value * case.time.weight.sel(time=steps)


def weighted_cost(name: str, amount: Any, case: Case | None, model: lp.Model) -> Any:
    """An `Affine` is the linear part of a cost that has been weighted."""
    if isinstance(amount, Affine) or case is None or not case.time.weights:
        return amount
    if "time" not in (dims := indexes_of(aligned_to(amount, {}))):
        for dim in {"day", "month"} & set(dims):
            case.time.refuse_weights(f"the cost '{name}' is charged by the calendar {dim}, and")
        parts = Quadratic.of(amount)
        held = np.r_[parts.linear.columns, parts.products.first, parts.products.second]
        for each in model.variables.data.values():
            if "time" in each.dims and np.isin(held, each.labels.values).any():
                case.time.refuse_weights(f"the cost '{name}' sums '{each.name}' over time, and so")
    return weighted(amount, case)


def refuse_links(program: Program, time: TimeAxis) -> None:
    """Neighbours on the time axis are none in the year that the periods stand for."""
    period = np.r_[time.period.sel(time=program.horizon).values, -1]
    entries = program.matrix.tocoo()
    of_row, of_column = period[program.row_step[entries.row]], period[program.column_step[entries.col]]
    acts = (entries.data != 0) & ((program.lower != 0) | (program.upper != 0))[entries.col]
    if (linking := entries.row[acts & (of_row != of_column) & (of_row >= 0) & (of_column >= 0)]).size:
        name, rows = next(each for each in program.rows.items() if linking[0] in each[1].positions)
        labels = rows.labels(int(np.flatnonzero(rows.positions == linking[0])[0]))
        when, whose = time.label(labels.pop("time")), "".join(f" of {k} '{v}'" for k, v in labels.items())
        raise InputError(
            f"time.weights: the constraint '{name}'{whose} links two typical periods at {when}, but each is "
            "a cycle of its own. Let the periods start at an hour that nothing spans"
        )
