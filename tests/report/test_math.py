import re
import shutil
import subprocess
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ecopt
from catalogue import (
    AT_THE_END,
    CATALOGUE,
    CHOSEN_KWH,
    FEEDER,
    IN_SEQUENCE,
    LINES,
    RATED,
    REFERENCE,
    SIZED_LINES,
    WEARING,
    days,
)
from ecopt import blocks
from ecopt.cli import main
from ecopt.equations import Formula, equations_of, keeping_names
from ecopt.equations.entries import MISMATCH, entries_of
from ecopt.equations.formula import DECLARED
from ecopt.equations.symbols import Symbols
from ecopt.formulations.dispatch import dispatch
from ecopt.formulations.operating_envelopes import operating_envelopes
from support.printed import Reader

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
            r"\rhoe_b,t-1+\Deltat\eta^ch_bp^ch_b,t-\frac\Deltat\eta^dis_bp^dis_b,t=e_b,t\forallb,t"
            r"e_b,0=\sigma^0_bE_b",
        ),
        ("batteries", "final_energy", r"e_b,t-\sigma^end_bE_b=0\forallb,t=T"),
        ("batteries", "stress", r"\Phi_b,s=\frac(\fracsegment_sS_b)^stress_exponent_bcycle_life_b\forallb,s"),
        ("members", "flexible_budget", r"\sum_t\Deltatp^flex_m,t\leE^flex_m\forallm"),
        ("members", "monthly_peak_covers_imports", r"p^imp_t\le\hatp_month(t)\forallt"),
        ("flexible load", "no_load_rise_in_own_rebound", r"\sum_krunning_m,ku^up_m,t-k\le1\forallm,t"),
    ],
)
def test_an_equation(entry, name, expected):
    assert equation(CATALOGUE[entry].model, name) == expected


def optimum_as_printed(m, goal="goal objective", **keys):
    entries = entries_of(m, symbols := Symbols(), kkt="kkt" in keys)
    return Reader(entries, symbols.labels).solve(entries, next(each for each in entries if each.key == goal))


def relaxed_optimum(m):
    """The reader leaves out that two flows exclude each other."""
    m.stated.exclusive.clear()
    return m.solve(gap=0, voltage_model="squared").objective


ANONYMOUS = re.compile(r"\\mathsf|\\_term\}|\\mathrm\{(term|data)\}")


def assert_complete_and_named(formulation, tables):
    with ecopt.settings(voltage_model="squared"):
        m = formulation(ecopt.Case(**tables))
    entries = entries_of(m, symbols := Symbols())
    assert not [each.name for each in entries if ANONYMOUS.search(each.equation)]
    printed = Reader(entries, symbols.labels).solve(entries, entries[0])
    assert printed == pytest.approx(relaxed_optimum(m), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in CATALOGUE if name not in ("internal price", "least squares")]
)
def test_a_model_is_solved_from_its_printed_equations_alone(name):
    assert_complete_and_named(CATALOGUE[name].formulation, CATALOGUE[name].cases[0])


def test_no_equation_of_the_block_reference_has_an_anonymous_coefficient():
    rows = [line for line in REFERENCE.read_text(encoding="utf-8").splitlines() if line.startswith("| (")]
    assert len(rows) > 200
    assert not [row for row in rows if ANONYMOUS.search(row)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "battery",
    [
        {"initial_soc": None, "replacement_cost": 200, "segments": 2},
        {"self_discharge_per_hour": 0.05, "final_soc": 0.4},
        {"capacity_kwh": CHOSEN_KWH},
    ],
    ids=["cyclic with wear", "leaking", "sized"],
)
def test_stores_along_a_sequence_are_solved_as_printed(battery):
    assert_complete_and_named(dispatch, days(battery=battery, batteries=1, time=IN_SEQUENCE)[0])


