"""The activations that each member of a prosumer community chooses for its own good."""

import numpy as np
import xarray as xr

from ecopt import Case, Model, NoSolutionError, current_settings, settings
from ecopt.arrays import Floats, Ints
from ecopt.blocks import connection_limits, flexible_load, prosumers, retail, self_consumption
from ecopt.case import Activation, whole_steps

from .best_starts import best_starts
from .terms import Goal, Terms


def own_activations(case: Case, goal: Goal, terms: Terms) -> xr.DataArray:
    """Each member's choice: 1 where a rise starts, -1 where a drop does. It sees prices, and no battery."""
    members = _within_reach(case.members.isel(member=case.members.flexibility_kw.values > 0))
    starts = xr.zeros_like(members.load_kw)
    if current_settings().plain:
        for row in range(members.sizes["member"]):
            with settings(write=None, window_hours=terms.window_hours, look_ahead_hours=0):
                result = member_model(case, members.isel(member=[row]), goal, terms).solve()
            if not result.ok:
                raise NoSolutionError(f"member '{members.member.values[row]}' alone: {result!r}")
            starts[row] = (result.data.load_rise - result.data.load_drop).round().values[0]
        return starts
    activation = Activation.of(members, case.time.step_hours, terms.during_rebound)
    steps, apart = activation.steps.values, activation.blocking.values.sum(axis=1)
    kinds, kind = np.unique(np.c_[steps, apart, activation.shape.values], axis=0, return_inverse=True)
    for number, (length, gap, *shape) in enumerate(kinds):
        own, change = kind.ravel() == number, np.array(shape[: int(length)])
        starts[own] = _planned(case, members.isel(member=own), goal, terms, change, int(gap))
    return starts


def member_model(case: Case, member: xr.Dataset, goal: Goal, terms: Terms) -> Model:
    """One member's choice as a MILP. Among equally good ones, it has the fewest activations."""
    m = Model(case)
    prosumers(m, member)
    load = flexible_load(
        m, member, during_rebound=terms.during_rebound, settled_every_hours=terms.window_hours
    )
    retail(m, case.tariff.assign(peak_charge_per_kw_month=0.0))
    connection_limits(m, member)
    assert load is not None
    if goal == "MLC":
        reward = terms.flexibility_price * member.flexibility_kw * member.activation_hours
        m.cost("reward", (load.rise + load.drop * terms.drop_sign) * -reward)
    else:
        self_consumption(m)
    m.break_ties(load.rise + load.drop)
    return m


def _within_reach(members: xr.Dataset) -> xr.Dataset:
    """The members with limits that hold with no battery, so that activations at least make nothing worse."""
    net = members.load_kw - members.pv_kw
    return members.assign(
        import_limit_kw=np.maximum(members.import_limit_kw, net),
        export_limit_kw=np.maximum(members.export_limit_kw, -net - members.pv_kw * members.curtail),
        flexible_kwh=0 * members.flexible_kwh,
    )


def _planned(case: Case, members: xr.Dataset, goal: Goal, terms: Terms, shape: Floats, apart: int) -> Floats:
    """The best starts of members whose activations have the same `shape`."""
    size, hours = members.flexibility_kw.values, case.time.step_hours
    load, pv, most_in, most_out = (
        members[key].values for key in ("load_kw", "pv_kw", "import_limit_kw", "export_limit_kw")
    )
    buy, sell = case.tariff.buy.values, case.tariff.sell.values
    curtailable = pv * members.curtail.values[:, None]

    def cost_of(changes: Floats, steps: Ints) -> Floats:
        net = (load[:, steps] - pv[:, steps])[..., None] + size[:, None, None] * changes
        least = np.maximum(net, -most_out[:, steps, None])  # at the meter, by curtailing as it likes
        most = np.minimum(net + curtailable[:, steps, None], most_in[:, steps, None])
        if goal == "MLC":
            metered = np.stack([least, np.minimum(np.maximum(least, 0), most), most])
            cost = (metered * np.where(metered > 0, buy[steps, None], sell[steps, None])).min(axis=0)
        else:
            cost = np.maximum(-net, least - net)
        return np.where(least <= most + 1e-9, cost * hours, np.inf)

    reward = size * members.activation_hours.values * (terms.flexibility_price if goal == "MLC" else 0)
    period = min(whole_steps(case.time, terms.window_hours, "window_hours"), len(case.time))
    rewards = (reward, terms.drop_sign * reward)
    return best_starts(cost_of, load / size[:, None], shape, apart, rewards, period)
