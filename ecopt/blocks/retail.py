"""The tariff at the community's meter."""

import xarray as xr

from ecopt.blocks.copper_plate import Meter, copper_plate
from ecopt.case import Case
from ecopt.case.fees import beyond_energy_and_peak
from ecopt.errors import InputError
from ecopt.model.block import block
from ecopt.model.core import ModelCore


@block
def retail(m: ModelCore, tariff: xr.Dataset) -> Meter:
    """Buy imports, sell exports, and pay for each calendar month's highest import if the tariff says so."""
    if m.case is not None and "billing" not in m.hints:
        _refuse_what_needs_billing(m.case)
    further = m.power.further(tariff)
    meter = copper_plate(m)
    buy, sell = (m.changeable(tariff, key) for key in ("buy", "sell"))
    m.record("retail", tariff, decided={"buy": buy, "sell": sell})
    m.cost("imports", meter.imports * (buy * m.time.step_hours), payee="retailer", role="import")
    m.cost("exports", meter.exports * (sell * -m.time.step_hours), payee="retailer", role="export")
    if (price := tariff.peak_charge_per_kw_month).any():
        m.time.refuse_weights("the tariff's monthly peak charge")
        peak = m.add_variables(
            0, coords=[*further, m.time.months], name="monthly_peak", unit="kW", description="top import"
        )
        m.add_constraints(
            meter.imports <= peak.sel(month=m.time.month),
            name="monthly_peak_covers_imports",
            unit="kW",
            description="no import above its month's peak",
            physical=True,
        )
        m.only_prices(peak.name, "monthly_peak_covers_imports")
        m.cost("peak_charge", peak * price, payee="grid operator", role="fee")
    return meter


def _refuse_what_needs_billing(case: Case) -> None:
    remedy = '"dispatch", "appraisal" and the block billing can'
    if (own := case.members.member[case.members.own_meter]).size:
        raise InputError(
            f"members.{own.values[0]}.own_meter: this formulation cannot bill members apart; {remedy}"
        )
    if beyond_energy_and_peak(case.tariffs):
        raise InputError(
            "tariff: this formulation cannot bill fixed fees, capacity_fee, peak_minutes "
            f"or peaks by period; {remedy}"
        )
