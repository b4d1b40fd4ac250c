import re
import subprocess
from pathlib import Path

import pytest

from ecopt.audit.registry import is_audited
from ecopt.case.device import declared
from support.declarations import forgetting_declarations
from support.docs import examples_in, quotes, run_page

ROOT = Path(__file__).parents[1]
RELEASES = ("8d2a4bf", "e14d35a")
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_page(page) >= page.read_text(encoding="utf-8").count("```python")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_the_readme_and_the_site_list_every_page():
    site = re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    pages = {page.name for page in ROOT.glob("docs/*.md")}
    assert sorted(site) == sorted({*pages, "changelog.md"})
    linked = re.findall(r"([\w-]+\.md)[)#]", prose(ROOT / "README.md") + prose(ROOT / "docs" / "gallery.md"))
    assert pages <= set(linked)


def test_quoted_output_may_leave_out_text_only_where_it_says_so():
    printed = "Pay 2 EUR. (0.1 s)\n! A warning\nCost   2 EUR\n"
    assert quotes("Pay 2 EUR. (... s)\n...\nCost 2 EUR", printed)
    assert not quotes("Pay 2 EUR. (0.1 s)\nCost 2 EUR", printed)
    assert not quotes("Pay 3 EUR. ...", printed)


def test_what_a_page_declares_does_not_reach_the_next(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "```python\nimport ecopt\nfrom ecopt.audit import audit_of\n"
        "audit_of('wheel')(lambda schedule, given: ())\n"
        "class Wheel(ecopt.Device, table='wheels', dim='wheel'): ...\n```\n"
    )
    with forgetting_declarations():
        run_page(page)
        assert is_audited("wheel")
        assert "wheels" in declared()
    assert not is_audited("wheel")
    assert "wheels" not in declared()
    assert is_audited("storage")
    assert "vehicles" in declared()


def released_pages():
    """Those with examples that today's page of the name has changed. There are none without git's history."""

    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout.decode()

    try:
        listed = [
            (commit, git("ls-tree", "--name-only", commit, "README.md", "docs/")) for commit in RELEASES
        ]
    except (OSError, subprocess.CalledProcessError):
        return
    tried = []
    for commit, name in ((commit, name) for commit, names in listed for name in names.split()):
        text, today = git("show", f"{commit}:{name}") if name.endswith(".md") else "", ROOT / name
        kept = iter(examples_in(today.read_text(encoding="utf-8")) if text and today.exists() else ())
        if (examples := examples_in(text)) not in tried and not all(code in kept for code in examples):
            tried.append(examples)
            yield pytest.param(text, id=f"{commit}:{name}")


@pytest.mark.parametrize("text", list(released_pages()))
def test_the_released_examples_still_run(text, tmp_path, monkeypatch):
    """What they print may differ, where a wrong result has been corrected."""
    monkeypatch.chdir(tmp_path)
    (page := tmp_path / "released.md").write_text(text, encoding="utf-8")
    assert run_page(page, compare=False) >= text.count("```python")
