"""Battery wear by cycle depth."""

import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.blocks.storage import Storage
from ecopt.model.affine import coords_of
from ecopt.model.core import ModelCore, block
from ecopt.presolve.cells import anywhere
from ecopt.program.structures import segments


def segment_costs(batteries: xr.Dataset) -> xr.DataArray:
    """The wear of each kWh delivered from a segment: battery × segment, and 0 past a battery's own."""
    added_stress = (batteries.stress - batteries.stress.shift(segment=1, fill_value=0)).fillna(0)
    return added_stress * (batteries.replacement_cost * batteries.segments / batteries.discharge_efficiency)


@block
def cycle_degradation(m: ModelCore, battery: Storage) -> LinearExpression | None:
    """Price each cycle by its depth, for the batteries that have a `replacement_cost`.

    The stored energy lies in segments of rising cost, and a deep cycle has to reach the dear ones. Every kWh
    pays the first segment's cost, and one that drains from a deeper segment pays the difference too.
    """
    wearing = anywhere(battery.batteries.replacement_cost > 0, "battery")
    if not wearing.any():
        return None
    batteries, energy, discharge = battery.batteries, battery.energy, battery.discharge
    if not wearing.all():
        batteries = batteries.isel(battery=wearing)
        energy, discharge = energy.isel(battery=wearing), discharge.isel(battery=wearing)
    chosen = None if battery.capacity is None else battery.capacity.isel(battery=wearing)
    soc, decided = m.changeable(batteries, "initial_soc"), {} if chosen is None else {"capacity_kwh": chosen}
    m.record("cycle_degradation", batteries, decided=decided | {"initial_soc": soc})
    price = segment_costs(batteries)
    first_price = price.isel(segment=0, drop=True)
    wear = discharge * (first_price * m.time.step_hours)
    if batteries.sizes["segment"] > 1:
        deep = {"segment": slice(1, None)}
        width = segment_shares(batteries, batteries.max_soc) * batteries.capacity_kwh
        coords = [batteries.indexes["battery"], batteries.indexes["segment"], *coords_of(energy.labels)[1:]]
        level = m.add_variables(
            0, width, coords, name="segment_energy", unit="kWh", description="energy by segment"
        )
        coords[1] = coords[1][1:]
        drain = m.add_variables(
            0,
            width.isel(deep),
            coords,
            name="segment_drain",
            unit="kWh",
            description="energy out of a segment",
        )
        held = (
            energy if battery.below_minimum is None else energy + battery.below_minimum.isel(battery=wearing)
        )
        m.add_constraints(
            level.sum("segment") - held + battery.kwh(batteries.min_soc) == 0,
            name="segment_sum",
            unit="kWh",
            description="the segments hold the usable energy",
            physical=True,
        )
        deep_level = level.isel(deep)
        initial = segment_shares(batteries, batteries.initial_soc)
        given = isinstance(soc, xr.DataArray)
        start = battery.kwh(initial.isel(deep)) if given else _start(m, batteries, soc, width).isel(deep)
        m.add_constraints(
            m.previous(deep_level, start) - deep_level <= drain,
            name="segment_fall",
            unit="kWh",
            description="a segment's fall counts as drained",
            physical=True,
        )
        if chosen is not None:
            m.add_constraints(
                level - battery.kwh(segment_shares(batteries, batteries.max_soc)) <= 0,
                name="segment_width",
                unit="kWh",
                description="a segment holds its part of the capacity that is built",
                physical=True,
            )
        extra_price = (price.isel(deep) - first_price).clip(min=0) * batteries.discharge_efficiency
        wear = wear + (drain * extra_price).sum("segment")
        for variable in (level, drain):
            m.only_prices(variable.name, "segment_sum", "segment_fall", "segment_width")
        if (
            given and held is energy and energy.ndim == 2 and not m.time.weights
        ):  # the structure is that of one cycle
            m.hints[level.name] = segments(
                energy.labels.values,
                (level.name, drain.name),
                (m.named("segment_sum"), m.named("segment_fall")),
                (initial.isel(segment=0).fillna(0) * batteries.capacity_kwh).values,
                None if chosen is None else chosen.labels.values,
            )
    m.cost("wear", wear, payer=batteries.owner)
    return wear


def _start(m: ModelCore, batteries: xr.Dataset, soc: Variable, width: xr.DataArray) -> Variable:
    """The segments at a state of charge that is a parameter. The optimum fills the cheapest first."""
    start = m.add_variables(
        0, width, name="segment_start", unit="kWh", description="initial energy by segment"
    )
    m.add_constraints(
        start.sum("segment") - soc * batteries.capacity_kwh == -batteries.min_soc * batteries.capacity_kwh,
        name="segment_start_sum",
        unit="kWh",
        description="the segments hold the initial charge",
        physical=True,
    )
    return start


def segment_shares(batteries: xr.Dataset, soc: xr.DataArray) -> xr.DataArray:
    """Each segment's part of the capacity at a state of charge, when the cheapest fill first."""
    filled = ((soc - batteries.min_soc) * batteries.segments - (batteries.segment - 1)).clip(0, 1)
    return filled / batteries.segments
