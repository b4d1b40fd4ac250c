import re
from dataclasses import replace
from html import escape, unescape

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ecopt import Check, Study, Verdict
from ecopt.formulations.dispatch import dispatch
from ecopt.formulations.trilevel import trilevel
from ecopt.report.answer import cases_side_by_side, figures
from ecopt.report.assumptions import assumptions
from ecopt.report.page import page
from ecopt.report.words import status
from support import results
from support.results import SCRIPT


def markup(result):
    return re.sub("<script.*?</script>", "", page(result, member_series=True), flags=re.DOTALL)


def test_the_answer_comes_first_then_the_checks_then_the_plots():
    result = results.solved()
    text = markup(result)
    parts = [
        f"costs come to {result.objective:.2f} NOK over 8 h.",
        f"All {len(result.checks)} checks pass",
        "perfect foresight",
        "✓ passed",
        "<h3>Power",
        "along the feeder",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert not re.search(r'(src|href)="(?!#|data:)', text)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"checks": {"bounds": Check(False, 2.0, "the battery")}}, "Do not rely on this result"),
        ({"status": "time_limit", "gap": 0.031}, "before the best schedule was proven (gap 3.1 %)"),
        ({"status": "within_gap", "gap": 0.001}, "within 0.1 % of the best"),
        ({"status": "unproven"}, "not proven"),
    ],
)
def test_only_a_checked_optimum_is_called_the_best(changes, words):
    text = markup(replace(results.solved(), **changes))
    assert words in text
    assert "is optimal" not in text.partition("Unchecked")[0]
    assert "verdict good" not in text


def test_the_verdict_on_rolling_windows_and_on_a_study():
    exact = results.solved()
    rolled = exact.extended(tables={"windows": pd.DataFrame({"gap": [0.0, 0.0]})})
    assert "optimal in each rolling window." in status(Study.of({"a": rolled}, "a"))
    study = Study.of({"exact": exact, "rough": replace(exact, status="within_gap", gap=0.02)}, "exact")
    assert status(study).startswith("In Rough, the schedule is within 2 % of the best.")


@pytest.mark.parametrize(
    ("name", "value", "shown"),
    [
        ("self_sufficiency", 0.248, ("Self-sufficiency", "24.8", "%")),
        ("self_consumption_vs_benchmark", -0.007, ("Self-consumption vs benchmark", "-0.7", "% points")),
        ("total_cost_vs_benchmark", -1422.374, ("Total cost vs benchmark", "-1,422.37", "NOK")),
        ("ac_min_voltage_pu", 0.91614, ("Lowest AC voltage", "0.9161", "pu")),
        ("import_kwh", 87594.4, ("Import", "87,594", "kWh")),
        ("cost_per_kwh", 0.25, ("Cost per kWh", "0.2500", "")),
        ("comfort", 3, ("Comfort", "3", "")),
    ],
)
def test_an_indicator_has_the_unit_that_its_name_tells(name, value, shown):
    assert shown in figures(replace(results.solved(), kpis={name: value}))


def lead(result):
    return re.search(r'<p class="verdict (\w+)">(.*?)</p>', markup(result)).groups()


def test_the_colour_follows_the_outcome_unless_a_limit_or_a_check_is_broken():
    for outcome in ("good", "bad", "neutral"):
        assert lead(results.solved().extended(verdict=Verdict("So.", outcome))) == (outcome, "So.")
    pays = Verdict("It pays.", "good")
    failed = results.solved().extended(verdict=pays, checks={"own": Check(False, 1.0)})
    assert lead(failed) == ("bad", "Do not rely on this result. These checks fail: own.")
    lines = [{"from": "0", "to": "4", "r_ohm": 1, "x_ohm": 0, "limit_kva": 15}]
    feeder = {"voltage_v": 400, "slack": "0", "lines": lines, "v_min_pu": 0.9, "v_max_pu": 1.1}
    members = {"roof": {"bus": "4", "pv_kw": [0, 20, 30]}}
    case = results.community(3, members=members, feeder=feeder, batteries=None, neighbours=None)
    over = dispatch(case, voltage_limits=False, line_limits=False).solve().extended(verdict=pays)
    assert lead(over) == ("warn", "It pays.")
    voltage = (1 + np.sqrt(1 + 4 * 30e3 / 400**2)) / 2
    worst = f"for 2 h, at worst {voltage:.4f} pu at bus '4' at 2024-10-27 02:00 CEST"
    assert f"over its limit of 1.1 pu {worst}" in unescape(markup(over))
    assert "A line is overloaded for 2 h" in markup(over)


def test_chosen_sizes_are_the_verdict():
    assert results.sized().verdict.text.startswith("Build 2 kWh of battery at bus far end.")
    assert results.sized(cost=1e6).verdict.text.startswith("No battery size pays.")
    assert lead(results.sized(cost=1e6))[0] == "bad"


