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
        return _migrated_schedule(record)
    schedule = (
        record.schedule if isinstance(record, ResultData) and not isinstance(record, StudyData) else None
    )
    if schedule is None or "lindistflow" not in schedule.inputs or "voltage by bus" in record.own_tables:
        return record
    state = feeder_state(schedule, schedule.inputs["lindistflow"])
    return replace(record, own_tables={**state.tables, **record.own_tables})


def _migrated_schedule(schedule: Schedule) -> Schedule:
    """The schedule with its meter's prices, and each ledger entry with the role that its name stood for."""
    power = {
        name: _with_default_attrs(entry, decided=int(name not in _GIVEN), role=_POWER_ROLES.get(name, "load"))
        for name, entry in schedule.power.items()
    }
    money = {
        name: _with_default_attrs(term, role=_MONEY_ROLES.get(name, "other"))
        for name, term in schedule.money.items()
    }
    if (prices := schedule.meter_prices) is None and "retail" in schedule.inputs:
        prices = schedule.inputs["retail"][["buy", "sell"]]
    return replace(schedule, power=power, money=money, meter_prices=prices)


def _with_default_attrs(entry: xr.Dataset, **defaults: Any) -> xr.Dataset:
    return entry.assign_attrs(defaults | entry.attrs)
