import numpy as np
import pytest

import ecopt
from ecopt.blocks import segment_costs
from ecopt.formulations.dispatch import dispatch
from ecopt.formulations.voltage_support import study, voltage_support
from support.small import one_line, small

# From an independent implementation, on the year in ECOPT_DATA.
OBJECTIVES = {
    "no_battery": 9024.79173,
    "community": 8818.01284,
    "community_no_degradation": 7963.40531,
    "with_dso": 8822.30973,
    "with_dso_no_degradation": 7965.71307,
}


@pytest.fixture(scope="module")
def year(data_dir):
    return ecopt.load_scenario(data_dir / "cigre-year" / "scenario.toml").case


def test_the_real_year(year):
    with ecopt.settings(voltage_model="squared"):
        result = study(year)
    assert result.ok
    assert {name: each.objective for name, each in result.cases.items()} == pytest.approx(
        OBJECTIVES, rel=1e-8
    )
    assert result.objective == result.cases["with_dso"].objective
    kpis = result.kpis
    assert kpis["remuneration"] == pytest.approx(4.29689, abs=1e-5)
    assert kpis["remuneration_electricity"] + kpis["remuneration_wear"] == pytest.approx(kpis["remuneration"])
    assert (kpis["violation_hours"], kpis["ac_violation_hours"]) == (0, 70)
    assert any("under its limit of 0.92 pu for 70 h" in warning for warning in result.warnings)
    assert result.tables["lowest voltage by bus, pu"].with_dso.idxmin() == "14"
    assert result.reductions == ("deep segments", "lazy rows")


def test_ac_safe_on_the_real_year(year):
    result = voltage_support(year).solve()
    assert result.ok
    assert (result.kpis["ac_violation_hours"], result.warnings) == (0, ())
    assert result.objective - OBJECTIVES["community"] == pytest.approx(14.1987, abs=2e-3)


def test_the_embedded_year_needs_support():
    result = ecopt.run("voltage-support")
    assert result.ok
    assert result.cases["community"].kpis["violation_hours"] > 0
    assert result.kpis["violation_hours"] == 0
    assert not result.warnings
    assert result.kpis["remuneration"] > result.kpis["linear_remuneration"] > 0
    assert result.kpis["ac_violation_hours"] == 0 < result.kpis["linear_ac_violation_hours"]


def test_segment_costs_are_the_papers_table_5():
    battery = {"capacity_kwh": 120, "efficiency": 0.95, "replacement_cost": 200}
    costs = segment_costs(small(1, batteries={"shared": battery}).batteries).values[0]
    table = [0.0130, 0.0400, 0.0676, 0.0956, 0.1238, 0.1522, 0.1808, 0.2095]
    np.testing.assert_allclose(costs, table, atol=5e-5)


def test_the_remuneration_by_hand():
    """Holding 0.99 pu caps the import at 10 kW, so 2 kWh move to the dear hour."""
    case = small(
        tariff={"buy": [0.1, 0.3], "sell": 0},
        members={"home": {"bus": "end", "load_kw": [12, 0]}},
        batteries={"store": {"bus": "end", "capacity_kwh": 5}},
        feeder=one_line(v_min_pu=0.99),
    )
    with ecopt.settings(voltage_model="linear"):
        result = study(case)
    assert result.kpis["remuneration"] == pytest.approx(2 * (0.3 - 0.1))
    assert result.tables["violation hours by bus"].loc["end", ["community", "with_dso"]].tolist() == [1, 0]


def test_a_case_without_a_feeder_is_refused():
    case = small(1, tariff={"buy": 1, "sell": 0})
    assert dispatch(case).solve().objective == 0
    with pytest.raises(ecopt.InputError, match="feeder: is missing"):
        study(case)
