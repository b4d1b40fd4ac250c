import pytest

from ecopt import InputError, current_settings, settings


@pytest.mark.parametrize(
    ("name", "wrong", "right"),
    [
        ("plain", 0, True),
        ("ties", "yes", True),
        ("solver", None, "scip"),
        ("voltage_model", "square", "squared"),
        ("window_hours", 0, 24),
        ("look_ahead_hours", -1, 0.5),
        ("gap", 1, 0),
        ("time_limit", float("inf"), 5),
        ("workers", True, 2),
        ("solver_options", {"threads": [1]}, {"threads": 1}),
        ("solver_log", "log.txt", print),
        ("stop", None, bool),
    ],
)
def test_a_setting_is_checked(name, wrong, right):
    with pytest.raises(InputError, match=f"^{name}: "), settings(**{name: wrong}):
        pass
    with settings(**{name: right}):
        assert getattr(current_settings(), name) == right
