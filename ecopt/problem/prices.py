"""A solution's duals as labelled shadow prices."""

import numpy as np
import xarray as xr

from ecopt.problem.labelling import dual_array
from ecopt.program.program import Program
from ecopt.program.structures import Segments
from ecopt.solve.outer.prices import meter_price
from ecopt.solve.solution import Job, Solution


def price_arrays(
    program: Program, solution: Solution, job: Job, money: str
) -> tuple[dict[str, xr.DataArray], list[str]]:
    """The duals and shadow prices for a result's data, and warnings on them."""
    if solution.duals is None:
        return {}, ["there are no shadow prices: the model could not be solved again as an LP in time"]
    duals, arrays, notes = program.sense * solution.duals, {}, []
    # The fast paths never solve the segments' rows, so they have no duals.
    unsolved = np.zeros(len(duals), dtype=bool)
    for each in program.find(Segments):
        unsolved[each.sum_rows] = unsolved[each.fall_rows] = True
    for name, family in program.rows.items():
        if not (family.traits.auxiliary or unsolved[family.positions].any()):
            arrays[f"{name}_dual"] = dual_array(program, name, duals, money)
    per_step = {
        str(name): each.copy(data=program.sense * each.values)
        for own in solution.prices
        for name, each in own.items()
    }
    if (price := meter_price(program, duals)) is not None:
        per_step["shadow_price"] = price.assign_attrs(long_name="cost of one more kWh at the meter")
    elif program.bounded_by_demand.any():
        notes.append("there is no shadow_price for the community, as its members are metered apart")
    for name, array in per_step.items():
        assert job.time is not None
        if "units" not in array.attrs:
            per_kwh = (array / (job.time.weight * job.time.step_hours) + 0.0).drop_attrs()
            array = per_kwh.assign_attrs(array.attrs, units=f"{money}/kWh")
        arrays[name] = array
    if program.integer.any():
        notes.append("shadow prices are those of the LP with the integers fixed as they were found")
    return arrays, notes
