import re
import shutil
import subprocess

import pandas as pd
import pytest

import ecopt
from catalogue import CATALOGUE
from ecopt.cli import main
from ecopt.equations import Formula, equations_of
from ecopt.equations.entries import MISMATCH, entries_of
from ecopt.equations.formula import DECLARED
from ecopt.formulations.dispatch import dispatch

SCENARIO = """
[time]
start = "2024-01-01 00:00"
step_minutes = 60
steps = 2
[tariff]
buy = [0.1, 0.3]
sell = 0.05
[members.a]
load_kw = [1, 2]
[batteries.b]
capacity_kwh = 4
"""


def equation(m, name, **keys):
    """Without its spacing, and without the numbers of equations."""
    (text,) = (each.equation for each in entries_of(m, **keys) if name in (each.name, each.key))
    return re.sub(
        r"\^\{\(\0\d+\0\)\}|\\math(rm|sf)|\\[,;]|\\\\|\\q?quad|\\left|\\right|[{}&\s]|\\(?=_)", "", text
    )


@pytest.mark.parametrize(
    ("entry", "name", "expected"),
    [
        (
            "batteries",
            "energy_balance",
            r"e_b,t=e_b,t-1+\eta^ch_b\Deltatp^ch_b,t-\frac\Deltat\eta^dis_bp^dis_b,t\forallb,t",
        ),
        ("batteries", "final_energy", r"e_b,t=\sigma^end_bE_b\forallb,t=T"),
        ("members", "flexible_budget", r"\sum_t\Deltatp^flex_m,t\leE^flex_m\forallm"),
        ("members", "monthly_peak_covers_imports", r"p^imp_t\le\hatp_month(t)\forallt"),
        ("flexible load", "no_load_rise_in_own_rebound", r"\sum_ku^up_m,t-k\le1\forallm,t"),
    ],
)
def test_an_equation(entry, name, expected):
    assert equation(CATALOGUE[entry].model, name) == expected


@pytest.mark.parametrize("plain", [False, True])
def test_lindistflow_is_printed_as_stated(plain):
    with ecopt.settings(plain=plain):
        m = dispatch(ecopt.load_scenario("trilevel").case)
    found = {each.name: each for each in entries_of(m)}
    assert not [each.name for each in found.values() if "declared" in "".join(each.notes)]
    assert r"r_{l} \, P_{l,t} + x_{l} \, Q_{l,t}" in found["line_drop"].equation
    assert r"\bar{S}_{l}" in found["line_limit"].equation


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("held <= size * share", True),
        ("2 * share * size >= 2 * held", True),
        ("held >= size * share", False),
        ("held == size * share", False),
        ("held <= size", False),
        ("share * held <= size", False),
        ("sum(held, unit) <= size * share", False),
    ],
)
def test_only_a_formula_that_the_matrix_holds_is_printed(text, right, monkeypatch):
    monkeypatch.setitem(DECLARED, "own", None)
    equations_of("own")(lambda m, _: [Formula("row", text, size=4.0)])
    m, share = ecopt.Model(), pd.Series([0.5, 0.25], pd.Index(["a", "b"], name="unit")).to_xarray()
    m.record("own", share.to_dataset(name="share"))
    m.add_constraints(m.add_variables(0, 9, share.coords, name="held") <= 4 * share, name="row")
    (entry,) = (each for each in entries_of(m) if each.name == "row")
    assert ("share" in entry.equation, MISMATCH in entry.notes) == (right, not right)


def test_a_formula_runs_no_code():
    with pytest.raises(ecopt.ModelError, match="may hold only"):
        Formula("row", "open('file') <= 1")


def test_symbols_are_chosen_and_never_stand_for_two_things():
    m = CATALOGUE["batteries"].model
    page = m.math(symbols={"charge": "c", "discharge": "c", "time": r"\tau"})
    assert r"c_{b,\tau}" in page
    assert r"{c}'_{b,\tau}" in page
    with pytest.raises(ecopt.InputError, match="did you mean 'charge'"):
        m.math(symbols={"chrage": "c"})
    with pytest.raises(ecopt.InputError, match="no follower"):
        m.math(kkt=True)


