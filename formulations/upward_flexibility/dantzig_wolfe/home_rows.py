"""Finds, in a program's matrix, homes that each have one battery and a row for their service."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.rules import Cells
from ecopt.solve import Program


@dataclass(frozen=True, eq=False)
class HomeRows:
    """A relaxation of the homes: service is `headroom` less the power that charges `cells`.

    For a downward offer (`sign` is -1) those cells are the mirror image of the `batteries`.
    """

    sign: int
    flows: Ints  # the columns of charge, discharge and energy, each battery × step
    counted: Ints | None  # those of a second level, which counts no losses
    curtailed: Ints  # those of a further kW that adds to each home's service, or -1
    batteries: Cells
    cells: Cells
    headroom: Floats
    idle: Floats  # the values at which the homes' other columns give most
    columns: Mask
    rows: Mask
    total: sp.csr_array  # step × column: with `constant`, the summed service of the homes with a battery
    constant: Floats


def home_rows(program: Program, service_rows: Ints) -> HomeRows | None:
    """The homes behind these rows, or None unless each battery has a row in every step and its own home."""
    positions, step = service_rows.ravel(), np.tile(np.arange(service_rows.shape[1]), len(service_rows))
    service = program.matrix[positions]
    service.eliminate_zeros()
    uses = np.bincount(service.indices, minlength=len(program.cost))
    pairs = program.exclusive[:, uses[program.exclusive].all(axis=0)]
    if not pairs.size or pairs.shape[1] % service_rows.shape[1]:
        return None
    pairs = pairs.reshape(2, -1, service_rows.shape[1])
    alike = (each.grid() for each in program.rows.values() if each.shape == pairs.shape[1:])
    stores = filter(None, (_store(program, pairs, rows) for rows in alike))
    if (found := next(stores, None)) is None:
        return None
    flows, balances, batteries = found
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
    columns[flows] = rows[balances] = rows[positions] = True
    cells, counted = batteries if sign > 0 else batteries.mirrored(batteries.stored), None
    if sign < 0 and (batteries.stored != batteries.drawn).any():
        lossless = next(stores, None)
        if lossless is None or not _counts_for(lossless[2], batteries) or uses[lossless[0][2]].any():
            return None
        counted = lossless[0][2]
        columns[counted] = rows[lossless[1]] = True
    headroom = (service @ idle - program.row_lower[positions])[own]
    if (headroom - cells.follow(headroom)[0]).min() < -1e-8:
        return None
    adding = np.flatnonzero((weight == 1) & (idle > 0) & (program.lower == 0))
    curtailed = np.full(len(step), -1)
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


def _store(program: Program, pairs: Ints, balances: Ints) -> tuple[Ints, Ints, Cells] | None:
    """The columns, the rows, and batteries at least as free, if the rows carry a level that `pairs` move."""
    if balances.min() < 0 or (program.row_lower != program.row_upper)[balances].any():
        return None
    matrix, is_flow = program.matrix, np.zeros(len(program.cost), dtype=bool)
    is_flow[pairs], stated = True, matrix[balances.ravel()]
    if (level := stated.indices[(stated.data == -1) & ~is_flow[stated.indices]]).size != balances.size:
        return None
    charge, discharge, energy = flows = np.array([*pairs, level.reshape(balances.shape)])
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
        stated.count_nonzero() != sum(term[0].size for term in terms)
        or given[:, 1:].any()
        or not (np.isfinite(upper).all() and (lower[:2] >= 0).all())
        or not ((stored > 0) & (stored <= drawn) & (floor <= start) & (start <= ceiling)).all()
    ):
        return None
    return flows, balances, Cells(start, floor, ceiling, most_in, most_out, stored, drawn)
