"""Changed copies of a case's tables. They go by the form of a table and the unit that ends a key's name,
so that they need no list of tables."""

import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import xarray as xr

from ecopt.case import Case
from ecopt.case.case import named_tables
from ecopt.case.data import SHAPE_KEYS
from ecopt.case.schema import series_keys
from ecopt.errors import is_number
from ecopt.testing.strategies import Tables

Place = tuple[Any, ...]  # the keys that lead to a value

_MONEY = re.compile(
    r"(^|_)(buy|sell|spot|prices?|cost|fee|penalty|premium|credit|incentive|charge_per)(_|$)"
    r"|^(per_\w+|above|most_added)$"
)
_AMOUNT = re.compile(r"(?<!_per)_(kw|kwh|kva|kvar|kwp)$")


def leaves(tables: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Every value that is no table and no list of tables."""
    if isinstance(tables, dict):
        for key, value in tables.items():
            yield from leaves(value, (*place, key))
    elif isinstance(tables, list) and tables and isinstance(tables[0], dict):
        for number, value in enumerate(tables):
            yield from leaves(value, (*place, number))
    else:
        yield place, tables


def changed(tables: Tables, changes: dict[Place, Any]) -> Tables:
    """A copy with these values set, or removed where they are None."""
    made = deepcopy(tables)
    for (*outer, key), value in changes.items():
        holder = made
        for each in outer:
            holder = holder.setdefault(each, {}) if isinstance(holder, dict) else holder[each]
        if value is not None:
            holder[key] = value
        elif isinstance(holder, list) or key in holder:
            del holder[key]
    return made


def device_tables(tables: Tables) -> list[str]:
    """The names of the tables that hold named tables, such as members and batteries."""
    return [
        name
        for name, table in tables.items()
        if isinstance(table, dict) and table and all(isinstance(each, dict) for each in table.values())
        if name != "data"
    ]


def is_numeric(value: Any) -> bool:
    values = np.asarray(value, dtype=object)
    return values.size > 0 and all(map(is_number, values.flat))


def resampled(tables: Tables, case: Case, steps: list[int], **time: Any) -> Tables:
    """A copy in which each series consists of these of its steps."""
    changes: dict[Place, Any] = {("time", key): value for key, value in {"steps": len(steps), **time}.items()}
    for place, value in leaves(tables):
        if isinstance(value, list) and len(value) == len(case.time) and is_numeric(value):
            read = getattr(case, place[0], None)
            # A device can have other lists, such as a rebound or a programme, of the same length.
            timed = isinstance(read, xr.Dataset) and place[-1] in read and "time" in read[place[-1]].dims
            if timed or place[0] not in (*device_tables(tables), "feeder", "time"):
                changes[place] = [value[step] for step in steps]
    return changed(tables, changes)


def with_half_steps(tables: Tables, case: Case) -> Tables:
    twice = np.arange(len(case.time)).repeat(2).tolist()
    return resampled(tables, case, twice, step_minutes=tables["time"]["step_minutes"] / 2)


def with_prices_times(tables: Tables, factor: float) -> Tables:
    tariffs = (tables.get("tariff", {}), *tables.get("tariffs", {}).values())
    periods = {name for each in tariffs for name in each.get("periods", ())}

    def is_money(place: Place) -> bool:
        keys = place[-2:] if place[-1] in periods else place[-1:]
        keys = place[1:2] if place[0] == "data" else keys
        declared = series_keys(named_tables()[place[0]]) if place[0] in named_tables() else {}
        return declared.get(place[-1]) == "price" or any(_MONEY.search(str(key)) for key in keys)

    return _scaled(tables, factor, is_money)


def with_battery_split(tables: Tables, name: str, twin: str) -> Tables:
    def is_amount(place: Place) -> bool:
        own = place[:2] == ("batteries", name) and place[3:] in ((), ("min",), ("max",))
        return own and bool(_AMOUNT.search(place[2]) or place[2] == "annual_cost")

    made = _scaled(tables, 0.5, is_amount)
    made["batteries"][twin] = deepcopy(made["batteries"][name])
    return made


def renamed(tables: Tables) -> Tables:
    """A copy whose devices and buses come in the opposite order, with names that sort the other way."""
    lines = tables.get("feeder", {}).get("lines", [])
    names = {name for place in device_tables(tables) for name in tables[place]}
    names |= {line[end] for line in lines for end in ("from", "to")}
    new = {name: f"x{len(names) - number:03}" for number, name in enumerate(sorted(names, key=str))}

    def rename(value: Any) -> Any:
        if isinstance(value, dict):
            by_name = value.keys() <= {*new, *SHAPE_KEYS}
            return {
                new.get(key, key) if by_name else key: each if key == "phase" else rename(each)
                for key, each in value.items()
            }
        if isinstance(value, list):
            return [rename(each) for each in value]
        return new.get(value, value) if isinstance(value, str) else value

    made = {name: rename(table) for name, table in tables.items()}
    if lines:
        made["feeder"]["lines"].reverse()
    return made | {place: dict(reversed(made[place].items())) for place in device_tables(tables)}


def without_sources(tables: Tables) -> Tables:
    """A copy with no load, no PV, and empty stores."""
    changes: dict[Place, Any] = {}
    for place, _ in leaves(tables):
        if place[-1] in ("load_kw", "pv_kw", "initial_kwh"):
            changes[place] = 0
        elif place[-1] in ("initial_soc", "final_soc") and len(place) == 3:
            changes[place] = tables[place[0]][place[1]].get("min_soc", 0)
    return changed(tables, changes)


def with_sun_then_load(tables: Tables) -> Tables:
    """The only PV is 1 kW in the first step, which earns nothing, and the only load 1 kW in the last.

    The batteries are empty, have no losses and no wear, and can bridge the two.
    """
    sun, first = [1.0] + [0.0] * (tables["time"]["steps"] - 1), next(iter(tables["members"]))
    place = {"bus": tables["feeder"]["slack"]} if "slack" in tables.get("feeder", {}) else {}
    battery = {"capacity_kwh": 24, "power_kw": 2, "efficiency": 1, "initial_soc": 0, "owner": first}
    return tables | {
        "tariff": {"buy": 0.3, "sell": 0.0},
        "members": dict.fromkeys(tables["members"], place)
        | {first: {"pv_kw": sun, "load_kw": sun[::-1], **place}},
        "batteries": dict.fromkeys(tables["batteries"], battery),
    }


def _scaled(tables: Tables, factor: float, chosen: Callable[[Place], bool]) -> Tables:
    picked = {place: value for place, value in leaves(tables) if chosen(place) and is_numeric(value)}
    return changed(tables, {place: (np.array(value) * factor).tolist() for place, value in picked.items()})
