"""Hybrid inverters, which a member's PV and batteries share."""

import numpy as np
import xarray as xr

from ecopt.case.schema import labels
from ecopt.case.sharing import COMMON
from ecopt.model.block import block
from ecopt.model.core import ModelCore

_BEHIND_IT = ("pv", "curtailed", "storage")


@block
def hybrid_inverters(m: ModelCore, members: xr.Dataset) -> None:
    """Keep each member's PV and own batteries together within its `inverter_kw`, both ways."""
    if not (limited := members.inverter_kw.notnull().values).any():
        return
    rating = members.inverter_kw[limited]
    m.record("hybrid_inverters", rating.to_dataset())
    meters = labels([*rating.member.values, COMMON], "meter")
    drawn = m.power.by_meter(meters, _BEHIND_IT).isel(meter=np.arange(len(rating))).rename(meter="member")
    for name, flow in (("output", drawn * -1), ("input", drawn)):
        if (can_bind := m.bounds(flow)[1] > rating).any():
            m.add_constraints(
                flow <= rating,
                name=f"inverter_{name}",
                mask=can_bind,
                unit="kW",
                description=f"the {name} of PV and batteries within their inverter",
                explain=lambda amount, member: (
                    f"PV and batteries of member '{member}' need {amount:.4g} kW more than its inverter_kw"
                ),
            )
