"""The formulas of our own blocks, declared as a user's are."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.blocks.degradation import segment_costs, segment_shares
from ecopt.equations.formula import Formula, described, equations_of
from ecopt.equations.ledger import bus_demands, total_demand
from ecopt.equations.symbols import USUAL
from ecopt.model.core import ModelCore


def _above(letter: str, **words: str) -> dict[str, str]:
    return {name: rf"{letter}^{{\mathrm{{{word}}}}}" for name, word in words.items()}


# Of the blocks whose rows read well as the matrix has them.
USUAL.update(
    internal_price=r"\psi",
    offer="O",
    weight=r"\omega",
    lacking="z",
    deviation_norm="N",
    norm_along="X",
    norm_across="Y",
    **_above("u", load_rise="up", load_drop="down"),
    **_above("w", rise_block="up", drop_block="down"),
    **_above("p", block_charge="ch,w", block_discharge="dis,w"),
)


@equations_of(
    "prosumers",
    **_above("P", load_kw="D", pv_kw="PV", neighbour_load_kw="D,n", neighbour_pv_kw="PV,n"),
    **_above("p", curtailed="curt", flexible="flex", shed="shed"),
    **_above("E", flexible_kwh="flex"),
)
def prosumers(m: ModelCore, members: xr.Dataset) -> Iterator[Formula]:
    yield Formula("flexible_budget", "sum(dt * flexible, time) <= flexible_kwh")


@equations_of("copper_plate", net_demand="D", **_above("p", imports="imp", exports="exp"))
def copper_plate(m: ModelCore, _: xr.Dataset) -> Iterator[Formula]:
    yield (demand := total_demand(m))
    yield Formula("power_balance", "imports - exports == net_demand", **demand.data)


@equations_of(
    "retail",
    **_above("C", buy="buy", sell="sell", peak_charge_per_kw_month="peak"),
    monthly_peak=r"\hat{p}",
    month_of=r"\mathrm{month}",
)
def retail(m: ModelCore, tariff: xr.Dataset) -> Iterator[Formula]:
    currency = m.case.currency if m.case else ""
    buy, sell = (described(tariff[key], f"{currency}/kWh", "price") for key in ("buy", "sell"))
    yield Formula("imports", f"sum({_weighted(m)}buy * dt * imports, time)", buy=buy)
    yield Formula("exports", f"-sum({_weighted(m)}sell * dt * exports, time)", sell=sell)
    if price := float(tariff.peak_charge_per_kw_month):
        month_of = described(m.time.month, "", "the month of a step", to="month")
        yield Formula(
            "monthly_peak_covers_imports", "imports <= at(monthly_peak, month_of)", month_of=month_of
        )
        peak_price: dict[str, Any] = {"peak_charge_per_kw_month": described(price, f"{currency}/kW", "price")}
        yield Formula("peak_charge", "sum(peak_charge_per_kw_month * monthly_peak, month)", **peak_price)


@equations_of(
    "storage",
    energy="e",
    capacity_kwh="E",
    retained=r"\rho",
    **_above("p", charge="ch", discharge="dis"),
    **_above("E", battery_capacity="built"),
    **_above(r"\eta", charge_efficiency="ch", discharge_efficiency="dis"),
    **_above(r"\sigma", min_soc="min", max_soc="max", initial_soc="0", final_soc="end"),
)
def storage(m: ModelCore, batteries: xr.Dataset) -> Iterator[Formula]:
    size = _capacity(m)
    before = f"{'retained * ' * ('retained' in batteries)}previous(energy, initial_soc * {size})"
    flows = "charge_efficiency * dt * charge - dt / discharge_efficiency * discharge"
    yield Formula("energy_balance", f"energy == {before} + {flows}")
    yield Formula("final_energy", f"energy == final_soc * {size}")
    yield Formula("energy_within_capacity", f"energy <= max_soc * {size}")
    yield Formula("energy_above_minimum", f"energy >= min_soc * {size}")
    if size == "capacity_kwh":
        yield Formula("energy", "min_soc * capacity_kwh <= energy <= max_soc * capacity_kwh")


@equations_of(
    "cycle_degradation",
    segments="S",
    added_stress=r"\Delta\Phi",
    **_above("e", segment_energy="seg", segment_drain="out"),
    **_above("C", segment_cost="deg", first_segment_cost="deg,1", replacement_cost="rep"),
)
def cycle_degradation(m: ModelCore, batteries: xr.Dataset) -> Iterator[Formula]:
    if not batteries:  # none of them wears
        return
    money, size, cost = f"{m.case.currency if m.case else ''}/kWh", _capacity(m), segment_costs(batteries)

    data: dict[str, Any] = {
        "segment_cost": described(cost, money, "wear of a kWh from a segment"),
        "first_segment_cost": described(cost.isel(segment=0, drop=True), money, "the same of the first"),
        "replacement_cost": described(batteries.replacement_cost, money, "price of the cells"),
        "added_stress": described(
            (batteries.stress - batteries.stress.shift(segment=1, fill_value=0)).fillna(0),
            "",
            "life that a cycle uses within a segment",
        ),
        "initial_share": segment_shares(batteries, batteries.initial_soc),
    }
    text = "segment_cost == replacement_cost * segments / discharge_efficiency * added_stress"
    yield Formula("segment_cost", text, implied="the cost of each segment", **data)
    wear = f"sum({_weighted(m)}first_segment_cost * dt * discharge, battery, time)"
    alike = (batteries.segments == batteries.sizes["segment"]).all()
    if batteries.sizes["segment"] > 1 and alike:
        extra = f"{_weighted(m)}(segment_cost - first_segment_cost) * discharge_efficiency * segment_drain"
        yield Formula("wear", f"{wear} + sum({extra}, battery, segment, time)", **data)
    elif batteries.sizes["segment"] == 1:
        yield Formula("wear", wear, **data)
    yield Formula("segment_sum", f"sum(segment_energy, segment) == energy - min_soc * {size}")
    before = f"previous(segment_energy, initial_share * {size})"
    yield Formula("segment_fall", f"segment_drain >= {before} - segment_energy", **data)
    if size == "capacity_kwh" and alike and ((batteries.min_soc == 0) & (batteries.max_soc == 1)).all():
        yield Formula("segment_energy", "0 <= segment_energy <= capacity_kwh / segments")


@equations_of(
    "lindistflow",
    voltage="v",
    voltage_v="V",
    voltage_drop=r"\Delta v",
    r_ohm="r",
    x_ohm="x",
    active_flow="P",
    reactive_flow="Q",
    active_branch_flow="P",
    reactive_branch_flow="Q",
    bus_demand="p",
    reactive_bus_demand="q",
    bus_of="n",
    from_bus="i",
    to_bus="j",
    upstream_line=r"\mathrm{up}",
    limit_kva=r"\bar{S}",
    side_angle=r"\theta",
    polygon_sides="H",
    **_above("v", v_min_pu="min", v_max_pu="max", slack_voltage_pu="0"),
    **_above(r"\kappa", flexible_reactive_ratio="flex", shed_reactive_ratio="shed"),
    **_above(r"\kappa", load_reactive_ratio="D", pv_reactive_ratio="PV", curtailed_reactive_ratio="curt"),
    **_above(r"\kappa", neighbour_load_reactive_ratio="D,n", neighbour_pv_reactive_ratio="PV,n"),
)
def lindistflow(m: ModelCore, feeder: xr.Dataset) -> Iterator[Formula]:
    """With three phases, ratios or shunts, the rows are printed as the matrix has them."""
    circuit, attrs, lines = m.stated.networks[0].circuit, feeder.attrs, feeder.indexes["line"]
    if circuit.feeder.phases > 1 or circuit.shunts.any() or (circuit.feeder.turns != 1).any():
        return
    yield from (demands := bus_demands(m, feeder.indexes["bus"]))
    sides = pd.RangeIndex(attrs["polygon_sides"], name="side")
    data: dict[str, Any] = demands[0].data | {
        "from_bus": described(feeder.parent, "", "the bus where a line starts", to="bus"),
        "to_bus": described(xr.DataArray(lines.to_numpy(), [lines]), "", "the bus that it feeds", to="bus"),
        "upstream_line": described(feeder.parent, "", "the line before it", to="line"),
        "voltage_v": described(attrs["voltage_v"], "V", "nominal voltage"),
        "slack_voltage_pu": attrs["slack_voltage_pu"],
        "polygon_sides": len(sides),
        "side_angle": described(xr.DataArray(2 * np.pi * (sides + 0.5) / len(sides), [sides]), "rad", ""),
        "v_min_pu": feeder.v_min_pu.where(feeder.limited, 0),
        "v_max_pu": feeder.v_max_pu.where(feeder.limited, np.inf),
    }
    plain = "active_branch_flow" in m.linopy.variables
    kw, kvar = (f"{kind}_{'branch_' * plain}flow" for kind in ("active", "reactive"))
    for name, flow, demand in (("active", kw, "bus_demand"), ("reactive", kvar, "reactive_bus_demand")):
        text = f"{flow} == at({demand}, to_bus) + sum_by({flow}, upstream_line)"
        yield Formula(f"{name}_bus_balance", text, implied="a line carries all that lies behind it", **data)
    power, per_kw = (
        ("**2", "2000 / voltage_v**2")
        if attrs["squared"]
        else ("", "1000 / (slack_voltage_pu * voltage_v**2)")
    )
    if plain:
        text = f"voltage{power} == slack_voltage_pu{power} - {per_kw} * voltage_drop"
        yield Formula("voltage", text, implied="the voltage in pu", **data)
    drop = f"{per_kw} * (r_ohm * {kw} + x_ohm * {kvar})"
    text = f"at(voltage, to_bus){power} == at(voltage, from_bus){power} - {drop}"
    yield Formula("line_drop", text, implied="the voltage falls along a line with its flows", **data)
    for side, sign, stated in (("min", ">=", data["v_min_pu"] > 0), ("max", "<=", data["v_max_pu"] < np.inf)):
        if attrs["voltage_limits"] and stated.any():
            text = f"voltage{power} {sign} v_{side}_pu{power}"
            yield Formula(f"voltage_{side}", text, implied="the voltage keeps its limit", **data)
    if attrs["line_limits"] and np.isfinite(feeder.limit_kva).any():
        text = f"cos(side_angle) * {kw} + sin(side_angle) * {kvar} <= cos(pi / polygon_sides) * limit_kva"
        yield Formula("line_limit", text, implied="no line over its rating", **data)


def _weighted(m: ModelCore) -> str:
    return "weight * " * bool(m.time.weights)


def _capacity(m: ModelCore) -> str:
    return "battery_capacity" if "battery_capacity" in m.linopy.variables else "capacity_kwh"
