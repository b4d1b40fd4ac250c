"""Shadow prices: what one more kWh of demand would cost, and the duals of every constraint."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ecopt.case.series import Floats
from ecopt.errors import InputError
from ecopt.model.core import ModelCore
from ecopt.model.program import Family, Program
from ecopt.model.structures import Segments
from ecopt.options import Settings
from ecopt.solve.lp.reduced import ReducedLP
from ecopt.solve.pairs import without_overlap
from ecopt.solve.solution import Job, Solution


def require_priceable(settings: Settings) -> None:
    if settings.shadow_prices and settings.window_hours is not None:
        raise InputError(
            "shadow_prices cannot be combined with window_hours, as no window prices the whole run"
        )


def shadow_prices(
    m: ModelCore, program: Program, solution: Solution, sense: int, job: Job
) -> tuple[dict[str, xr.DataArray], list[str]]:
    """Arrays for the result, and warnings. `sense` is -1 if the program's cost is a goal negated."""
    assert solution.values is not None
    job.settings.progress("finding shadow prices")
    on_demand = m.power.demand_rows
    duals = _duals(
        program,
        solution.values,
        [name for _, implied in on_demand.values() for name in implied],
        job.changed(solver="highs", gap=None, solver_options=None).finishing(),
    )
    if duals is None:
        return {}, ["there are no shadow prices: the model could not be solved again as an LP in time"]
    money = m.case.currency if m.case is not None and m.stated.goal is None else "objective"
    # The fast path never solves the segments' rows, so they have no duals.
    unsolved = np.zeros(len(duals), dtype=bool)
    for each in program.find(Segments):
        unsolved[each.sum_rows] = unsolved[each.fall_rows] = True
    by_row = {
        name: _labelled(family, sense * duals)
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


def _duals(program: Program, values: Floats, implied: list[str], job: Job) -> Floats | None:
    """Of the LP with the integers fixed, and an exclusive flow closed only where the LP lets it overlap."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = upper[program.integer] = np.round(values[program.integer])
    for name in implied:  # bounds that one more kWh of demand would move
        upper[program.columns[name].positions] += 1
    lp = ReducedLP(replace(program.relaxed(), lower=lower, upper=upper), job)
    found = lp.solve(lower, upper)
    return without_overlap(program, found, upper, lambda upper: lp.solve(lower, upper), values)[0].duals


def _labelled(family: Family, duals: Floats) -> xr.DataArray:
    cells = np.zeros(family.shape)
    cells.flat[family.cells] = duals[family.positions] + 0.0
    return xr.DataArray(cells, family.coords)
