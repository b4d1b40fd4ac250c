import re
import subprocess
from pathlib import Path

import pytest

from support.docs import examples_in, run_page

ROOT = Path(__file__).parents[1]
RELEASED = "8d2a4bf"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_page(page) >= page.read_text(encoding="utf-8").count("```python")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def released_pages():
    """Those with examples that today's page of the name has changed. There are none without git's history."""

    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout.decode()

    try:
        names = git("ls-tree", "--name-only", RELEASED, "README.md", "docs/").split()
    except (OSError, subprocess.CalledProcessError):
        return
    for name in (name for name in names if name.endswith(".md")):
        text, today = git("show", f"{RELEASED}:{name}"), ROOT / name
        kept = iter(examples_in(today.read_text(encoding="utf-8")) if today.exists() else ())
        if not all(code in kept for code in examples_in(text)):
            yield pytest.param(text, id=name)


@pytest.mark.parametrize("text", list(released_pages()))
def test_the_released_examples_still_run(text, tmp_path, monkeypatch):
    """What they print may differ, where a wrong result has been corrected."""
    monkeypatch.chdir(tmp_path)
    (page := tmp_path / "released.md").write_text(text, encoding="utf-8")
    assert run_page(page, compare=False) >= text.count("```python")
