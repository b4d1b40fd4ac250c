"""The interior point and the split in time equal the plain form."""

import numpy as np
import pytest

from ecopt.formulations.dispatch import dispatch
from ecopt.model.assemble import program_of
from ecopt.options import Settings
from ecopt.solve.methods.many_stores.method import ManyStores
from ecopt.solve.methods.many_stores.normal_equations import NormalEquations
from ecopt.solve.methods.many_stores.standard_form import standard_form
from ecopt.solve.methods.time_split import TimeSplit
from ecopt.solve.solution import Job
from support import large_cases, stores

INTERIOR = ManyStores("interior at any size", fewest_stores=0, fewest_levels=0, fewest_steps=0)
SPLIT = TimeSplit("split at any size", fewest_days=0, day_steps=6)
PEAK = {"peak_charge_per_kw_month": 0.5}


def fleet(rng, count, wear=False, **keys):
    batteries = [stores.battery(rng, wear and not number) for number in range(count)]
    return stores.case(rng, batteries, **{"tariffs": ["retail", "spot"], "lowest": 0.01, **keys})


@pytest.mark.parametrize(("count", "wear"), [(2, True), (25, False), (25, True)])
def test_the_normal_equations_are_solved_with_chains_band_and_border(count, wear):
    rng = np.random.default_rng(count)
    program = program_of(dispatch(fleet(rng, count, wear, steps=40, tariff=PEAK)))
    form, cost = standard_form(program, np.ones(len(program.row_lower), dtype=bool))
    assert (form.chained > 0, len(form.dense) > 0) == (count > 20, True)
    weights, right = np.exp(rng.normal(0, 2, len(cost))), rng.normal(size=len(form.right))
    normal = NormalEquations(form)
    normal.factor(weights, 1e-14, cost)
    np.testing.assert_allclose(
        form.matrix @ (weights * (normal.solve(right) @ form.matrix)), right, atol=1e-6
    )


def test_the_interior_point_equals_the_plain_form():
    results = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        count, lowest = [(3, -0.05), (3, 0.01), (24, 0.01)][seed % 3]
        case = fleet(rng, count, seed % 4 == 0, lowest=lowest, tariff=stores.pick(rng, {}, {}, PEAK))
        results.append(stores.equals_plain(INTERIOR, case))
    assert np.mean([INTERIOR.name in each.reductions for each in results if each.ok]) > 0.8


def test_an_infeasible_case_goes_to_highs_and_is_explained():
    case = fleet(np.random.default_rng(0), 3, connection={"import_limit_kw": 0}, steps=30)
    result = stores.equals_plain(INTERIOR, case.replace(members={"a": {"bus": "2", "load_kw": 9}}))
    assert result.status == "infeasible"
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
