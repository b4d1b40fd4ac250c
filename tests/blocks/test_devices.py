"""Each block on a case that can be worked out by hand."""

import numpy as np
import pytest

import ecopt
from ecopt import Model, blocks
from ecopt.formulations.dispatch import dispatch
from support.small import one_line, small

FLAT = {"buy": 1, "sell": 0}


@pytest.fixture(params=[False, True], ids=["fast", "plain"], autouse=True)
def _both_forms(request):
    with ecopt.settings(plain=request.param):
        yield


def solved(case, **settings):
    with ecopt.settings(**settings):
        result = dispatch(case).solve()
    assert result.ok, (result.checks, result.explanation)
    return result


def test_a_battery_cycles_only_as_deep_as_pays():
    """The two halves wear 0.1 and 0.3 a kWh, and the spread is 0.2."""
    battery = {
        "capacity_kwh": 10,
        "replacement_cost": 1,
        "segments": 2,
        "stress": {"coefficient": 0.2, "exponent": 2},
    }
    result = solved(
        small(
            tariff={"buy": [0.1, 0.3], "sell": 0},
            members={"a": {"load_kw": [0, 10]}},
            batteries={"b": battery},
        )
    )
    assert (result.kpis["discharge_kwh"], result.kpis["wear_cost"]) == pytest.approx((5, 0.5))
    assert result.objective == pytest.approx(0.5 + 1.5 + 0.5)


def test_a_limit_at_a_penalty():
    case = small(
        minutes=30,
        tariff=FLAT,
        connection={"import_limit_kw": 3, "penalty_per_kwh": 10},
        members={"a": {"load_kw": [2, 5]}},
    )
    assert solved(case).objective == pytest.approx(3.5 + 10)


def test_an_export_limit_curtails():
    members = {"a": {"pv_kw": [8, 2], "load_kw": 1, "export_limit_kw": 4}, "b": {"pv_kw": 3}}
    result = solved(
        small(tariff={"buy": 2, "sell": 1}, connection={"export_limit_kw": [9, 3]}, members=members)
    )
    assert result.data.exports.values == pytest.approx([7, 3])


def test_load_is_shed_where_that_is_cheaper():
    case = small(tariff={"buy": [0.2, 3], "sell": 0}, members={"a": {"load_kw": 2, "shed_price": 1}})
    assert solved(case).data.shed.values[0] == pytest.approx([0, 2])


def test_extra_demand_takes_the_negative_prices():
    case = small(
        tariff={"buy": [-1, -2, 1], "sell": -3}, members={"a": {"flexible_kwh": 3, "flexible_kw": 2}}
    )
    assert solved(case).data.flexible.values[0] == pytest.approx([1, 2, 0])


@pytest.mark.parametrize(("model", "expected"), [("linear", 1 - 0.0175), ("squared", (1 - 0.035) ** 0.5)])
def test_the_voltage_falls_with_active_and_reactive_power(model, expected):
    members = {"a": {"bus": "end", "load_kw": [10], "power_factor": 0.8}}
    result = solved(small(tariff=FLAT, members=members, feeder=one_line(x_ohm=0.16)), voltage_model=model)
    assert result.data.voltage.sel(bus="end").item() == pytest.approx(expected)


def test_a_line_limit_is_a_polygon_inside_the_circle():
    members = {"a": {"bus": "end", "load_kw": [20], "shed_price": 5, "power_factor": 0.5**0.5}}
    square = one_line(line={"limit_kva": 10}, polygon_sides=4)
    assert solved(
        small(tariff=FLAT, members=members, feeder=square), voltage_model="squared"
    ).data.active_flow.item() == pytest.approx(5)


def test_a_formulation_can_bound_the_grids_expressions():
    case = small(
        tariff=FLAT, members={"a": {"bus": "end", "load_kw": [20], "shed_price": 5}}, feeder=one_line()
    )
    m = Model(case)
    blocks.prosumers(m, case.members)
    blocks.load_shedding(m, case.members)
    blocks.retail(m, case.tariff)
    m.add_constraints(blocks.lindistflow(m, case.feeder, voltage_model="linear").voltage >= 0.988)
    np.testing.assert_allclose(m.solve().data.imports, 12)
