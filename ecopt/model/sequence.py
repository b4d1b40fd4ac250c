"""Typical periods in sequence: a state such as stored energy passes from each occurrence to the next.

A state x has one path through each period, from a start of its own. In the n-th occurrence of the sequence,
the state is that path plus decay[t] × offset[n], where decay is what the state's balance leaves of a unit.
Offsets are not negative and lie below their period's headroom. So lower limits hold in every occurrence if
the path keeps them, and upper limits if the path plus the headroom does.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import linopy as lp
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from ecopt.arrays import Floats, Ints
from ecopt.errors import ModelError
from ecopt.model.affine import Affine, coords_of
from ecopt.model.internals import column_bounds
from ecopt.program.program import Program

if TYPE_CHECKING:
    from ecopt.model.core import ModelCore

_ROUNDING = 1e-9  # of terms that cancel


@dataclass(eq=False)
class Carried:
    """A state along the sequence. Its arrays have the state's other dimensions first."""

    path: Ints  # columns: ... × period × step
    start: lp.Variable  # ... × period
    headroom: lp.Variable  # ... × period
    offset: lp.Variable  # ... × occurrence
    end: lp.Variable  # after the last occurrence
    rows: tuple[str, ...]  # all of its rows; the first lead from each occurrence to the next
    decay: Floats  # as `path`; known once the model is assembled
    whole: "Carried | None" = None  # the state of which this one holds the parts
    sum_row: str = ""  # which adds them up


