"""A changed parameter equals a rebuild."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecopt
import ecopt.audit
from ecopt import blocks
from ecopt.formulations.dispatch import dispatch

STEPS = 6
TIME = {"start": "2026-01-05 00:00", "step_minutes": 30, "steps": STEPS}


def drawn(seed):
    rng = np.random.default_rng(seed)
    return {
        "buy": rng.uniform(-0.1, 0.5, STEPS),
        "sell": rng.uniform(-0.1, 0.15, STEPS),
        "load_kw": rng.uniform(0, 4, (1, STEPS)),
        "initial_soc": rng.uniform(0.1, 1, 1),
    }


def case_of(data, **battery):
    store = {"capacity_kwh": 5, "efficiency": 0.9, "min_soc": 0.1, "initial_soc": data["initial_soc"][0]}
    return ecopt.Case(
        time=TIME,
        tariff={"buy": list(data["buy"]), "sell": list(data["sell"]), "peak_charge_per_kw_month": 0.05},
        connection={"import_limit_kw": 6},
        members={"home": {"load_kw": list(data["load_kw"][0]), "pv_kw": [0, 1, 5, 6, 1, 0]}},
        batteries={"store": store | battery},
    )


@pytest.mark.parametrize("battery", [{}, {"replacement_cost": 200, "segments": 3}], ids=["new", "wearing"])
def test_changed_data_of_the_case_equals_a_rebuild(battery):
    with ecopt.settings(parameters=list(drawn(0))):
        m = dispatch(case_of(drawn(0), **battery))
    results = []
    for seed in range(1, 4):
        for name, value in drawn(seed).items():
            m.parameters[name].value = value
        results.append(m.solve())
    for seed, result in enumerate(results, 1):  # read only after the parameters have moved on
        rebuilt = dispatch(case_of(drawn(seed), **battery)).solve()
        assert result.objective == pytest.approx(rebuilt.objective, abs=1e-7)
        assert result.ok
        assert set(result.checks) == set(rebuilt.checks)
        assert result.kpis["total_cost"] == pytest.approx(rebuilt.objective, abs=1e-7)
        assert result.case.members.load_kw.equals(rebuilt.case.members.load_kw)
        assert result.case.tariff.buy.equals(rebuilt.case.tariff.buy)


def own_model(data, given, integer=False, square=0):
    m = ecopt.Model(ecopt.Case(time=TIME))
    price, need, most = (given(m, value, name) for name, value in data.items())
    x = m.add_variables(0, 2 * most, [m.time.index], name="x", integer=integer)
    m.add_constraints(x.sum() >= need, name="need")
    m.cost("energy", price * x + 1)
    if square:
        m.cost("distance", (x - most) * (x - most) * square)
    return m


def own_data(seed):
    rng = np.random.default_rng(seed)
    return {"price": rng.uniform(-1, 2, STEPS), "need": rng.uniform(0, 6), "most": rng.uniform(1, 40, STEPS)}


def as_numbers(m, value, name):
    return m.time.index.to_series().to_xarray().copy(data=value) if np.ndim(value) else value


@pytest.mark.parametrize("kind", [{}, {"integer": True}, {"square": 0.5}], ids=["lp", "milp", "qp"])
def test_changed_costs_sides_and_bounds_equal_a_rebuild(kind):
    m = own_model(own_data(0), ecopt.Model.add_parameter, **kind)
    for seed in range(3):
        for name, value in own_data(seed).items():
            m.parameters[name].value = value
        result, rebuilt = m.solve(), own_model(own_data(seed), as_numbers, **kind).solve()
        assert result.objective == pytest.approx(rebuilt.objective, abs=1e-6)
        assert result.kpis["total_cost"] == pytest.approx(rebuilt.objective, abs=1e-6)
        assert result.ok


def test_a_model_that_is_edited_is_assembled_again():
    m = ecopt.Model()
    price = m.add_parameter(2, name="price")
    x = m.add_variables(0, 10, name="x")
    m.maximize(price * x)
    first = m.solve()
    x.update(upper=8)
    assert m.solve().objective == 16
    y = m.add_variables(0, 1, name="y")
    m.add_constraints(x + y <= price, name="cap")
    m.output("both", x + y)
    assert m.solve().objective == 4
    price.value = -1
    assert m.solve().status == "infeasible"
    assert (first.objective, set(first.data), first.ok) == (20, {"price", "x"}, True)


def test_a_new_value_assembles_nothing(monkeypatch):
    m = own_model(own_data(0), ecopt.Model.add_parameter)
    first = m.solve().objective
    monkeypatch.setattr("ecopt.problem.compile.stated_program", None)
    monkeypatch.setattr("ecopt.solve.outer.persistent.PersistentHighs", None)
    m.parameters["price"].value = 5
    assert m.solve().objective > first


def test_the_audit_runs_when_ok_is_read_and_can_fail():
    calls = []

    @ecopt.audit.audit_of("never right")
    def never_right(schedule, _):
        calls.append(1)
        yield ecopt.audit.equal("wrong", "x", schedule.data.x, -1)

    m = own_model(own_data(0), ecopt.Model.add_parameter)
    m.record("never right", m.case.connection)
    result = m.solve()
    assert (result.status, "x" in result.data, calls) == ("optimal", True, [])
    assert (result.ok, calls) == (False, [1])
    assert not pickle.loads(pickle.dumps(m.solve())).ok


def test_a_load_in_the_ledger_moves_within_its_range_and_is_refused_beyond():
    m = ecopt.Model(ecopt.Case(time=TIME, tariff={"buy": 1, "sell": 0}))
    load = m.add_parameter([1.0] * STEPS, name="load")
    m.power.add("load", load, role="load")
    blocks.retail(m, m.case.tariff)
    load.value = pd.Series(np.arange(STEPS), m.time.local)[::-1]
    assert m.solve().data.imports.values.tolist() == list(range(STEPS))
    load.value = 11
    with pytest.raises(ecopt.ModelError, match=r"'load'.*within"):
        m.solve()


def test_a_follower_sees_a_parameter():
    m = ecopt.Model()
    price = m.add_variables(0, 10, name="price")
    with m.level("buyer"):
        worth = m.add_parameter(3, name="worth")
        x = m.add_variables(0, 1, name="x")
        m.maximize(worth * x - price * x)
    m.add_constraints(x >= 1, name="sold")
    m.maximize(price)
    assert m.solve().objective == pytest.approx(3)
    worth.value = 5
    assert m.solve().objective == pytest.approx(5)


@pytest.mark.parametrize(
    ("value", "cause"), [([1, 2], "shape"), (np.nan, "missing"), ("a", "float"), (9, "within")]
)
def test_a_bad_value_is_refused_and_the_last_one_stays(value, cause):
    price = ecopt.Model(ecopt.Case(time=TIME)).add_parameter([1] * STEPS, name="price", within=(0, 5))
    with pytest.raises(ecopt.ModelError, match=f"parameter 'price'.*{cause}"):
        price.value = value
    assert (price.value == 1).all()


def test_a_block_that_would_keep_the_first_values_is_refused():
    case = ecopt.Case(time=TIME, tariff={"buy": 1, "sell": 0}, members={"a": {"load_kw": 1, "shed_price": 2}})
    with ecopt.settings(parameters="load_kw"), pytest.raises(ecopt.ModelError, match="'load_shedding'"):
        dispatch(case).solve()


def test_the_market_that_admm_clears_equals_the_central_solve():
    case = ecopt.Case(
        time=TIME,
        tariff={"buy": [0.2, 0.2, 0.3, 0.3, 0.5, 0.4], "sell": 0.05},
        members={"a": {"load_kw": 1, "pv_kw": [0, 3, 6, 4, 0, 0]}, "b": {"load_kw": [1, 1, 2, 1, 4, 3]}},
        batteries={"store": {"owner": "b", "capacity_kwh": 3, "power_kw": 3, "efficiency": 0.95}},
    )
    results = runpy.run_path(Path(__file__).parents[2] / "examples/admm_market.py")["clear"](case).values()
    assert all(each.ok for each in results)
    paid = sum(each.kpis["import_cost"] - each.kpis["export_revenue"] for each in results)
    assert paid == pytest.approx(dispatch(case).solve().objective, abs=1e-4)


@pytest.mark.parametrize(
    "sharing",
    [None, {"key": "optimal"}, {"key": "proportional"}, {"key": "equal", "surplus": "members"}],
    ids=lambda sharing: sharing["key"] if sharing else "none",
)
def test_parameters_with_own_meters_and_fees_equal_a_new_case(sharing):
    """The new selling price lies above the buying price in one step, where sharing then loses."""

    def case_of(buy, sell, load):
        return ecopt.Case(
            time={"start": "2026-01-05", "step_minutes": 60, "steps": 3},
            tariff={
                "buy": buy,
                "sell": sell,
                "vat": 0.25,
                "fees": {"grid": {"per_kwh": 0.04, "on_shared": 0.5}},
            },
            members={
                "a": {"load_kw": load, "pv_kw": [4, 1, 3], "own_meter": True},
                "b": {"load_kw": 2, "own_meter": True},
            },
            batteries={"store": {"owner": "a", "capacity_kwh": 2, "initial_soc": 0}},
            sharing=sharing,
        )

    new = case_of([0.5, 0.1, 0.2], [0.1, 0.0, 0.6], [0, 3, 1])
    with ecopt.settings(parameters=["buy", "sell", "load_kw"]):
        m = dispatch(case_of(0.3, 0.05, 1))
    for key, table in {"buy": new.tariff, "sell": new.tariff, "load_kw": new.members}.items():
        m.parameters[key].value = table[key]
    changed, fresh = m.solve(), dispatch(new).solve()
    assert changed.ok, changed.checks
    assert (changed.objective, sum(changed.bills.values())) == pytest.approx((fresh.objective,) * 2)
    assert dispatch(changed.case).solve().objective == pytest.approx(fresh.objective)


def test_an_extension_sees_the_case_at_the_parameters():
    with ecopt.settings(parameters=["buy"]):
        m = dispatch(case_of(drawn(0)))
    m.on_result(lambda result: result.extended(kpis={"dearest": result.case.tariff.buy.max().item()}))
    m.parameters["buy"].value = 0.7
    assert m.solve().kpis["dearest"] == 0.7
