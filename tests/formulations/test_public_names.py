"""Our formulations are written as a user's are: from the public names."""

import ast
from importlib import import_module
from pathlib import Path

from support.surface import PACKAGES

ROOT = Path(__file__).parents[2] / "formulations"


def private_imports(code):
    public = {f"ecopt{each}": import_module(f"ecopt{each}").__all__ for each in PACKAGES}
    found = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            found += [each.name for each in node.names if each.name not in public]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names = (each.name for each in node.names if each.name not in public.get(node.module, ()))
            found += [name for each in names if (name := f"{node.module}.{each}") not in public]
    return [name for name in found if name.startswith("ecopt.")]


def test_formulations_import_only_public_names():
    found = {path: private_imports(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")}
    assert found
    assert {name: private for name, private in found.items() if private} == {}


def test_every_kind_of_private_import_is_seen():
    code = "import ecopt.options\nfrom ecopt.blocks import goals, storage\nfrom ecopt.model.core import block"
    assert private_imports(code) == ["ecopt.options", "ecopt.blocks.goals", "ecopt.model.core.block"]
