import numpy as np
import pytest

from ecopt import Case
from ecopt.rules.self_consumption import Cells, toward_final_soc

TIME = {"start": "2024-06-01", "step_minutes": 30, "steps": 4}


def test_a_cyclic_battery_starts_at_its_minimum_and_stops_at_its_limits():
    battery = {"capacity_kwh": 2, "min_soc": 0.1, "power_kw": 3, "efficiency": 0.8}
    batteries = Case(time=TIME, batteries={"b": battery}).batteries
    power, energy = toward_final_soc(np.array([[1, -5, -5, 2]]), batteries, 0.5)
    assert power[0] == pytest.approx([0, 3, 1.5, -2])
    assert energy[0] == pytest.approx([0.2, 1.4, 2, 0.75])


@pytest.mark.parametrize("count", [3, 150])
def test_equals_the_rule_step_by_step(count):
    random = np.random.default_rng(count)
    demand, capacity = random.normal(0, 3, (count, 40)), random.uniform(0, 5, count)
    shared = {"initial_soc": 0.5, "max_soc": 0.9, "charge_power_kw": 2, "efficiency": 0.9}
    batteries = {f"b{i}": {"capacity_kwh": each, **shared} for i, each in enumerate(capacity)}
    batteries = Case(time=TIME, batteries=batteries).batteries
    found = toward_final_soc(demand, batteries, 0.5)
    followed = Cells.of(batteries, 0.5).follow(-demand)
    np.testing.assert_allclose(followed, found, atol=1e-9)
    level = 0.5 * capacity
    for step, net in enumerate(demand.T):
        charge = np.clip(-net, 0, np.minimum(2, (0.9 * capacity - level) / 0.45))
        discharge = np.clip(net, 0, level * 1.8)
        level = level + 0.45 * charge - discharge / 1.8
        np.testing.assert_allclose([each[:, step] for each in found], [charge - discharge, level], atol=1e-9)