def test_the_assumptions_say_what_the_controller_knew():
    case = results.community(feeder=None, neighbours=None)
    assert "only the present step" in assumptions(dispatch(case, controller="rule").solve())["Controller"]
    rolled = assumptions(dispatch(case, wear=False).solve(window_hours=4, look_ahead_hours=2))
    assert rolled["Controller"] == "plans 4 h at a time, and knows the next 6 h exactly"
    assert rolled["Wear"].startswith("left out of the cost (a life of 1,908 full cycles, 200 NOK/kWh")
    own = results.solved().extended(verdict=Verdict("So.", assumptions={"Wear": "", "Tariff": "flat"}))
    assert next(iter(assumptions(own).items())) == ("Tariff", "flat")
    assert "Wear" not in assumptions(own)


@pytest.mark.parametrize(
    ("sized", "given", "wear", "twice"),
    [(200, 0, True, True), (200, 0, False, False), (0, 200, True, False), (0, 0, True, False)],
)
def test_the_assumptions_say_when_cells_are_paid_for_twice(sized, given, wear, twice):
    batteries = {
        "sized": {"capacity_kwh": {"max": 9, "cost_per_kwh_year": 40}, "replacement_cost": sized},
        "given": {"capacity_kwh": 2, "replacement_cost": given},
    }
    case = results.community(
        2, members={"home": {"load_kw": 2}}, batteries=batteries, feeder=None, neighbours=None
    )
    assert ("paid for twice" in assumptions(dispatch(case, wear=wear).solve())["Wear"]) == twice


@pytest.mark.parametrize(("capacity", "twice"), [({"max": 9, "cost_per_kwh_year": 40}, True), (2, False)])
def test_a_formulations_own_words_on_wear_keep_that_remark(capacity, twice):
    tables = {"members": {"home": {"load_kw": 2}}, "batteries": {"shed": {"capacity_kwh": capacity}}}
    result = trilevel(results.community(2, **tables, feeder=None, neighbours=None), scheme="weighted-sum")
    assert assumptions(result)["Wear"].startswith("0.05 NOK for each kWh into or out of the cells")
    assert ("paid for twice" in assumptions(result)["Wear"]) == twice
    assert "Wear" not in assumptions(result.extended(verdict=Verdict("So.", assumptions={"Wear": ""})))


def test_a_figure_has_one_meaning():
    result = results.solved()

    def shown(**kpis):
        return figures(replace(result, kpis=kpis))

    assert ("Payback", "never", "") in shown(payback_years=np.inf)
    assert ("Payback", "21.0", "years (past its life)") in shown(payback_years=21, battery_life_years=12)
    other = replace(result, objective=5.0).extended(units={"objective": "kWh"})
    dearer = replace(result, objective=7.0)
    _, rows = cases_side_by_side(Study.of({"a": other, "b": dearer}, "a"))
    assert [row for row in rows if row[0] == "Objective"] == [
        ["Objective", "kWh", "5", "–"],
        ["Objective", "NOK", "–", "7.00"],
    ]
    noise = result.extended(data={"regret": xr.DataArray([3e-16, 0], {"follower": ["a", "b"]})})
    assert not np.any(noise.plot("regret").data[0].x)


def test_an_infeasible_result_says_why_and_needs_no_script():
    text = page(results.infeasible())
    assert escape(results.infeasible().explanation[0]) in text
    assert "<script" not in text


def test_a_users_own_formulation():
    assert "<h3>Heat: heat pump's draw</h3>" in markup(results.own_blocks())
    text = markup(results.caseless())
    assert f"In/out: {escape(SCRIPT, quote=False)}" in text
    assert "<td>Größe</td>" in text


def test_a_loading_is_in_percent_and_a_headline_only_near_its_limit():
    def place(loading):
        result = results.solved().extended(kpis={"ac_max_loading": loading})
        return figures(result).index(("Highest AC loading", f"{100 * loading:.1f}", "%"))

    assert place(0.95) < 8 <= place(0.3)
    assert "Highest AC loading, %</th>" in markup(results.solved())


def test_figures_that_look_alike_are_told_apart_and_money_has_cents():
    members = {name: {"load_kw": [1 / 3, 2], "own_meter": True} for name in "ab"}
    members["a"]["pv_kw"] = [3, 0]
    battery = {"shed": {"capacity_kwh": 2, "owner": "a", "replacement_cost": 20}}
    case = results.community(2, members=members, batteries=battery, neighbours=None, feeder=None)
    result = dispatch(case).solve()
    text = markup(result)
    for words in (
        "Import, netted over all members",
        "Metered import, kWh",
        "Bills, with wear",
        "Invoices, without wear",
    ):
        assert words in text
    invoices = text.partition("Invoices, without wear")[2].partition("</table>")[0]
    assert {len(each) for each in re.findall(r"\.(\d+)</td>", invoices)} == {2}
    cash = {"a": result.bills["a"] - result.kpis["wear_cost"]}
    assert "Bills, without wear" in markup(result.extended(bills=cash))


def test_a_local_optimum_is_called_so():
    result = results.solved().extended(kpis={"local_optimum": 1})
    assert status(result).startswith("The schedule is a local optimum of the AC flow.")
    assert "within 2 % of a local optimum" in status(replace(result, status="within_gap", gap=0.02))
    assert "Local optimum" not in markup(result)
