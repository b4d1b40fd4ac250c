"""A model's devices, found from its power ledger and its matrix, whatever the order of its statements."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from ecopt.arrays import Floats, Ints, Mask
from ecopt.case.schema import labels
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore
from ecopt.model.power import Entry
from ecopt.program.devices import Devices, Signal
from ecopt.program.program import Program, steps_of
from ecopt.program.rows import parts_of


def devices_of(m: ModelCore, program: Program) -> Devices:
    """A device is the columns of a ledger entry with all that its own rows join to them."""
    width, entries = len(program.cost), _steered(m).values()
    step, free = steps_of(program.columns, width, m.time.index), program.lower != program.upper
    draw, in_ledger = np.zeros(width), np.zeros(width, dtype=bool)
    for entry in entries:
        draw += entry.active.total(width)[0]
        for power in (each for each in (entry.active, entry.reactive) if each is not None):
            in_ledger[power.columns] = True
    size = abs(program.matrix)
    shared, accounts = _shared(m, program, in_ledger | ~free)
    able = free & (step >= 0) & ~accounts
    joining = ~shared & (size @ (free & accounts) == 0)
    _, part, _ = parts_of(program.matrix[joining][:, able])
    columns = able.copy()
    columns[able] = np.isin(part, part[in_ledger[able]])
    rows = (~shared | program.physical) & (size @ (free & ~columns) == 0)
    states, kwh_per_unit = _states(program, rows, np.where(columns, step, -1), draw * m.time.step_hours)
    curtailed = [entry.active.columns for entry in entries if entry.role == "curtailment"]
    spills = np.concatenate([program.exclusive[~columns[program.exclusive]], *curtailed])
    signals = partial(_signals, m, width)
    return Devices(np.flatnonzero(columns), np.flatnonzero(rows), states, kwh_per_unit, spills, signals)


def _steered(m: ModelCore) -> dict[str, Entry]:
    """The ledger's entries that hold a decision. A feeder's losses follow from the others."""
    entries = m.power.entries.items()
    return {
        name: each
        for name, each in entries
        if each.active.terms is not None or each.reactive is not None
        if each.role != "losses"
    }


def _shared(m: ModelCore, program: Program, in_ledger: Mask) -> tuple[Mask, Mask]:
    """The rows that limit sums of the ledger, and the columns that account for them, such as a meter's."""
    stated, readers = m.stated, m.power.readers
    rows, columns = np.zeros(len(program.row_lower), dtype=bool), np.zeros(len(program.cost), dtype=bool)
    early = rows.copy()
    # Outside a block, a row that holds a state or a binary is about its device, and not about the ledger.
    of_ledger_alone = abs(program.matrix) @ ~in_ledger == 0
    for name, family in program.rows.items():
        own, block = family.positions, family.traits.block
        if name in stated.device_rows:
            early[own] = True
        elif block:
            rows[own] = bool(stated.callers[block] & readers)
        elif "" in readers:
            rows[own] = of_ledger_alone[own]
    for family in program.columns.values():
        columns[family.positions] = bool(stated.callers.get(family.traits.block, set()) & readers)
    columns[program.matrix[early].indices] = False
    for name in stated.charges:
        columns[program.columns[name].positions] = True
    return rows, columns & ~in_ledger


def _states(program: Program, rows: Mask, step: Ints, draw: Floats) -> tuple[Ints, Floats]:
    """The columns x of the equations x[t] = r x[t - 1] + a × power, and the kWh drawn for a unit of each."""
    matrix = program.matrix[rows & (program.row_lower == program.row_upper)]
    earlier = np.full(len(step), -1)
    for family in program.columns.values():
        if "time" in family.dims:
            grid = np.moveaxis(family.grid(), family.dims.index("time"), 0)
            earlier[grid[1:][grid[1:] >= 0]] = grid[:-1][grid[1:] >= 0]
    entries = matrix.tocoo()
    carried = np.flatnonzero(
        (step[entries.col] >= 0) & (earlier[entries.col] >= 0) & (draw[entries.col] == 0)
    )
    if not carried.size:
        return np.zeros(0, dtype=int), np.zeros(0)
    row, column, weight = entries.row[carried], entries.col[carried], entries.data[carried]
    # The sum over the power columns of their weight per kWh, divided by their count.
    per_kwh = (matrix @ np.divide(1, draw, np.zeros(len(draw)), where=draw != 0))[row]
    count = ((matrix != 0) @ (draw != 0).astype(float))[row]
    stores = (matrix[row, earlier[column]] * weight < 0) & (per_kwh != 0)
    kwh = np.zeros(len(step))
    kwh[earlier[column[stores]]] = kwh[column[stores]] = -(weight * count)[stores] / per_kwh[stores]
    return (states := np.flatnonzero(kwh * (step >= 0))), kwh[states]


def _signals(m: ModelCore, width: int) -> Iterator[Signal]:
    for name, entry in _steered(m).items():
        power = entry.active
        if entry.role == "curtailment":
            yield Signal(name, "curtailment", power.matrix(width), _uncurtailed(m, entry))
        else:
            kind = "store" if entry.role == "storage" else "setpoint"
            yield Signal(name, kind, power.matrix(width), power.labelled(power.constant))  # type: ignore[arg-type]
    assert m.case is not None
    members = m.case.members
    own = members.member.values[members.own_meter.values]
    owners = [each.owner for each in m.power.entries.values() if each.role == "storage"]
    readings = {}
    if any((~each.isin(own)).any() for each in owners):  # storage behind a member's meter sees only that one
        readings["the common meter"] = Affine.of(m.power.total())
    if own.size:
        readings["the members' meters"] = Affine.of(m.power.by_member(labels(own, "member")))
    for name, reading in readings.items():
        yield Signal(name, "meter", reading.matrix(width), reading.labelled(reading.constant))


def _uncurtailed(m: ModelCore, curtailment: Entry) -> xr.DataArray:
    """The given power of the generators that a curtailment is of, which are those with its labels."""
    own = curtailment.active
    total = own.labelled(np.zeros(own.constant.shape))
    for entry in m.power.entries.values():
        if entry.role == "generation" and set(entry.active.dims) <= set(own.dims):
            total = total + entry.active.labelled(entry.active.constant).reindex_like(total, fill_value=0.0)
    return total
