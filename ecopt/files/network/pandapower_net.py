"""A feeder from a radial pandapower network: what pandapower's own flow makes of it, or a refusal."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecopt.errors import InputError, at, listed
from ecopt.files.network.lines import refuse_other_formats
from ecopt.files.network.pandapower_branches import branches_of, column, in_service
from ecopt.files.network.parallel import islands, merged_in_parallel
from ecopt.files.text import decode, read_bytes

DEVICES = ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen", "gen", "motor", "ward", "xward")
_UNSUPPORTED = ("trafo3w", "impedance", "dcline", "tcsc", "svc", "ssc", "vsc", "line_dc")
_COMMON_SLACK = "external grids"
_VOLTAGE_FACTOR = 1.1  # of IEC 60909, which the short-circuit power includes
_NEGLIGIBLE = 0.01  # of the largest branch's impedance


def read_pandapower(net: Any, *, bus_names: bool = False) -> dict[str, Any]:
    """The `feeder` of a case, from a network or the path of its JSON file.

    Buses are called by their index, or by their name. Impedances are referred to the lowest voltage level.
    """
    with opened(net, net) as network:
        return feeder_of(network, bus_names)


@contextmanager
def opened(net: Any, name: object) -> Iterator[Any]:
    """A network, or the one in a file, which errors then call by `name`."""
    in_file = isinstance(net, str | PathLike)
    with at(name) if in_file else nullcontext():
        try:
            yield _load(Path(net)) if in_file else net
        except InputError:
            raise
        # pandapower's loader takes any tables, so a damaged one shows only when it is read.
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"has a table with a missing column or a wrong value ({error})") from None


def _load(path: Path) -> Any:
    refuse_other_formats(path)
    text = decode(read_bytes(path), "utf-8", [])
    try:
        import pandapower
    except ImportError:
        raise InputError('reading it needs pandapower: pip install "ecopt[pandapower]"') from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pandapower.from_json_string(text, convert=True)
    except Exception as error:  # pandapower has no error of its own for a bad file
        raise InputError(f"is not a network that pandapower.to_json wrote ({error})") from None


def names_of(net: Any, bus_names: bool) -> pd.Series:
    """What the feeder calls each bus in service."""
    live = in_service(net, "bus")
    names = (live.name if bus_names else live.index.to_series()).map(str)
    if bus_names and (live.name.isna().any() or names.duplicated().any()):
        raise InputError("bus_names needs a different name for every bus")
    return names


def feeder_of(net: Any, bus_names: bool, read: Collection[str] = ()) -> dict[str, Any]:
    """A network's feeder. The lines' `attrs` note all that is left out, but for devices that are `read`."""
    tables = ("bus", "line", "trafo", "switch", "ext_grid")
    if not isinstance(net, dict) or not all(isinstance(net.get(key), pd.DataFrame) for key in tables):
        raise InputError("is not a pandapower network")
    if others := [kind for kind in _UNSUPPORTED if len(in_service(net, kind))]:
        raise InputError(f"has elements of the kinds {listed(others)}, which a feeder cannot hold")
    names, grids = names_of(net, bus_names), in_service(net, "ext_grid")
    if not len(grids := grids[grids.bus.isin(names.index)]):
        raise InputError("has 0 external grids in service, and a feeder needs one")
    notes: list[str] = []
    branches = branches_of(net, notes)
    closed = branches[branches.from_closed & branches.to_closed]
    island = islands(names.index, closed)
    supplied = names.index[island.isin(island[grids.bus])]
    if len(cut_off := names.index.difference(supplied)):
        notes.append(f"the buses {listed(names[cut_off])} have no supply, and are left out")
    if not len(closed := closed[closed["from"].isin(supplied)]):
        raise InputError("has no line or transformer in service")
    closed = merged_in_parallel(names.index, closed)
    kv = net["bus"].vn_kv[supplied].min()
    lines = pd.DataFrame({end: closed[end].map(names) for end in ("from", "to")})
    lines = lines.join(closed[["limit_kva", "ratio", "vector_group"]])
    referred = (kv / closed.to.map(net["bus"].vn_kv)) ** 2
    for n, ohm in (("", closed.ohm * referred), ("0", closed.zero_ohm * referred)):
        lines[f"r{n}_ohm"], lines[f"x{n}_ohm"] = np.real(ohm), np.imag(ohm)
    slack, voltage = names[grids.bus.iloc[0]], float(grids.vm_pu.iloc[0])
    if len(grids) > 1:  # each supplies a tree of its own, which then hang from one slack
        slack = _COMMON_SLACK
        links = pd.DataFrame({"from": slack, "to": grids.bus.map(names), "ratio": grids.vm_pu / voltage})
        lines = pd.concat([pd.concat({"ext_grid": links.assign(r_ohm=0.0, x_ohm=0.0)}), lines])
    if unread := [kind for kind in DEVICES if kind not in read and len(in_service(net, kind))]:
        notes.append(
            f"the network's {listed(unread)} are not read; add them as members or neighbours, "
            'or read the whole case with [dataset] name = "pandapower"'
        )
    if len(controllers := in_service(net, "controller")):
        notes.append(f"the network's controllers {listed(map(str, controllers.index))} are not run")
    source = _source(grids, kv, lines, notes)
    places = [f" ({kind} {number})" for kind, number in lines.index]
    lines = lines.reset_index(drop=True)
    lines.attrs = {"places": places, "notes": [f"feeder: {note}" for note in notes]}
    shunts = _shunts(net, branches)
    shunts = shunts[shunts.index.isin(supplied) & (shunts != 0)]
    by_bus = {"bus": names[shunts.index].to_numpy(), "kw": np.real(shunts), "kvar": np.imag(shunts)}
    return {
        "voltage_v": float(1e3 * kv),
        "slack": slack,
        "slack_voltage_pu": voltage,
        "lines": lines,
        **source,
        **({"shunts": pd.DataFrame(by_bus)} if len(shunts) else {}),
    }


def _source(grids: pd.DataFrame, kv: float, lines: pd.DataFrame, notes: list[str]) -> dict[str, Any]:
    """The external grid's impedances as in `runpp_3ph`, unless they are unknown or negligible."""
    angle = column(grids, "rx_max") + 1j
    negative = _VOLTAGE_FACTOR * kv**2 / column(grids, "s_sc_max_mva") * angle / abs(angle)
    zero = (column(grids, "r0x0_max") + 1j) * column(grids, "x0x_max") * np.imag(negative)
    counts = np.isfinite(zero) & (abs(negative) > _NEGLIGIBLE * np.hypot(lines.r_ohm, lines.x_ohm).max())
    if not counts.any():
        return {}
    if len(grids) > 1:
        stiff = "its several external grids are taken as stiff"
        notes.append(f"{stiff}, which on three phases understates unbalance")
        return {}
    z2, z0 = negative.item(), zero.item()
    return {"source": {"r2_ohm": z2.real, "x2_ohm": z2.imag, "r0_ohm": z0.real, "x0_ohm": z0.imag}}


def _shunts(net: Any, branches: pd.DataFrame) -> pd.Series:
    """kW + j kvar at 1 pu by bus. A branch has half at each end, and all at one if the other is open."""
    parts = []
    for end, other in (("from", "to"), ("to", "from")):
        share = branches[f"{end}_closed"] * (1 - branches[f"{other}_closed"] / 2)
        seen = branches.ratio**2 if end == "from" else 1
        parts.append((branches.shunt_kva * share * seen).set_axis(branches[end]))
    if len(shunts := in_service(net, "shunt")):
        if (tabled := column(shunts, "step_dependency_table", 0) > 0).any():
            raise InputError(f"shunt {tabled.idxmax()} takes its steps from a table, which is not read")
        bus_kv = shunts.bus.map(net["bus"].vn_kv)
        size = 1e3 * shunts.step * (bus_kv / shunts.vn_kv.fillna(bus_kv)) ** 2
        parts.append(((shunts.p_mw + 1j * shunts.q_mvar) * size).set_axis(shunts.bus))
    return pd.concat(parts).astype(complex).groupby(level=0).sum()
