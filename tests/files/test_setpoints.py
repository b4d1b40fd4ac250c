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