@pytest.mark.slow
def test_envelopes_by_member_on_rated_lines_are_solved_as_printed():
    assert_complete_and_named(partial(operating_envelopes, split="free"), CATALOGUE["envelopes"].cases[2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feeder", "plain"),
    [
        (FEEDER, True),
        (RATED, False),
        (SIZED_LINES, False),
        (
            FEEDER
            | {
                "behind_meter": True,
                "slack_voltage_pu": 1.002,
                "shunts": [{"bus": "end", "kw": 0.4, "kvar": -1}],
            }
            | {"lines": [LINES[0] | {"ratio": 0.999}, LINES[1]]},
            False,
        ),
    ],
    ids=["band", "ratings", "sizes", "losses"],
)
def test_the_exact_branch_flow_is_solved_as_printed(feeder, plain):
    member = AT_THE_END | {"load_kw": [4, 3], "pv_kw": 0, "shed_price": 2}
    with ecopt.settings(plain=plain):
        m = dispatch(ecopt.Case(**days(member, feeder=feeder, steps=2, batteries=0)[0]))
    entries = entries_of(m, symbols := Symbols())
    assert not [each.name for each in entries if ANONYMOUS.search(each.equation)]
    reader = Reader(entries, symbols.labels)
    reader.point |= {(r"\mathrm{line\_limit\_kva}", line): 9 for line in ("middle", "end")}
    *_, printed = (reader.solve(entries, entries[0]) for _ in range(8))
    assert printed == pytest.approx(m.solve().objective, rel=1e-5)
    assert printed != pytest.approx(m.solve(voltage_model="squared").objective, rel=1e-4)


def test_large_arrays_keep_their_names_on_request():
    def page():
        m, items = ecopt.Model(), pd.RangeIndex(300_001, name="i")
        size = xr.DataArray(np.linspace(1, 2, len(items)), [items])
        m.add_constraints(size * m.add_variables(0, 1, [items], name="x") <= 1, name="row")
        return m.math()

    assert r"\mathsf{a}^{(1)}_{\mathrm{i}} \, \mathrm{x}" in page()
    with keeping_names():
        assert r"\mathrm{size}_{\mathrm{i}} \, \mathrm{x}" in page()


def two_calls(case):
    m = ecopt.Model(case)
    blocks.prosumers(m, case.members)
    for name in ("left", "right"):
        cells = case.batteries.assign(charge_efficiency=case.batteries.charge_efficiency - 0.1 * len(name))
        blocks.cycle_degradation(m, blocks.storage(m, cells, name=name))
    blocks.retail(m, case.tariff)
    return m


def with_parameters(case):
    with ecopt.settings(parameters=["buy", "load_kw", "initial_soc"]):
        return dispatch(case)


def over_years(case):
    m, growth = ecopt.Model(case), xr.DataArray([1, 1.5], {"year": [2030, 2031]})
    blocks.prosumers(m, case.members.assign(load_kw=case.members.load_kw * growth))
    blocks.cycle_degradation(m, blocks.storage(m, case.batteries))
    blocks.retail(m, case.tariff)
    return m


@pytest.mark.parametrize(
    ("formulation", "expected"),
    [
        (two_calls, r"p^{{\mathrm{ch}},\mathrm{right}}_{b,t}"),
        (with_parameters, r"C^{\mathrm{buy}}_{t} \, \Delta t"),
        (over_years, "e_{b,y,t-1}"),
    ],
)
def test_names_survive_calls_parameters_and_a_further_dimension(formulation, expected):
    m = formulation(ecopt.Case(**days(battery=WEARING)[0]))
    assert expected in (page := m.math())
    assert "mathsf" not in page
    assert optimum_as_printed(m) == pytest.approx(relaxed_optimum(m))


def test_a_part_of_the_ledger_is_not_called_the_net_demand():
    m = dispatch(ecopt.Case(**days(batteries=0)[0]))
    blocks.peer_matching(m)
    assert equation(m, "objective").endswith(r"\Deltatp^exp_t+\sum_t\Deltatcurtailment_demand_t")
    assert equation(m, "curtailment_demand") == r"curtailment_demand_t=\sum_mp^curt_m,t\forallt"


def test_typical_periods_print_their_weights():
    tables = days(battery={"initial_soc": None, "replacement_cost": 200})[0]
    page = dispatch(
        ecopt.Case(**tables | {"time": tables["time"] | {"period_steps": 3, "weights": [2, 5]}})
    ).math()
    assert r"\sum_{t} \omega_{t} \, C^{\mathrm{buy}}_{t}" in page
    assert "period's first step stands its last" in page
    assert "mathsf" not in page


def test_a_users_rows_print_in_the_names_of_their_data():
    m, plants = ecopt.Model(), pd.Index(["a", "b", "c"], name="plant")
    rating, site = pd.Series([3.0, 4, 5], plants), xr.DataArray(["x", "y", "x"], [plants], name="site")
    reserve, need = 0.25, np.array([2.0, 1, 1])
    usable = rating * (1 - reserve)
    made = m.add_variables(0, usable, [plants], name="made")
    m.add_constraints(made.groupby(site).sum() >= 2 * reserve, name="by_site")
    m.add_constraints(made.sel(plant="a") <= made.sel(plant=["b", "c"]).sum(), name="ahead")
    m.linopy.add_constraints(made * rating >= need / 3, name="untraced")
    m.minimize((made / rating).sum())
    assert equation(m, "made") == r"0\lemade_plant\lerating_plant(1-reserve)\forallplant"
    assert equation(m, "by_site") == r"\sum_plant:site_of(plant)=sitemade_plant\ge2reserve\forallsite"
    assert equation(m, "untraced") == r"a^(1)_plantmade_plant\gea^(2)_plant\forallplant"
    assert optimum_as_printed(m) == pytest.approx(m.solve().objective)


def test_cones_print_as_they_were_written():
    m, items = ecopt.Model(), pd.Index(["a", "b"], name="i")
    x, y, size = m.add_variables(0, 9, [items], name="x"), m.add_variables(0, 9, name="y"), 3.0
    m.add_constraints(ecopt.norm(size * x, y - 1, dim="i") <= size, name="ball")
    m.add_constraints(x * x + y <= size, name="bowl")
    m.add_constraints(ecopt.norm(x - y) <= size, name="near")
    m.add_constraints(ecopt.norm(x, dim="i") <= size, name="short")
    m.linopy.add_constraints(ecopt.norm(y, 1, name="n") <= 5, name="untraced")
    m.maximize(ecopt.log(x + y).sum())
    assert equation(m, "ball") == r"\sqrt\sum_i(sizex_i)^2+(y-1)^2\lesize"
    assert equation(m, "near") == r"\lvertx_i-y\rvert\lesize\foralli"
    assert equation(m, "short") == r"\sqrt\sum_ix_i^2\lesize"
    assert equation(m, "bowl") == r"x_ix_i+y\lesize\foralli"
    assert equation(m, "objective") == r"\max\sum_i\log(x_i+y)"
    assert equation(m, "constraint n") == r"n\ge\sqrtn_part_1^2+n_part_2^2"
    assert "norm_1" not in m.math()


def test_printing_leaves_a_feeders_model_as_it_was():
    m = dispatch(ecopt.load_scenario("trilevel").case)
    before = m.compile().program
    assert r"r_{l} \, P_{l,t} + x_{l} \, Q_{l,t}" in m.math()
    after = m.compile().program
    assert (list(after.rows), (after.matrix != before.matrix).nnz) == (list(before.rows), 0)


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
    assert ("size" in entry.equation, MISMATCH in entry.notes) == (right, not right)


def test_a_formula_sums_by_labels_and_names_what_is_unknown(monkeypatch):
    m, units = ecopt.Model(), pd.Index(["a", "b", "c"], name="unit")
    site = xr.DataArray(["x", "y", "x"], [units], name="site", attrs={"to": "site"})
    m.record("own", xr.Dataset({"site_of": site}, {"site": ["x", "y"]}))
    m.add_constraints(m.add_variables(0, 9, [units], name="held").groupby(site).sum() <= 4, name="row")
    monkeypatch.setitem(DECLARED, "own", lambda m, _: [Formula("row", "sum_by(held, site_of) <= n", n=4.0)])
    assert equation(m, "row") == r"\sum_unit:site_of(unit)=siteheld_unit\len\forallsite"
    monkeypatch.setitem(DECLARED, "own", lambda m, _: [Formula("row", "hold <= 4")])
    with pytest.raises(
        ecopt.ModelError, match="formula 'row' of 'own': 'hold' is unknown; did you mean 'held'"
    ):
        m.math()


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
        "complementarity of need": r"0\le\mu\perp2x+y-5p-3\ge0",
        "dual level buyer": r"\max\mu(5p+3)-4\overline\nu",
    }
    assert {name: equation(m, name, kkt=True) for name in expected} == expected


