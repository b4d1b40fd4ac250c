"""Finds, in a program's matrix, homes that each have one battery and a row for their service."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.case.series import Floats
from ecopt.model.internals import Ints, Mask
from ecopt.model.program import Program
from ecopt.rules.self_consumption import Cells
from ecopt.solve.backends.solver import FEASIBLE


@dataclass(frozen=True, eq=False)
class HomeRows:
    """A relaxation of the homes: service is `headroom` less the power that charges `cells`.

    For a downward offer (`sign` is -1) those cells are the mirror image of the `batteries`.
    """

    sign: int
    flows: Ints  # the columns of charge, discharge and energy, each battery × step
    counted: Ints | None  # those of the energy that `no_burning` counts
    curtailed: Ints  # those of a further kW that adds to each home's service, or -1
    batteries: Cells
    cells: Cells
    headroom: Floats
    idle: Floats  # the values at which the homes' other columns give most
    columns: Mask
    rows: Mask
    total: sp.csr_array  # step × column: with `constant`, the summed service of the homes with a battery
    constant: Floats


def home_rows(program: Program, service_rows: str) -> HomeRows | None:
    """None unless each battery has a row for every step, and a home to itself."""
    if (found := _storage(program, "energy", "energy_balance")) is None:
        return None
    flows, balances, batteries = found
    family = program.rows[service_rows]
    service, step = program.matrix[family.positions], family.along("time")
    service.eliminate_zeros()
    uses = np.bincount(service.indices, minlength=len(program.cost))
    if uses.max() > 1 or not uses[flows[:2]].all() or uses[flows[2]].any():
        return None
    row, weight = np.zeros(len(uses), dtype=int), np.zeros(len(uses))
    row[service.indices], weight[service.indices] = service.tocoo().row, service.data
    own, sign = row[flows[0]], 1 if weight[flows[1]].max() > 0 else -1
    fits = (own == row[flows[1]]) & (weight[flows[0]] == -sign) & (weight[flows[1]] == sign)
    if not (fits & (step[own] == np.arange(own.shape[1]))).all() or np.bincount(own.ravel()).max() > 1:
        return None
    idle = np.where(weight > 0, program.upper, np.where(weight < 0, program.lower, 0))
    idle[flows] = 0
    if not (np.isfinite(idle).all() and np.isfinite([batteries.floor, batteries.ceiling]).all()):
        return None
    columns, rows = uses > 0, np.zeros(len(program.row_lower), dtype=bool)
    columns[flows] = rows[balances] = rows[family.positions] = True
    cells, counted = batteries if sign > 0 else batteries.mirrored(batteries.stored), None
    if sign < 0 and (batteries.stored != batteries.drawn).any():
        lossless = _storage(program, "counted_energy", "counted_energy_balance")
        if lossless is None or not _counts_for(lossless[2], batteries) or uses[lossless[0][2]].any():
            return None
        counted = lossless[0][2]
        columns[counted] = rows[lossless[1]] = True
    headroom = (service @ idle - program.row_lower[family.positions])[own]
    if (headroom - cells.follow(headroom)[0]).min() < -FEASIBLE / 10:
        return None
    adding, curtailed = (
        np.flatnonzero((weight == 1) & (idle > 0) & (program.lower == 0)),
        np.full(len(step), -1),
    )
    curtailed[row[adding]] = adding
    by_step = sp.csr_array((np.ones(len(step)), (step, np.arange(len(step)))), (own.shape[1], len(step)))
    total = by_step @ service
    constant = headroom.sum(axis=0) - total @ idle
    return HomeRows(
        sign, flows, counted, curtailed[own], batteries, cells, headroom, idle, columns, rows, total, constant
    )


def _counts_for(counted: Cells, batteries: Cells) -> bool:
    """Whether it is the same battery, but that discharging frees only what charging fills."""
    pairs = [(counted.start, batteries.start), (counted.ceiling, batteries.ceiling)]
    pairs += [(counted.stored, batteries.stored), (counted.drawn, batteries.stored)]
    return all(np.array_equal(*pair) for pair in pairs)


def _storage(program: Program, level: str, balance: str) -> tuple[Ints, Ints, Cells] | None:
    """The columns, the rows, and batteries at least as free, if the balances are those of `storage`."""
    families = [*map(program.columns.get, ("charge", "discharge", level)), program.rows.get(balance)]
    grids = [
        each.grid() for each in families if each and [i.name for i in each.coords] == ["battery", "time"]
    ]
    if len(grids) < 4 or len({each.shape for each in grids}) > 1 or not grids[0].size or np.min(grids) < 0:
        return None
    flows, balances, matrix = np.array(grids[:3]), grids[3], program.matrix
    charge, discharge, energy = flows
    stored, drawn = (np.abs(matrix[balances[:, 0], each[:, 0]])[:, None] for each in (charge, discharge))
    terms = [(balances, charge, stored), (balances, discharge, -drawn), (balances, energy, -1)]
    terms.append((balances[:, 1:], energy[:, :-1], 1))
    for rows, columns, entry in terms:
        if rows.size and (matrix[rows.ravel(), columns.ravel()].reshape(rows.shape) != entry).any():
            return None
    given, lower, upper = -program.row_lower[balances], program.lower[flows], program.upper[flows]
    start, floor = given[:, :1], lower[2].min(axis=1, keepdims=True)
    most_in, most_out, ceiling = upper.max(axis=2, keepdims=True)
    if (
        np.count_nonzero(matrix[balances.ravel()].data) != sum(term[0].size for term in terms)
        or (given != -program.row_upper[balances]).any()
        or given[:, 1:].any()
        or not (np.isfinite(upper).all() and (lower[:2] >= 0).all())
        or not ((stored > 0) & (stored <= drawn) & (floor <= start) & (start <= ceiling)).all()
    ):
        return None
    return flows, balances, Cells(start, floor, ceiling, most_in, most_out, stored, drawn)
