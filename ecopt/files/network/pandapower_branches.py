"""pandapower's lines, transformers and bus switches as one table of branches."""

from typing import Any

import numpy as np
import pandas as pd

from ecopt.errors import InputError, listed

_SWITCH_ANGLE = np.arctan(1 / 2)  # pandapower's flow gives a switch twice as much resistance as reactance


def in_service(net: Any, kind: str) -> pd.DataFrame:
    table = net.get(kind)
    return table[table.in_service.astype(bool)] if table is not None and len(table) else pd.DataFrame()


def column(table: pd.DataFrame, key: str, default: float = np.nan) -> pd.Series:
    """Numbers that a network may leave out, by the column or by the cell."""
    given = table[key] if key in table else pd.Series(np.nan, table.index)
    return pd.Series(given.to_numpy(dtype=float, na_value=default), table.index)


def branches_of(net: Any, notes: list[str]) -> pd.DataFrame:
    """The branches by kind and index.

    The complex `ohm`, `zero_ohm` and `shunt_kva` lie on the `to` side of the ratio, at that bus's voltage.
    """
    bus_kv, switches, live = net["bus"].vn_kv, net["switch"], in_service(net, "bus").index
    parts = {}
    trafos = in_service(net, "trafo")
    # As in pandapower's flow, a line to a dead bus stays charged, and a transformer to one is out of service.
    if len(trafos) and len(trafos := trafos[trafos.hv_bus.isin(live) & trafos.lv_bus.isin(live)]):
        parts["trafo"] = _transformers(net, trafos, notes)
    if len(lines := in_service(net, "line")):
        parts["line"] = _lines(_at_temperature(net, lines, notes), bus_kv, net["f_hz"])
    if len(couplers := switches[(switches.et == "b") & switches.closed.astype(bool)]):
        ohm = column(couplers, "z_ohm", 0) * np.exp(1j * _SWITCH_ANGLE)
        rating = 1e3 * np.sqrt(3) * couplers.bus.map(bus_kv) * column(couplers, "in_ka")
        parts["switch"] = _branches(couplers.bus, couplers.element, ohm, ohm, rating)
    if not parts:
        raise InputError("has no line or transformer in service")
    for kind, part in parts.items():
        opened = switches[(switches.et == kind[0]) & ~switches.closed.astype(bool)]
        cuts = list(zip(opened.element, opened.bus, strict=True))
        for end in ("from", "to"):
            cut = pd.MultiIndex.from_arrays([part.index, part[end]]).isin(cuts)
            part[f"{end}_closed"] = part[end].isin(live) & ~cut
    return pd.concat(parts)


def _branches(start: Any, end: Any, ohm: Any, zero: Any, rating: Any, **more: Any) -> pd.DataFrame:
    given = {"from": start, "to": end, "ohm": ohm, "zero_ohm": zero, "limit_kva": rating}
    return pd.DataFrame(given | {"ratio": 1.0, "vector_group": "", "shunt_kva": 0j} | more)