def test_the_multiplier_of_a_store_looks_a_step_ahead():
    text = equation(CATALOGUE["internal price"].model, "stationarity in energy", kkt=True)
    assert text.startswith(r"\rho\lambda_b,t+1-\lambda_b,t")


@pytest.mark.parametrize("name", ["members", "batteries", "self-discharge", "size and wear", "heat pumps"])
def test_a_followers_printed_dual_has_its_optimum(name):
    """So stationarity is right for sums, maps, lags and cycles."""
    case = ecopt.Case(**CATALOGUE[name].cases[0])

    def community(m):
        blocks.prosumers(m, case.members)
        blocks.devices(m, case, batteries={"wear": True, "controller": "optimal"})
        blocks.retail(m, case.tariff)
        return m

    with (m := ecopt.Model(case)).level("all"):
        community(m)
    entries = entries_of(m, symbols := Symbols(), kkt=True)
    dual = Reader(entries, symbols.labels).solve_dual(entries)
    assert dual == pytest.approx(relaxed_optimum(community(ecopt.Model(case))))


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


def test_a_study_prints_its_model_once_and_then_what_changes(capsys):
    assert main(["math", "voltage-support", "--set", "time.steps=3"]) == 0
    page = capsys.readouterr().out
    assert page.count("**energy_balance**") == page.count("**line_drop**") == 1
    assert "As the first model" in page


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


