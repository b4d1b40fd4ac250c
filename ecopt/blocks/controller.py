"""Batteries that follow a rule instead of the optimum."""

import numpy as np
import xarray as xr

from ecopt.audit.wear import rainflow_wear
from ecopt.blocks.storage import Storage
from ecopt.case.schema import labels
from ecopt.case.sharing import COMMON
from ecopt.errors import InputError, ModelError
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore, block
from ecopt.rules.self_consumption import beyond_export_limit, toward_final_soc


@block
def self_consumption_rule(m: ModelCore, battery: Storage, *, wear: bool = False) -> None:
    """Fix the batteries to take the community's surplus and serve its deficit, one after another.

    The rule sees the load and PV before any curtailing or shedding, less what the export limit of a member
    with no battery holds back. It keeps the charge that `final_soc` needs. A battery behind a member's own
    meter sees only that meter. `wear` enters the cost of the rule's cycles, which are known, and so takes the
    place of `cycle_degradation`.
    """
    batteries = battery.batteries
    if batteries.initial_soc.isnull().any():
        raise ModelError(
            "self_consumption_rule: a rule cannot close a cycle; give every battery an initial_soc"
        )
    if battery.capacity is not None or any(key == "pv_kwp" for _, key, _ in m.stated.sizes):
        raise InputError("a rule needs given sizes, and this case leaves some to be chosen")
    if battery.below_minimum is not None:
        raise InputError("a rule cannot recover from a charge below min_soc")
    if key := next((key for key in ("load_kw", "initial_soc") if key in m.settings.parameters), ""):
        raise ModelError(f"parameters: '{key}' cannot change, as the rule is worked out from it beforehand")
    assert m.case is not None
    members = m.case.members
    meters = labels([*members.member.values[members.own_meter.values], COMMON], "meter")
    demand, power = Affine.of(m.power.by_meter(meters)).constant.copy(), np.zeros(battery.charge.shape)
    lost = beyond_export_limit(members).where(~members.member.isin(batteries.owner.values), 0)
    np.add.at(demand, meters.get_indexer(members.member.values), lost.values)
    chargeable = np.full(demand.shape, np.inf)
    if len(meters) > 1 and not m.case.sharing.grid_charging:
        chargeable = -Affine.of(m.power.by_meter(meters, m.power.names("generation"))).constant
    rating = members.inverter_kw.to_series().dropna().to_dict()
    passing = {name: members.pv_kw.sel(member=name).values for name in rating}  # out of a hybrid inverter
    energy = xr.zeros_like(battery.energy.labels, float)
    for row, meter in enumerate(meters.get_indexer(batteries.owner.values)):
        seen = demand.sum(axis=0) if meter < 0 else demand[meter]  # what the earlier ones have left
        seen = np.maximum(seen, -chargeable[meter])
        if (owner := batteries.owner.values[row]) in rating:
            seen = np.clip(seen, -rating[owner] - passing[owner], rating[owner] - passing[owner])
        own = batteries.isel(battery=[row])
        power[row], energy.values[row] = toward_final_soc(seen[None], own, m.time.step_hours)
        demand[meter] += power[row]
        if owner in rating:
            passing[owner] = passing[owner] - power[row]
        chargeable[meter] -= power[row]
    for variable, kw in ((battery.charge, power), (battery.discharge, -power)):
        fixed = np.minimum(variable.upper, np.maximum(kw, 0))
        variable.update(lower=fixed, upper=fixed)
    m.output("rule_power", battery.net_power, unit="kW", description="net charging that the rule sets")
    if wear and batteries.replacement_cost.any():
        m.cost("wear", rainflow_wear(energy, batteries), payer=batteries.owner)
