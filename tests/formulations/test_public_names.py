"""Our formulations are written as a user's are: from the public names."""

import ast
from importlib import import_module
from pathlib import Path

from support.surface import PACKAGES

ROOT = Path(__file__).parents[2] / "formulations"
# By file or folder, the modules of ecopt that it may use beyond their public names.
EXEMPT = {
    "": ("ecopt.arrays",),  # aliases of numpy's types, for annotations
    "upward_flexibility/dantzig_wolfe": ("ecopt.program", "ecopt.solve"),  # a method of the solve chain
    "upward_flexibility/models.py": ("ecopt.files.stored.case",),  # a cut case, made whole again
}


def private_imports(code, exempt=()):
    public = {f"ecopt{each}": import_module(f"ecopt{each}").__all__ for each in PACKAGES}
    found = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            found += [each.name for each in node.names if each.name not in public]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names = (each.name for each in node.names if each.name not in public.get(node.module, ()))
            found += [name for each in names if (name := f"{node.module}.{each}") not in public]
    return [name for name in found if name.startswith("ecopt.") and not name.startswith(exempt)]


def test_formulations_import_only_public_names():
    found = {}
    for path in sorted(ROOT.rglob("*.py")):
        name = path.relative_to(ROOT).as_posix()
        exempt = tuple(
            each for place, modules in EXEMPT.items() if name.startswith(place) for each in modules
        )
        found[name] = private_imports(path.read_text(encoding="utf-8"), exempt)
    assert {name: private for name, private in found.items() if private} == {}


def test_every_kind_of_private_import_is_seen():
    code = "import ecopt.options\nfrom ecopt.blocks import goals, storage\nfrom ecopt.model.core import block"
    assert private_imports(code) == ["ecopt.options", "ecopt.blocks.goals", "ecopt.model.core.block"]
