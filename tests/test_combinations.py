"""Features together, from the case to the stored result and the report."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecopt
from ecopt import blocks
from ecopt.formulations.dispatch import dispatch
from ecopt.studies import runner
from ecopt.testing import LAWS, check_laws
from support.mixed import base, merged, mixed, parts
from support.results import assert_same

SIZED = {"batteries": {"shared": {"capacity_kwh": {"max": 20, "cost_per_kwh_year": 60}}}}


def rolled(case):
    return dispatch(case).solve(window_hours=3, look_ahead_hours=3)


def ac_safe(case):
    return dispatch(case).solve(voltage_model="ac-safe", shadow_prices=True)


def uncertain(case):
    dark = case.replace(members=case.members.assign(pv_kw=case.members.pv_kw / 2))
    return ecopt.under_uncertainty(dispatch, {"bright": (0.6, case), "dark": (0.4, dark)}, cvar_weight=0.5)


def shared(case):
    return ecopt.fair_shares(dispatch, case, "nucleolus")


def assert_kept(result, folder):
    assert result.ok, {name: check for name, check in result.checks.items() if not check.ok}
    for suffix in ("nc", "html", "xlsx"):
        result.save(folder / f"result.{suffix}")
    again, _ = runner.check(folder / "result.nc")
    assert again.ok
    assert_same(ecopt.Result.load(folder / "result.nc").data, result.data)


@pytest.mark.parametrize(("seed", "share"), [(0, 1), (1, 0.5), (2, 0.5), (3, 0.5), (4, 0.3)])
def test_any_mix_equals_its_plain_form(seed, share, tmp_path):
    case = ecopt.Case(**merged(mixed(seed, share), SIZED if seed % 2 else {}))
    result = dispatch(case).solve()
    with ecopt.settings(plain=True):
        assert result.objective == pytest.approx(dispatch(case).solve().objective, rel=1e-6)
    assert_kept(result, tmp_path)


@pytest.mark.parametrize("method", [rolled, ac_safe, uncertain, shared])
def test_every_feature_with_each_method(method, tmp_path):
    result = method(ecopt.Case(**mixed(0)))
    assert_kept(result, tmp_path)
    assert sum(result.bills.values()) == pytest.approx(result.kpis["total_cost"])


def case_with(*names):
    tables = base(0)
    for name in names:
        tables = merged(tables, parts(0)[name])
    return ecopt.Case(**tables)


def test_the_items_of_an_invoice_are_not_the_feeders_lines():
    result = dispatch(case_with("feeder", "own meters", "fees")).solve()
    assert result.data.line.values.tolist() == ["1", "2"]
    assert result.objective == pytest.approx(dispatch(case_with("own meters", "fees")).solve().objective)


def test_the_state_of_charge_is_the_batterys_beside_a_vehicle():
    result = dispatch(case_with("vehicle")).solve()
    assert result.data.energy.max() == pytest.approx(8)
    assert max(np.nanmax(np.array(each.y, float)) for each in result.plot.charge().data) == pytest.approx(100)


def test_a_member_called_community_pays_only_its_share():
    def bills(name):
        tables = merged(base(0), parts(0)["wear"])
        tables["members"][name] = tables["members"].pop("roof")
        return list(ecopt.with_bills(dispatch(ecopt.Case(**tables)).solve()).bills.values())

    assert bills("community") == pytest.approx(bills("roof"))
    with pytest.raises(ecopt.InputError, match="the name of the common meter"):
        bills("(common)")


@pytest.mark.parametrize("name", ["curtailed", "flexible", "shed"])
def test_an_own_variable_is_not_taken_for_a_blocks(name):
    tables = merged(base(0), parts(0)["rebound"] | {"batteries": None})
    case = ecopt.Case(**merged(tables, {"members": {"roof": {"curtail": False}}}))
    m = dispatch(case)
    m.cost("own", -m.add_variables(0, 99, [pd.Index(["a"], name="kind")], name=name))
    assert m.solve().ok


def test_a_record_may_use_a_dimensions_name_for_other_things():
    m = dispatch(case_with("feeder"))
    m.record("factory", xr.Dataset({"speed": ("line", [1, 2])}, {"line": ["bottles", "cans"]}))
    assert m.solve().data.line.values.tolist() == ["1", "2"]


@pytest.mark.parametrize("dim", ["bus", "line"])
def test_a_variable_must_keep_to_the_feeders_labels(dim):
    case = case_with("feeder")
    m = ecopt.Model(case)
    m.add_variables(0, 1, [pd.Index(["1", "cans"], name=dim)], name="running")
    blocks.lindistflow(m, case.feeder)
    with pytest.raises(ecopt.ModelError, match=f"'running': the feeder has no {dim} 'cans'"):
        m.solve()


def test_the_laws_scale_prices_by_period():
    periods = {"night": {"hours": ["22:00", "06:00"]}, "day": {}}
    tariff = {"periods": periods, "buy": {"day": 0.3, "night": 0.1}}
    tariff["fees"] = {"grid": {"per_kwh": {"day": 0.05, "night": 0.02}}}
    others = set(LAWS) - {"price_scaling"}
    assert check_laws(dispatch, merged(base(0), {"tariff": tariff}), skip=others)["price_scaling"] == 1


@pytest.mark.parametrize(("minutes", "bearing"), [(60, 1), (40, 0)])
def test_half_steps_have_no_bearing_on_a_programme_that_splits_a_step(minutes, bearing):
    tables = merged(merged(base(0), parts(0)["appliance"]), parts(0)["peak charge"])
    washer = {"profile_minutes": minutes, "runs": [{"earliest": "20:00", "done_by": "22:00"}]}
    tables = merged(tables, {"appliances": {"washer": washer}})
    assert check_laws(dispatch, tables, skip=set(LAWS) - {"half_step"})["half_step"] == bearing
