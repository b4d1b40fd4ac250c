"""A whole case from a pandapower network: its feeder, its loads and generators, and SimBench's profiles."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ecopt.case import RawSeries
from ecopt.case.feeder import PHASES
from ecopt.errors import InputError, listed, suggest
from ecopt.files.network.pandapower_branches import column, in_service
from ecopt.files.network.pandapower_net import DEVICES, feeder_of, names_of, opened

# 1 where a positive power is drawn, and -1 where it is fed in.
_SIGNS = {"load": 1, "sgen": -1, "storage": 1, "asymmetric_load": 1, "asymmetric_sgen": -1}
_PROFILES = {"load": ("load",), "sgen": ("renewables", "powerplants"), "storage": ("storage",)}
_SIMBENCH_ZONE = "Europe/Berlin"


def read_pandapower_case(
    file: Path | Mapping[str, Any],
    *,
    bus_names: bool = False,
    members: list[int | str] | None = None,
    storage: Literal["given", "idle", "batteries"] = "given",
    curtail: bool = False,
) -> dict[str, Any]:
    """The tables of a case, `Case(**tables)`, from a network or the path of its JSON file.

    What a bus holds is one member, or a neighbour if `members` lists other buses. Storage runs as the
    network says, is idle, or becomes batteries that the model dispatches. With `curtail`, the members' PV
    may be curtailed. All prices are 0.
    """
    with opened(file, Path(file).name if isinstance(file, str | PathLike) else None) as net:
        return _tables(net, bus_names, members, storage, curtail)


def _tables(
    net: Any, bus_names: bool, members: list[int | str] | None, storage: str, curtail: bool
) -> dict[str, Any]:
    if storage not in ("given", "idle", "batteries"):
        raise InputError(f"""storage: is "given", "idle" or "batteries", not {storage!r}""")
    feeder = feeder_of(net, bus_names, read=DEVICES)
    notes, names = feeder["lines"].attrs["notes"], names_of(net, bus_names)
    names = names[names.isin(feeder["lines"][["from", "to"]].to_numpy().ravel())]
    elements = _elements(net, names, notes)
    stored = elements.get("storage", pd.DataFrame()) if storage == "batteries" else pd.DataFrame()
    if storage != "given":
        elements.pop("storage", None)
    elif "storage" in elements:
        notes.append(
            "feeder: the network's storage keeps its given power, as load or PV, whatever energy that takes; "
            'set storage = "idle" or "batteries" to change that'
        )
    stamps = _stamps(net)
    # By (bus, phase): kW drawn, kW fed in and kvar drawn.
    totals: dict[tuple[str, str], Any] = defaultdict(
        lambda: np.zeros((3, 1 if stamps is None else len(stamps)))
    )
    for bus, phase, kw, kvar in _powers(net, elements, stamps is not None):
        totals[names[bus], phase] += np.stack(np.broadcast_arrays(kw.clip(0), (-kw).clip(0), kvar))
    drawing = {bus for bus, _ in totals}
    inside = drawing if members is None else set(map(str, members))
    if idle := sorted(inside - drawing):
        raise InputError(f"members: bus '{idle[0]}' has no load or generator; {suggest(idle[0], drawing)}")
    tables: dict[str, Any] = {"members": {}, "neighbours": {}}
    for (bus, phase), rows in totals.items():
        table: dict[str, Any] = {"bus": bus, **({"phase": phase} if phase else {})}
        for key, values in zip(("load_kw", "pv_kw", "reactive_kvar"), rows, strict=True):
            if values.any():
                table[key] = float(values[0]) if stamps is None else _series(key, values, stamps)
        name = f"{bus} {phase}".rstrip() if bus_names else f"bus{bus}{phase}"
        if bus in inside:
            tables["members"][name] = table | {"curtail": curtail}
        else:
            tables["neighbours"][name] = table
    if any(phase for _, phase in totals):
        feeder["phases"] = 3
    return tables | {
        "time": _time(stamps),
        "tariff": {"buy": 0, "sell": 0},
        "feeder": feeder | _bands(net, names),
        "batteries": {f"storage{n}": _battery(row, names) for n, row in stored.iterrows()},
    }


def _elements(net: Any, names: pd.Series, notes: list[str]) -> dict[str, pd.DataFrame]:
    """The loads, generators and storage in service at a bus with a supply. Each must have constant power."""
    found = {}
    for kind in DEVICES:
        if not len(table := in_service(net, kind)):
            continue
        if len(lost := table.index[~table.bus.isin(names.index)]):
            notes.append(f"feeder: {kind} {listed(map(str, lost))} has no supply, and is left out")
        if not len(table := table.drop(lost)):
            continue
        if kind not in _SIGNS:
            raise InputError(
                f"{kind} {listed(map(str, table.index))} cannot be read; state it as a load or an sgen"
            )
        if (varying := table.filter(regex="^const_[zi]").astype(float).fillna(0).any(axis=1)).any():
            raise InputError(f"{kind} {varying.idxmax()} depends on the voltage; only constant power is read")
        if kind.startswith("asymmetric") and (delta := table["type"] == "delta").any():
            raise InputError(f"{kind} {delta.idxmax()} lies between phases; only wye is read")
        found[kind] = table
    return found


def _powers(
    net: Any, elements: dict[str, pd.DataFrame], profiled: bool
) -> Iterator[tuple[Any, str, Any, Any]]:
    """Each element's bus, phase, kW and kvar."""
    for kind, table in elements.items():
        size = 1e3 * _SIGNS[kind] * column(table, "scaling", 1)
        for phase in PHASES if kind.startswith("asymmetric") else ("",):
            infix = f"_{phase}" if phase else ""
            kw, kvar = size * column(table, f"p{infix}_mw"), size * column(table, f"q{infix}_mvar", 0)
            if (unknown := ~np.isfinite(kw + kvar)).any():
                raise InputError(f"{kind} {unknown.idxmax()} has no finite power")
            for number in table.index[(kw != 0) | (kvar != 0) | (not phase)]:
                name = table["profile"][number] if profiled and "profile" in table else None
                active, reactive = _shapes(net, kind, number, name)
                yield table.bus[number], phase, kw[number] * active, kvar[number] * reactive