def test_the_kkt_conditions_and_the_dual_as_worked_by_hand():
    m = ecopt.Model()
    p = m.add_variables(0, 1, name="p")
    with m.level("buyer") as buyer:
        x, y = m.add_variables(0, 4, name="x"), m.add_variables(name="y")
        m.add_constraints(2 * x + y - 5 * p >= 3, name="need")
        buyer.maximize(-7 * y - 1 * p * x)
    expected = {
        "stationarity in x": r"p-2\mu-\underline\nu+\overline\nu=0",
        "stationarity in y": r"7-\mu=0",
        "complementarity of need": r"0\le\mu\perp-3-5p+2x+y\ge0",
        "dual level buyer": r"\max-\mu(-3-5p)-\overlinex\overline\nu",
    }
    assert {name: equation(m, name, kkt=True) for name in expected} == expected


def test_the_multiplier_of_a_store_looks_a_step_ahead():
    text = equation(CATALOGUE["internal price"].model, "stationarity in energy", kkt=True)
    assert text.startswith(r"\lambda_b,t+1-\lambda_b,t")


def test_a_price_times_a_quantity():
    m, items = ecopt.Model(), pd.Index(["a", "b"], name="item")
    price = m.add_variables(0, 1, [items], name="p")
    with m.level("buyer") as buyer:
        bought = m.add_variables(0, 2, [items], name="q")
        buyer.minimize((3 * price * bought).sum())
    assert equation(m, "level buyer") == r"\min\sum_item3p_itemq_item"


def awkward():
    m = ecopt.Model()
    x = m.add_variables(
        0, name="a_b #1 {%} $x^2$ \\y", unit="€/m²", description="<b>50% & *more*</b> \\input{x}"
    )
    m.add_constraints(2e-7 * x >= 1, name="row_1 ~")
    m.minimize(x)
    return m


def test_a_users_words_stay_text():
    assert r"\<b\>50% \& \*more\*\</b\> \\input{x}" in awkward().math()
    assert r"50\% \& *more*\textless{}/b\textgreater{} \textbackslash{}input\{x\}" in awkward().math(
        latex=True
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["voltage-support", "--set", "time.steps=3"],
        ["local-market", "--set", "dataset.days=1", "--set", "dataset.homes=3"],
        ["trilevel", "--kkt"],
        ["upward-flexibility"],
    ],
    ids=lambda arguments: "".join(arguments[:1]),
)
def test_the_latex_compiles(arguments, tmp_path, capsys):
    assert not arguments or main(["math", "--latex", *arguments]) == 0
    text = capsys.readouterr().out if arguments else awkward().math(latex=True)
    assert "declared formula" not in text
    (tmp_path / "model.tex").write_text(text, encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "model"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert done.returncode == 0, done.stdout.decode()[-800:]


def test_the_commands(tmp_path, capsys):
    (path := tmp_path / "case.toml").write_text(SCENARIO)
    assert main(["math", str(path), "--set", "batteries.b.efficiency=0.8"]) == 0
    assert "| charge_efficiency |  | 0.8 |" in capsys.readouterr().out
    assert main(["diagnose", str(path)]) == 0
    assert "10 variables (0 integer), 4 constraints" in capsys.readouterr().out
    assert main(["math", str(path), "--set", "options.waer=true"]) == 2
    assert "case.toml: options: the key 'waer' is unknown" in capsys.readouterr().err


def test_a_study_shows_the_models_that_it_solves(capsys):
    assert main(["math", "trilevel", "--latex"]) == 0
    assert r"\textbf{level provider}" in capsys.readouterr().out


@pytest.mark.parametrize(("size", "suspicious"), [(5, False), (1e7, True)])
def test_a_diagnosis(size, suspicious):
    m = ecopt.Model()
    x, on = m.add_variables(0, 5, name="x"), m.add_variables(name="on", binary=True)
    m.add_variables(0, 1, [pd.RangeIndex(3, name="i")], name="forgotten")
    m.add_constraints(0.5 * x <= size * on, name="link")
    m.maximize(x - 2 * on)
    found = m.diagnose()
    assert found.unused == {"forgotten": 3}
    assert found.constraints.loc["link", ["terms", "least_factor", "most_factor"]].tolist() == [2, 0.5, size]
    assert found.variables.integers.to_dict() == {"x": 0, "on": 1, "forgotten": 0}
    assert [(each.variable, each.size, each.needed) for each in found.big_ms] == [
        ("on", 1e7, 2.5)
    ] * suspicious
    assert ("big-M 1e+07" in str(found)) == suspicious
