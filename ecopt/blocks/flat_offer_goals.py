"""Goals other than the offer itself: the two problems that Burgio et al. (2021) test their heuristic on."""

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable

from ecopt.blocks.flat_offer import FlatOffer
from ecopt.blocks.homes import HomeModel, effort
from ecopt.model.block import block
from ecopt.model.core import ModelCore

_TURNS = 14  # each quarters the error, which ends at 5e-9 of a pair's length


@block
def even_service(m: ModelCore, home: HomeModel, offer: FlatOffer, best_kw: float) -> None:
    """Hold the offer at its best, and let the homes give as little beyond it as they can."""
    held = offer.power >= best_kw * (1 - 1e-10)
    m.add_constraints(held, name="offer_held", unit="kW", description="the offer stays at its best")
    m.minimize(offer.total.sum() + effort(home))


@block
def mean_service(m: ModelCore, offer: FlatOffer) -> LinearExpression:
    """The mean of the summed service in kW, flat or not, for `maximize`."""
    m.record("mean_service", xr.Dataset())
    given = m.add_variables(
        0, xr.where(offer.active, np.inf, 0), name="given", unit="kW", description="service"
    )
    m.add_constraints(
        offer.total - given >= 0,
        name="service_given",
        mask=offer.active,
        unit="kW",
        description="it is given",
    )
    return given.sum() / int(offer.active.sum())


@block
def rms_deviation(m: ModelCore, offer: FlatOffer, target_kw: float) -> LinearExpression:
    """The root mean square by which the summed service misses a target in kW, for `minimize`.

    It has the least-squares fit as its minimum, and keeps the model linear.
    """
    steps = np.flatnonzero(offer.active)
    count = len(steps)
    m.record("rms_deviation", xr.Dataset({"target_kw": target_kw, "active": offer.active}))
    lengths = m.add_variables(
        0, coords=[pd.RangeIndex(2 * count - 1, name="norm_node")], name="deviation_norm", unit="kW",
        description="each step's deviation, then the Euclidean lengths of pairs, of pairs of pairs, ...",
    )  # fmt: skip
    own = lengths.isel(norm_node=(offer.active.cumsum("time") - 1).clip(min=0))
    rows = {
        "deviation_below": offer.total + own >= target_kw,
        "deviation_above": offer.total - own <= target_kw,
    }
    for name, row in rows.items():
        m.add_constraints(
            row, name=name, mask=offer.active, unit="kW", description="the deviation is covered"
        )
    if count > 1:
        _pair_up(m, lengths, count)
    return lengths.isel(norm_node=[-1]).sum() / count**0.5


def _pair_up(m: ModelCore, lengths: Variable, count: int) -> None:
    """Node `count` + i is at least the length of the vector of nodes 2i and 2i + 1.

    The vector is turned towards its first axis by ever smaller angles, and folded back when it crosses it
    (Ben-Tal and Nemirovski, 2001). Its first coordinate is then its length.
    """
    pairs, turns = pd.RangeIndex(count - 1, name="norm_pair"), pd.RangeIndex(_TURNS, name="norm_turn")
    pair, turn = (xr.DataArray(index.to_numpy(), [index]) for index in (pairs, turns))
    coords = [pairs, pd.RangeIndex(_TURNS + 1, name="norm_stage")]
    along = m.add_variables(0, coords=coords, name="norm_along", unit="kW", description="first coordinate")
    across = m.add_variables(0, coords=coords, name="norm_across", unit="kW", description="second coordinate")

    def at(variable: Variable, **place: xr.DataArray | int) -> LinearExpression:
        return variable.isel(place).to_linexpr().drop_vars(list(place))

    angle = np.pi / 2 ** (turn + 2)
    x, y = at(along, norm_stage=turn), at(across, norm_stage=turn)
    turned, folded = y * np.cos(angle) - x * np.sin(angle), at(across, norm_stage=turn + 1)
    rows = {
        "norm_first": at(along, norm_stage=0) - at(lengths, norm_node=2 * pair) == 0,
        "norm_second": at(across, norm_stage=0) - at(lengths, norm_node=2 * pair + 1) == 0,
        "norm_turned": at(along, norm_stage=turn + 1) - x * np.cos(angle) - y * np.sin(angle) == 0,
        "norm_kept": folded - turned >= 0,
        "norm_folded": folded + turned >= 0,
        "norm_length": at(lengths, norm_node=count + pair) - at(along, norm_stage=_TURNS) >= 0,
    }
    for name, row in rows.items():
        m.add_constraints(row, name=name, unit="kW", description="a Euclidean length in linear rows")
