"""The aggregator's half of the six-step heuristic, which sees nothing but the homes' capacities."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ecopt.arrays import Floats, Ints
from ecopt.errors import InputError, listed

_EVEN_KW = 1e-9  # a capacity that varies by no more is flat


def pool_capacities(capacity: xr.DataArray, *, threshold_kw: float = 0.0, dropouts: int = 0) -> xr.Dataset:
    """Steps 5 and 6: the `offer`, each home's `share`, its `partner`, and whether it is `admitted`.

    Homes whose mean capacity is below `threshold_kw` are left out. The offer still holds when any
    `dropouts` homes give nothing.
    """
    if set(capacity.dims) != {"member", "time"} or not capacity.size:
        raise InputError("capacity: must have values over the dimensions 'member' and 'time'")
    check_terms(threshold_kw=threshold_kw, dropouts=dropouts)
    capacity = capacity.transpose("member", "time")
    names, sent = capacity.member.values, np.asarray(capacity.values, dtype=float)
    if (faulty := ~(np.isfinite(sent) & (sent >= 0)).all(axis=1)).any():
        raise InputError(f"capacity: that of {listed(names[faulty])} is negative or not a number")
    share, partner, admitted = (each[0] for each in pooled(sent[None], threshold_kw))
    return xr.Dataset(
        {
            "offer": ((), firm(share, dropouts).min(), {"units": "kW"}),
            "share": (capacity.dims, share, {"units": "kW"}),
            "partner": ("member", np.where(partner >= 0, names[partner], "")),
            "admitted": ("member", admitted),
        },
        capacity.coords,
    )


def pooled(capacity: Floats, threshold_kw: float) -> tuple[Floats, Ints, Any]:
    """For window × member × step: the shares, and by member the partner or -1 and the admission."""
    admitted = capacity.mean(axis=2) >= threshold_kw
    lowest = capacity.min(axis=2)
    uneven = admitted & (capacity.max(axis=2) - lowest > _EVEN_KW)
    share = np.repeat((lowest * admitted)[:, :, None], capacity.shape[2], axis=2)
    # The uneven ones pair up in falling order of their lowest value. An odd one offers its own.
    # Rounding keeps noise in the last digits from deciding between equals.
    order = np.argsort(np.where(uneven, -lowest.round(9), np.inf), axis=1, kind="stable")
    window, pair = np.nonzero(np.take_along_axis(uneven, order[:, 1::2], axis=1))
    first, second = (window, order[window, 2 * pair]), (window, order[window, 2 * pair + 1])
    joined = (capacity[first] + capacity[second]).min(axis=1, keepdims=True)
    share[first] = np.minimum(capacity[first], joined)
    share[second] = joined - share[first]
    partner = np.full(lowest.shape, -1)
    partner[first], partner[second] = second[1], first[1]
    return share, partner, admitted


def firm(share: Floats, dropouts: int) -> Floats:
    """The sum over the homes, the last axis but one, without each step's largest `dropouts`."""
    kept = max(share.shape[-2] - dropouts, 0)
    return (np.sort(share, axis=-2)[..., :kept, :] if dropouts else share).sum(axis=-2)


def check_terms(*, dropouts: Any = 0, **amounts: Any) -> None:
    if isinstance(dropouts, bool) or not isinstance(dropouts, int | np.integer) or dropouts < 0:
        raise InputError(f"dropouts: must be a count of homes from 0 up, not {dropouts!r}")
    for name, amount in amounts.items():
        if isinstance(amount, bool) or not (isinstance(amount, Real) and 0 <= float(amount) < np.inf):
            raise InputError(f"{name}: must be a number from 0 up, not {amount!r}")
