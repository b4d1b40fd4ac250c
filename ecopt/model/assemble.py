"""From a model to its program."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Ints
from ecopt.errors import ModelError
from ecopt.model.affine import coords_of
from ecopt.model.assemble_levels import followers_of
from ecopt.model.convex import require_valid_cones
from ecopt.model.core import ModelCore
from ecopt.model.internals import column_bounds, row_data
from ecopt.model.periods import refuse_links
from ecopt.model.quadratic import Products, total_of
from ecopt.model.sequence import with_offsets
from ecopt.program.program import Family, Program, TieBreak, Traits, name_of
from ecopt.program.rows import RowData, widened
from ecopt.program.structures import Declared


def program_of(m: ModelCore) -> Program:
    return at_parameters(m, *stated_program(m))


def at_parameters(m: ModelCore, program: Program, priced: Products) -> Program:
    """The program with each parameter fixed at its value, and its bounds checked."""
    if m.stated.parameters:
        program = m.stated.parameters.applied(program, priced)
    lower, upper, columns, exclusive = program.lower, program.upper, program.columns, program.exclusive
    unbounded = (lower[exclusive] < 0) | np.isinf(upper[exclusive])
    _refuse(columns, np.flatnonzero(np.isnan(lower + 0 * np.sign(upper))), "has a bound that is NaN")
    _refuse(columns, exclusive[unbounded], "is exclusive, so it needs bounds from 0 up to a finite value")
    remedy = "; give its parameter a wider range with `within`" if m.stated.parameters else ""
    for used, least, most in m.stated.relied_on:
        loosened = used[(lower[used] < least) | (upper[used] > most)]
        _refuse(columns, loosened, f"had its bounds widened after a block had read them{remedy}")
    return program


def stated_program(m: ModelCore) -> tuple[Program, Products]:
    """Assemble the matrix, with parameters as free columns. Also returns the objective's products of them."""
    _refuse_stale_readers(m)
    if len(m.power) and m.power.meter is None:
        raise ModelError("nothing balances the power ledger; add retail, distflow or copper_plate")
    if not m.linopy.objective.expression.empty:
        raise ModelError("an objective set in linopy is not used; state it with cost, minimize or maximize")
    lower, upper = column_bounds(m.linopy)
    columns, integer = _columns(m, len(lower))
    exclusive = np.hstack([np.zeros((2, 0), dtype=int), *m.stated.exclusive.values()])
    sense, (cost, offset, products) = m.stated.sense, total_of(m.stated.objective_terms, len(lower))
    priced, products = m.stated.parameters.split(products * sense)
    tie_breaks = tuple(TieBreak(each.total(len(lower))[0], keep) for each, keep in m.stated.tie_breaks)
    if not all(np.isfinite(each.cost).all() for each in tie_breaks):
        raise ModelError("the goal has a missing or infinite coefficient")
    rows, parts = _rows(m)
    terms = [sp.csr_array((0, len(lower))), *(widened(part.terms, len(lower)) for part in parts)]
    program = Program(
        cost=sense * cost,
        offset=sense * offset,
        lower=lower,
        upper=upper,
        integer=integer,
        matrix=sp.vstack(terms, "csr"),
        row_lower=np.concatenate([[], *(part.lower for part in parts)]),
        row_upper=np.concatenate([[], *(part.upper for part in parts)]),
        columns=columns,
        rows=rows,
        exclusive=exclusive,
        tie_breaks=tie_breaks,
        wrapped=np.concatenate([np.zeros(0, dtype=int), *m.stated.wrapped]),
        hessian=products.hessian(len(lower)) if len(products) else None,
        sense=sense,
    )
    if m.case is not None and m.time.weights and len(program.horizon):
        refuse_links(program, m.time)
        if m.stated.carried:
            program = with_offsets(program, list(m.stated.carried.values()), np.array(m.time.sequence))
    for cones in m.stated.cones:
        require_valid_cones(m, cones, program)
    declared = (each.structures(program) for each in m.hints.values() if isinstance(each, Declared))
    structures = (*chain.from_iterable(declared), *m.stated.cones, *followers_of(m.hierarchy, program))
    return replace(program, structures=structures), priced


def _columns(m: ModelCore, count: int) -> tuple[dict[str, Family], np.ndarray]:
    columns, integer = {}, np.zeros(count, dtype=bool)
    bounded_by_demand = {name for _, names in m.power.demand_rows.values() for name in names}
    # Variables with no mask share their cells.
    every = np.arange(max((each.labels.size for each in m.linopy.variables.data.values()), default=0))
    for name, variable in m.linopy.variables.data.items():
        if variable.attrs.get("semi_continuous") or "sos_type" in variable.attrs:
            raise ModelError(f"variable '{name}': semi-continuous and SOS variables are not supported")
        labels = variable.labels.values.ravel()
        cells = np.flatnonzero(labels >= 0) if labels.min(initial=0) < 0 else every[: len(labels)]
        positions = labels[cells].astype(int)
        traits = replace(m.stated.column_traits.get(name, Traits()), implied=name in bounded_by_demand)
        columns[name] = Family(coords_of(variable.labels), cells, positions, traits)
        integer[positions] = variable.attrs["binary"] or variable.attrs["integer"]
    return columns, integer


def _rows(m: ModelCore) -> tuple[dict[str, Family], list[RowData]]:
    families, parts, count = {}, [], 0
    for name, constraint in m.linopy.constraints.data.items():
        if constraint.is_indicator:
            raise ModelError(f"constraint '{name}': indicator constraints are not supported")
        own = list(filter(None, [row_data(constraint), m.stated.broken_rows.get(name)]))
        if not np.isfinite(own[0].terms.data).all():
            raise ModelError(f"constraint '{name}': has a missing or infinite coefficient")
        cells = np.concatenate([part.cells for part in own])
        traits = m.stated.row_traits.get(name, Traits())
        if name in m.power.demand_rows and not m.stated.money.billed_apart:
            traits = replace(traits, demand=m.power.demand_rows[name][0])
        families[name] = Family(own[0].coords, cells, count + np.arange(len(cells)), traits)
        parts += own
        count += len(cells)
    return families, parts


def _refuse_stale_readers(m: ModelCore) -> None:
    """Refuse a parameter of the case that a block took as numbers, as it would keep the first values."""
    for key in m.settings.parameters:
        for name, record in m.stated.inputs.items():
            if key in record and key not in m.stated.decided[name]:
                raise ModelError(f"parameters: '{key}' cannot change, as '{name}' takes it as fixed numbers")
        if key not in m.stated.parameters.of_case:
            raise ModelError(f"parameters: no block of this model takes '{key}' as a parameter")


def _refuse(columns: Mapping[str, Family], faulty: Ints, cause: str) -> None:
    if faulty.size:
        raise ModelError(f"variable '{name_of(columns, faulty[0])}': {cause}")
