"""No device is sent a plan that it must not follow."""

from pathlib import Path

import pytest

import ecopt
from ecopt.cli import main

# The battery charges as far as the line allows in the cheap hour.
SCENARIO = """
time = { start = "2026-01-05", step_minutes = 60, steps = 2 }
tariff = { buy = [0.1, 0.5], sell = 0 }
members.home = { bus = "end", load_kw = [0, 40] }
batteries.store = { bus = "end", capacity_kwh = 40, initial_soc = 0 }
[feeder]
voltage_v = 400
slack = "station"
lines = [{ from = "station", to = "end", r_ohm = 0.3, x_ohm = 0.05, limit_kva = 30 }]
"""


def test_a_plan_that_breaks_its_limit_in_the_ac_flow_is_not_written(write, capsys):
    command = ["run", str(write("s.toml", SCENARIO)), "--setpoints", str(write("plan.csv", "old"))]
    assert main([*command, "--set", "options.voltage_model=squared"]) == 4
    assert "plan.csv was not written, as a line is overloaded" in capsys.readouterr().err
    with pytest.raises(ecopt.InputError, match="overloaded"):
        ecopt.run("s.toml", voltage_model="squared").save_setpoints("plan.csv")
    assert Path("plan.csv").read_text() == "old"
    for change in ("voltage_model=ac-safe", "line_limits=false"):
        write("plan.csv", "old")
        assert main([*command, "--set", f"options.{change}"]) == 0
        assert Path("plan.csv").read_text().startswith("time,store")


@pytest.mark.parametrize(
    ("device", "key", "value"),
    [
        ("batteries.a = { capacity_kwh = 4 }", "batteries.a.initial_soc", 0.5),
        (
            "heat_pumps.a = { power_kw = 3, cop = 3, heat_kw = 2, store_kwh = 9 }",
            "heat_pumps.a.initial_kwh",
            2,
        ),
    ],
)
def test_a_store_must_start_from_its_measured_state(write, device, key, value, capsys):
    write("s.toml", SCENARIO.partition("members")[0] + f"members.home.load_kw = 1\n{device}")
    command = ["run", "s.toml", "--setpoints", "plan.csv"]
    assert main(command) == 4
    assert key.rpartition(".")[2] in capsys.readouterr().err
    assert not Path("plan.csv").exists()
    assert main([*command, "--set", f"{key}={value}"]) == 0
    assert Path("plan.csv").exists()
