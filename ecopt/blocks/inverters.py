"""Inverters whose reactive power is a decision, and hybrid ones that PV and batteries share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression

from ecopt.audit.roles import is_behind_inverter
from ecopt.case.members import reactive_per_active
from ecopt.case.schema import labels
from ecopt.case.sharing import COMMON
from ecopt.model.affine import coords_of
from ecopt.model.core import ModelCore, block
from ecopt.presolve.cells import reindexed, spread

_SIDES = 24  # of the polygon inside a rating's circle, which then gives up less than 1 % of it


@block
def inverters(
    m: ModelCore, label: str, flows: Sequence[Any], min_power_factor: xr.DataArray, rating_kva: xr.DataArray
) -> LinearExpression | None:
    """The kvar that devices draw, to be their `reactive` in the power ledger; None if none has a choice.

    `flows` add up to the kW through each inverter in either direction, and each may cover only some devices.
    The kvar stay within a power factor of that, and both within a rating, unless these two are NaN.
    """
    if not (steered := (min_power_factor.notnull() | rating_kva.notnull()).values).any():
        return None
    kvar_per_kw, rating = reactive_per_active(min_power_factor[steered]), rating_kva[steered]
    devices = coords_of(rating_kva)[0]
    first, *others = (reindexed(m, flow, devices[steered]) for flow in flows)
    cells = xr.DataArray(0, [devices[steered], *m.power.further(), m.time.index])
    active = spread(m, sum(others, first), cells)
    most = np.fmin(m.bounds(active)[1] * kvar_per_kw, rating)
    drawn, fed = (
        m.add_variables(0, most, name=f"{label}_kvar_{way}", unit="kvar", description=f"reactive power {way}")
        for way in ("drawn", "fed")
    )
    if kvar_per_kw.notnull().any():
        m.add_constraints(
            drawn + fed - active * kvar_per_kw.fillna(0) <= 0,
            name=f"{label}_power_factor",
            mask=kvar_per_kw.notnull() & (most > 0),
            unit="kvar",
            description="reactive power within the power factor",
        )
    if rating.notnull().any():
        sides = pd.RangeIndex(_SIDES // 4, name="inverter_side")
        angle = xr.DataArray((sides.to_numpy() + 0.5) * 2 * np.pi / _SIDES, [sides])
        m.add_constraints(
            np.cos(angle) * active + np.sin(angle) * (drawn + fed)
            <= rating.fillna(0) * np.cos(np.pi / _SIDES),
            name=f"{label}_inverter_rating",
            mask=rating.notnull(),
            unit="kVA",
            description="apparent power within the inverter's rating",
        )
    limits = {"min_power_factor": min_power_factor[steered], "rating_kva": rating, "kw": most, "kvar": most}
    m.record(
        f"{label}_inverters",
        xr.Dataset(limits, attrs={"sides": _SIDES}),
        decided={"kw": active, "kvar": drawn - fed},
    )
    m.output(f"{label}_reactive", drawn - fed, unit="kvar", description="reactive power that inverters draw")
    return reindexed(m, drawn - fed, devices)


@block
def hybrid_inverters(m: ModelCore, members: xr.Dataset) -> None:
    """Keep each member's PV and own batteries together within its `inverter_kw`, both ways."""
    if not (limited := members.inverter_kw.notnull().values).any():
        return
    rating = members.inverter_kw[limited]
    m.record("hybrid_inverters", rating.to_dataset())
    meters = labels([*rating.member.values, COMMON], "meter")
    behind = [
        key for key, each in m.power.entries.items() if is_behind_inverter(each.role, each.active.dims[0])
    ]
    drawn = m.power.by_meter(meters, behind).isel(meter=np.arange(len(rating))).rename(meter="member")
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
