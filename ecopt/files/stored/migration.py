"""What results that were stored by ecopt 0.1 lack."""

from dataclasses import replace

import xarray as xr

from ecopt.audit.schedule import Schedule

_POWER_ROLES = {
    "pv": "generation",
    "neighbour_pv": "generation",
    "curtailed": "curtailment",
    "storage": "storage",
}
_MONEY_ROLES = {
    "imports": "import",
    "exports": "export",
    **dict.fromkeys(["peak_charge", "fixed_fees", "capacity_fee", "sharing"], "fee"),
    **dict.fromkeys(["flexibility", "block_offers"], "flexibility"),
    **dict.fromkeys(["battery_investment", "pv_investment"], "investment"),
}


def with_roles(schedule: Schedule) -> Schedule:
    """An entry of a ledger that has no role gets the one that its name stood for."""
    return replace(
        schedule,
        power=_assigned(schedule.power, _POWER_ROLES, "load"),
        money=_assigned(schedule.money, _MONEY_ROLES, "other"),
    )


def _assigned(ledger: dict[str, xr.Dataset], roles: dict[str, str], default: str) -> dict[str, xr.Dataset]:
    return {
        name: entry if "role" in entry.attrs else entry.assign_attrs(role=roles.get(name, default))
        for name, entry in ledger.items()
    }