def test_declared_bounds_costs_starts_and_implied_formulas(monkeypatch):
    m = ecopt.Model(ecopt.Case(time={"start": "2026-01-05", "step_minutes": 60, "steps": 3}))
    x = m.add_variables(0, 4, [m.time.index], name="x")
    m.add_constraints(x - m.previous(x, 1.5) <= 2, name="ramp")
    m.add_constraints(x - m.previous(x) <= 2, name="cycle")
    m.cost("fuel", 3 * x)
    m.output("twice", 2 * x, unit="kW", description="double")
    m.record("own", xr.Dataset({"most_kw": 4.0, "price": 3.0, "first": 1.5, "none": np.nan}))
    formulas = [
        Formula("x", "0 <= x <= most_kw"),
        Formula("fuel", "sum(price * dt * x, time)"),
        Formula("ramp", "x - previous(x, first) <= 2"),
        Formula("cycle", "x - previous(x, none) <= 2"),
        Formula("doubled", "twice == 2 * x", implied="a definition"),
        Formula("small", "x <= price", implied="a wrong one"),
    ]
    monkeypatch.setitem(DECLARED, "own", lambda m, _: formulas)
    expected = {
        "x": r"0\lex_t\lemost_kw\forallt",
        "fuel": r"F^fuel=\sum_tprice\Deltatx_t",
        "ramp": r"x_t-x_t-1\le2\foralltx_0=first",
        "cycle": r"x_t-x_t-1\le2\foralltx_0=x_T",
        "doubled": r"twice_t=2x_t\forallt",
        "small": r"\textnone",
    }
    assert {name: equation(m, name) for name in expected} == expected
    assert "| twice: double | kW |" in m.math()
