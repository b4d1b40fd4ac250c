"""Plans on a forecast, played on what happened."""

import numpy as np
import pandas as pd
import pytest

import ecopt
from ecopt import blocks
from ecopt.cli import main
from ecopt.formulations.dispatch import dispatch
from ecopt.results.recheck import rechecked

STEPS = 12  # three days
WINDOWS = {"window_hours": 24, "look_ahead_hours": 12}
WEARING = {"replacement_cost": 150, "segments": 3}


def series(seed):
    return np.random.default_rng(seed).uniform(0, [[3], [5]], (2, STEPS))


def case_of(load, pv, *, peak=0, connection=None, **battery):
    prices = np.random.default_rng(7).uniform(0.1, 0.6, STEPS)
    return ecopt.Case(
        time={"start": "2026-01-30 00:00", "step_minutes": 360, "steps": STEPS},
        tariff={"buy": list(prices), "sell": list(prices / 2 - 0.1), "peak_charge_per_kw_month": peak},
        connection=connection,
        members={"home": {"load_kw": list(load), "pv_kw": list(pv)}},
        batteries={"store": {"capacity_kwh": 20, "power_kw": 3, "efficiency": 0.9, **battery}},
    )


@pytest.mark.parametrize(("follow", "terms"), [("setpoints", {}), ("meter", {"peak": 2, **WEARING})])
def test_a_perfect_forecast_equals_rolling_windows(follow, terms):
    case = case_of(*series(0), **terms)
    result, rolled = (
        ecopt.backtest(dispatch, case, case, follow=follow, **WINDOWS),
        dispatch(case).solve(**WINDOWS),
    )
    assert result.ok
    assert [result.objective, result.kpis["planned_cost"]] == pytest.approx([rolled.objective] * 2)
    np.testing.assert_allclose(result.data.energy, rolled.data.energy, atol=1e-6)


@pytest.mark.parametrize(
    ("seed", "terms", "asked"),
    [
        (1, {}, {"persistence": "day", "follow": "meter", **WINDOWS}),
        (2, {"peak": 2, **WEARING}, {"persistence": "day", "window_hours": 6, "look_ahead_hours": 30}),
        (3, WEARING, {"forecast": case_of(*series(9), **WEARING), "follow": "meter", **WINDOWS}),
        (4, {}, {"persistence": "week", **WINDOWS}),
    ],
)
def test_no_forecast_beats_foresight_and_no_decision_sees_later_values(seed, terms, asked):
    true, cut = series(seed), 4 + seed
    other = np.hstack([true[:, :cut], series(seed + 10)[:, cut:]])
    first, second = (ecopt.backtest(dispatch, case_of(*each, **terms), **asked) for each in (true, other))
    for result in (first, second):
        assert result.ok, result.checks
        assert result.objective > result.kpis["foresight_cost"] + 1e-3
    assert first.setpoints.iloc[:cut].abs().to_numpy().max() > 0.1
    pd.testing.assert_frame_equal(first.setpoints.iloc[:cut], second.setpoints.iloc[:cut], atol=1e-5)


def test_a_plan_that_sees_past_a_day_repeats_the_last_known_one():
    """The second plan starts on day two and knows day one's load alone, for day three too."""
    load = [0, 0, 0, 1] + [0] * 4 + [0] * 4
    case = ecopt.Case(
        time={"start": "2026-01-05 00:00", "step_minutes": 360, "steps": STEPS},
        tariff={"buy": [1] * 4 + [0.1] * 4 + [1] * 4, "sell": 0},
        members={"home": {"load_kw": load}},
        batteries={"store": {"capacity_kwh": 20, "efficiency": 0.99}},
    )
    result = ecopt.backtest(dispatch, case, persistence="day", window_hours=24, look_ahead_hours=24)
    assert result.data.energy.values[0, 7] == pytest.approx(6 / 0.99)


def test_a_limit_that_breaks_is_reported(tmp_path):
    def case(load):
        return ecopt.Case(
            time={"start": "2026-01-05 00:00", "step_minutes": 60, "steps": 2},
            tariff={"buy": [0.1, 1], "sell": 0},
            connection={"import_limit_kw": 4},
            members={"home": {"load_kw": load}},
            batteries={"store": {"capacity_kwh": 9}},
        )

    result = ecopt.backtest(dispatch, case([3, 3]), case([1, 3]))
    assert (result.ok, result.kpis["broken_limit_hours"], result.objective) == (True, 1, pytest.approx(0.6))
    assert result.tables["broken limits"].worst.to_dict() == {"connection_import_limit": pytest.approx(2)}
    assert "import 2 kW more" in result.warnings[0]
    result.save(tmp_path / "played.nc")
    assert rechecked(ecopt.Result.load(tmp_path / "played.nc"))[0].ok
    steered = ecopt.backtest(dispatch, case([3, 3]), case([1, 3]), follow="meter")
    assert (steered.kpis["broken_limit_hours"], steered.objective) == (0, pytest.approx(2.4))
    hopeless = ecopt.backtest(dispatch, case([3, 3]), case([9, 9]))
    assert "1 of 1 plans could not keep every limit" in hopeless.warnings[0]


def with_tank(case):
    m = ecopt.Model(case)
    power, heat = (m.add_variables(0, most, [m.time.index], name=n) for n, most in (("kw", 4), ("heat", 4)))
    m.add_constraints(m.previous(heat, 0) + power - heat == case.data.draw, name="tank")
    m.power.add("tank", power, role="load")
    blocks.retail(m, case.tariff)
    return m


