from pathlib import Path

import numpy as np
import pytest

import ecopt
from ecopt.cli import main
from ecopt.formulations.dispatch import dispatch
from ecopt.studies.sweeps.report import page
from support.small import one_line, small
from support.sweeps import SIZE, cost

OWN = """
import ecopt
from ecopt.formulations.dispatch import dispatch

def worth(case):
    def judged(result):
        gain = -100 * case.batteries.capacity_kwh.item()
        verdict = ecopt.Verdict("It does not pay.", "bad", figure="gain", better="higher")
        return result.extended(kpis={"gain": gain}, units={"gain": case.currency}, verdict=verdict)

    m = dispatch(case)
    m.on_result(judged)
    return m
"""


def test_a_sweep_leads_with_its_formulations_figure(capsys):
    Path("own.py").write_text(OWN)
    arguments = ["--set", "formulation=own.py:worth", "--vary", f"{SIZE}=2,0.5,1", "--report", "p.html"]
    assert main(["sweep", "oak.toml", *arguments]) == 0
    printed, page = capsys.readouterr().out, Path("p.html").read_text("utf-8")
    assert printed.startswith("No size pays; 0.5 kWh loses least. Gain is -50.00 EUR there")
    assert '<p class="verdict bad">No size pays' in page
    assert page.index("<h3>Gain") == page.index("<h3>", page.index("<figure"))


def test_the_dataset_holds_the_verdict_and_the_units():
    data = ecopt.sweep("oak.toml", {SIZE: [0.5, 0.75]})
    assert data.verdict.endswith(
        f"{cost(0.5):.2f} EUR at {SIZE} = 0.5 to {cost(0.75):.2f} EUR at {SIZE} = 0.75."
    )
    assert (data.figure, data.objective.units) == ("total_cost", "EUR")


def home(**tables):
    given = {
        "tariff": {"buy": [0.1, 0.5], "sell": 0},
        "batteries": {"shed": {"capacity_kwh": 1, "power_kw": 1}},
    }
    return small(**{"members": {"home": {"load_kw": 2}}} | given | tables)


def test_no_size_wins_until_it_has_a_price():
    def priced(case):
        m = dispatch(case)
        m.cost("battery", 0.1 * case.batteries.capacity_kwh.item(), role="investment")
        return m

    assert ecopt.sweep(home(), {SIZE: [0.5, 1, 2]}).verdict.startswith("No size is best")
    inside = ecopt.sweep(home(), {SIZE: [0.5, 1, 2]}, formulation=priced)
    assert inside.verdict == f"Total cost is lowest at {SIZE} = 1: 0.90 EUR, against 1.05 EUR at its highest."
    at_end = ecopt.sweep(home(), {SIZE: [0.25, 0.5]}, formulation=priced)
    assert f"That is the end of the range of {SIZE}" in at_end.verdict


def test_a_case_sweeps_as_its_file_does():
    asked = {"vary": {SIZE: [0.5, 1], "options.wear": [False]}, "scale": {"tariff.buy": [1, 2]}}
    found = ecopt.sweep(home(), formulation="dispatch", **asked).objective.values
    assert found == pytest.approx(ecopt.sweep("oak.toml", **asked).objective.values)
    assert found[0, 0, 1] == pytest.approx(cost(0.5, price=2))
    with pytest.raises(ecopt.InputError, match="time: cannot be changed by key in a Case"):
        ecopt.sweep(home(), {"time.steps": [1]})
    with pytest.raises(ecopt.InputError, match="cannot tell when a function changes"):
        ecopt.sweep(home(), {SIZE: [1]}, formulation=dispatch, store="points")


def test_a_point_that_breaks_its_limit_in_the_ac_flow_is_not_ranked():
    case = home(
        members={"home": {"load_kw": 20, "bus": "end"}},
        batteries={"shed": {"capacity_kwh": 50, "bus": "end"}},
        feeder=one_line(0.5, v_min_pu=0.9),
    )
    data = ecopt.sweep(case, {"options.voltage_model": ["linear", "ac-safe"]})
    assert (data.ok.values.tolist(), data.holds.values.tolist()) == ([True, True], [False, True])
    assert data.objective[0] < data.objective[1]
    assert f"is {data.total_cost[1].item():.2f} EUR at every point that holds" in data.verdict
    assert "Not ranked" in data.verdict
    assert "broken limit at options.voltage_model = linear: the voltage is under" in page(data)


def test_a_studys_verdict_quotes_a_line_that_is_drawn():
    def study(case):
        cases = ecopt.Study.solve_each(
            bare=lambda: dispatch(case.replace(batteries=None)), full=lambda: dispatch(case)
        )
        return ecopt.Study.of(cases, "bare")

    def uncertain(case):
        dry = case.replace(members={"home": {"load_kw": 4}})
        return ecopt.under_uncertainty(dispatch, {"wet": (0.5, case), "dry": (0.5, dry)})

    named = ecopt.sweep(home(), scale={"tariff.buy": [1, 2]}, formulation=study)
    assert named.verdict.startswith("Total cost in the case “Bare” is lowest at tariff.buy × 1: 1.20 EUR")
    mean = ecopt.sweep(home(), scale={"tariff.buy": [1, 2]}, formulation=uncertain)
    assert mean.verdict.startswith("Overall total cost is lowest at tariff.buy × 1: 1.40 EUR")
    assert np.allclose(mean[mean.figure], [1.4, 2.8])


def test_the_page_and_the_terminal_keep_warnings_and_assumptions(capsys, tmp_path):
    added = "batteries.spare={capacity_kwh=0.1}"
    arguments = ["--set", added, "--vary", "tariff.sell=0,0.05", "--report", "p.html"]
    assert main(["sweep", str(Path("oak.toml").absolute()), *arguments]) == 0
    printed, text = capsys.readouterr(), Path("p.html").read_text("utf-8").partition("<script")[0]
    for shown in (printed.out + printed.err, text):
        assert "perfect foresight" in shown
        assert "warning at tariff.sell = 0 and 1 more" in shown
    assert str(Path.cwd()) not in text
