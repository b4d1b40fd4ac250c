"""The losses in the AC flow as rows of an LP: their tangent, and chords of their curvature."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints
from ecopt.grid.loading import Loading
from ecopt.grid.tangents import with_terms
from ecopt.program.program import Family, Program, Traits
from ecopt.program.rows import RowData, grouping, widened

_EXACT_KW = 4e-7  # what the losses may be off by, and relatively where they exceed 1 kW
_KNOTS = np.array([1, 3, 9])  # in units of a step's mesh; a last segment reaches as far as the sources can
_PATIENCE = 10  # rounds, after which a step that still moves is taken to jump among equal optima
_REFINEMENTS = 6
_FINER = 4  # from one round's mesh to the next


class LossRows:
    """losses = tangent + Σ move², with a move from the last point along each axis of the losses' Hessian.

    A tangent alone would send an LP to a vertex, and the optimum lies between them. The squares are chords on
    a mesh that closes in on it. Where losses earn money or cost nothing, an LP fills chords out of order, and
    so invents losses. Such a step keeps only its tangent, and its moves are shortened until they stop.
    """

    def __init__(self, loading: Loading, places: Ints, program: Program, values: Floats) -> None:
        """`places` are the losses' column and row in each step."""
        self._loading, self._columns, self._rows = loading, places[0], (rows := places[1])
        self._steps, flow = np.arange(len(rows)), loading.flow
        currents = (flow.spread[flow.loaded] @ loading.uses[0]).conj().toarray()
        hessian = (currents.conj().T @ flow.response("drop", currents, flow.loaded)).real
        sizes, axes = np.linalg.eigh((hessian + hessian.T) / (2 * flow.circuit.feeder.slack_voltage_pu**2))
        self._axes = (axes * np.sqrt(sizes.clip(min=0)))[:, sizes > 1e-9 * sizes.max(initial=0)].T
        self._axes[abs(self._axes) < 1e-8] = 0
        least, most = loading.spans(program)
        self._reach = abs(self._axes) @ (most - least)  # axis × step
        self.size = int(np.count_nonzero(self._reach))  # the rows that it adds
        self._mesh = self._reach.max(axis=0, initial=0) / (3 * _KNOTS[-1])
        self._flat, self._trust = np.zeros(len(rows), dtype=bool), np.full(len(rows), np.inf)
        self._round, self._shortened = 0, np.zeros(len(rows), dtype=int)
        self._centre(loading.sources(values))

    def correct(self, values: Floats, *, gains: bool) -> int:
        """Move to a new point. Returns the number of steps that have not settled."""
        sources, stated = self._loading.sources(values), values[self._columns]
        moves, (knots, slopes) = abs(self._axes @ (sources - self._point)), self._segments()
        filled = np.diff(np.minimum(knots, moves), axis=0, prepend=0)
        on_tangent = self._value + (self._slope * (sources - self._point)).sum(axis=0)
        modelled = on_tangent + (slopes * filled).sum((0, 1))
        self._centre(sources)
        tolerance, move = _EXACT_KW * np.maximum(self._value, 1), moves.max(axis=0, initial=0)
        wrong, finest = abs(stated - self._value) > tolerance, np.sqrt(tolerance)
        coarse = ~self._flat & (np.maximum(self._mesh, move / 2) > finest * 1.01)
        self._round += 1
        restless = wrong & (self._flat | (self._round > _PATIENCE))
        shorter = np.minimum(move, self._trust) * np.maximum(2 * 0.7**self._shortened, 1 / _FINER)
        self._trust, self._shortened = np.where(restless, shorter, self._trust), self._shortened + restless
        self._flat |= stated - modelled > tolerance
        self._mesh = np.maximum(np.maximum(self._mesh, move) / _FINER, np.where(wrong, 0, finest))
        # On a coarse mesh, a point that gains nothing may still be far from the optimum.
        return int((wrong | (coarse & (gains or self._round <= _REFINEMENTS))).sum())

    def release(self) -> bool:
        """Let shortened moves go as far as they like. False if none was short."""
        held, self._trust = np.isfinite(self._trust).any(), np.full(len(self._trust), np.inf)
        return bool(held)

    def tangent(self, program: Program) -> Program:
        """The program with the losses' rows at their tangent."""
        loading, width = self._loading, len(program.cost)
        at_zero = self._value - (self._slope * (self._point - loading.base)).sum(axis=0)
        lower, upper = program.row_lower.copy(), program.row_upper.copy()
        lower[self._rows] = upper[self._rows] = at_zero
        terms = grouping(self._columns, width).T.tocsr() - loading.rows(self._slope, self._steps, width)
        matrix = with_terms(program.matrix, self._rows, terms)
        return replace(program, matrix=matrix, row_lower=lower, row_upper=upper)

    def applied(self, program: Program) -> Program:
        """The program with the tangent, a row for each move, and a column for each segment either way."""
        loading, program, width = self._loading, self.tangent(program), len(program.cost)
        (knots, slopes), (axis, step) = self._segments(), np.nonzero(self._reach)
        if not (count := len(step)):
            return program
        widths, slopes = (
            np.tile(each[:, axis, step], (2, 1)) for each in (np.diff(knots, axis=0, prepend=0), slopes)
        )
        segment, move = np.divmod(np.arange(widths.size), count)
        places = self._rows[step[move]], np.arange(widths.size)
        entries = sp.csr_array((-slopes.ravel(), places), (len(program.row_lower), widths.size))
        program = program.with_columns(entries, np.zeros(widths.size), widths.ravel())

        coords = (pd.RangeIndex(len(self._axes), name="loss_axis"), *loading.axes)
        cells = axis * loading.size + loading.cells[step]
        by_segment = (pd.RangeIndex(len(widths), name="loss_segment"), *coords)
        family = Family(by_segment, segment * len(self._axes) * loading.size + cells[move], width + places[1])
        program = replace(program, columns={**program.columns, f"loss_segments_{width}": family})
        signs = np.where(segment < len(knots), -1.0, 1.0)
        terms = sp.csr_array((signs, (move, family.positions)), (count, len(program.cost)))
        terms += widened(loading.rows(self._axes[axis].T, step, width), len(program.cost))
        start = (self._axes @ (self._point - loading.base))[axis, step]
        traits = Traits(description="a move of the flows, along which the losses curve", physical=True)
        return program.with_rows(f"loss_moves_{width}", RowData(coords, cells, terms, start, start), traits)

    def _centre(self, sources: Floats) -> None:
        self._point = sources
        self._value, self._slope = self._loading.tangents(
            lambda state, _: state.losses(), sources, self._steps
        )

    def _segments(self) -> tuple[Floats, Floats]:
        """Where each segment of a move ends, and the slope of its chord: segment × axis × step."""
        reach = np.minimum(self._reach, self._trust)
        knots = np.concatenate([np.minimum(_KNOTS[:, None, None] * self._mesh, reach), reach[None]])
        return knots, (2 * knots - np.diff(knots, axis=0, prepend=0)) * ~self._flat
