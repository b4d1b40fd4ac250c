"""What users may rely on. A line of public_surface.txt may gain optional parts, and must never lose any."""

import ast
import re
from pathlib import Path

import pytest

from support import surface

ROOT = Path(__file__).parents[1]
LISTED = Path(__file__).with_name("public_surface.txt").read_text(encoding="utf-8").splitlines()


def test_nothing_public_has_changed_or_gone():
    assert sorted(set(LISTED) - set(surface.lines())) == []


def test_nothing_has_become_public_by_accident():
    assert sorted(set(surface.lines()) - set(LISTED)) == []


def test_the_api_reference_is_current():
    for file, text in surface.api_pages().items():
        assert (surface.DOCS / file).read_text(encoding="utf-8") == text, surface.__doc__


@pytest.mark.parametrize("folder", ["ecopt/blocks", "formulations", "examples"])
def test_blocks_and_formulations_need_no_private_name(folder):
    for path in (ROOT / folder).glob("*.py"):
        assert not re.findall(r"\bm\.(?:\w+\.)?_\w+", path.read_text(encoding="utf-8")), path


def test_no_formulation_is_over_sixty_lines():
    for path in (ROOT / "formulations").glob("*.py"):
        functions = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        for each in (each for each in functions if isinstance(each, ast.FunctionDef)):
            assert each.end_lineno - each.lineno < 60, each.name
