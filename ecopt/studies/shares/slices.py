"""Every coalition's problem as a slice of one matrix, where members meet only at the meter."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ecopt.api import Model
from ecopt.arrays import Floats, Ints, Mask
from ecopt.model.affine import Affine
from ecopt.model.assemble import program_of
from ecopt.options import Settings, current_settings
from ecopt.program.program import Program
from ecopt.program.structures import Segments
from ecopt.results.result import stated_settings
from ecopt.solve.backends.persistent import PersistentHighs
from ecopt.solve.linear import solve_linear
from ecopt.solve.lp.reduced import ReducedLP
from ecopt.solve.pairs import overlapping, tempted
from ecopt.solve.parts import Cutter
from ecopt.solve.solution import Job, Solution

_METER = -1
_MOST_LOADED = 200_000  # columns, from which the methods for stores beat a warm simplex method


class Slices:
    """A model by member. It `fits` if only the balance joins members, and the meter has no constant."""

    def __init__(self, m: Model) -> None:
        assert m.case is not None
        self._whole = whole = program_of(m)
        self._settings = Settings(**stated_settings(m.settings)).changed(time_limit=None, shadow_prices=False)
        self._owner = _column_owners(m, whole)
        is_linear = whole.hessian is None and not any(each.is_demand for each in whole.structures)
        self.fits = is_linear and not (m.has_goal or m.power.further() or m.power.meter is None)
        if not self.fits or (meter := m.power.meter) is None:
            return
        self._balance = whole.rows[meter.balance].grid("time")
        self._meter = np.stack([each.labels.values for each in (meter.imports, meter.exports)])
        owners, filled = self._owner[whole.matrix.indices], np.diff(whole.matrix.indptr) > 0
        lowest, self._row_owner = np.full((2, len(filled)), _METER)
        for each, reduce in ((lowest, np.minimum), (self._row_owner, np.maximum)):
            each[filled] = reduce.reduceat(owners, whole.matrix.indptr[:-1][filled])
        lowest[self._balance] = self._row_owner[self._balance] = _METER
        at_meter, own_columns = self._row_owner == _METER, self._owner == _METER
        at_meter[self._balance] = own_columns[self._meter] = False
        sides = np.r_[whole.row_lower[at_meter], whole.row_upper[at_meter]]
        ends = np.r_[sides, whole.lower[own_columns], whole.upper[own_columns]]
        self.fits = bool((lowest == self._row_owner).all() and ((ends == 0) | np.isinf(ends)).all())
        demand = m.power.by_member(m.case.members.member)
        self._fixed, (least, most) = Affine.of(demand).constant, (each.values for each in m.bounds(demand))
        self._reach = np.stack([most, -least])  # of imports and of exports: member × time
        self._alone = whole.part(self._owner >= 0, self._row_owner >= 0)
        self._lp: ReducedLP | None = None
        self._loaded: tuple[PersistentHighs, Program, Floats] | None = None
        is_small = len(whole.cost) < _MOST_LOADED and not (whole.integer.any() or whole.find(Segments))
        self._stays_loaded = is_small and self._settings.solver == "highs" and not tempted(whole)

    def __getstate__(self) -> dict[str, Any]:
        """What a worker gets: all but the solvers and the rows' explanations."""
        columns, rows = np.arange(len(self._owner)), np.arange(len(self._row_owner))
        whole = replace(
            Cutter(self._whole).part(columns, rows, np.zeros(len(columns))), offset=self._whole.offset
        )
        return vars(self) | {"_whole": whole, "_lp": None, "_loaded": None}

    @property
    def _job(self) -> Job:
        return Job(self._settings.changed(stop=current_settings().stop))

    def cost(self, inside: Mask, floors: bool) -> tuple[Solution, Floats | None]:
        whole, kept = self._whole, np.r_[inside, True]
        upper, row_lower, row_upper = whole.upper.copy(), whole.row_lower.copy(), whole.row_upper.copy()
        upper[self._meter] = self._reach[:, inside].sum(axis=1).clip(min=0)
        left_out = self._fixed[~inside].sum(axis=0)
        row_lower[self._balance] = row_upper[self._balance] = row_lower[self._balance] + left_out
        if self._stays_loaded and not floors and (found := self._from_last_basis(kept, upper, left_out)):
            return found, None
        rows = kept[self._row_owner]
        part = replace(whole, upper=upper, row_lower=row_lower, row_upper=row_upper).part(
            kept[self._owner], rows, labelled=True
        )
        found = solve_linear(part, self._job)
        if not floors or found.values is None:
            return found, None
        relaxed = found if found.duals is not None and not part.integer.any() else None
        relaxed = relaxed or ReducedLP(part.relaxed(), self._job).solve(part.lower, part.upper)
        if relaxed.duals is None:
            return found, None
        duals = np.zeros(len(rows))
        duals[rows] = relaxed.duals
        return found, self._floor(np.where(self._row_owner == _METER, duals, 0))

    def _from_last_basis(self, kept: Mask, upper: Floats, left_out: Floats) -> Solution | None:
        """A coalition's cost from the whole LP, which stays in the solver. None if flows overlap.

        The others' devices are held at a feasible schedule, and one more column of each balance cancels them.
        """
        whole, steps = self._whole, len(self._balance)
        if self._loaded is None:
            cancelling = sp.eye_array(len(whole.row_lower), format="csc")[:, self._balance]
            highs = PersistentHighs(lp := whole.with_columns(cancelling, np.zeros(steps), 0))
            if (everyone := highs.solve(lp)) is None or everyone.values is None:
                return None
            self._loaded = highs, lp, everyone.values[:-steps]
        (highs, lp, schedule), own = self._loaded, kept[self._owner]
        held = np.where(own, 0, schedule)
        cancelled = -(whole.matrix @ held)[self._balance] - left_out
        lower, upper = (np.r_[np.where(own, each, held), cancelled] for each in (whole.lower, upper))
        found = highs.solve(replace(lp, lower=lower, upper=upper))
        if found is None or found.values is None or overlapping(whole, found.values[:-steps] * own).any():
            return None
        cost = found.objective - float(whole.cost @ held)
        return Solution("optimal", objective=cost, bound=cost)

    def _floor(self, duals: Floats) -> Floats | None:
        """Each member's least cost at the meter's prices. By weak duality no coalition pays less in sum."""
        reduced, own = self._whole.reduced_cost(duals), self._owner >= 0
        priced = self._alone.relaxed().with_objective(reduced[own])
        if self._lp is None or not self._lp.change(priced, self._job):
            self._lp = ReducedLP(priced, self._job)
        if (values := self._lp.solve(priced.lower, priced.upper).values) is None:
            return None
        devices = np.bincount(self._owner[own], priced.cost * values, len(self._fixed))
        meter = np.einsum("dmt,dt->m", self._reach.clip(min=0), reduced[self._meter].clip(max=0))
        # A constant is paid once by any coalition, and none has more members than all.
        constant = min(self._whole.offset, self._whole.offset / len(self._fixed))
        return np.asarray(devices + meter - self._fixed @ duals[self._balance] + constant)


def _column_owners(m: Model, program: Program) -> Ints:
    """The number of the member whose device a column belongs to."""
    assert m.case is not None
    members, owner = m.case.members.indexes["member"], np.full(len(program.cost), _METER)
    tables = [m.case.members.assign(owner=m.case.members.member), *m.case.devices.values()]
    owners = {str(table.owner.dims[0]): table.owner.to_series() for table in tables}
    for family in program.columns.values():
        for index in (each for each in family.coords if each.name in owners):
            names = owners[str(index.name)].reindex(index)
            owner[family.positions] = members.get_indexer(names)[family.along(str(index.name))]
    return owner
