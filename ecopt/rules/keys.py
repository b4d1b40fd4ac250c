"""Allocation keys: what each meter receives of a step's shared production. Arrays are meter × time."""

import numpy as np

from ecopt.case.series import Floats


def by_static_key(used: Floats, produced: Floats, key: Floats) -> Floats:
    """Each receives its `key` of the production, as far as it uses that."""
    return np.minimum(used, key[:, None] * produced)


def in_proportion(used: Floats, produced: Floats) -> Floats:
    """Each has the same part of its use covered."""
    total = used.sum(axis=0)
    return used * np.divide(produced, total, out=np.ones(total.shape), where=total > produced.clip(min=0))
