import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import ecopt
from ecopt import Case, InputError
from ecopt.formulations.upward_flexibility import upward_flexibility
from ecopt.studies.runner import check
from support.homes import by_the_rule, homes_case, like_the_papers, plain_lp, rough_homes

seeds = st.integers(0, 10**6)
few = settings(max_examples=settings().max_examples // 13)
NOON = {"start": "2024-06-01 12:00", "step_minutes": 30, "steps": 4}


def solved(case, **options):
    result = upward_flexibility(case, **options)
    assert result.ok, (result, result.checks)
    assert result.data.offer_share.sum("member").values == pytest.approx(result.objective, abs=1e-6)
    assert result.kpis["heuristic_kw"] <= result.objective + 1e-6
    return result


def on_a_feeder(load_kw=0, **line):
    return Case(
        time=NOON,
        members={"far": {"bus": "end", "load_kw": load_kw, "pv_kw": 10}, "near": {"bus": "root", "pv_kw": 1}},
        batteries={"b": {"owner": "far", "capacity_kwh": 40, "power_kw": 20, "initial_soc": 1}},
        feeder={
            "voltage_v": 400,
            "slack": "root",
            "v_min_pu": 0.95,
            "v_max_pu": 1.05,
            "lines": [{"from": "root", "to": "end", "r_ohm": 0.5, "x_ohm": 0.1, **line}],
        },
    )


@pytest.mark.parametrize(
    ("name", "best", "mean", "heuristic", "printed"),
    [
        ("upward-flexibility", 7.83874, 7.83874, 6.29524, 6.33774),
        ("upward-flexibility-as-described", 9.43, 9.7273, 8.1838, 8.2263),
    ],
)
def test_the_four_homes(name, best, mean, heuristic, printed):
    result = ecopt.run(name)
    assert result.ok
    assert result.objective == pytest.approx(best, rel=1e-7)
    figures = ("unflattened_mean_kw", "mean_capacity_kw", "heuristic_kw", "heuristic_as_printed_kw")
    assert [result.kpis[key] for key in figures] == pytest.approx([mean, mean, heuristic, printed], abs=1e-4)
    assert (result.kpis["rms_deviation_kw"] < 1e-6) == (best == mean)
    assert -result.data.meter_after.sum("member").values == pytest.approx(best)


@few
@given(seeds)
def test_the_order_of_the_homes_does_not_matter(seed):
    case = rough_homes(seed, 5)
    order = np.random.default_rng(seed).permutation
    tables = {key: case.tables[key] for key in ("members", "batteries")}
    shuffled = case.replace(
        **{key: {name: each[name] for name in order(list(each))} for key, each in tables.items()}
    )
    result = solved(case)
    assert solved(shuffled).objective == pytest.approx(result.objective, abs=1e-6)
    assert result.objective <= result.kpis["unflattened_mean_kw"] + 1e-6


def test_the_plain_model_gives_the_same_flat_offer():
    case = like_the_papers(6)
    with ecopt.settings(plain=True):
        plain = solved(case)
    assert plain.objective == pytest.approx(solved(case).objective)
    assert plain.data.service.sum("member").values == pytest.approx(plain.objective, abs=1e-6)


def test_export_that_happens_anyway_is_not_additional():
    result = solved(homes_case([[0, 0]], [[2, 2]], step_minutes=30, capacity_kwh=1, initial_soc=1))
    assert [result.kpis[key] for key in ("offer_kw", "additional_kw", "battery_kw")] == pytest.approx(
        [3, 1, 1]
    )
    assert result.data.meter_before.values[0] == pytest.approx([-2, -2])


def test_the_printed_procedures_can_promise_what_no_schedule_gives():
    kpis = solved(homes_case([[0, 2]], [[2, 0]], step_minutes=60, capacity_kwh=5, initial_soc=0)).kpis
    assert (kpis["heuristic_as_printed_kw"], kpis["offer_kw"]) == pytest.approx((1, 0))


@pytest.mark.parametrize("direction", ["up", "down"])
def test_homes_with_two_batteries_or_none_and_a_battery_with_no_home(direction):
    sizes = {"first": ("two", 2), "second": ("two", 4), "shared": (None, 6)}
    case = Case(
        time=NOON,
        members={"none": {"pv_kw": 1, "load_kw": 0.5}, "two": {"load_kw": 1}},
        batteries={
            k: {"owner": owner, "capacity_kwh": kwh, "initial_soc": 0.5} for k, (owner, kwh) in sizes.items()
        },
    )
    result = solved(case, direction=direction)
    by_home = {"up": [0.5, 0.5, 1.5], "down": [1, 2.5, 1.5]}[direction]
    for column in ("best_kw", "heuristic_kw"):
        assert result.tables["mean kW by home"][column].tolist() == pytest.approx(by_home)


def test_homes_with_no_battery_at_all():
    result = solved(Case(time=NOON, members={"a": {"pv_kw": [1, 2, 3, 4]}, "b": {"pv_kw": [3, 2, 2, 0.5]}}))
    assert result.objective == pytest.approx(4)


def test_a_cyclic_battery_starts_at_its_minimum_and_says_so():
    result = solved(homes_case([[0, 0]], [[2, 0]], step_minutes=60, capacity_kwh=5))
    assert result.objective == pytest.approx(1)
    assert "start at min_soc" in result.warnings[0]


# In the AC flow, the kW that raise the end to 1.05 pu solve v² - 2 r P v + (r² + x²) P² = v, with v = 1.05².
AC_KW = 160 * np.roots([0.5**2 + 0.1**2, -2 * 0.5 * 1.05**2, 1.05**4 - 1.05**2]).min()


@pytest.mark.parametrize(
    ("model", "line", "far"),
    [(None, {}, AC_KW), ("squared", {}, (1.05**2 - 1) * 160), (None, {"limit_kva": 12}, 12)],
)
def test_the_offer_keeps_the_feeders_limits(model, line, far):
    with ecopt.settings(voltage_model=model):
        result = solved(on_a_feeder(**line))
    assert (result.objective, result.kpis["heuristic_kw"]) == pytest.approx((far + 1, far + 1))
    assert result.data.curtailed.max() == pytest.approx(0)


@pytest.mark.parametrize("dropouts", [1, 2])
def test_the_offer_holds_when_homes_drop_out(dropouts):
    zero = np.zeros((4, 2))
    case = homes_case(zero, zero, step_minutes=30, capacity_kwh=[1, 2, 3, 9], initial_soc=1)
    assert solved(case, dropouts=dropouts).objective == pytest.approx({1: 6, 2: 3}[dropouts])


@pytest.mark.parametrize("direction", ["up", "down"])
@few
@given(seeds)
def test_the_offer_holds_for_any_miss_within_the_margins(direction, seed):
    case, sign = rough_homes(seed, member={"curtail": False}), 1 if direction == "up" else -1
    result = solved(case, direction=direction, pv_margin=0.2, load_margin=0.1)
    miss = np.random.default_rng(seed).uniform(-1, 1, (2, 4, 8))
    demand = (case.members.load_kw * (1 + 0.1 * miss[0]) - case.members.pv_kw * (1 + 0.2 * miss[1])).values
    # Each home's battery aims at the meter reading of its schedule.
    aim = result.data.meter_after.values
    meter = by_the_rule(case, demand - aim)[0] + aim
    assert (sign * (aim - meter) >= -1e-6).all()


def test_margins_lower_the_offer_by_the_energy_that_may_be_missing():
    case = homes_case([[1, 1]], [[3, 3]], step_minutes=30, capacity_kwh=4, power_kw=5, initial_soc=0.25)
    assert solved(case, pv_margin=0.1, load_margin=0.2).objective == pytest.approx(3 - 0.3 - 0.2)
    # Downward, the home curtails all its PV, so only the load counts.
    assert solved(case, direction="down", pv_margin=0.9, load_margin=0.2).objective == pytest.approx(3 + 0.8)


@few
@given(seeds)
def test_a_downward_offer_equals_an_independent_lp(seed):
    case = rough_homes(seed, lossless=True, member={"curtail": False})
    assert solved(case, direction="down").objective == pytest.approx(
        -linprog(**plain_lp(case, -1)).fun, abs=1e-6
    )


def test_a_downward_offer_burns_no_energy():
    case = homes_case(
        np.ones((2, 4)), np.zeros((2, 4)), step_minutes=15, capacity_kwh=2, initial_soc=0.6, efficiency=0.8
    )
    assert solved(case, direction="down").objective == pytest.approx(2 * (1 + 0.8 / 0.8))


@pytest.mark.parametrize("options", [{}, {"direction": "down", "load_margin": 0.1}])
def test_every_start_equals_one_start_at_a_time(options):
    case = rough_homes(11, 5, 7)
    result = solved(case, hours=0.75, every_minutes=45, **options)
    table = result.tables["offer by start"]
    assert table.index.equals(pd.date_range("2024-06-01 12:00", periods=2, freq="45min", tz="UTC"))
    # The result itself is the largest start, solved alone.
    other = solved(case, start=table.best_kw.idxmin(), hours=0.75, **options)
    alone = [[each.objective, each.kpis["heuristic_kw"]] for each in (other, result)]
    np.testing.assert_allclose(table.sort_values("best_kw"), alone, atol=1e-6)


def test_homes_follow_their_rule_until_the_start():
    case = homes_case([[1, 1, 0]], [[0, 0, 0]], step_minutes=60, capacity_kwh=5, initial_soc=1)
    assert solved(case, start="2024-06-01 14:00").objective == pytest.approx(3)


def test_a_start_at_which_no_schedule_keeps_the_limits_has_no_offer():
    case = on_a_feeder(load_kw=[0, 0, 60, 0])
    result = solved(case, start="2024-06-01 12:00", hours=1, every_minutes=60)
    assert result.tables["offer by start"].best_kw.isna().tolist() == [False, True]
    assert "no offer at 1 of 2 starts" in result.warnings[0]
    whole = upward_flexibility(case, start="2024-06-01 13:00")
    assert whole.status == "infeasible"
    assert "voltage at bus 'end'" in whole.explanation[0]


def test_the_offer_asked_for_stands_when_no_other_start_has_one():
    case = on_a_feeder(load_kw=[60, 0, 0, 60])
    result = solved(case, start="2024-06-01 12:30", hours=1, every_minutes=60)
    assert result.objective == pytest.approx(AC_KW + 1)
    assert "no offer at 2 of 2 starts" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("pv_margin=10", "pv_margin: must be a fraction"),
        ("threshold_kw=-1", "threshold_kw: must be a number from 0 up"),
        ("every_minutes=3", "every_minutes: needs hours"),
        ("start=14:00", "start is"),
        ("direction=left", "options.direction"),
        ("window_hours=0.5", "window_hours"),
    ],
)
def test_bad_options_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        ecopt.run("upward-flexibility", [f"options.{change}"])


def test_a_stored_offer_is_audited_again(tmp_path):
    result = solved(rough_homes(2), hours=1, every_minutes=30)
    result.save(tmp_path / "offer.nc")
    again, _ = check(tmp_path / "offer.nc")
    assert again.ok
    assert {"offer", "heuristic", "baseline"} <= set(again.checks)
    pd.testing.assert_frame_equal(
        again.tables["offer by start"], result.tables["offer by start"], check_freq=False
    )
    assert result.case.replace(currency="NOK").time.hours == 1
