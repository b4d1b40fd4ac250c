"""Inverters on one line, against voltages worked out by hand."""

import pytest

from ecopt import Case, InputError
from ecopt.formulations.dispatch import dispatch
from support.grids import TIME


def roof(v_max_pu=1.1, table="members", **keys):
    """The squared voltage rises by 1/400 for each kW fed in, and falls as much for each kvar drawn."""
    line = {"from": 0, "to": 1, "r_ohm": 0.2, "x_ohm": 0.2}
    tables = {"members": {"idle": {"bus": 0}}} | {table: {"roof": {"bus": 1, "pv_kw": 40, **keys}}}
    feeder = {"voltage_v": 400, "slack": 0, "v_max_pu": v_max_pu, "lines": [line]}
    case = Case(time=TIME | {"steps": 1}, tariff={"buy": 0.3, "sell": 0.1}, feeder=feeder, **tables)
    result = dispatch(case).solve(voltage_model="squared")
    assert result.ok
    return result


@pytest.mark.parametrize("table", ["members", "neighbours"])
@pytest.mark.parametrize(("factor", "kvar"), [(1, 0), (0.8, 30), (-0.8, -30)])
def test_a_fixed_power_factor(table, factor, kvar):
    data = roof(table=table, pv_power_factor=factor).data
    assert data.reactive_flow.item() == pytest.approx(kvar)
    assert data.voltage.sel(bus="1").item() ** 2 == pytest.approx(1 + (40 - kvar) / 400)


@pytest.mark.parametrize("key", ["pv_power_factor", "pv_min_power_factor"])
def test_curtailed_pv_takes_its_kvar_with_it(key):
    """At a factor of 0.8 a quarter of each kW is left to lift the voltage."""
    result = roof((1 + 5 / 400) ** 0.5, **{key: 0.8})
    assert result.kpis["curtailed_kwh"] == pytest.approx(20)


def test_a_fixed_and_a_chosen_factor_exclude_each_other():
    with pytest.raises(InputError, match="pv_power_factor fixes the reactive power"):
        roof(pv_power_factor=0.9, pv_min_power_factor=0.9)
