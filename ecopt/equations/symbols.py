"""The symbol of each variable, parameter and index of a model. No symbol stands for two things."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def _above(letter: str, **words: str) -> dict[str, str]:
    return {name: rf"{letter}^{{\mathrm{{{word}}}}}" for name, word in words.items()}


LETTERS = {"time": "t", "member": "m", "battery": "b", "segment": "s", "bus": "n", "line": "l", "lag": "k"}
LETTERS |= {"side": "h", "vehicle": "v", "appliance": "a", "neighbour": "u", "heat_pump": "j", "meter": "g"}
LETTERS |= {
    "year": "y",
    "phase": r"\phi",
    "other_phase": r"\chi",
    "day": "d",
    "period": "c",
    "occurrence": "o",
}
# Of our own blocks. `equations_of` adds a user's, and any other name is printed as it is spelt.
USUAL = {
    **{"dt": r"\Delta t", "weight": r"\omega", "net_demand": "D", "monthly_peak": r"\hat{p}"},
    **{"energy": "e", "capacity_kwh": "E", "retained": r"\rho", "segments": "S", "stress": r"\Phi"},
    **{"internal_price": r"\psi", "offer": "O", "lacking": "z"},
    **{"voltage": "v", "voltage_v": "V", "voltage_drop": r"\Delta v", "r_ohm": "r"},
    **{"x_ohm": "x", "active_branch_flow": "P", "reactive_branch_flow": "Q", "bus_demand": "p"},
    **{"reactive_bus_demand": "q", "limit_kva": r"\bar{S}", "month_of": r"\mathrm{month}", "bus_of": "n"},
    **{"from_bus": "i", "side_angle": r"\theta", "polygon_sides": "H"},
    **{"member_of": "m", "meter_of": "g", "day_of": "d", "added_stress": r"\Delta\Phi"},
    **{"squared_current": r"\ell", "period_of": "c"},
    **_above("C", segment_cost="deg", first_cost="deg,1", extra_cost="deep"),
    **_above(
        "P", load_kw="D", pv_kw="PV", charge_power_kw="ch", discharge_power_kw="dis", flexible_kw="flex"
    ),
    **_above("p", curtailed="curt", flexible="flex", shed="shed", imports="imp", exports="exp", charge="ch"),
    **_above("p", discharge="dis", block_charge="ch,w", block_discharge="dis,w"),
    **_above("E", flexible_kwh="flex", battery_capacity="built"),
    **_above("e", segment_energy="seg", segment_drain="out"),
    **_above("C", buy="buy", sell="sell", peak_charge_per_kw_month="peak", replacement_cost="rep"),
    **_above("u", load_rise="up", load_drop="down"),
    **_above("w", rise_block="up", drop_block="down"),
    **_above("v", v_min_pu="min", v_max_pu="max", slack_voltage_pu="0"),
    **_above(r"\eta", charge_efficiency="ch", discharge_efficiency="dis"),
    **_above(r"\sigma", min_soc="min", max_soc="max", initial_soc="0", final_soc="end"),
    **_above(r"\kappa", load_reactive_ratio="D", pv_reactive_ratio="PV", curtailed_reactive_ratio="curt"),
}

_IN_MATH = {"\\": r"\backslash{}", "^": r"\wedge{}", "~": r"\sim{}", " ": r"\ ", "`": "'", "\n": r"\ "}


@dataclass(frozen=True, eq=False)
class Quantity:
    """A line of the nomenclature."""

    kind: str  # "index", "variable" or "parameter"
    symbol: str  # LaTeX, with its indexes
    name: str
    unit: str = ""
    description: str = ""
    values: xr.DataArray | None = None  # of a parameter or a set


@dataclass
class Symbols:
    """The symbols of one model. `chosen` are the user's, by name."""

    chosen: Mapping[str, str] = field(default_factory=dict)
    asked: set[str] = field(default_factory=set)
    variables: set[str] = field(default_factory=set)  # the names that were printed as variables
    calls: Mapping[str, str] = field(default_factory=dict)  # the `name=` that each name starts with
    labels: Mapping[Any, pd.Index] = field(default_factory=dict)  # all of each dimension
    _meanings: dict[str, list[tuple[str, list[xr.DataArray]]]] = field(default_factory=dict)

    def of(self, name: str, values: xr.DataArray | None = None, usual: str = "") -> str:
        """A variable's symbol, or that of a quantity with `values`. One that is taken gets a prime."""
        self.asked.add(name)
        if values is None:
            self.variables.add(name)
        symbol = self.chosen.get(name) or usual or self._usual(name)
        meanings = self._meanings.setdefault(symbol, [])
        fitting = (own == name and _agree(values, arrays) for own, arrays in meanings)
        if (primes := next((n for n, fits in enumerate(fitting) if fits), len(meanings))) == len(meanings):
            meanings.append((name, []))
        if values is not None and not any(map(values.equals, meanings[primes][1])):
            meanings[primes][1].append(values)
        return "{" + symbol + "}" + ("'" * primes if primes < 3 else f"^{{({primes})}}") if primes else symbol

    def letter(self, dim: str) -> str:
        self.asked.add(plain := dim.rstrip("'"))
        return (self.chosen.get(plain) or LETTERS.get(plain) or name_in_math(plain)) + dim[len(plain) :]

    def _usual(self, name: str) -> str:
        """A name's usual symbol. The name of a block's call joins its superscript."""
        call = self.calls.get(name, "")
        if name in USUAL or (symbol := USUAL.get(name.removeprefix(f"{call}_"))) is None:
            return USUAL.get(name) or name_in_math(name)
        base, _, above = symbol.partition("^")
        return f"{base}^{{{above}{',' if above else ''}{name_in_math(call)}}}"


def _agree(values: xr.DataArray | None, known: list[xr.DataArray]) -> bool:
    """Whether the values can be a part of one array with the known ones."""
    if values is None or not known:
        return values is None and not known
    if set(values.dims) != set(known[0].dims):
        return False
    pairs = (xr.align(values, each.transpose(*values.dims), join="inner") for each in known)
    return all(np.allclose(*pair) if values.dtype.kind == "f" else np.array_equal(*pair) for pair in pairs)


def barred(symbol: str, side: str) -> str:
    """The symbol of a variable's "lower" or "upper" bound."""
    bar = r"\underline" if side == "lower" else r"\overline"
    return re.sub(r"^(\\?[a-zA-Z]+(?=\^)|.+)", lambda found: f"{bar}{{{found[0]}}}", symbol)


def cost_symbol(name: str, level: str = "") -> str:
    return f"F^{{{name_in_math(name)}}}" + (f"_{{{name_in_math(level)}}}" if level else "")


def indexed(symbol: str, indexes: Iterable[str]) -> str:
    if not (text := ",".join(indexes)):
        return symbol
    return f"{{{symbol}}}_{{{text}}}" if re.search(r"(?<!\\)_", symbol) else f"{symbol}_{{{text}}}"


def name_in_math(name: str) -> str:
    escaped = re.sub(r"[\\^~ `\n_%&#${}]", lambda found: _IN_MATH.get(found[0], "\\" + found[0]), name)
    if not name.isascii():  # accents are for text
        escaped = re.sub(r"[^\0-\x7f]+", r"\\text{\g<0>}", escaped)
    return rf"\mathrm{{{escaped}}}"
