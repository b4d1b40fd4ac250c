"""Batteries that differ only in size, solved as one.

What such batteries can do together is what one of their summed size can, and each then takes its part of that
schedule. This holds for the LP alone: with binaries, one could charge while its twin discharges.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.program.program import Family, Program
from ecopt.solve.lp.lazy_rows import LAZY_ROWS
from ecopt.solve.lp.reduced import DEEP_SEGMENTS, ReducedLP
from ecopt.solve.solution import Job, Solution

_MERGED = "merged batteries"
FEATURES = (_MERGED, DEEP_SEGMENTS, LAZY_ROWS)  # of the stateful LP, which can be turned off like methods
_ROUNDING = 1e-12  # relative, between bounds that were scaled


def merged(program: Program, job: Job) -> "Merged | None":
    """The program with its twin batteries merged, if it has any."""
    if (known := job.handed_on.pop(Merged, None)) is not None and known.whole is program:
        return known
    return _merge_twins(program) if job.uses(_MERGED) else None


def fastest_lp(program: Program, job: Job) -> ReducedLP:
    """The LP with its twins merged, started from where an earlier one like it ended."""
    lp = ReducedLP(program, job) if (twins := merged(program, job)) is None else _MergedLP(twins, job)
    lp.resume()
    return lp


@dataclass(frozen=True, eq=False)
class _Twins:
    """For each column, or each row: the one that stands for it, and its part of that one."""

    first: Ints
    share: Floats

    @property
    def kept(self) -> Mask:
        return np.asarray(self.first == np.arange(len(self.first)))

    def alike(self, *bounds: Floats) -> bool:
        whole = (each / self.share for each in bounds)
        return all(np.allclose(each, each[self.first], rtol=_ROUNDING, atol=0) for each in whole)

    def summed(self, bounds: Floats) -> Floats:
        return np.asarray((bounds / self.share)[self.kept])

    def spread(self, values: Floats) -> Floats:
        return np.asarray(values[np.cumsum(self.kept)[self.first] - 1])


class Merged:
    """The LP `summed` has one battery for each set of twins in `whole`."""

    def __init__(self, whole: Program, columns: _Twins, rows: _Twins) -> None:
        self.whole, self.columns, self._rows = whole, columns, rows
        self.summed = replace(
            whole.part(columns.kept, rows.kept, labelled=True),
            lower=columns.summed(whole.lower),
            upper=columns.summed(whole.upper),
            row_lower=rows.summed(whole.row_lower),
            row_upper=rows.summed(whole.row_upper),
        )

    def spread(self, found: Solution) -> Solution:
        """The solution of the whole, from one of the summed LP."""
        if found.values is None:
            return found
        return replace(
            found,
            values=self.columns.spread(found.values) * self.columns.share,
            duals=None if found.duals is None else self._rows.spread(found.duals),
            reductions=found.reductions | {_MERGED},
        )


class _MergedLP(ReducedLP):
    def __init__(self, twins: Merged, job: Job) -> None:
        self._twins = twins
        self._apart: ReducedLP | None = None
        super().__init__(twins.summed, job)

    def solve(self, lower: Floats, upper: Floats) -> Solution:
        columns = self._twins.columns
        if columns.alike(lower, upper):
            return self._twins.spread(super().solve(columns.summed(lower), columns.summed(upper)))
        self._apart = self._apart or ReducedLP(self._twins.whole, self.job)
        self._apart.job = self.job
        return self._apart.solve(lower, upper)


def _merge_twins(program: Program) -> Merged | None:
    """Merge the twins that a fingerprint proposes, if a comparison of every number confirms them."""
    if len(names := _stores(program)) < 2:
        return None
    columns = _Places(program.columns, names, len(program.cost))
    rows = _Places(program.rows, names, len(program.row_lower))
    matrix, count = program.matrix, len(names)
    row_owner = np.repeat(rows.owner, np.diff(matrix.indptr))
    if ((row_owner >= 0) & (row_owner != columns.owner[matrix.indices])).any():
        return None
    size = np.zeros(count + 1)  # the spare is for what belongs to no battery
    np.maximum.at(size, columns.owner, np.nan_to_num(program.upper, posinf=0))
    size[size == 0] = 1

    rng = np.random.default_rng(0)
    row_weight, column_weight = (
        rng.uniform(1, 2, each.role.max(initial=0) + 1)[each.role] for each in (rows, columns)
    )
    prints = [columns.totals(column_weight * (row_weight @ matrix + program.cost))]
    for places, weight, bounds in (
        (columns, column_weight, (program.lower, program.upper)),
        (rows, row_weight, (program.row_lower, program.row_upper)),
    ):
        prints += [places.totals(weight * np.arctan(each / size[places.owner])) for each in bounds]
    mantissa, exponent = np.frexp(np.transpose(prints))
    rounded = np.c_[mantissa.round(12), exponent]
    _, leaders, kind = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    if len(leaders) == count:
        return None
    share = np.r_[size[:-1] / np.bincount(kind, size[:-1])[kind], 1]
    by_column, by_row = (each.twins(np.r_[leaders[kind], -1], share) for each in (columns, rows))
    if by_column is None or by_row is None or by_column.kept.all():
        return None
    folded = _folded(matrix, by_row.first)
    confirmed = (
        by_column.alike(program.lower, program.upper)
        and by_row.alike(program.row_lower, program.row_upper)
        and (program.cost == program.cost[by_column.first]).all()
        and not (folded != folded[by_column.first]).nnz
    )
    return Merged(program, by_column, by_row) if confirmed else None


def _stores(program: Program) -> pd.Index:
    """The labels along which an equality first carries something from one step to the next."""
    for family in (each for each in program.rows.values() if len(each.coords) == 2 and len(each.cells)):
        if family.coords[1].name == "time" and len(family.coords[0]) > 1:
            row = family.positions[-1]
            steps = program.column_step[program.matrix[[row]].indices]
            if program.row_lower[row] == program.row_upper[row] and len(set(steps[steps >= 0])) > 1:
                return family.coords[0]
    return pd.Index([])


def _folded(matrix: sp.csr_array, first_row: Ints) -> sp.csr_array:
    """column × row, with each battery's rows laid on those of its first twin."""
    entries = matrix.tocoo()
    return sp.csr_array((entries.data, (entries.col, first_row[entries.row])), shape=matrix.shape[::-1])


class _Places:
    """Each column's or row's battery, or -1, and its role: a number that only its twins share."""

    def __init__(self, families: Mapping[str, Family], names: pd.Index, count: int) -> None:
        self.owner, self.role = np.full(count, -1), np.arange(count)
        self._batteries, roles, dim = len(names), count, str(names.name)
        for family in families.values():
            if dim in family.dims:
                owner = names.get_indexer(family.coords[family.dims.index(dim)])[family.along(dim)]
                cell = family.cells_without(dim)
                self.owner[family.positions] = owner
                self.role[family.positions[owner >= 0]] = roles + cell[owner >= 0]
                roles += cell.max(initial=-1) + 1

    def totals(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.owner + 1, values, self._batteries + 1)[1:])

    def twins(self, leader: Ints, share: Floats) -> _Twins | None:
        """The twins under these leaders. None unless each has its leader's roles, and no others."""
        counts = self.totals(np.ones(len(self.owner)))
        places = pd.Index(self.role * (self._batteries + 1) + self.owner)
        first = places.get_indexer(self.role * (self._batteries + 1) + leader[self.owner])
        fits = (first >= 0).all() and (counts == counts[leader[:-1]]).all()
        return _Twins(first, share[self.owner]) if fits else None
