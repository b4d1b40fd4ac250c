"""What the devices aim at while they follow a plan, and how the true series move those aims."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ecopt.arrays import Floats, Ints, Mask
from ecopt.program.devices import Devices, Forecast, Signal
from ecopt.program.program import Program
from ecopt.program.rows import row_products, widened
from ecopt.solve.solution import FEASIBLE

# What a kW of deviation weighs: storage gives way to the meter, and the meter to any other device.
_WEIGHTS = {"store": 1.0, "meter": 10.0, "setpoint": 1e3, "curtailment": 1e3}


@dataclass(frozen=True, eq=False)
class Targets:
    """Linear functions of the columns, which the devices keep at their planned values. Sorted by step."""

    terms: sp.csr_array
    step: Ints
    weight: Floats
    errors: Floats  # forecast × target: what the true series add to a target, beyond that forecast
    is_cap: Mask  # a cap on a generator's output, which holds only where the plan curtails
    period: int

    @classmethod
    def of(cls, true: Program, forecast: Forecast, steps: int) -> "Targets":
        """Each device's power, each curtailed generator's output, and under "meter" each meter's reading."""
        seen = [_signals(each) for each in forecast.programs]
        own = _signals(true)
        if forecast.follow != "meter":
            own = {key: each for key, each in own.items() if each.kind != "meter"}
        width, sizes = len(true.cost), [each.constant.size for each in own.values()]
        by_signal = [widened(each.terms, width) for each in own.values()]
        missed = [_errors(each, [known.get(key) for known in seen]) for key, each in own.items()]
        terms = sp.vstack([sp.csr_array((0, width)), *by_signal], "csr")
        errors = np.hstack([np.zeros((len(seen), 0)), *missed])
        weight = np.repeat([_WEIGHTS[each.kind] for each in own.values()], sizes)
        is_cap = np.repeat([each.kind == "curtailment" for each in own.values()], sizes).astype(bool)
        used = np.flatnonzero(np.diff(terms.indptr))
        used = used[np.argsort(used % steps, kind="stable")]
        return cls(terms[used], used % steps, weight[used], errors[:, used], is_cap[used], forecast.period)

    def surprise(self, own: slice, start: int, planned: Floats) -> Floats:
        """The forecast error in these targets, for the plan from `start`."""
        lead = ((self.step[own] - start) // self.period).clip(max=len(self.errors) - 1)
        is_off = self.is_cap[own] & (row_products(self.terms, own, planned) <= FEASIBLE)
        return np.where(is_off, 0, self.errors[lead, np.arange(own.start, own.stop)])


def _signals(program: Program) -> dict[tuple[int, str], Signal]:
    """A program's signals, by the number of their scenario and their name."""
    scenarios = enumerate(program.find(Devices))
    return {(number, each.name): each for number, devices in scenarios for each in devices.signals()}


def _errors(true: Signal, seen: list[Signal | None]) -> Floats:
    """Each forecast's error in a signal: forecast × cell. A setpoint has none."""
    if true.kind not in ("meter", "curtailment"):
        return np.zeros((len(seen), true.constant.size))
    expected = [
        true.constant if each is None else each.constant.reindex_like(true.constant, fill_value=0.0)
        for each in seen
    ]
    return np.array([(true.constant - each).values.ravel() for each in expected])
