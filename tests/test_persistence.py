"""Persistence reads the history before the start, and plans the days that have no measurements yet."""

import numpy as np
import pandas as pd
import pytest

import ecopt
from ecopt import Case, InputError
from ecopt.case.persistence import persisted

STAMPS = pd.date_range("2026-01-01", periods=40, freq="6h", tz="UTC", name="time")
METER = pd.DataFrame(np.random.default_rng(1).uniform(0, 2, (40, 2)).round(3), STAMPS, ["load", "pv"])
PRICES = pd.Series(np.random.default_rng(2).uniform(0.1, 0.6, 40).round(4), STAMPS, name="buy")
SCENARIO = """
time.step_minutes = 360
tariff = { buy = { file = "prices.csv", column = "buy" }, sell = 0.02 }
members.home.load_kw = { file = "meter.csv", column = "load", unit = "kW" }
members.home.pv_kw = { file = "meter.csv", column = "pv", unit = "kW" }
members.home.pv_kwp = 0.5
batteries.store = { capacity_kwh = 8, efficiency = 0.9, initial_soc = 0.2 }
forecast.persistence = "day"
options = { window_hours = 24, look_ahead_hours = 12 }
"""


def run(folder, meter, first, steps, *overrides):
    meter.to_csv(folder / "meter.csv")
    PRICES.to_csv(folder / "prices.csv")
    (folder / "home.toml").write_text(SCENARIO)
    time = [f"time.start={STAMPS[first]:%Y-%m-%d %H:%M}", f"time.steps={steps}"]
    return ecopt.run(folder / "home.toml", [*time, *overrides])


def seen(load, first, period="day", sight=24, **keys):
    time = {"start": STAMPS[first], "step_minutes": 360, "steps": 8}
    case = Case(time=time, members={"home": {"pv_kw": load, **keys}})
    return [each.members.pv_kw.values[0] for each in persisted(case, period, None, sight)]


def test_the_history_before_the_start_is_read():
    pv = METER.pv.to_numpy()
    np.testing.assert_allclose(seen(METER.pv, 8, sight=36, pv_kwp=3), [3 * pv[4:12], 3 * pv[:8]])
    np.testing.assert_allclose(seen(METER.pv, 30, "week"), [pv[2:10]])


def test_a_short_history_falls_back_on_the_last_day_and_then_on_the_first_value():
    pv = METER.pv.to_numpy()
    np.testing.assert_allclose(seen(METER.pv, 2, "week"), [pv[[0, 0, 0, 1, 2, 3, 4, 5]]])


def test_a_gap_in_the_history_takes_the_day_before():
    pv = METER.pv.to_numpy()
    np.testing.assert_allclose(seen(METER.pv.drop(STAMPS[5]), 8), [pv[[4, 1, 6, 7, 8, 9, 10, 11]]])


def test_daily_runs_from_the_state_reached_equal_the_backtest(tmp_path):
    played, soc = run(tmp_path, METER, 8, 18), 0.2
    for day in range(4):
        today = 8 + 4 * day
        plan = run(tmp_path, METER[:today], today, 6, f"batteries.store.initial_soc={soc!r}")
        assert plan.ok
        assert any("there are no measurements from" in each for each in plan.warnings)
        np.testing.assert_allclose(plan.setpoints.store[:4], played.setpoints.store[4 * day :][:4], atol=1e-6)
        soc = float(np.clip(plan.data.energy.values[0, 3] / 8, 0, 1))
    assert played.setpoints.store.abs().max() > 0.1


def test_the_rest_of_today_is_as_yesterday(tmp_path):
    plan = run(tmp_path, METER[:10], 12, 4)
    np.testing.assert_allclose(plan.case.members.load_kw[0], METER.load.iloc[[8, 9, 6, 7]])


def test_a_file_that_ends_long_before_is_refused(tmp_path):
    with pytest.raises(InputError, match="load_kw: has no value"):
        run(tmp_path, METER[:4], 36, 4)
