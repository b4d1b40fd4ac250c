import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecopt import Case, InputError
from peers.inputs import downstream


def feeder(pairs, **keys):
    lines = [{"from": start, "to": end, "r_ohm": max(start, end), "x_ohm": 0} for start, end in pairs]
    time = {"start": "2024-01-15", "step_minutes": 60, "steps": 1}
    return Case(time=time, feeder={"voltage_v": 400, "slack": 0, "lines": lines, **keys}).feeder


@given(st.integers(2, 12), st.randoms())
def test_a_tree_in_any_order_and_direction(buses, random):
    parents = {bus: random.randrange(bus) for bus in range(1, buses)}
    found = feeder(random.sample([random.sample(pair, 2) for pair in parents.items()], buses - 1))
    assert found.lines.parent.to_series().to_dict() == {str(b): str(p) for b, p in parents.items()}
    assert found.lines.r_ohm.values.tolist() == list(map(int, found.line_index))

    def path(bus):
        return {bus} | path(parents[bus]) if bus else set()

    through = [[int(line) in path(int(bus)) for bus in found.bus_index] for line in found.line_index]
    assert np.array_equal(downstream(found), through)


@pytest.mark.parametrize(
    ("pairs", "keys", "message"),
    [
        ([(0, 1), (1, 0)], {}, "closes a loop"),
        ([(0, 1), (1, 1)], {}, "closes a loop"),
        ([(0, 1), (2, 3)], {}, "'2', '3' have no path to the slack"),
        ([(1, 2)], {}, "no line touches bus '0'"),
        ([(0, 1)], {"limited_buses": [5]}, "'5' is not on the feeder"),
        ([(0, 1)], {"v_min_pu": 1.1, "v_max_pu": 0.9}, "is not below"),
        ([], {}, "at least one line"),
    ],
)
def test_faults(pairs, keys, message):
    with pytest.raises(InputError, match=message):
        feeder(pairs, **keys)
