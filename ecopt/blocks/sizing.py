"""Sizes and sites as decisions, at yearly costs. `storage` and `prosumers` call these where a case asks."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import Variable

from ecopt.case.schema import HOURS_A_YEAR
from ecopt.errors import InputError
from ecopt.model.core import ModelCore, binaries, block

_UNITS = {"capacity": "kWh", "power": "kW"}


@dataclass(frozen=True, eq=False)
class BatterySizes:
    """By battery. A size that is given is a variable between equal bounds."""

    capacity: Variable
    power: Variable | None


@block
def battery_sizes(m: ModelCore, batteries: xr.Dataset) -> BatterySizes | None:
    """Capacity and power within their ranges, and one site among each battery's candidates."""
    own_power, sited = batteries.min_power_kw.notnull(), batteries.candidate_for != ""
    if not (batteries.min_capacity_kwh.notnull() | own_power).any():
        return None
    if (unpriced := batteries.min_capacity_kwh.notnull() & batteries.cost_per_kwh_year.isnull()).any():
        name = (batteries.candidate_for.values[unpriced][0]) or batteries.battery.values[unpriced][0]
        raise InputError(f"batteries.{name}.capacity_kwh.cost_per_kwh_year: is missing")
    ranges = {"capacity": (batteries.min_capacity_kwh.fillna(batteries.capacity_kwh), batteries.capacity_kwh)}
    if own_power.any():
        ranges["power"] = (batteries.min_power_kw.fillna(0), batteries.charge_power_kw.where(own_power, 0))
    sizes = {
        name: _size(m, f"battery_{name}", least.where(~sited, 0), most, _UNITS[name])
        for name, (least, most) in ranges.items()
    }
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
    yearly = sizes["capacity"] * batteries.cost_per_kwh_year.fillna(0)
    if own_power.any():
        yearly = yearly + sizes["power"] * batteries.cost_per_kw_year.fillna(0)
    m.cost("battery_investment", yearly * _years(m), payer=batteries.owner, role="investment")
    m.record("battery_sizes", batteries.drop_dims("segment"))
    return BatterySizes(sizes["capacity"], sizes.get("power"))


@block
def pv_sizes(m: ModelCore, members: xr.Dataset) -> Variable | None:
    """Each member's kWp within its range. It is 0 for a member whose PV is given."""
    if not (sized := members.min_pv_kwp.notnull() & (members.pv_kwp > 0)).any():
        return None
    kwp = _size(m, "pv_kwp", members.min_pv_kwp.where(sized, 0), members.pv_kwp.where(sized, 0), "kWp")
    yearly = kwp * members.cost_per_kwp_year.fillna(0)
    m.cost("pv_investment", yearly * _years(m), payer=members.member, role="investment")
    m.record("pv_sizes", members[["pv_kw", "pv_kwp", "min_pv_kwp", "cost_per_kwp_year"]])
    return kwp


@block
def equal_pv(m: ModelCore, kwp: Variable, ranged: xr.DataArray) -> None:
    """The members that are `ranged` all build the same kWp."""
    part = m.add_variables(0, name="equal_kwp", unit="kWp", description="each one's PV", foresight=True)
    m.add_constraints(kwp - part == 0, name="equal_parts", mask=ranged, unit="kWp", description="same PV")
    m.record("equal_pv", xr.Dataset({"kwp": kwp.upper, "ranged": ranged}), decided={"kwp": kwp})


def _years(m: ModelCore) -> xr.DataArray:
    """The horizon's length, at each label of any further dimension."""
    further = m.power.further()
    return xr.DataArray(np.full([len(each) for each in further], m.time.hours / HOURS_A_YEAR), further)


def _size(m: ModelCore, name: str, least: xr.DataArray, most: xr.DataArray, unit: str) -> Variable:
    return m.add_variables(least, most, name=name, unit=unit, description="the size built", foresight=True)


def _site(m: ModelCore, candidate_for: xr.DataArray) -> Variable:
    sited = candidate_for != ""
    site = binaries(m, sited, name="battery_site", description="1 at the site", foresight=True)
    names = np.unique(candidate_for.values[sited.values])
    belongs = candidate_for == xr.DataArray(names, {"sited_battery": names})
    m.add_constraints(
        (site * (belongs * 1.0)).sum("battery") == 1, name="one_site", unit="1", description="one site"
    )
    return site
