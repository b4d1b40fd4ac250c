"""The fast paths for many batteries equal the plain form."""

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import ecopt
from ecopt.formulations.dispatch import dispatch

KINDS = st.fixed_dictionaries(
    {"efficiency": st.sampled_from([1, 0.9]), "bus": st.sampled_from("12")},
    optional={
        "min_soc": st.just(0.1),
        "initial_soc": st.sampled_from([0.1, 0.6]),
        "final_soc": st.just(0.5),
        "replacement_cost": st.just(300),
    },
)


def plain(case):
    with ecopt.settings(plain=True):
        return dispatch(case).solve()


def community(batteries, seed=0, lowest_price=0.05, steps=8, **tables):
    rng = np.random.default_rng(seed)
    buy = rng.uniform(lowest_price, 0.5, steps)
    return ecopt.Case(
        time={"start": "2026-01-30 00:00", "step_minutes": 60, "steps": steps},
        tariff={"buy": buy, "sell": buy - 0.05, **tables.pop("tariff", {})},
        members={"a": {"bus": "2", "load_kw": rng.uniform(0, 6, steps), "pv_kw": rng.uniform(0, 6, steps)}},
        batteries=batteries,
        **tables,
    )


def line(v_min_pu):
    lines = [{"from": str(n), "to": str(n + 1), "r_ohm": 0.5, "x_ohm": 0.1} for n in range(2)]
    return {"voltage_v": 400, "slack": "0", "lines": lines, "v_min_pu": v_min_pu}


@settings(max_examples=settings.default.max_examples // 2)
@given(
    st.lists(st.tuples(KINDS, st.lists(st.floats(1, 9), min_size=2, max_size=3)), min_size=1, max_size=2),
    st.integers(0, 99),
    st.sampled_from([0.05, -0.3]),
    st.sampled_from([None, line(0.96)]),
)
def test_merged_batteries_equal_the_plain_form(kinds, seed, lowest_price, feeder):
    batteries = {
        f"{k}.{n}": {**kind, "capacity_kwh": kwh, "power_kw": kwh / 2}
        for k, (kind, sizes) in enumerate(kinds)
        for n, kwh in enumerate(sizes)
    }
    case = community(batteries, seed, lowest_price, feeder=feeder)
    fast, expected = dispatch(case).solve(), plain(case)
    event(str(fast.reductions))
    assert (fast.status, fast.objective) == (
        expected.status,
        pytest.approx(expected.objective, abs=1e-6, nan_ok=True),
    )
    assert fast.ok == expected.ok


TWINS = {
    name: {"capacity_kwh": kwh, "power_kw": kwh / 2, "bus": "2"} for name, kwh in {"x": 3, "y": 7}.items()
}


def test_twins_share_a_schedule_by_size():
    result = dispatch(community(TWINS)).solve()
    assert "merged batteries" in result.reductions
    np.testing.assert_allclose(result.data.charge[0] / 3, result.data.charge[1] / 7)
    assert result.data.charge.sum() > 1


@pytest.mark.parametrize(
    "change",
    [
        {"power_kw": 3.5 + 1e-9},
        {"efficiency": 1 - 1e-12},
        {"bus": "1"},
        {"replacement_cost": 1},
        {"owner": "a"},
    ],
    ids=str,
)
def test_batteries_that_differ_in_anything_stay_apart(change):
    case = community({**TWINS, "y": {**TWINS["y"], **change}}, feeder=line(0.96))
    case = case.replace(members=case.members.assign(import_limit_kw=case.members.load_kw + 1))
    result = dispatch(case).solve()
    assert "merged batteries" not in result.reductions
    assert result.objective == pytest.approx(plain(case).objective)


def test_a_row_of_the_users_keeps_twins_apart():
    m = dispatch(community(TWINS))
    m.add_constraints(m.linopy.variables["charge"].sel(battery="x", drop=True) <= 0, name="x_rests")
    result = m.solve()
    assert result.ok
    assert result.objective == pytest.approx(plain(community({"y": TWINS["y"]})).objective)


@pytest.fixture
def iterations(monkeypatch):
    """Of each call of HiGHS."""
    import highspy

    counts, run = [], highspy.Highs.run

    def counted(highs):
        run(highs)
        counts.append(highs.getInfo().simplex_iteration_count)

    monkeypatch.setattr(highspy.Highs, "run", counted)
    return counts


@pytest.mark.parametrize(
    ("battery", "tables"),
    [
        ({"replacement_cost": 200}, {"feeder": line(0.97)}),
        ({"initial_soc": 1, "final_soc": 1, "power_kw": 0.1}, {}),
        ({}, {"tariff": {"peak_charge_per_kw_month": 5}}),
        ({}, {"connection": {"import_limit_kw": 2}}),
        ({}, {"connection": {"import_limit_kw": 0}}),
        ({"capacity_kwh": 1e4, "power_kw": 1}, {}),
    ],
)
def test_the_crash_basis_changes_no_answer(battery, tables):
    case = community({**TWINS, "y": {**TWINS["y"], "efficiency": 0.9, **battery}}, steps=200, **tables)
    fast, expected = dispatch(case).solve(), plain(case)
    assert (fast.status, fast.objective) == (expected.status, pytest.approx(expected.objective, nan_ok=True))


def test_a_long_feeder_that_cannot_hold_is_explained_in_few_rounds(iterations):
    lines = [{"from": str(n), "to": str(n + 1), "r_ohm": 0.5, "x_ohm": 0.1} for n in range(100)]
    case = community(TWINS, steps=4, feeder={**line(0.999), "lines": lines})
    result = dispatch(case.replace(members={"a": {"bus": "100", "load_kw": 1}})).solve()
    assert "the voltage at bus" in result.explanation[0]
    assert len(iterations) < 25
