"""Every coalition's problem as a slice of one matrix, where members meet only at the meter."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecopt.api import Model
from ecopt.arrays import Floats, Ints, Mask
from ecopt.model.affine import Affine
from ecopt.model.assemble import program_of
from ecopt.options import Settings, current_settings
from ecopt.program.program import Program
from ecopt.results.result import stated_settings
from ecopt.solve.lp.reduced import ReducedLP
from ecopt.solve.methods.exclusive import solve_program
from ecopt.solve.solution import Job, Solution

_METER = -1


class Slices:
    """It `fits` if no row but the balance joins two members, and the meter's rows hold no constant."""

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
        ends = np.r_[
            whole.row_lower[at_meter],
            whole.row_upper[at_meter],
            whole.lower[own_columns],
            whole.upper[own_columns],
        ]
        self.fits = bool((lowest == self._row_owner).all() and ((ends == 0) | np.isinf(ends)).all())
        demand = m.power.by_member(m.case.members.member)
        self._fixed, (least, most) = Affine.of(demand).constant, (each.values for each in m.bounds(demand))
        self._reach = np.stack([most, -least])  # of imports and of exports: member × time
        self._alone = whole.part(self._owner >= 0, self._row_owner >= 0)
        self._lp: ReducedLP | None = None

    def __getstate__(self) -> dict[str, Any]:
        """For a worker, which needs only the numbers."""
        return vars(self) | {
            "_whole": self._whole.part(self._owner >= _METER, self._row_owner >= _METER),
            "_lp": None,
        }

    @property
    def _job(self) -> Job:
        return Job(self._settings.changed(stop=current_settings().stop))

    def cost(self, inside: Mask, floors: bool) -> tuple[Solution, Floats | None]:
        whole, kept = self._whole, np.r_[inside, True]
        upper, row_lower, row_upper = whole.upper.copy(), whole.row_lower.copy(), whole.row_upper.copy()
        upper[self._meter] = self._reach[:, inside].sum(axis=1).clip(min=0)
        left_out = self._fixed[~inside].sum(axis=0)
        row_lower[self._balance] = row_upper[self._balance] = row_lower[self._balance] + left_out
        rows = kept[self._row_owner]
        part = replace(whole, upper=upper, row_lower=row_lower, row_upper=row_upper).part(
            kept[self._owner], rows
        )
        found = solve_program(part, self._job)
        if not floors or found.values is None:
            return found, None
        relaxed = found if found.duals is not None and not part.integer.any() else None
        relaxed = relaxed or ReducedLP(replace(part, integer=part.integer & False), self._job).solve(
            part.lower, part.upper
        )
        if relaxed.duals is None:
            return found, None
        duals = np.zeros(len(rows))
        duals[rows] = relaxed.duals
        return found, self._floor(np.where(self._row_owner == _METER, duals, 0))

    def _floor(self, duals: Floats) -> Floats | None:
        """Each member's least cost at the meter's prices. By weak duality no coalition pays less in sum."""
        reduced, own = self._whole.reduced_cost(duals), self._owner >= 0
        priced = replace(self._alone, cost=reduced[own], integer=self._alone.integer & False, offset=0.0)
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
