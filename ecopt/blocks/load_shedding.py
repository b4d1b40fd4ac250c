"""Load that may go unserved."""

import xarray as xr
from linopy import Variable

from ecopt.blocks.load_floor import served_load
from ecopt.case.members import reactive_per_active
from ecopt.model.block import block
from ecopt.model.core import ModelCore
from ecopt.presolve.cells import anywhere


@block
def load_shedding(m: ModelCore, members: xr.Dataset, price: float | None = None) -> Variable | None:
    """Shed load at each member's `shed_price` per kWh, or at `price` for those who have none."""
    prices = members.shed_price if price is None else members.shed_price.fillna(price)
    members = members.assign(shed_price=prices).isel(member=anywhere(prices.notnull(), "member"))
    if not members.sizes["member"]:
        return None
    m.record("load_shedding", members[["load_kw", "shed_price"]])
    shed = m.add_variables(
        0, members.load_kw, m.coords(members, "member"), name="shed", unit="kW", description="load not served"
    )
    ratio = members.reactive_ratio + reactive_per_active(members.power_factor)
    m.power.add("shed", -shed, at=members, reactive_ratio=ratio, role="load")
    served_load(m, members.load_kw, -shed)
    m.cost("shedding", shed * (members.shed_price * m.time.step_hours), payer=members.member)
    return shed
