"""The interior point and the split in time equal the plain form."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

from ecopt.formulations.dispatch import dispatch
from ecopt.model.assemble import program_of
from ecopt.options import Settings, WarmStarts, holding, warm_starts
from ecopt.solve.backends.solver import run_solver
from ecopt.solve.bounds import lagrangian_bound
from ecopt.solve.lp.warm import AC_ROUNDS
from ecopt.solve.methods.many_stores.iterate import Iterate
from ecopt.solve.methods.many_stores.method import ManyStores
from ecopt.solve.methods.many_stores.normal_equations import NormalEquations
from ecopt.solve.methods.many_stores.standard_form import StandardForm
from ecopt.solve.methods.many_stores.threads import Threads, borrowed_threads
from ecopt.solve.methods.time_split import TimeSplit
from ecopt.solve.solution import Job
from support import large_cases, stores

INTERIOR = ManyStores("interior at any size", fewest_stores=0, fewest_equations=0, fewest_steps=0)
SPLIT = TimeSplit("split at any size", fewest_days=0, day_steps=6)
PEAK = {"peak_charge_per_kw_month": 0.5}


def fleet(rng, count, wear=False, **keys):
    batteries = [stores.battery(rng, wear and not number) for number in range(count)]
    return stores.case(rng, batteries, **{"tariffs": ["retail", "spot"], "lowest": 0.01, **keys})


def street(rng, count, steps=48, **tables):
    """Batteries with and without wear, a car and a heat pump."""
    batteries = [stores.battery(rng, number % 3 < 2) for number in range(count)]
    batteries[0] |= {"self_discharge_per_hour": 0.01}
    stay = {"arrival": "18:00", "departure": "06:00", "energy_kwh": 5}
    devices = {
        "vehicles": {"car": {"owner": "a", "power_kw": 4, "stays": [stay]}},
        "heat_pumps": {"pump": {"owner": "a", "power_kw": 2, "cop": 3, "heat_kw": 1, "store_kwh": 5}},
    }
    return stores.case(rng, batteries, steps, ["retail"], 0.01, **devices | tables)


def with_odd_rows(case):
    """A reserve over all stored energy, a ramp limit at the meter, and a budget for the whole horizon."""
    m = dispatch(case)
    energy, imports, discharge = (m.linopy.variables[name] for name in ("energy", "imports", "discharge"))
    m.add_constraints(energy.sum("battery") >= 3, name="reserve")
    m.add_constraints(imports - m.previous(imports) <= 2.5, name="ramp")
    m.add_constraints(discharge.sum() <= 20, name="budget")
    return m


@pytest.mark.parametrize(("count", "formulation"), [(2, dispatch), (20, dispatch), (12, with_odd_rows)])
@pytest.mark.parametrize("threads", [1, 3])
def test_the_normal_equations_are_solved_exactly(count, formulation, threads):
    rng = np.random.default_rng(count)
    program = program_of(formulation(street(rng, count, 130, tariff=PEAK)))
    form = StandardForm(program, np.ones(len(program.row_lower), dtype=bool))
    form.admit(np.arange(len(form.admitted)))
    assert form.parts.chain.max() >= count - 2
    assert len(form.dense) == 2  # the peaks of January and February
    chains = form.chains.copy()
    chains.resize((chains.shape[0], form.joins.shape[1]))
    matrix = sp.vstack([chains, form.joins])
    weights, right = np.exp(rng.normal(0, 2, matrix.shape[1])), rng.normal(size=matrix.shape[0])
    with ThreadPoolExecutor(threads) as pool:
        normal = NormalEquations(form, Threads(threads, pool))
        normal.factor(weights)
        found = normal.solve(right)[0]
    np.testing.assert_allclose(matrix @ (weights * (found @ matrix)), right, atol=1e-7)


def test_the_optimum_is_the_same_on_any_number_of_threads():
    program = program_of(with_odd_rows(street(np.random.default_rng(1), 5, tariff=PEAK)))
    expected = run_solver(program, Job(Settings())).objective
    for count in (1, 2, 5):
        with threadpool_limits(count, "blas"):
            assert INTERIOR.solve(program, Job(Settings()), None).objective == pytest.approx(
                expected, rel=1e-8
            )


def test_a_bound_that_has_drifted_is_mended(monkeypatch):
    """A low cap on the weights moves the duals of the bounds off the reduced costs."""
    monkeypatch.setattr(Iterate, "_late_proximal", lambda _: 1e-5)
    program = program_of(dispatch(large_cases.homes(30, 0, 200)))
    assert INTERIOR.solve(program, Job(Settings()), None).gap < 1e-9
    monkeypatch.setattr(Iterate, "undo_drift", lambda _: None)
    assert INTERIOR.solve(program, Job(Settings()), None) is None


def test_the_threads_are_borrowed_from_blas_and_given_back():
    def allowed():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    if not allowed():
        pytest.skip("this BLAS has no count of threads")
    with threadpool_limits(3, "blas"):
        with borrowed_threads() as threads:
            assert (threads.count, allowed()) == (3, {1})
        assert allowed() == {3}


@pytest.mark.parametrize("formulation", [dispatch, with_odd_rows])
def test_a_street_with_wear_equals_the_plain_form(formulation):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        case = street(rng, 5, tariff=PEAK if seed % 2 else {})
        result = stores.equals_plain(INTERIOR, case, formulation)
        assert INTERIOR.name in result.reductions or result.status == "infeasible"


@pytest.mark.parametrize("seed", [106, 109])
def test_a_peak_does_not_slow_the_iteration(seed):
    rng, seen = np.random.default_rng(seed), []
    program = program_of(dispatch(street(rng, rng.integers(3, 9), int(rng.choice([100, 300])), tariff=PEAK)))
    assert INTERIOR.solve(program, Job(Settings(progress=seen.append)), None).status == "optimal"
    assert len(seen) < 40


def test_the_duals_prove_the_optimum_and_a_like_program_starts_from_them():
    lines = [{"from": str(n), "to": str(n + 1), "r_ohm": 0.9, "x_ohm": 0.1} for n in range(2)]
    feeder = {"voltage_v": 400, "slack": "0", "lines": lines, "v_min_pu": 0.95}
    program = program_of(dispatch(street(np.random.default_rng(0), 6, 96, feeder=feeder, connection=None)))
    tighter = replace(program, row_upper=program.row_upper - 1e-4 * program.lazy)
    counts = []
    with holding(warm_starts, WarmStarts({}, AC_ROUNDS)):
        for each in (program, tighter):
            found = INTERIOR.solve(each, Job(Settings(progress=(seen := []).append)), None)
            assert np.abs(found.duals[each.lazy]).max() > 1e-3
            assert lagrangian_bound(each, found.duals) == pytest.approx(found.objective, rel=2e-8)
            assert found.objective == pytest.approx(run_solver(each, Job(Settings())).objective, rel=1e-8)
            counts.append(len(seen))
    assert counts[1] < counts[0] / 2


def test_the_interior_point_equals_the_plain_form():
    results = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        count, lowest = [(3, -0.05), (3, 0.01), (24, 0.01)][seed % 3]
        case = fleet(rng, count, seed % 4 == 0, lowest=lowest, tariff=stores.pick(rng, {}, {}, PEAK))
        results.append(stores.equals_plain(INTERIOR, case))
    assert np.mean([INTERIOR.name in each.reductions for each in results if each.ok]) > 0.8


def test_an_infeasible_case_is_refuted_by_the_duals_and_explained():
    case = fleet(np.random.default_rng(0), 3, connection={"import_limit_kw": 0}, steps=30)
    result = stores.equals_plain(INTERIOR, case.replace(members={"a": {"bus": "2", "load_kw": 9}}))
    assert (result.status, INTERIOR.name in result.declined) == ("infeasible", False)
    assert any("import_limit_kw" in each for each in result.explanation)


def test_a_month_of_homes_is_repeatable_and_has_exact_zeros():
    case = large_cases.homes(24, 0, 720)
    first, second = (dispatch(case).solve(methods=[INTERIOR]) for _ in range(2))
    assert (first.status, first.ok, first.reductions) == ("optimal", True, (INTERIOR.name,))
    assert first.objective == pytest.approx(dispatch(case).solve().objective, rel=1e-7)
    assert first.data.equals(second.data)
    assert not (first.data.charge * first.data.discharge).any()


def test_the_interior_point_stops_when_it_is_told():
    seen = []
    settings = Settings(progress=seen.append, stop=lambda: len(seen) >= 2)
    found = INTERIOR.solve(program_of(dispatch(fleet(np.random.default_rng(1), 3))), Job(settings), None)
    assert (found.status, len(seen)) == ("time_limit", 2)


def test_the_split_in_time_equals_the_plain_form():
    run = {"profile_kw": [2, 0.5], "profile_minutes": 60, "runs": [{"earliest": "14:00", "done_by": "20:00"}]}
    results = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        appliances = {"washer": {"owner": "a", "bus": "2", **run}} if seed % 2 else None
        case = fleet(rng, 1 + seed % 2, steps=36, lowest=-0.12, appliances=appliances)
        results.append(stores.equals_plain(SPLIT, case))
    assert sum("time split" in each.reductions for each in results) >= 4