def _shapes(net: Any, kind: str, number: int, name: Any) -> list[Any]:
    """The profiles of an element's kW and kvar. SimBench has one for the kvar only if it is a load."""
    shapes = [np.ones(1), np.ones(1)]
    suffixes = ("_pload", "_qload") if kind == "load" else ("",)
    for place, suffix in enumerate(() if pd.isna(name) else suffixes):
        tables = [net["profiles"].get(key, ()) for key in _PROFILES.get(kind, ())]
        if (table := next((each for each in tables if f"{name}{suffix}" in each), None)) is None:
            raise InputError(f"{kind} {number} has the profile '{name}', which the network lacks")
        shapes[place] = column(table.sort_index(), f"{name}{suffix}").to_numpy()
    return shapes


def _stamps(net: Any) -> pd.DatetimeIndex | None:
    tables = [each for each in (net.get("profiles") or {}).values() if len(each) and len(each.columns) > 1]
    if not tables:
        return None
    try:
        (_,) = {len(each) for each in tables}
        local = pd.to_datetime(tables[0].sort_index()["time"], format="%d.%m.%Y %H:%M")
        stamps = pd.DatetimeIndex(local).tz_localize(_SIMBENCH_ZONE, ambiguous="infer")
        (_,) = set(np.diff(stamps.asi8))
    except Exception:  # pandas' errors for zones differ between its versions
        raise InputError(
            "has profiles that are not SimBench's: equally long, in even steps of `time`"
        ) from None
    return stamps


def _series(key: str, values: Any, stamps: pd.DatetimeIndex) -> RawSeries:
    return RawSeries(
        pd.Series(values, stamps), "kW" if key.endswith("_kw") else None, source="the network's profiles"
    )


def _time(stamps: pd.DatetimeIndex | None) -> dict[str, Any]:
    if stamps is None:
        return {"start": "2024-01-01 00:00", "step_minutes": 60, "steps": 1}
    step = stamps[1] - stamps[0]
    ends = {"start": stamps[0].isoformat(), "end": (stamps[-1] + step).isoformat()}
    return {**ends, "step_minutes": int(step.total_seconds() // 60), "timezone": _SIMBENCH_ZONE}


def _bands(net: Any, names: pd.Series) -> dict[str, Any]:
    """The commonest band as the feeder's, and each other one by bus. An external grid's voltage is given."""
    free = {"v_min_pu": 0.0, "v_max_pu": 2.0}  # as pandapower writes no limit
    buses, given = net["bus"].loc[names.index], names.index.isin(in_service(net, "ext_grid").bus)
    own = pd.DataFrame({key: column(buses, f"{key[2:5]}_vm_pu").clip(0, 2) for key in free}).fillna(free)
    own = own.replace({"v_max_pu": {0: 2.0}})
    usual = own[~given].mode().iloc[0]
    own.loc[given] = list(free.values())
    bands = own.assign(bus=names)[(own != usual).any(axis=1)]
    stated = {key: float(pu) for key, pu in usual.items() if pu != free[key]}
    return stated | ({"bands": bands.reset_index(drop=True)} if len(bands) else {})


def _battery(row: pd.Series, names: pd.Series) -> dict[str, Any]:
    def number(key: str) -> float:
        """0 for what is not given, as SimBench writes it."""
        return float(row[key]) if pd.notna(row.get(key)) else 0.0

    if not number("max_e_mwh") > 0:
        raise InputError(f"storage {row.name} needs max_e_mwh to become a battery")
    rated = number("sn_mva") or max(abs(number(f"{n}p_mw")) for n in ("", "min_", "max_"))
    into, out = (
        1e3 * min(mw if mw > 0 else rated, rated) for mw in (number("max_p_mw"), -number("min_p_mw"))
    )
    efficiency, least = number("efficiency_percent") or 1.0, number("min_e_mwh") / number("max_e_mwh")
    battery = {
        "bus": names[row.bus],
        "capacity_kwh": 1e3 * number("max_e_mwh"),
        **({"power_kw": into} if into == out else {"charge_power_kw": into, "discharge_power_kw": out}),
        "min_soc": least,
        "efficiency": efficiency / 100 if efficiency > 1 else efficiency,  # SimBench writes a fraction
        "self_discharge_per_hour": 1 - (1 - number("self-discharge_percent_per_day") / 100) ** (1 / 24),
    }
    if soc := number("soc_percent") / 100:
        battery |= {"initial_soc": soc, "recover": soc < least}
    return battery
