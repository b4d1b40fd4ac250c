"""The indicators and the setpoints that follow from the two ledgers, whichever blocks made the entries."""

from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.audit.roles import ELECTRICITY
from ecopt.audit.schedule import Schedule
from ecopt.audit.views import further_labels, records
from ecopt.case.schema import HOURS_A_YEAR

_NOTHING_KWH = _NOTHING_KW = 1e-6


def ledger_indicators(schedule: Schedule) -> dict[str, float]:
    """The indicators of energy and cost. A ratio whose divisor is zero is left out."""
    kpis: dict[str, float] = {}
    total = sum(map(schedule.paid, schedule.money))
    priced = any(term.attrs["role"] in ("import", "export") for term in schedule.money.values())
    if schedule.power:
        net, load = schedule.net_demand(), schedule.drawn_kwh("load", "shedding")
        imported, exported = schedule.kwh(net.clip(min=0)), schedule.kwh((-net).clip(min=0))
        kpis |= {"import_kwh": imported, "export_kwh": exported}
        if (generated := -schedule.drawn_kwh("generation")) > 0:
            kpis["self_consumption"] = max(1 - (schedule.drawn_kwh("curtailment") + exported) / generated, 0)
        if load > _NOTHING_KWH:
            kpis["self_sufficiency"] = max(1 - imported / load, 0)
        if load > _NOTHING_KWH and priced:
            kpis["lcoe"] = (_annual_cost(schedule) * schedule.hours / HOURS_A_YEAR + total) / load
    if priced:
        kpis["import_cost"] = schedule.paid_for("import")
        kpis["export_revenue"] = -schedule.paid_for("export")
        kpis["flexibility_revenue"] = -schedule.paid_for("flexibility")
    if schedule.money:
        kpis["total_cost"] = total
    if priced:
        kpis["electricity_cost"] = schedule.paid_for(*ELECTRICITY)
    if any(entry.attrs["role"] == "curtailment" for entry in schedule.power.values()):
        kpis["curtailed_kwh"] = schedule.drawn_kwh("curtailment")
    return kpis


def undeclared_supply(schedule: Schedule) -> list[str]:
    """A warning for each generator with no role: it counts as load, which makes the indicators wrong."""
    return [
        f"power '{name}' supplies more than it draws, and counts as load in the indicators; "
        'give it a role, such as role="generation"'
        for name, entry in schedule.power.items()
        if entry.attrs.get("role_assumed") and schedule.kwh(entry.active) < -_NOTHING_KWH
    ]


def _annual_cost(schedule: Schedule) -> float:
    """The sum of the devices' `annual_cost`, each once, though several blocks may record it."""
    rows = [
        (str((at, each.annual_cost.dims, label)), kind, cost)
        for at, part in further_labels(schedule)
        for kind, _, _, each in records(part)
        if "annual_cost" in each and each.annual_cost.ndim
        for label, cost in each.annual_cost.to_series().items()
    ]
    # Two calls of one block are two devices, also where they have the same label.
    by_block = pd.DataFrame(rows, columns=["device", "block", "cost"]).groupby(["device", "block"]).cost.sum()
    return float(by_block.groupby("device").max().sum())


def setpoints_of(schedule: Schedule) -> pd.DataFrame:
    """The kW of each steered device, by local time.

    A column has its device's name, and its ledger entry's too for a member or where two share a name.
    The labels of any further dimension follow. What is curtailed also gets its "output_cap".
    """
    devices = {name: entry for name, entry in schedule.power.items() if entry.attrs["role"] != "losses"}
    entries = {name: entry.active for name, entry in devices.items() if entry.attrs["decided"]}
    counts = Counter(str(label) for each in entries.values() for label in each[each.dims[0]].values)
    entries |= _output_caps(schedule)
    columns = {}
    for name, active in entries.items():
        labels = product(*(active[dim].values for dim in active.dims[:-1]))
        for (label, *further), kw in zip(labels, active.values.reshape(-1, active.shape[-1]), strict=True):
            if np.isnan(kw).all():
                continue
            plain = counts[str(label)] == 1 and active.dims[0] != "member" and name in schedule.power
            columns[" ".join(map(str, [label, *([] if plain else [name]), *further]))] = kw.round(6) + 0.0
    time = schedule.data.indexes.get("time", pd.DatetimeIndex([]))
    return pd.DataFrame(columns, time.tz_localize("UTC").tz_convert(schedule.timezone).rename("time"))


def _output_caps(schedule: Schedule) -> dict[str, xr.DataArray]:
    """The kW that curtailed generators may give, and NaN in the steps that curtail nothing."""
    caps = {}
    for name, entry in schedule.power.items():
        if entry.attrs["role"] == "curtailment" and entry.attrs["decided"]:
            curtailed, output = entry.active, -entry.active
            for each in schedule.power.values():
                if each.attrs["role"] == "generation" and each.active.dims == curtailed.dims:
                    output = output - each.active.reindex_like(curtailed, fill_value=0)
            title = "output_cap" if name == "curtailed" else f"{name} output_cap"
            caps[title] = output.where(curtailed > _NOTHING_KW)
    return caps
