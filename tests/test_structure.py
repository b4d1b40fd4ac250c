"""The rules of docs/architecture.md that lint-imports cannot see."""

import ast
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted(path for top in ("ecopt", "formulations", "datasets") for path in (ROOT / top).rglob("*.py"))
CORE = (
    "ecopt/model/",
    "ecopt/solve/",
    "ecopt/results/",
    "ecopt/studies/shares/",
    "ecopt/api.py",
    "ecopt/problem/",
    "ecopt/program/",
)
LINOPY_INTERNALS = "ecopt/model/internals.py"  # the one module that may read linopy's private names
LIBRARY_PRIVATES = {"ecopt/model/trace.py": ["_getframe"], "ecopt/solve/kernels.py": ["_cache"]}  # sys, numba
NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make"}
# What a block adds under a name, and the place of that name among the arguments.
DECLARING = {"record": 0, "cost": 0, "output": 0, "add": 0, "add_variables": 3, "add_constraints": 3}
# Words of the core's own, which some block also uses as a name.
CORE_WORDS = {
    "ecopt/model/power.py": {"load"},  # a role
    "ecopt/model/assemble_devices.py": {"storage", "losses"},  # roles
    "ecopt/program/structures.py": {"energy"},  # a field of Segments
    "ecopt/results/bills.py": {"internal_price"},  # an array that it adds itself
}


def name_of(path):
    return path.relative_to(ROOT).as_posix()


@cache
def tree_of(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def texts(node):
    return {
        each.value
        for each in ast.walk(node)
        if isinstance(each, ast.Constant) and isinstance(each.value, str)
    }


def block_names(tree):
    """The blocks of a module, and the names that they give to variables, rows, entries and records."""
    nodes = list(ast.walk(tree))
    blocks = [
        n for n in nodes if isinstance(n, ast.FunctionDef) and "block" in map(ast.unparse, n.decorator_list)
    ]
    names = {each.name for each in blocks}
    for call in (each for each in nodes if isinstance(each, ast.Call)):
        place = DECLARING.get(getattr(call.func, "attr", ""))
        given = [each.value for each in call.keywords if each.arg == "name"]
        given += [] if place is None else call.args[place : place + 1]
        names |= {each.value for each in given if isinstance(each, ast.Constant)}
    return names


def foreign_privates(tree):
    """Private names that a module imports, and private attributes that it uses but does not define."""
    nodes, used, defined = list(ast.walk(tree)), set(), set()
    for node in nodes:
        if isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) in ("self", "cls")
            (defined if own else used).add(node.attr)
        elif isinstance(node, ast.ClassDef):
            for each in node.body:
                targets = [*getattr(each, "targets", []), *filter(None, [getattr(each, "target", None)])]
                defined |= {getattr(each, "name", ""), *map(ast.unparse, targets)}
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
            used |= texts(node.args[1]) if isinstance(node.args[1], ast.Constant) else set()
    imported = {each.name for node in nodes if isinstance(node, ast.ImportFrom) for each in node.names}
    foreign = (used - defined - NAMED_TUPLES) | imported
    return sorted(name for name in foreign if name.startswith("_") and not name.startswith("__"))


def test_the_core_knows_no_block_by_name():
    declaring = [path for path in SOURCES if path.parent.name in ("blocks", "devices")]
    names = set().union(*(block_names(tree_of(path)) for path in declaring))
    assert {"storage", "imports", "energy_balance", "lindistflow", "vehicle_charge", "wear"} <= names
    core = [path for path in SOURCES if name_of(path).startswith(CORE)]
    known = {name_of(path): texts(tree_of(path)) & names for path in core}
    assert {path: found for path, found in known.items() if found} == CORE_WORDS


def test_no_module_reads_anothers_private_names():
    found = {name_of(path): foreign_privates(tree_of(path)) for path in SOURCES}
    assert {
        path: names for path, names in found.items() if names and path != LINOPY_INTERNALS
    } == LIBRARY_PRIVATES


@pytest.mark.parametrize(
    "code",
    [
        "m._goal",
        "result.case.members._x = 1",
        "from ecopt.model.core import _x",
        "getattr(m, '_x', None)",
        "class Child(Parent):\n  def f(self): return self._of_the_parent",
    ],
)
def test_every_kind_of_private_read_is_seen(code):
    assert foreign_privates(ast.parse(code))