def tank_case(draw):
    time = {"start": "2026-01-05 00:00", "step_minutes": 60, "steps": 3}
    return ecopt.Case(time=time, tariff={"buy": [0.1, 0.5, 1], "sell": 0}, data={"draw": draw})


def test_a_users_device_leaves_its_setpoint_only_when_it_must():
    result = ecopt.backtest(with_tank, tank_case([0, 2, 3]), tank_case([0, 1, 2]))
    assert result.ok
    assert result.setpoints.tank.tolist() == [3, 0, 2]  # with foresight, it would heat in the second hour
    assert [result.kpis[key] for key in ("planned_cost", "foresight_cost")] == pytest.approx([0.3, 0.9])
    assert not ecopt.backtest(with_tank, tank_case([0, 2, 9]), tank_case([0, 1, 2])).ok


def test_every_model_of_a_study_that_rolls_is_planned_on_the_forecast():
    def study(case):
        with ecopt.settings(window_hours=None):
            whole = with_tank(case)
        return ecopt.Study.of(
            ecopt.Study.solve_each(whole=lambda: whole, rolled=lambda: with_tank(case)), "rolled"
        )

    cases = ecopt.backtest(study, tank_case([0, 2, 3]), tank_case([0, 1, 2])).cases
    assert [each.objective for each in cases.values()] == pytest.approx([0.9, 2.3])


SCENARIO = """
time = { start = "2026-01-05 00:00", step_minutes = 60, steps = 2, timezone = "Europe/Berlin" }
tariff = { buy = [0.1, 0.5], sell = 0 }
members.home.load_kw = [0, 2]
batteries."=store" = { capacity_kwh = 4, initial_soc = 0 }
"""


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("", "persistence"),
        ('folow = "meter"', "did you mean 'follow'"),
        ('persistence = "month"', "forecast.persistence"),
        ('persistence = "day"\nseries = ["members.load"]', "members.load_kw"),
        ('persistence = "day"\nmembers.home.load_kw = 1', "persistence forecasts it too"),
        ("members.hom.load_kw = 1", "'hom' is not among the members"),
        ("members.home.load_kw = [1, 2, 3]", "forecast: members.home.load_kw"),
    ],
)
def test_a_fault_in_the_table_is_named(table, words, tmp_path):
    (path := tmp_path / "case.toml").write_text(f"{SCENARIO}[forecast]\n{table}")
    with pytest.raises(ecopt.InputError, match=f"case.toml.*{words}"):
        ecopt.run(path)


def test_a_forecast_file_has_a_column_for_each_member(tmp_path):
    (tmp_path / "seen.csv").write_text("time,home\n2026-01-05 00:00,0\n2026-01-05 01:00,1\n")
    seen = 'members.load_kw = { file = "seen.csv", columns = "*", unit = "kW" }'
    (path := tmp_path / "case.toml").write_text(f"{SCENARIO}[forecast]\n{seen}")
    assert ecopt.run(path).objective == pytest.approx(0.6)


def test_the_setpoints_are_written_alone_and_signed(tmp_path):
    (path := tmp_path / "case.toml").write_text(SCENARIO)
    assert main(["run", str(path), "--setpoints", str(tmp_path / "plan.csv")]) == 0
    assert (tmp_path / "plan.csv").read_text().splitlines() == [
        "time,'=store",
        "2026-01-05T00:00:00+01:00,2.0",
        "2026-01-05T01:00:00+01:00,-2.0",
    ]
    assert main(["run", str(path), "--setpoints", str(path)]) == 2


def low_battery(limit, **battery):
    store = {"capacity_kwh": 100, "power_kw": 2, "min_soc": 0.05, "initial_soc": 0.02, **battery}
    return ecopt.Case(
        time={"start": "2026-01-05 00:00", "step_minutes": 60, "steps": 4},
        tariff={"buy": [9, 8, 7, 0.1], "sell": 0},
        connection={"import_limit_kw": limit},
        members={"home": {"load_kw": 1}},
        batteries={"store": store},
    )


@pytest.mark.parametrize(
    ("limit", "battery", "settings", "energy"),
    [(9, {}, {}, [4, 5, 5, 5]), (2.25, WEARING, {"window_hours": 2}, [3.25, 4.5, 5, 5])],
)
def test_a_battery_below_its_minimum_recovers_as_fast_as_it_can(limit, battery, settings, energy):
    result = dispatch(low_battery(limit, recover=True, **battery)).solve(**settings)
    assert result.ok
    np.testing.assert_allclose(result.data.energy[0], energy, atol=1e-6)


def test_the_refusal_of_a_low_charge_names_the_key():
    with pytest.raises(ecopt.InputError, match=r"below min_soc.*recover = true"):
        low_battery(9)


def test_windows_at_negative_prices_are_solved_as_one_store_and_equal_the_plain_form():
    rng, windows = np.random.default_rng(3), {"window_hours": 12, "look_ahead_hours": 48}
    prices = rng.uniform(-0.3, 0.02, 72)
    case = ecopt.Case(
        time={"start": "2026-01-05 00:00", "step_minutes": 60, "steps": 72},
        tariff={"buy": list(prices), "sell": list(prices - 0.02)},
        members={"home": {"load_kw": list(rng.uniform(0, 3, 72))}},
        batteries={"store": {"capacity_kwh": 6, "power_kw": 3, "efficiency": 0.9}},
    )
    fast, plain = (dispatch(case).solve(plain=each, **windows) for each in (False, True))
    assert "one store in a window" in fast.reductions
    assert (fast.ok, fast.objective) == (True, pytest.approx(plain.objective))
