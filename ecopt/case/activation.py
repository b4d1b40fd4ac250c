"""What one activation of flexible load does, step by step."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.case.time_axis import TimeAxis, steps_in
from ecopt.errors import InputError

DuringRebound = Literal["opposite", "none"]  # what a member may activate while it rebounds

LOAD_TOLERANCE = 1e-9  # of `flexibility_kw`: a drop by exactly the load must survive rounding


@dataclass(frozen=True, eq=False)
class Activation:
    """A rise of load and its rebound, by member and "lag" since its start. A drop is its negative."""

    shape: xr.DataArray  # the change of load, as a multiple of `flexibility_kw`
    running: xr.DataArray  # the steps of the activation and its rebound
    blocking: xr.DataArray  # the steps in which no opposite activation may start

    @classmethod
    def of(cls, members: xr.Dataset, step_hours: float, during_rebound: DuringRebound) -> "Activation":
        """The activation, in periods of `activation_hours`. A step takes its mean, so energy is kept."""
        if during_rebound not in ("opposite", "none"):
            raise InputError(f"during_rebound: {during_rebound!r} is neither 'opposite' nor 'none'")
        rebound, period = members.rebound.values, members.activation_hours.values[:, None] / step_hours
        length = period * (1 + np.isfinite(rebound).sum(axis=1, keepdims=True))
        lags = np.arange(int(np.ceil(length.max(initial=1) - 1e-9)))
        power = np.c_[np.ones(len(period)), -np.nan_to_num(rebound)]
        begins = period * np.arange(power.shape[1])
        overlap = np.minimum(lags + 1, (begins + period)[..., None]) - np.maximum(lags, begins[..., None])
        shape = np.einsum("mp,mpl->ml", power, overlap.clip(min=0)).round(12)
        running = lags < length - 1e-9
        blocking = running if during_rebound == "none" else lags < period - 1e-9
        coords = {"member": members.indexes["member"]}
        return cls(*(xr.DataArray(each, coords, ("member", "lag")) for each in (shape, running, blocking)))

    @property
    def steps(self) -> xr.DataArray:
        return self.running.sum("lag")

    def load_change(self, activations: Floats) -> Floats:
        """The change of load, member × time, from activations that are 1 for a rise and -1 for a drop."""
        lags = self.shape.sizes["lag"]
        padded = np.pad(activations, [(0, 0), (lags - 1, 0)])
        recent = np.lib.stride_tricks.sliding_window_view(padded, lags, axis=1)
        return np.einsum("mtl,ml->mt", recent, self.shape.values[:, ::-1])


def ends_in_time(time: TimeAxis, steps: xr.DataArray | int, period_hours: float | None) -> xr.DataArray:
    """Whether what starts in a step and lasts `steps` ends inside the horizon, and inside its period."""
    period = len(time) if period_hours is None else steps_in(time, period_hours, "settled_every_hours")
    return steps <= (period - time.position % period).clip(max=len(time) - time.position)


def flexible_members(members: xr.Dataset) -> xr.Dataset:
    return members.isel(member=members.flexibility_kw.values > 0)
