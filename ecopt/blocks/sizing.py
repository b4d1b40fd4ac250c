"""Sizes and sites as decisions, at yearly costs. `storage` and `prosumers` call these where a case asks."""

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.errors import InputError
from ecopt.model.core import ModelCore, binaries, block

_UNITS = {"capacity": "kWh", "power": "kW"}


@block
def battery_sizes(m: ModelCore, batteries: xr.Dataset) -> dict[str, Variable]:
    """Capacity and power within their ranges, and one site among each battery's candidates."""
    own_power, sited = batteries.min_power_kw.notnull(), batteries.candidate_for != ""
    if not (batteries.min_capacity_kwh.notnull() | own_power).any():
        return {}
    if (unpriced := batteries.min_capacity_kwh.notnull() & batteries.cost_per_kwh_year.isnull()).any():
        name = (batteries.candidate_for.values[unpriced][0]) or batteries.battery.values[unpriced][0]
        raise InputError(f"batteries.{name}.capacity_kwh.cost_per_kwh_year: is missing")
    capacity, power = batteries.capacity_kwh, batteries.charge_power_kw.where(own_power, 0)
    ranges = {"capacity": (batteries.min_capacity_kwh.fillna(capacity), capacity)}
    if own_power.any():
        ranges["power"] = (batteries.min_power_kw.fillna(0), power)
    # A candidate that is not the site has no size. A capacity that is given is a range of one value.
    table = batteries.assign(
        min_capacity_kwh=ranges["capacity"][0].where(~sited, 0),
        min_power_kw=batteries.min_power_kw * ~sited,
        power_kw=power,
    )
    sizes = {name: m.size(table, f"{name}_{_UNITS[name].lower()}") for name in ranges}
    if sited.any():
        site = _site(m, batteries.candidate_for)
        for name, (least, most) in ranges.items():
            about = {
                "mask": sited,
                "unit": _UNITS[name],
                "description": f"{name} in its range at the site, and none elsewhere",
            }
            m.add_constraints(sizes[name] - site * most <= 0, name=f"{name}_only_at_site", **about)
            m.add_constraints(sizes[name] - site * least >= 0, name=f"least_{name}_at_site", **about)
    m.record("battery_sizes", batteries.drop_dims("segment"))
    return sizes


@block
def pv_sizes(m: ModelCore, members: xr.Dataset) -> Variable | None:
    """Each member's kWp within its range. It is 0 for a member whose PV is given."""
    if not (sized := members.min_pv_kwp.notnull() & (members.pv_kwp > 0)).any():
        return None
    table = members.assign(pv_kwp=members.pv_kwp.where(sized, 0), min_pv_kwp=members.min_pv_kwp.where(sized))
    kwp: Variable = m.size(table, "pv_kwp")
    m.record("pv_sizes", members[["pv_kw", "pv_kwp", "min_pv_kwp", "cost_per_kwp_year"]])
    return kwp


@block
def equal_pv(m: ModelCore, kwp: Variable, ranged: xr.DataArray) -> None:
    """The members that are `ranged` all build the same kWp."""
    part = m.add_variables(0, name="equal_kwp", unit="kWp", description="each one's PV", foresight=True)
    m.add_constraints(kwp - part == 0, name="equal_parts", mask=ranged, unit="kWp", description="same PV")
    m.record("equal_pv", xr.Dataset({"kwp": kwp.upper, "ranged": ranged}), decided={"kwp": kwp})


def _site(m: ModelCore, candidate_for: xr.DataArray) -> Variable:
    sited = candidate_for != ""
    site = binaries(m, sited, name="battery_site", description="1 at the site", foresight=True)
    names = np.unique(candidate_for.values[sited.values])
    belongs = candidate_for == xr.DataArray(names, {"sited_battery": names})
    m.add_constraints(
        (site * (belongs * 1.0)).sum("battery") == 1, name="one_site", unit="1", description="one site"
    )
    return site
