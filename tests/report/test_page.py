import re
from dataclasses import replace
from html import escape

import pandas as pd
import pytest

from ecopt import Check, Study
from ecopt.report.answer import figures
from ecopt.report.page import page
from ecopt.report.words import status
from support import results
from support.results import SCRIPT


def markup(result):
    return re.sub("<script.*?</script>", "", page(result), flags=re.DOTALL)


def test_the_answer_comes_first_then_the_checks_then_the_plots():
    result = results.solved()
    text = markup(result)
    parts = [
        f"costs come to {result.objective:.2f} NOK over 8 h.",
        "The schedule is optimal. All 8",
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


def test_an_infeasible_result_says_why_and_needs_no_script():
    text = page(results.infeasible())
    assert escape(results.infeasible().explanation[0]) in text
    assert "<script" not in text


def test_a_users_own_formulation():
    assert "<h3>Heat: heat pump's draw</h3>" in markup(results.own_blocks())
    text = markup(results.caseless())
    assert f"In/out: {escape(SCRIPT, quote=False)}" in text
    assert "<td>Größe</td>" in text
