"""The power ledger as formulas: what all devices draw, and what those at each bus do."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.equations.formula import Derived, Formula, described
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore


def total_demand(m: ModelCore) -> Formula:
    data: dict[str, Any] = {"net_demand": _derived(m.power.total(), "kW", "net demand of the community")}
    parts = [
        _signed(_drawn(m, name, entry.active, data), f"sum({{}}, {entry.active.dims[0]})")
        for name, entry in m.power.entries.items()
        if entry.billed and entry.active.dims[0].isidentifier()
    ]
    return Formula("net_demand", f"net_demand == {_joined(parts)}", implied="what all devices draw", **data)


def bus_demands(m: ModelCore, buses: pd.Index) -> list[Formula]:
    """Of active and of reactive power."""
    active, reactive = m.power.by_bus(buses)
    data: dict[str, Any] = {
        "bus_demand": _derived(active, "kW", "net demand at a bus"),
        "reactive_bus_demand": _derived(reactive, "kvar", "reactive demand at a bus"),
    }
    kw, kvar = [], []
    for name, entry in m.power.entries.items():
        devices, key = [entry.active.coords[0]], _identifier(name)
        data[f"bus_of_{key}"] = described(
            xr.DataArray(entry.bus.to_numpy(), devices), "", "its bus", to="bus", symbol_of="bus_of"
        )
        drawn, at_bus = _drawn(m, name, entry.active, data), f"sum_by({{}}, bus_of_{key})"
        kw.append(_signed(drawn, at_bus))
        if entry.reactive_ratio.any():
            data[f"{key}_reactive_ratio"] = described(
                xr.DataArray(entry.reactive_ratio, devices), "kvar/kW", ""
            )
            kvar.append(_signed(drawn, at_bus.format(f"{key}_reactive_ratio * ({{}})")))
        if entry.reactive is not None and (entry.reactive.terms is not None or entry.reactive.constant.any()):
            kvar.append(_signed(_drawn(m, name, entry.reactive, data, "kvar"), at_bus))
    return [
        Formula(name, f"{name} == {_joined(parts)}", implied="what the devices at a bus draw", **data)
        for name, parts in (("bus_demand", kw), ("reactive_bus_demand", kvar))
    ]


def _drawn(m: ModelCore, name: str, power: Affine, data: dict[str, Any], unit: str = "kW") -> str:
    """In its own variables where it is their plain sum, and otherwise as a quantity of its own."""
    key, parts, rest = f"{_identifier(name)}_{unit.lower()}", [], power.pruned()
    for variable in (each for each in m.linopy.variables if each.isidentifier() and rest.terms is not None):
        own = Affine.of(m.linopy.variables[variable])
        if own.dims == power.dims and own.constant.shape == power.constant.shape and own.columns.size:
            weights = rest.matrix(max(own.columns.max(), power.columns.max()) + 1)[:, own.columns].sum(axis=0)
            if abs(sign := weights[0]) == 1 and (weights == sign).all():
                parts.append(f"{'+' if sign > 0 else '-'} {variable}")
                rest = rest + own.filled() * -sign
    if rest.terms is not None and rest.terms.count_nonzero():
        data[key] = _derived(power, unit, f"drawn by {name}")
        return key
    if power.constant.any() or not parts:
        supplied = power.constant.any() or m.power.entries[name].role == "generation"
        sign = -1 if supplied and (power.constant <= 0).all() else 1
        data[key] = described(power.labelled(power.constant * sign), unit, "")
        parts.insert(0, f"{'+' if sign > 0 else '-'} {key}")
    return _joined(parts)


def _signed(drawn: str, around: str) -> str:
    single = re.fullmatch(r"- (\w+)", drawn)
    return f"- {around.format(single[1])}" if single else f"+ {around.format(drawn)}"


def _joined(parts: list[str]) -> str:
    return " ".join(parts).removeprefix("+ ") or "0"


def _identifier(name: str) -> str:
    return re.sub(r"\W|^(?=\d)", "_", name)


def _derived(expression: Any, unit: str, description: str) -> Derived:
    affine = Affine.of(expression)
    return Derived(lambda x: affine.labelled(np.nan_to_num(affine.at(x))), unit, description)
