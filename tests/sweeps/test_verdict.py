from pathlib import Path

import ecopt
from ecopt.cli import main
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
    assert page.index("<h3>Gain") == page.index("<h3>")


def test_the_dataset_holds_the_verdict_and_the_units():
    data = ecopt.sweep("oak.toml", {SIZE: [0.5, 0.75]})
    assert data.verdict.startswith(f"Total cost is lowest at {SIZE} = 0.75: {cost(0.75):.2f} EUR")
    assert (data.figure, data.objective.units) == ("total_cost", "EUR")
