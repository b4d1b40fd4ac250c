"""What to send to the devices."""

from collections import Counter

import pandas as pd

from ecopt.audit.schedule import Schedule


def setpoints_of(schedule: Schedule) -> pd.DataFrame:
    """A column has its device's name, and its ledger entry's too for a member or where two share a name."""
    entries = {name: entry.active for name, entry in schedule.power.items() if entry.attrs["decided"]}
    counts = Counter(str(label) for each in entries.values() for label in each[each.dims[0]].values)
    columns = {}
    for name, active in entries.items():
        for label, kw in zip(active[active.dims[0]].values, active.values, strict=True):
            plain = counts[str(label)] == 1 and active.dims[0] != "member"
            columns[str(label) if plain else f"{label} {name}"] = kw.round(6) + 0.0
    time = schedule.data.indexes.get("time", pd.DatetimeIndex([]))
    return pd.DataFrame(columns, time.tz_localize("UTC").tz_convert(schedule.timezone).rename("time"))
