"""A change to a case's datasets counts, or is refused."""

import pickle

import pytest

import ecopt
from ecopt import InputError, blocks
from ecopt.formulations.dispatch import dispatch


def case_of(**tariff):
    return ecopt.Case(
        time={"start": "2026-01-05 00:00", "step_minutes": 60, "steps": 2},
        tariff={"buy": [0.1, 0.5], "sell": 0, **tariff},
        members={"home": {"load_kw": 2, "pv_kw": 0.1, "pv_kwp": 0}},
        batteries={"store": {"capacity_kwh": 5, "power_kw": 5}},
    )


@pytest.fixture(params=["made", "stored"])
def case(request, tmp_path):
    if request.param == "made":
        return case_of()
    ecopt.Result(status="optimal", case=case_of()).save(tmp_path / "case.nc")
    stored = ecopt.Result.load(tmp_path / "case.nc").case
    assert stored.tables["members"]["home"]["load_kw"] == 2  # an edit must outdate the tables that were read
    return stored


@pytest.mark.parametrize(
    ("edit", "cost"),
    [
        (lambda case: case.batteries.update({"capacity_kwh": case.batteries.capacity_kwh / 5}), 0.8),
        (lambda case: case.batteries.charge_power_kw.values.fill(1), 0.8),
        (lambda case: setattr(case, "members", case.members.assign(load_kw=case.members.load_kw / 2)), 0.2),
        (lambda case: case.tariff.update({"buy": case.tariff.buy * 2}), 0.8),
        (lambda case: case.connection.update({"import_limit_kw": case.tariff.sell + 3}), 0.8),
    ],
)
def test_an_edit_in_place_counts_in_the_case_and_in_those_made_from_it(case, edit, cost):
    edit(case)
    for each in (case, pickle.loads(pickle.dumps(case)).replace(data={"unused": 1})):
        assert dispatch(each).solve().objective == pytest.approx(cost)


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ("batteries", "power_kw"),
        ("batteries", "efficiency"),
        ("batteries", "cycle_life"),
        ("members", "pv_kwp"),
    ],
)
def test_a_key_that_the_models_do_not_read_is_refused(case, table, key):
    data = getattr(case, table)
    value = (data.bus == "") * 0.5
    with pytest.raises(InputError, match=f"'{key}' in the dataset would have no effect"):
        case.replace(**{table: data.assign({key: value})})
    data[key] = value
    with pytest.raises(InputError, match=f"'{key}' in the dataset would have no effect"):
        dispatch(case)


def test_a_block_refuses_such_a_key_too():
    case = case_of()
    with pytest.raises(InputError, match="'power_kw'"):
        blocks.storage(ecopt.Model(case), case.batteries.assign(power_kw=1))


def test_the_total_of_an_itemised_tariff_cannot_be_edited():
    case = case_of(fees={"meter": {"per_month": 3}})
    case.tariff["buy"] = case.tariff.buy * 2
    with pytest.raises(InputError, match="tariff: a change of 'buy'"):
        dispatch(case)


def test_a_case_keeps_its_tables_when_their_copy_is_changed():
    case = case_of()
    case.tables["batteries"]["store"]["power_kw"] = 1
    assert case.replace().batteries.charge_power_kw.item() == 5
