"""All that a case's tariffs charge, at the common meter and at the members' own."""

from typing import Any

import xarray as xr

from ecopt.blocks.copper_plate import Meter, copper_plate
from ecopt.blocks.meters import meters
from ecopt.blocks.power_fees import capacity_fee, measured, peak_charge, period_peak_charge
from ecopt.blocks.sharing import sharing
from ecopt.case import Case
from ecopt.case.fees import beyond_energy_and_peak, with_vat
from ecopt.case.sharing import by_meter, meters_of
from ecopt.errors import InputError, ModelError
from ecopt.model.core import ModelCore, block
from ecopt.presolve.cells import spread


@block
def retail(m: ModelCore, tariff: xr.Dataset) -> Meter:
    """Buy imports, sell exports, and pay for each calendar month's highest import if the tariff says so."""
    if m.case is not None and "billing" not in m.stated.open_blocks:
        _refuse_what_needs_billing(m.case)
    further = m.power.further(tariff)
    meter = copper_plate(m)
    buy, sell = (m.changeable(tariff, key) for key in ("buy", "sell"))
    m.record("retail", tariff, decided={"buy": buy, "sell": sell})
    m.cost("imports", meter.imports * (buy * m.time.step_hours), payee="retailer", role="import")
    m.cost("exports", meter.exports * (sell * -m.time.step_hours), payee="retailer", role="export")
    if (price := tariff.peak_charge_per_kw_month).any():
        months = m.time.in_month.indexes["month"] if m.time.weights else m.time.months
        so_far = xr.DataArray(months == months[0], [months]) * tariff.get("peak_so_far_kw", 0.0)
        peak = m.add_variables(
            so_far, coords=[*further, months], name="monthly_peak", unit="kW", description="top import"
        )
        # A step of a typical period occurs in several months.
        m.add_constraints(
            meter.imports <= (peak if m.time.weights else peak.sel(month=m.time.month)),
            mask=m.time.in_month if m.time.weights else None,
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


@block
def billing(m: ModelCore, case: Case) -> Meter:
    """Energy, sharing, and fixed, peak and capacity fees. Returns the community's exchange with the grid."""
    common, tariffs = case.tariff, case.tariffs
    if not tariffs.sizes["tariff"]:
        return retail(m, common)
    table = meters_of(case.members, tariffs, case.sharing, float(common.get("peak_so_far_kw", 0)))
    prices: dict[str, Any] = {
        key: m.changeable(common, key) for key in ("buy", "sell") if key in m.settings.parameters
    }
    terms = tariffs.merge(table).merge(case.sharing).assign(share=case.members.share)
    m.record("billing", terms, decided=_at_prices(case, prices))
    if table.sizes["meter"] == 1:
        averaged = tariffs.peak_minutes.any()  # which retail's own peak charge is not
        whole = retail(m, common.assign(peak_charge_per_kw_month=0.0) if averaged else common)
        power = spread(m, whole.imports, by_meter(tariffs.sell, table))
    else:
        whole = copper_plate(m)
        m.record("meters", common, decided=prices)
        metered = meters(m, table, tariffs, grid_charging=bool(case.sharing.grid_charging), prices=prices)
        rises = [(price - common[key]) * (1 if key == "buy" else -1) for key, price in prices.items()]
        netted = sharing(m, metered, tariffs, case.sharing, margin=sum(rises) if rises else None)
        power = metered.imports if netted is None else metered.imports - netted
    power = measured(m, power, by_meter(tariffs.peak_minutes, table))
    if m.named("peak_charge") not in m.cost_terms:
        peak_charge(m, power, by_meter(with_vat(tariffs, tariffs.per_kw_month), table), table.peak_so_far_kw)
    period_peak_charge(m, power, tariffs, table)
    capacity_fee(m, power, tariffs, table)
    _fixed_fees(m, tariffs, table)
    return whole


def _at_prices(case: Case, prices: dict[str, Any]) -> dict[str, Any]:
    """The tariff's lines at the prices that are parameters. A change of `buy` is one of the energy's line."""
    tariffs, lines = case.tariffs, {}
    if prices and (tariffs.sizes["tariff"] > 1 or case.sharing.interval_minutes):
        raise ModelError(
            f"parameters: '{min(prices)}' cannot change with several tariffs or sharing intervals"
        )
    if "buy" in prices:
        lines["per_kwh"] = (prices["buy"] - case.tariff.buy) * (
            (tariffs["item"] == "energy") / (1 + tariffs.vat)
        ) + tariffs.per_kwh
    if "sell" in prices:
        lines["sell"] = prices["sell"] * xr.ones_like(tariffs.sell)
    return lines


def _fixed_fees(m: ModelCore, tariffs: xr.Dataset, table: xr.Dataset) -> None:
    """Enter the fees by day and by month. A part of a day or of a month pays its part."""
    due = tariffs.per_day * m.time.covered("D").sum() + tariffs.per_month * m.time.covered("M").sum()
    if due.any():
        m.cost("fixed_fees", by_meter(with_vat(tariffs, due), table), payee="retailer", role="fee")
