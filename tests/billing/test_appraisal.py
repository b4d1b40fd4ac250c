"""The appraisal, on a case whose figures can be worked out on paper."""

import math
from dataclasses import replace

import pytest

from ecopt import Case, InputError, Result, Study
from ecopt.formulations.appraisal import appraisal
from ecopt.formulations.dispatch import dispatch
from ecopt.indicators.investment import annuity, payback_years
from ecopt.runner import check
from support.meters import community

# Each day the roof has 12 kWh to spare in the morning, and the flats use 9 and 3 kWh in the evening.
BATTERY = {"capacity_kwh": 10, "replacement_cost": 300, "stress": {"depth": [1], "cycles": [7300]}}
DAYS = Case(
    time={"start": "2023-06-01", "step_minutes": 720, "steps": 4},
    tariff={"buy": 0.3, "sell": 0.1},
    members={
        "roof": {"pv_kw": [1, 0] * 2, "share": 0},
        "a": {"load_kw": [0, 0.75] * 2, "own_meter": True},
        "b": {"load_kw": [0, 0.25] * 2, "own_meter": True},
    },
    batteries={"shared": BATTERY | {"annual_cost": 30}},
    sharing={"key": "proportional", "grid_charging": False},
)


@pytest.fixture(scope="module")
def study():
    return appraisal(DAYS, discount_rate=0.05)


def test_the_figures_on_paper(study):
    saving = 365 * 10 * (0.3 - 0.1)
    life = 1 / (365 / 7300 + 1 / 20)
    worth = sum((saving - 30) / 1.05**year for year in range(1, 11))
    expected = {
        "yearly_saving": saving,
        "battery_life_years": life,
        "cycle_life_years": 20,
        "net_present_value": worth - 3000,
        "break_even_investment": worth,
        "payback_years": 3000 / (saving - 30),
    }
    assert study.ok
    assert {name: study.kpis[name] for name in expected} == pytest.approx(expected)
    assert list(study.tables["appraisal"]) == ["rule", "day_ahead", "foresight"]
    assert study.tables["appraisal"].loc["yearly_saving"].tolist() == pytest.approx([saving] * 3)
    assert "scaled up from 48 hours" in study.warnings[0]


def test_each_flat_saves_by_what_it_receives(study):
    table = study.tables["yearly saving by member"]
    assert table.day_ahead.to_dict() == pytest.approx({"a": 365 * 7.5 * 0.2, "b": 365 * 2.5 * 0.2})
    assert table.bill_without.tolist() == pytest.approx([365 * (2.7 - 0.6), 365 * (0.9 - 0.6)])


def test_it_is_stored_checked_again_and_reported(study, tmp_path):
    study.save(tmp_path / "study.nc")
    again, _ = check(tmp_path / "study.nc")
    assert again.ok
    assert again.tables["invoices"].equals(study.tables["invoices"])
    for suffix in ("html", "xlsx"):
        Result.load(tmp_path / "study.nc").save(tmp_path / f"study.{suffix}")
    page = (tmp_path / "study.html").read_text("utf-8")
    assert all(words in page for words in ("Net present value", "Yearly saving by member", "Invoices"))


def test_foresight_bounds_the_other_controllers():
    cases = appraisal(community(2, "equal")).cases
    costs = {name: each.objective for name, each in cases.items()}
    assert costs["foresight"] <= min(costs.values()) + 1e-7
    assert costs["foresight"] < costs["rule"]
    assert cases["rule"].costs["wear"].sum() == pytest.approx(cases["rule"].kpis["wear_cost"])


def test_foresight_that_stops_short_is_called_no_bound(study, monkeypatch):
    stopped = study.cases | {"foresight": replace(study.cases["foresight"], status="time_limit")}
    monkeypatch.setattr(Study, "solve_each", lambda **_: stopped)
    assert "no bound" in appraisal(DAYS).warnings[-1]
    assert not any("no bound" in each for each in study.warnings)


def test_the_rule_at_an_own_meter_sees_only_that_meter():
    case = DAYS.replace(batteries={"own": BATTERY | {"owner": "a"}}, sharing={"key": "equal"})
    assert dispatch(case, controller="rule").solve().data.charge.sum() == 0


@pytest.mark.parametrize("rate", [0, 0.03, 0.2])
def test_the_annuity_up_to_the_payback_is_the_investment(rate):
    assert 230 * annuity(payback_years(1000, 230, rate), rate) == pytest.approx(1000)


def test_what_never_pays_back():
    assert payback_years(1000, -5) == payback_years(1000, 40, 0.04) == math.inf


@pytest.mark.parametrize(
    ("batteries", "words"),
    [
        (None, "needs members and a battery"),
        ({"b": {"capacity_kwh": 5}}, "options.investment: is missing"),
        ({"b": {"capacity_kwh": {"max": 5, "cost_per_kwh_year": 1}}}, "needs given sizes"),
    ],
)
def test_refusals(batteries, words):
    with pytest.raises(InputError, match=words):
        appraisal(DAYS.replace(batteries=batteries))
