"""Every family of our blocks is documented, keeps the laws, and is mutated."""

import ast
import inspect
import random
import traceback
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path

import pytest

from catalogue import AUDITED_ONLY, CATALOGUE, REFERENCE, WRAPPERS, reason, reference
from ecopt import Case, blocks
from ecopt.model.assemble import program_of
from ecopt.model.trace import Call
from ecopt.program.cones import Cones
from ecopt.testing.mutants import ledger_mutants

STATING = ("add_variables", "add_constraints")


@pytest.fixture(scope="module")
def built():
    """Each entry's program, and the lines that stated a family."""
    lines, init = set(), Call.__init__

    def noted(call, function, *rest):
        if function in STATING:
            callers = islice(traceback.walk_stack(inspect.currentframe()), 3, 9)
            lines.update((Path(frame.f_code.co_filename).name, line) for frame, line in callers)
        init(call, function, *rest)

    with pytest.MonkeyPatch.context() as patch:
        # A wrapper around the methods themselves would hide their callers, whose names the equations print.
        patch.setattr(Call, "__init__", noted)
        for entry in CATALOGUE.values():
            vars(entry).pop("model", None)  # another test may have built it untraced
        programs = {name: program_of(entry.model) for name, entry in CATALOGUE.items()}
        CATALOGUE["losses"].model.math()  # the exact branch flow is stated when it is printed
        for entry in AUDITED_ONLY.values():
            entry.formulation(Case(**entry.cases[0]))
    return programs, lines


def test_the_catalogue_reaches_every_family_in_the_source(built):
    missed = [
        f"{path.name}:{node.lineno}"
        for folder in ("ecopt/blocks", "ecopt/devices", "formulations/upward_flexibility")
        for path in Path(blocks.__file__).parents[2].glob(f"{folder}/*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "attr", "") in (*STATING, "variables", "constrain")
        if not any((path.name, line) in built[1] for line in range(node.lineno, node.end_lineno + 1))
    ]
    assert not missed, "add an entry to tests/catalogue.py"


def test_every_family_has_a_unit_and_a_description(built):
    families = [
        each for program in built[0].values() for each in (*program.columns.items(), *program.rows.items())
    ]
    cones = {each.name for program in built[0].values() for each in program.find(Cones)}
    shown = {
        name: family.traits for name, family in families if not (family.traits.auxiliary or name in cones)
    }
    assert not {name for name, traits in shown.items() if not (traits.unit and traits.description)}


def test_every_constraint_is_mutated_in_some_entry(built):
    stated, mutated = set(), set()
    for entry, program in zip(CATALOGUE.values(), built[0].values(), strict=True):
        own = {
            (family.traits.block, name)
            for name, family in program.rows.items()
            if not family.traits.auxiliary
        }
        stated |= own
        mutated |= {names for names in own if not entry.only or set(names) & set(entry.only)}
    assert not stated - mutated


def test_the_block_reference_is_current(built):
    assert REFERENCE.read_text(encoding="utf-8") == reference(), "run: python tests/catalogue.py reference"


@pytest.mark.parametrize("name", CATALOGUE | AUDITED_ONLY)
def test_an_entry_passes_its_audits(built, name):
    assert (CATALOGUE | AUDITED_ONLY)[name].model.solve().ok


@pytest.mark.parametrize("name", CATALOGUE)
def test_an_entry_keeps_the_laws(name):
    """On its first case, which need not put every variable to work."""
    entry = CATALOGUE[name]
    dear = () if name in ("vehicles", "heat pumps") else ("no_needless_rows",)  # as slow as all the others
    assert replace(entry, uses=(), skip=(*entry.skip, *dear)).check(cases=1)["renaming"] == 1


@pytest.mark.parametrize("name", random.Random(0).sample(sorted(CATALOGUE), 3))
def test_a_sample_of_mutants(name):
    """Rows that only tighten a relaxation have harmless mutants, so a sample of just those is drawn again."""
    for seed in range(5):
        found = CATALOGUE[name].mutate(sample=3, seed=seed)
        assert found.ok
        assert all(map(reason, found.equivalent))
        if found.caught:
            break
    assert found.caught


@cache
def entries_new_in():
    """For each model, the ledgers' entries that have a mutant which no earlier model has."""
    seen, new = set(), {}
    for name, entry in CATALOGUE.items():
        own = {(entry.model.stated.declared[each.entry][1], each) for each in ledger_mutants(entry.model)}
        new[name], seen = {each.entry for _, each in own - seen}, seen | own
    return new


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOGUE)
def test_no_mutant_of_a_ledgers_entry_survives(name):
    if only := entries_new_in()[name]:
        found = replace(CATALOGUE[name], only=only).mutate(kinds=("costs", "power"))
        assert found.caught
        assert not found.survived + found.equivalent


@pytest.mark.parametrize("name", ["risk", "shapley"])
def test_a_wrapper_keeps_the_laws(name):
    dear = ("half_step", "split_battery", "fast_equals_plain")
    entry = replace(WRAPPERS[name], skip=(*WRAPPERS[name].skip, *dear))
    assert entry.check(cases=1)["price_scaling"] == 1