def _at_temperature(net: Any, lines: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The lines with the resistance of warm ones, if the network asks pandapower's flow for that."""
    heating = column(lines, "alpha", 0.004) * (column(lines, "temperature_degree_celsius", 20) - 20)
    if net.get("user_pf_options", {}).get("consider_line_temperature"):
        return lines.assign(r_ohm_per_km=lines.r_ohm_per_km * (1 + heating))
    if heating.any():
        notes.append(
            "the lines' temperatures are left out, as in pandapower's flow; "
            "to count them, call pandapower.set_user_pf_options(net, consider_line_temperature=True)"
        )
    return lines


def _usable(branches: pd.DataFrame) -> pd.Series:
    """The part of each rating that may be used."""
    return column(branches, "max_loading_percent", 100).replace(0, 100) / 100


def _lines(lines: pd.DataFrame, bus_kv: pd.Series, hertz: float) -> pd.DataFrame:
    kv, km = lines.from_bus.map(bus_kv), lines.length_km
    if (between := kv != lines.to_bus.map(bus_kv)).any():
        raise InputError(f"line {between.idxmax()} joins buses of different voltages")
    positive, zero = (
        (column(lines, f"r{n}_ohm_per_km") + 1j * column(lines, f"x{n}_ohm_per_km")) * km / lines.parallel
        for n in ("", "0")
    )
    siemens = column(lines, "g_us_per_km", 0) * 1e-6 - 2j * np.pi * hertz * lines.c_nf_per_km * 1e-9
    rating = 1e3 * np.sqrt(3) * kv * lines.max_i_ka * lines.df * lines.parallel * _usable(lines)
    shunt = 1e3 * kv**2 * siemens * km * lines.parallel
    return _branches(lines.from_bus, lines.to_bus, positive, zero.where(zero != 0), rating, shunt_kva=shunt)


def _transformers(net: Any, trafos: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Each transformer as its short-circuit impedance behind an ideal ratio, with its iron as a shunt."""
    bus_kv, trafos = net["bus"].vn_kv, _at_taps(net, trafos, notes)
    high, low = (trafos[f"vn_{side}_kv"] / trafos[f"{side}_bus"].map(bus_kv) for side in ("hv", "lv"))
    mva = trafos.sn_mva * trafos.parallel
    ohm_per_percent = trafos.vn_lv_kv**2 / mva / 100
    positive = _from_magnitude(trafos.vk_percent, trafos.vkr_percent) * ohm_per_percent
    kw = trafos.pfe_kw * trafos.parallel
    iron = _from_magnitude(np.maximum(10 * trafos.i0_percent * mva, kw), kw)
    steps = np.round(column(trafos, "shift_degree", 0) / 30).astype(int) % 12
    groups = trafos.get("vector_group", pd.Series("", trafos.index)).astype(str).str.rstrip("0123456789")
    sides = groups.str.lower().str.extract("^([dyz]n?)([dyz]n?)$")
    groups = sides[0].fillna("d").str.upper() + sides[1].fillna("yn")
    groups += steps.astype(str).where(steps % 2 == 1, "")
    zero, rating = _zero_sequence(trafos, ohm_per_percent), 1e3 * mva * trafos.df * _usable(trafos)
    own = {"ratio": low / high, "vector_group": groups, "shunt_kva": iron / low**2}
    return _branches(trafos.hv_bus, trafos.lv_bus, positive, zero, rating, **own)


def _zero_sequence(trafos: pd.DataFrame, ohm_per_percent: pd.Series) -> pd.Series:
    """The ohms that the star side of a Dyn sees: the delta's leakage lies parallel to the iron."""
    percent, real = (
        column(trafos, f"{key}0_percent", 0).where(lambda given: given > 0, trafos[f"{key}_percent"])
        for key in ("vk", "vkr")
    )
    leakage = _from_magnitude(percent, real) * ohm_per_percent
    angle = column(trafos, "mag0_rx", 0) + 1j
    iron = abs(leakage) * column(trafos, "mag0_percent") / 100 * angle / abs(angle)
    delta = leakage * column(trafos, "si0_hv_partial")
    earthing = column(trafos, "rn_ohm", 0) + 1j * column(trafos, "xn_ohm", 0)
    return leakage - (delta**2 / (delta + iron)).fillna(0) + 3 * earthing


def _from_magnitude(magnitude: pd.Series, real: pd.Series) -> pd.Series:
    if (wrong := ~(abs(magnitude) >= real)).any():
        raise InputError(f"trafo {wrong.idxmax()} has a short-circuit voltage below its real part, or none")
    return real + 1j * np.sign(magnitude) * np.sqrt(magnitude**2 - real**2)


def _at_taps(net: Any, trafos: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The transformers with the rated voltages, and a table's short-circuit ones, of their taps."""
    trafos = trafos.astype(dict.fromkeys(("vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"), float))
    for tap in (each for each in ("tap", "tap2") if f"{each}_pos" in trafos):
        kind, side = (
            trafos.get(f"{tap}_{key}", pd.Series("", trafos.index)).astype(str)
            for key in ("changer_type", "side")
        )
        tabled = column(trafos, f"{tap}_dependency_table", 0) > 0
        steps = (column(trafos, f"{tap}_pos") - column(trafos, f"{tap}_neutral")).fillna(0)
        turn = np.exp(1j * np.radians(column(trafos, f"{tap}_step_degree", 0)))
        # An ideal phase shifter only turns the voltage, which changes nothing in a radial network.
        stepped = kind.isin(["Ratio", "Symmetrical"])
        factor = abs(1 + steps * column(trafos, f"{tap}_step_percent", 0) / 100 * turn).where(stepped, 1)
        for number in trafos.index[tabled]:
            row = _tap_row(net, trafos.loc[number], tap)
            factor[number] = row.voltage_ratio
            trafos.loc[number, ["vk_percent", "vkr_percent"]] = row.vk_percent, row.vkr_percent
        for own in ("hv", "lv"):
            trafos[f"vn_{own}_kv"] *= factor.where(side == own, 1)
        acts = (stepped | tabled | (kind == "Ideal")) & side.isin(["hv", "lv"])
        if len(idle := trafos.index[(steps != 0) & ~acts]):
            notes.append(
                f"{tap}_pos of trafo {listed(map(str, idle))} is off neutral, but is left out as in "
                f"pandapower's flow: it has no {tap}_changer_type or no {tap}_side"
            )
    return trafos


def _tap_row(net: Any, trafo: pd.Series, tap: str) -> pd.Series:
    if tap != "tap":
        raise InputError(f"trafo {trafo.name} takes its second tap changer from a table, which is not read")
    table = net.get("trafo_characteristic_table")
    if table is not None and pd.notna(trafo.id_characteristic_table):
        rows = table[
            (table.id_characteristic == trafo.id_characteristic_table) & (table.step == trafo.tap_pos)
        ]
        if len(rows) == 1:
            return rows.iloc[0]
    raise InputError(f"trafo {trafo.name} has no single row for its tap_pos in trafo_characteristic_table")
