"""The audit of what joins scenarios. Each scenario's own schedule is audited as any other."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ecopt.arrays import Floats
from ecopt.audit.check import Finding, equal
from ecopt.audit.registry import audit_of
from ecopt.audit.schedule import Schedule


def cvar(costs: Floats, probability: Floats, level: float) -> float:
    """The mean of the worst 1 - `level` of outcomes."""
    order = np.argsort(-costs)
    in_tail = np.diff(np.minimum(np.cumsum(probability[order]), 1 - level), prepend=0)
    return float(in_tail @ costs[order] / (1 - level))


@audit_of("uncertainty")
def uncertainty(schedule: Schedule, terms: xr.Dataset) -> Iterator[Finding]:
    for name in terms.shared.values:
        values = schedule.data[name]
        yield equal("uncertainty", f"the shared {name}", values, values.isel(scenario=0, drop=True))
    costs, probability = (terms.sense * terms.objective).values, terms.probability.values
    weight, risk = float(terms.cvar_weight), cvar(costs, probability, float(terms.cvar_level))
    yield equal(
        "cost", "the objective", terms.sense * terms.total, (1 - weight) * probability @ costs + weight * risk
    )
