"""The goals that are particular to Korõtko et al. (2023)."""

import xarray as xr

from ecopt import Model, block
from ecopt.blocks import BlockOffers, Storage, copper_plate


@block
def no_paid_charging(m: Model, battery: Storage, tariff: xr.Dataset) -> None:
    """The least cost, but no negative price draws the battery's charge from the grid in place of PV."""
    paid = (-tariff.buy).clip(min=0) * (battery.charge.upper.sum("battery") > 0)
    if paid.any():
        imports = copper_plate(m).imports * m.time.step_hours
        m.minimize(m.total_cost + (imports * (paid * m.time.weight)).sum())
        m.break_ties(imports * (paid > 0).astype(float))


@block
def drops_at_a_cost(m: Model, offers: BlockOffers, price: float) -> None:
    """The least cost, if a block that drops were charged the `price` per kWh that the accounts pay for it."""
    m.minimize(m.total_cost + (offers.drop * m.time.weight).sum() * (2 * price * offers.kwh))