def period_starts(m: "ModelCore", state: lp.Variable, initial: Any) -> Ints:
    """The columns that stand before each period's first step: ... × period."""
    labels = state.labels.transpose(..., "time").values
    if labels.shape[-1] != len(m.time) or labels.min(initial=0) < 0:
        raise ModelError(f"previous: under time.sequence, '{state.name}' must exist in every step")
    first = labels[..., :: len(m.time) // len(m.time.weights)]
    for each in m.stated.carried.values():
        if ((found := pd.Index(each.path[..., 0].ravel()).get_indexer(first.ravel())) >= 0).all():
            return np.asarray(each.start.labels.values.ravel()[found].reshape(first.shape))
    return np.asarray(_carry(m, state, initial).start.labels.values)


def _carry(m: "ModelCore", state: lp.Variable, initial: Any) -> Carried:
    """Link the occurrences. The first starts at `initial`, or where that is NaN, as the last one ends."""
    labels, sequence = state.labels.transpose(..., "time"), np.array(m.time.sequence)
    name, others, count = state.name, coords_of(labels)[:-1], len(m.time.weights)
    periods = pd.RangeIndex(count, name="period")
    occurrences = pd.RangeIndex(len(sequence), name="occurrence")
    path = labels.values.reshape(*labels.shape[:-1], count, len(m.time) // count)
    repeated = xr.DataArray(np.where(np.array(m.time.weights) > 1, np.inf, 0), [periods])
    traits = m.stated.column_traits.get(name)
    unit = traits.unit if traits else ""
    if name in m.stated.carried:
        raise ModelError(f"previous: under time.sequence, take it of all of '{name}' before any slice of it")

    def named(suffix: str) -> str:
        return f"{name.removeprefix(m.named(''))}_{suffix}"

    def variable(suffix: str, lower: Any, upper: Any, *dims: pd.Index, about: str) -> lp.Variable:
        coords = [*others, *dims]
        return m.add_variables(lower, upper, coords, name=named(suffix), unit=unit, description=about)

    def constrain(suffix: str, row: Any, about: str, mask: Any = None) -> str:
        added = m.add_constraints(
            row, name=named(suffix), mask=mask, unit=unit, description=about, physical=True
        )
        return str(added.name)

    start = variable("period_start", -np.inf, np.inf, periods, about="the start of a period's path")
    headroom = variable(
        "headroom", 0, repeated, periods, about="the most by which an occurrence lies above it"
    )
    most = xr.DataArray(repeated.values[sequence], [occurrences])
    period_of = xr.DataArray(sequence, [occurrences], name="period_of")
    last_step = ((period_of + 1) * path.shape[-1] - 1).rename("last_step")
    is_last = (period_of.occurrence == occurrences[-1]) * 1.0
    offset = variable("offset", 0, most, occurrences, about="by how much an occurrence starts above it")
    end = variable("end", -np.inf, np.inf, about="the state after the last occurrence")

    begins = _at(start, period=period_of) + offset
    following = begins.shift(occurrence=-1).fillna(0) + is_last * end
    reached = _at(state, time=last_step) + offset  # `with_offsets` multiplies the offset by its decay
    given = Affine.of(initial).arranged(others)
    cyclic = given.labelled(np.isnan(given.constant) * 1.0)
    initial = given.labelled(given.filled().constant) if given.terms is None else initial.fillna(0)
    first = cyclic * end + initial
    upper = xr.DataArray(column_bounds(m.linopy)[1][labels.values], coords_of(labels))
    limited = np.isfinite(upper) & (m.time.weight > 1)
    below_headroom = offset - _at(headroom, period=period_of) <= 0
    rows = (
        constrain("carried", following - reached == 0, "an occurrence starts as the one before ends"),
        constrain("first", _at(begins, occurrence=0) - first == 0, "the start of the sequence"),
        constrain("within_headroom", below_headroom, "no offset above the headroom", most > 0),
        constrain(
            "in_every_occurrence", state <= upper.where(limited, 0), "its bound, with the headroom", limited
        ),
    )
    m.stated.carried[name] = carried = Carried(path, start, headroom, offset, end, rows, np.ones(path.shape))

    def in_sequence(values: Floats) -> xr.DataArray:
        moved = carried.decay[..., sequence, :] * values[offset.labels.values][..., None]
        steps = pd.RangeIndex(path.shape[-1], name="period_step")
        return xr.DataArray(values[path[..., sequence, :]] + moved, [*others, occurrences, steps])

    m.output(named("in_sequence"), in_sequence, unit=unit, description="the state in each occurrence")
    return carried


def _at(values: Any, **position: Any) -> lp.LinearExpression:
    """An expression at positions along one dimension, which the result no longer has."""
    return (1 * values).isel(position).drop_vars(list(position))


def carry_as_parts(m: "ModelCore", parts: lp.Variable, whole: lp.Variable, sum_row: str) -> tuple[str, ...]:
    """Say that a row adds up `parts` to the state `whole`, so their offsets do too. Returns the new rows."""
    if parts.name not in m.stated.carried:
        return ()
    own, total = m.stated.carried[parts.name], m.stated.carried[whole.name]
    own.whole, own.sum_row = total, m.named(sum_row)
    offset = total.offset.sel({dim: parts.indexes[dim] for dim in whole.dims if dim != "time"})
    added = m.add_constraints(
        own.offset.sum([dim for dim in parts.dims if dim not in whole.dims]) - offset == 0,
        name=f"{sum_row}_of_offsets",
        description="the parts' offsets add up",
        physical=True,
    )
    return (*own.rows, added.name)


def with_offsets(program: Program, states: list[Carried], sequence: Ints) -> Program:
    """The program whose rows hold in every occurrence.

    An inequality takes the headroom wherever an offset would tighten it. A state has no offsets if it is an
    integer, has a cost, or stands in an equation that an offset would break.
    """
    matrix, width = program.matrix, len(program.cost)
    equation = program.row_lower == program.row_upper
    exempt, shift, links = np.zeros(len(equation), dtype=bool), sp.csr_array((width, width)), 0 * matrix
    for name in {name for each in states for name in (*each.rows[:2], each.sum_row)} & set(program.rows):
        exempt[program.rows[name].positions] = True
    balances = matrix[equation & ~exempt]
    for each in states:
        each.decay = _decay(balances, each) if each.whole is None else _decay_of_parts(each, each.whole)
        columns = np.concatenate([each.start.labels.values[..., None], each.path], -1)
        decay = np.concatenate([np.ones_like(each.decay[..., :1]), each.decay], -1)
        headroom = np.broadcast_to(each.headroom.labels.values[..., None], columns.shape)
        shift += sp.csr_array((decay.ravel(), (columns.ravel(), headroom.ravel())), shift.shape)
        link = program.rows[each.rows[0]].grid(*map(str, each.offset.dims)).ravel()
        lost = 1 - each.decay[..., sequence, -1].ravel()
        links += sp.csr_array((lost, (link, each.offset.labels.values.ravel())), matrix.shape)
    moved = sp.diags_array(~exempt * 1.0) @ matrix @ shift
    moved = moved.multiply(abs(moved) > _ROUNDING * (abs(matrix) @ shift)).tocsr()
    sides = (program.row_lower, program.row_upper)
    open_below, open_above = (sp.diags_array(np.isinf(each) * 1.0) for each in sides)
    tightened = open_below @ moved.maximum(0) + open_above @ moved.minimum(0)
    held = (program.cost != 0) | program.integer
    if program.hessian is not None:
        held[program.hessian.indices] = True
    pinned = (equation @ abs(moved) + held @ shift) > 0
    matrix = sp.csr_array(matrix + links + tightened)
    matrix.eliminate_zeros()
    return replace(program, matrix=matrix, upper=np.where(pinned, 0, program.upper))


def _decay(equations: sp.csr_array, state: Carried) -> Floats:
    """The running product of b / a over the balances a x[t] − b x[t − 1] = ..., and 1 where there is none."""
    before = np.concatenate([state.start.labels.values[..., None], state.path[..., :-1]], -1)
    now, earlier = equations[:, state.path.ravel()], equations[:, before.ravel()]
    both = sp.coo_array(now.multiply(earlier))
    # A balance that holds no earlier value, as at a vehicle's arrival, keeps nothing.
    kept = np.where(np.bincount(now.indices, minlength=before.size) > 0, 0.0, 1.0)
    if both.nnz:
        kept[both.col] = (-both.data / now[both.row, both.col] ** 2).clip(min=0)
    return np.cumprod(kept.reshape(state.path.shape), axis=-1, dtype=float)


def _decay_of_parts(parts: Carried, whole: Carried) -> Floats:
    own = parts.start.labels
    decay = xr.DataArray(whole.decay, whole.start.labels.coords, (*whole.start.dims, "step"))
    decay = decay.sel({dim: own.indexes[dim] for dim in whole.start.dims}).broadcast_like(own)
    return np.asarray(decay.transpose(*own.dims, "step").values)
