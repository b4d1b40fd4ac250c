"""Shadow prices: the duals of every row, with room for one more kWh of demand."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.program.cones import Cones
from ecopt.program.program import Program
from ecopt.program.stacking import Scenarios
from ecopt.solve.conic.continuous import solve_continuous
from ecopt.solve.lp.reduced import ReducedLP
from ecopt.solve.method import Required, Solve, run_chain
from ecopt.solve.methods.many_stores.method import ManyStores
from ecopt.solve.pairs import netted, overlapping, tempted, without_overlap
from ecopt.solve.parts import Cutter, scenario_places
from ecopt.solve.solution import Job, Solution


class ShadowPrices(Required):
    """The duals of the method that solved the program, or else those of one more LP."""

    name = "shadow prices"

    def declines(self, program: Program, job: Job) -> str | None:
        return None if job.settings.shadow_prices else "shadow_prices is not set"

    def solve(self, program: Program, job: Job, inner: Solve) -> Solution:
        # The wider bounds and the missing cuts would slow any branching.
        at_once = not (program.integer.any() or tempted(wide := _widened(program)))
        found = inner(wide if at_once else program, job.changed(shadow_prices=False))
        if (values := found.values) is None:
            return found
        tangent, duals = program.linearised(values, job.settings), found.duals
        if duals is None or not at_once or tangent is not program or len(duals) != len(program.row_lower):
            job.settings.progress("finding shadow prices")
            job = job.changed(solver="highs", gap=None, solver_options=None, shadow_prices=False)
            if (duals := _duals(_widened(tangent), values, job.finishing())) is None:
                return replace(found, duals=None)
        prices = tuple(_prices_of_structures(*each) for each in _by_scenario(tangent, duals, values))
        return replace(found, duals=duals[: len(program.row_lower)], prices=prices)


def meter_price(program: Program, duals: Floats) -> xr.DataArray | None:
    """The objective's slope in the community's demand, if rows are declared to hold that."""
    holding = [family for family in program.rows.values() if family.traits.demand]
    return -sum(family.traits.demand * family.labelled(duals) for family in holding) if holding else None  # type: ignore[return-value]


def _widened(program: Program) -> Program:
    """The program without the bounds and the cuts that one more kWh of demand would move."""
    return program.freed(program.cuts).with_room_for_demand()


def _duals(program: Program, values: Floats, job: Job) -> Floats | None:
    """The duals with the integers fixed, and an exclusive flow closed only where it would overlap."""
    held = program.relaxed().fixed(program.integer, values.round())
    is_linear, stores = held.hessian is None and not held.find(Cones), ManyStores()
    if is_linear and job.uses(stores.name) and not stores.declines(held, job):
        found = stores.solve(replace(held, exclusive=held.exclusive[:, :0]), job, run_chain)
        if found and found.values is not None and not overlapping(held, netted(held, found.values)).any():
            return found.duals
    lp = ReducedLP(held, job) if is_linear else None

    def solve_within(upper: Floats) -> Solution:
        return lp.solve(held.lower, upper) if lp else solve_continuous(replace(held, upper=upper), job)

    return without_overlap(program, solve_within(held.upper), held.upper, solve_within, values)[0].duals


def _by_scenario(program: Program, duals: Floats, values: Floats) -> Iterable[tuple[Program, Floats, Floats]]:
    """The program of each scenario with its duals and values, or else the whole."""
    if not program.find(Scenarios):
        return [(program, duals, values)]
    cutter, places = Cutter(program), scenario_places(program)
    return ((cutter.part(columns, rows, values), duals[rows], values[columns]) for columns, rows in places)


def _prices_of_structures(program: Program, duals: Floats, values: Floats) -> xr.Dataset:
    if (price := meter_price(program, duals)) is None:
        return xr.Dataset()
    steps = np.concatenate([each.along("time") for each in program.rows.values() if each.traits.demand])
    price = (price.sum("scenario") if program.find(Scenarios) else price).isel(time=np.unique(steps))
    made = (structure.shadow_prices(program, duals, values, price) for structure in program.structures)
    return xr.Dataset({name: array for arrays in made for name, array in arrays.items()})
