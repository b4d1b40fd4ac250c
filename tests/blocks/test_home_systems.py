"""Self-discharge and hybrid inverters, under the optimum and under the rule."""

import numpy as np
import pytest

import ecopt
from ecopt import InputError, Result, blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.rules.self_consumption import toward_final_soc
from support.small import small


def solved(case, controller="optimal", **settings):
    with ecopt.settings(**settings):
        result = dispatch(case, controller=controller).solve()
    assert result.ok, (result.explanation, {name: c for name, c in result.checks.items() if not c.ok})
    return result


def home(seed, steps=16, member=(), **battery):
    rng = np.random.default_rng(seed)
    buy = rng.uniform(-0.1 if seed % 2 else 0.1, 0.6, steps)
    own = {"load_kw": rng.uniform(0, 6, steps), "pv_kw": rng.uniform(-8, 12, steps).clip(0), **dict(member)}
    cells = {"owner": "a", "capacity_kwh": 10, "power_kw": 5, "efficiency": 0.92, "min_soc": 0.1}
    cells |= {"replacement_cost": 150, "segments": 4} if seed % 3 else {}
    tariff = {"buy": buy, "sell": buy - 0.1}
    return small(steps, minutes=30, tariff=tariff, members={"a": own}, batteries={"b": cells | battery})


@pytest.mark.parametrize("minutes", [15, 60, 120])
@pytest.mark.parametrize("controller", ["optimal", "rule"])
def test_an_idle_battery_loses_its_fraction_each_hour(minutes, controller):
    battery = {"capacity_kwh": 10, "power_kw": 0, "initial_soc": 1, "self_discharge_per_hour": 0.1}
    case = small(120 // minutes, minutes=minutes, tariff={"buy": 1, "sell": 0}, batteries={"b": battery})
    assert solved(case, controller).data.energy.values[0, -1] == pytest.approx(8.1)


@pytest.mark.parametrize("seed", range(6))
def test_fast_paths_stay_exact(seed):
    keys = {"self_discharge_per_hour": 0.05} | ({"initial_soc": 0.5} if seed < 3 else {})
    case = home(seed, member={"inverter_kw": 4} if seed in (1, 2, 3) else {}, **keys)
    fast, plain = solved(case), solved(case, plain=True)
    assert fast.objective == pytest.approx(plain.objective, rel=1e-7)
    assert fast.kpis["wear_cost"] == pytest.approx(fast.schedule.paid("wear"), abs=1e-7)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_rule_keeps_both_and_is_no_better_than_the_optimum(seed):
    keys = {"self_discharge_per_hour": 0.02, "initial_soc": 0.3, "final_soc": 0.3 if seed else None}
    case = home(seed, member={"inverter_kw": 4}, **keys)
    assert solved(case, "rule").objective >= solved(case).objective - 1e-7


def test_the_rule_decays_as_a_loop_over_the_steps_does():
    case = home(0, 40, self_discharge_per_hour=0.1, initial_soc=0.5)
    demand, level, levels = (case.members.load_kw - case.members.pv_kw).values, 5, []
    for kw in np.clip(-demand[0], -5, 5):
        levels.append(level := np.clip(level * 0.9**0.5 + 0.5 * min(kw * 0.92, kw / 0.92), 1, 10))
    assert toward_final_soc(demand, case.batteries, 0.5)[1][0] == pytest.approx(levels)


def test_charging_from_the_grid_passes_the_inverter_too(tmp_path):
    case = small(
        2,
        tariff={"buy": [0, 1], "sell": 0},
        members={"a": {"load_kw": [0, 9], "pv_kw": [0, 0], "inverter_kw": 3}, "b": {"load_kw": 0}},
        batteries={"own": {"owner": "a", "capacity_kwh": 9}, "other": {"owner": "b", "capacity_kwh": 4}},
    )
    solved(case).save(tmp_path / "r.nc")
    assert solved(Result.load(tmp_path / "r.nc").case.replace()).objective == pytest.approx(2)


def test_pv_that_must_pass_too_small_an_inverter_is_named():
    case = small(
        1, tariff={"buy": 1, "sell": 0}, members={"a": {"pv_kw": 7, "curtail": False, "inverter_kw": 5}}
    )
    assert "need 2 kW more than its inverter_kw" in dispatch(case).solve().explanation[0]


@pytest.mark.parametrize("keys", [{"self_discharge_per_hour": 0.1}, {"member": {"inverter_kw": 4}}])
def test_the_homes_of_an_offer_refuse_both(keys):
    case = home(0, **keys)
    with pytest.raises(InputError, match="neither self_discharge_per_hour nor inverter_kw"):
        blocks.homes(ecopt.Model(case), case.members, case.batteries)
