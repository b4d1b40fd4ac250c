import pytest

from ecopt import InputError
from ecopt.case.wear import stress_by_segment


@pytest.mark.parametrize(
    ("curve", "stress"),
    [
        (None, [5.24e-4 * 0.5**2.03, 5.24e-4]),
        ({"coefficient": 4, "exponent": 2}, [1, 4]),
        ({"depth": [0.5, 1], "cycles": [10_000, 2_500]}, [1e-4, 4e-4]),
        (lambda depth: depth**3, [0.125, 1]),
    ],
)
def test_curves(curve, stress):
    assert stress_by_segment(curve, 2, "stress") == pytest.approx(stress)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ({"exponent": 0.5}, "convex"),
        (lambda depth: -depth, "must rise"),
        ({"depth": [0.5], "cycles": [9]}, "depth must rise to 1"),
    ],
)
def test_faults(curve, message):
    with pytest.raises(InputError, match=message):
        stress_by_segment(curve, 4, "stress")
