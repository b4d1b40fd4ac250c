"""What results that were stored by ecopt 0.1 lack."""

from dataclasses import replace
from typing import Any

import xarray as xr

from ecopt.audit.schedule import Schedule
from ecopt.indicators.grid import feeder_state
from ecopt.outcome.data import ResultData, StudyData

_POWER_ROLES = {
    "pv": "generation",
    "neighbour_pv": "generation",
    "curtailed": "curtailment",
    "shed": "shedding",
    "storage": "storage",
}
_GIVEN = ("load", "pv", "neighbour_load", "neighbour_pv")  # the entries that hold no decision
_MONEY_ROLES = {
    "imports": "import",
    "exports": "export",
    **dict.fromkeys(["peak_charge", "fixed_fees", "capacity_fee", "sharing"], "fee"),
    **dict.fromkeys(["flexibility", "block_offers"], "flexibility"),
    **dict.fromkeys(["battery_investment", "pv_investment"], "investment"),
}


def migrated(record: Any) -> Any:
    """A part of a result as it was read, with what this release would have stored."""
    if isinstance(record, Schedule):
        return _with_roles(_with_prices(record))
    single = isinstance(record, ResultData) and not isinstance(record, StudyData)
    if single and record.schedule is not None and "lindistflow" in record.schedule.inputs:
        if "voltage by bus" in record.own_tables:
            return record
        state = feeder_state(record.schedule, record.schedule.inputs["lindistflow"])
        return replace(record, own_tables={**state.tables, **record.own_tables})
    return record


def _with_prices(schedule: Schedule) -> Schedule:
    if schedule.meter_prices is not None or "retail" not in schedule.inputs:
        return schedule
    return replace(schedule, meter_prices=schedule.inputs["retail"][["buy", "sell"]])


def _with_roles(schedule: Schedule) -> Schedule:
    """An entry of a ledger that has no role gets the one that its name stood for."""
    power = {
        name: each.assign_attrs({"decided": int(name not in _GIVEN), **each.attrs})
        for name, each in schedule.power.items()
    }
    return replace(
        schedule,
        power=_assigned(power, _POWER_ROLES, "load"),
        money=_assigned(schedule.money, _MONEY_ROLES, "other"),
    )


def _assigned(ledger: dict[str, xr.Dataset], roles: dict[str, str], default: str) -> dict[str, xr.Dataset]:
    return {
        name: entry if "role" in entry.attrs else entry.assign_attrs(role=roles.get(name, default))
        for name, entry in ledger.items()
    }
