"""Shadow prices: what one more kWh of demand would cost, and the duals of every constraint."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.model.levels import LevelledModel
from ecopt.program.program import Program
from ecopt.program.structures import Segments
from ecopt.solve.lp.reduced import ReducedLP
from ecopt.solve.outer.rolling import RolledSolution
from ecopt.solve.pairs import without_overlap
from ecopt.solve.solution import Job, Solution


def shadow_prices(
    m: LevelledModel, program: Program, solution: Solution, job: Job
) -> tuple[dict[str, xr.DataArray], list[str]]:
    """Arrays for the result, and warnings."""
    assert solution.values is not None
    job.settings.progress("finding shadow prices")
    on_demand, sense = m.power.demand_rows, m.stated.sense
    implied = [name for _, names in on_demand.values() for name in names]
    job = job.changed(solver="highs", gap=None, solver_options=None)
    if isinstance(solution, RolledSolution):
        duals = _rolled_duals(solution, implied, job)
    else:
        slope = m.hierarchy.products.hessian(len(program.cost)) @ solution.values
        tangent = _tangent(program, solution.values, slope) if slope.any() else program
        duals = _duals(_widened(tangent, implied), solution.values, job.finishing())
    if duals is None:
        return {}, ["there are no shadow prices: the model could not be solved again as an LP in time"]
    money = m.case.currency if m.case is not None and m.stated.goal is None else "objective"
    # The fast path never solves the segments' rows, so they have no duals.
    unsolved = np.zeros(len(duals), dtype=bool)
    for each in program.find(Segments):
        unsolved[each.sum_rows] = unsolved[each.fall_rows] = True
    by_row = {
        name: family.labelled(sense * duals)
        for name, family in program.rows.items()
        if not unsolved[family.positions].any()
    }
    arrays = {}
    for name, array in by_row.items():
        unit = program.rows[name].traits.unit
        attrs = {"long_name": f"dual of '{name}'", **({"units": f"{money} per {unit}"} if unit else {})}
        arrays[f"{name}_dual"] = array.assign_attrs(attrs)
    apart = m.stated.money.billed_apart
    if on_demand and not apart:
        price: Any = -sum(sign * by_row[name] for name, (sign, _) in on_demand.items())
        prices = {"shadow_price": (price, "cost of one more kWh at the meter")}
        if m.stated.networks:
            congestion = sum(network.congestion(by_row) for network in m.stated.networks)
            prices["bus_shadow_price"] = (congestion + price, "cost of one more kWh at a bus")
        for name, (array, about) in prices.items():
            arrays[name] = (array / (m.time.weight * m.time.step_hours) + 0.0).assign_attrs(
                units=f"{money}/kWh", long_name=about
            )
    fixed = "shadow prices are those of the LP with the integers fixed as they were found"
    no_price = "there is no shadow_price for the community, as its members are metered apart"
    return arrays, [fixed] * bool(program.integer.any()) + [no_price] * apart


def _tangent(program: Program, values: Floats, slope: Floats) -> Program:
    """A convex QP has the multipliers of the LP whose cost is its gradient at the optimum.

    That LP gets far bounds, as rounding in the gradient could make it unbounded.
    """
    reach = 1e3 * max(np.abs(values).max(), 1)
    lower, upper = np.maximum(program.lower, -reach), np.minimum(program.upper, reach)
    return replace(program, cost=program.cost + slope, lower=lower, upper=upper)


def _widened(program: Program, implied: list[str]) -> Program:
    """Without the bounds and the cuts that one more kWh of demand would move."""
    upper, cuts = program.upper.copy(), np.zeros(len(program.row_lower), dtype=bool)
    for family in program.rows.values():
        cuts[family.positions] = family.traits.implied
    for name in implied:
        upper[program.columns[name].positions] += 1
    return replace(program.freed(cuts), upper=upper)


def _rolled_duals(solution: RolledSolution, implied: list[str], job: Job) -> Floats | None:
    """A row has its dual from the last window that holds it, which is the one that decides its step."""
    whole = _widened(solution.program, implied)
    duals, positions = np.zeros(len(whole.row_lower)), {name: f.grid() for name, f in whole.rows.items()}
    assert job.time is not None
    for part, planned in solution.replayed(whole, job.time):
        if (own := _duals(part, planned, job.restarted().finishing())) is None:
            return None
        for name, family in part.rows.items():
            duals[positions[name].flat[family.cells]] = own[family.positions]
    return duals


def _duals(program: Program, values: Floats, job: Job) -> Floats | None:
    """Of the LP with the integers fixed, and an exclusive flow closed only where the LP lets it overlap."""
    held = program.relaxed().fixed(program.integer, values.round())
    lp, lower, upper = ReducedLP(held, job), held.lower, held.upper
    found = lp.solve(lower, upper)
    return without_overlap(program, found, upper, lambda upper: lp.solve(lower, upper), values)[0].duals
