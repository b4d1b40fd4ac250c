"""A feeder from a radial pandapower network, with its transformer."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecopt.errors import InputError, listed
from ecopt.files.text import at, decode, read_bytes

SWITCH_OHM = 1e-6  # an AC power flow cannot take a branch with no impedance at all
_UNSUPPORTED = ("trafo3w", "impedance", "dcline", "tcsc")
_DEVICES = ("load", "sgen", "gen", "storage", "shunt")


def read_pandapower(net: Any, *, bus_names: bool = False) -> dict[str, Any]:
    """The `feeder` of a case, from a network or the path of its JSON file.

    Buses are called by their index, or by their name. Impedances are referred to the lowest voltage level.
    """
    if not isinstance(net, str | PathLike):
        return _feeder(net, bus_names)
    with at(net):
        return from_file(Path(net), bus_names)


def from_file(path: Path, bus_names: bool) -> dict[str, Any]:
    text = decode(read_bytes(path), "utf-8", [])
    try:
        import pandapower
    except ImportError:
        raise InputError('reading it needs pandapower: pip install "ecopt[pandapower]"') from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            net = pandapower.from_json_string(text, convert=True)
    except Exception as error:  # pandapower has no error of its own for a bad file
        raise InputError(f"is not a network that pandapower.to_json wrote ({error})") from None
    return _feeder(net, bus_names)


def _feeder(net: Any, bus_names: bool) -> dict[str, Any]:
    if not isinstance(net, dict) or not all(
        isinstance(net.get(key), pd.DataFrame) for key in ("bus", "line", "ext_grid")
    ):
        raise InputError("is not a pandapower network")
    if others := [kind for kind in _UNSUPPORTED if kind in net and net[kind].in_service.any()]:
        raise InputError(f"has elements of the kinds {listed(others)}, which a feeder cannot hold")
    live = net["bus"][net["bus"].in_service]
    grids = net["ext_grid"][net["ext_grid"].in_service & net["ext_grid"].bus.isin(live.index)]
    if len(grids) != 1:
        raise InputError(f"has {len(grids)} external grids in service, and a feeder has one")
    slack, kv = grids.bus.iloc[0], live.vn_kv.min()
    lines = _connected(net, "line", "l", "from_bus", "to_bus")
    trafos = _connected(net, "trafo", "t", "hv_bus", "lv_bus")
    switches = net["switch"][(net["switch"].et == "b") & net["switch"].closed]
    switches = switches[switches.bus.isin(live.index) & switches.element.isin(live.index)]
    windings, ratio = _transformers(trafos, live.vn_kv, kv)
    couplers = {"from": switches.bus, "to": switches.element, "r_ohm": SWITCH_OHM, "x_ohm": 0.0}
    parts = {"trafo": windings, "line": _lines(lines, live.vn_kv, kv), "switch": pd.DataFrame(couplers)}
    if not (parts := {kind: part for kind, part in parts.items() if len(part)}):
        raise InputError("has no line or transformer in service")
    branches = pd.concat(parts)
    # An ideal ratio can be moved into the slack's voltage only if all power passes through it.
    off_nominal = ratio[~np.isclose(ratio, 1)]
    at_slack = branches.index[(branches[["from", "to"]] == slack).any(axis=1)]
    for number in off_nominal.index:
        if list(at_slack) != [("trafo", number)] or trafos.hv_bus[number] != slack:
            raise InputError(
                f"trafo {number} is off its nominal ratio, and is not alone at the external grid"
            )
    names = (live.name if bus_names else live.index.to_series()).map(str)
    if bus_names and (live.name.isna().any() or names.duplicated().any()):
        raise InputError("bus_names needs a different name for every bus")
    table = branches.assign(**{end: branches[end].map(names) for end in ("from", "to")}).reset_index(
        drop=True
    )
    devices = [kind for kind in _DEVICES if len(net.get(kind, ()))]
    table.attrs = {
        "places": [f" ({kind} {number})" for kind, number in branches.index],
        "notes": [f"feeder: the network's {listed(devices)} are not read; add them as members or neighbours"]
        * bool(devices),
    }
    return {
        "voltage_v": float(1e3 * kv),
        "slack": names[slack],
        "slack_voltage_pu": float(grids.vm_pu.iloc[0] * off_nominal.prod()),
        "lines": table,
    }


def _connected(net: Any, kind: str, switch_kind: str, *ends: str) -> pd.DataFrame:
    table, switches = net[kind], net["switch"]
    opened = switches.element[(switches.et == switch_kind) & ~switches.closed]
    live = table[list(ends)].isin(list(net["bus"].index[net["bus"].in_service])).all(axis=1)
    return table[table.in_service & live & ~table.index.isin(opened)]


def _lines(lines: pd.DataFrame, bus_kv: pd.Series, kv: float) -> pd.DataFrame:
    own_kv = lines.from_bus.map(bus_kv)
    km = lines.length_km / lines.parallel * (kv / own_kv) ** 2
    return pd.DataFrame(
        {
            "from": lines.from_bus,
            "to": lines.to_bus,
            "r_ohm": lines.r_ohm_per_km * km,
            "x_ohm": lines.x_ohm_per_km * km,
            "limit_kva": 1e3 * np.sqrt(3) * own_kv * lines.max_i_ka * lines.df * lines.parallel,
        }
    )


def _transformers(trafos: pd.DataFrame, bus_kv: pd.Series, kv: float) -> tuple[pd.DataFrame, pd.Series]:
    """Each as its short-circuit impedance, and its voltage with no load in pu of that on its high side."""
    taps = ((trafos.tap_pos - trafos.tap_neutral) * trafos.tap_step_percent / 100).astype(float).fillna(0)
    if "tap_changer_type" in trafos:  # pandapower 3 ignores the taps of a transformer that has none
        taps = taps.where(trafos.tap_changer_type.isin(["Ratio", "Symmetrical"]), 0)
    high, low = (
        trafos[f"vn_{side}_kv"]
        * (1 + taps * (trafos.tap_side == side).fillna(False))
        / trafos[f"{side}_bus"].map(bus_kv)
        for side in ("hv", "lv")
    )
    ohm = (low * kv) ** 2 / (trafos.sn_mva * trafos.parallel) / 100
    windings = {
        "from": trafos.hv_bus,
        "to": trafos.lv_bus,
        "r_ohm": trafos.vkr_percent * ohm,
        "x_ohm": np.sqrt(trafos.vk_percent**2 - trafos.vkr_percent**2) * ohm,
        "limit_kva": 1e3 * trafos.sn_mva * trafos.df * trafos.parallel,
    }
    return pd.DataFrame(windings), (low / high).astype(float)
