"""Each member's best activations when it acts alone, by dynamic programming over all members at once.

A member's state in a step is the age of its last rise and of its last drop. These fix its load, and so its
cost. Windows are independent, since no rebound crosses their ends, and are solved side by side too.
"""

from collections.abc import Callable

import numpy as np

from ecopt.arrays import Floats, Ints, Mask

_ROUNDING = 1e-9  # a drop by exactly the load must survive it
_IDLE_BONUS = 1e-10  # among equally good plans, the one with the fewest activations wins


def best_starts(
    cost_of: Callable[[Floats, Ints], Floats],
    room: Floats,
    shape: Floats,
    apart: int,
    rewards: tuple[Floats, Floats],
    period: int,
) -> Floats:
    """1 where a rise starts and -1 where a drop does, member × time, for members of one `shape`.

    `cost_of(change, steps)` gives member × step × change for changes in multiples of an activation, as is
    each member's load, `room`. Opposite activations start `apart` steps or more from each other. `rewards`
    are each member's for a rise and for a drop.
    """
    (members, steps), none = room.shape, len(shape)  # an age of `none`: no activation is running
    firsts, ages, effect = np.arange(0, steps, period), np.arange(none + 1), np.r_[shape, 0]
    changes, state_change = np.unique(effect[:, None] - effect, return_inverse=True)
    state_change = state_change.reshape(none + 1, none + 1)
    clash = (np.abs(ages[:, None] - ages) < apart) & (np.maximum(ages[:, None], ages) < none)
    fixed = np.tile(np.where(clash, np.inf, 0), (members, 1, 1, 1))
    fixed[:, 0, 0, :] += _IDLE_BONUS - rewards[0][:, None]
    fixed[:, 0, :, 0] += _IDLE_BONUS - rewards[1][:, None]

    value = np.full((members, len(firsts), none + 1, none + 1), np.inf)
    value[..., none, none] = 0
    history = []
    for offset in range(period):
        step = np.minimum(firsts + offset, steps - 1)
        left = np.minimum(period, steps - firsts) - offset
        value, rise_had_ended = _aged(value, 2)
        value, drop_had_ended = _aged(value, 3)
        history.append((rise_had_ended, drop_had_ended))
        cost = np.where(changes + room[:, step, None] >= -_ROUNDING, cost_of(changes, step), np.inf)
        value += np.where(left[:, None] > 0, cost, 0)[..., state_change] + fixed
        value[:, left < none, 0, :] = value[:, left < none, :, 0] = np.inf

    rise, drop = np.unravel_index(value.reshape(members, len(firsts), -1).argmin(axis=2), value.shape[2:])
    starts, (member, window) = np.zeros((members, len(firsts), period)), np.indices(rise.shape)
    for offset, (rise_had_ended, drop_had_ended) in reversed(list(enumerate(history))):
        starts[..., offset] = (rise == 0).astype(float) - (drop == 0)
        drop = _younger(drop, drop_had_ended[member, window, rise], none)
        rise = _younger(rise, rise_had_ended[member, window, drop], none)
    return starts.reshape(members, -1)[:, :steps]


def _aged(value: Floats, axis: int) -> tuple[Floats, Mask]:
    """A step later along one age. A new activation, or none, follows the better of the two free states."""
    value = np.moveaxis(value, axis, -1)
    had_ended = value[..., -1] <= value[..., -2]
    free = np.minimum(value[..., -1:], value[..., -2:-1])
    return np.moveaxis(np.concatenate([free, value[..., :-2], free], axis=-1), -1, axis), had_ended


def _younger(age: Ints, had_ended: Mask, none: int) -> Ints:
    return np.where((age == 0) | (age == none), none - 1 + had_ended, age - 1)
