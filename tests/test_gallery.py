"""The gallery has every example, its pictures are current, and its equations compile."""

import functools
import runpy
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
GALLERY = runpy.run_path(str(ROOT / "docs" / "gallery.py"))


@functools.cache
def shown(name):
    return GALLERY["EXAMPLES"][name]()


def test_every_example_is_shown():
    pages = {path.stem.removeprefix("example-").replace("-", "_") for path in ROOT.glob("docs/example-*.md")}
    assert set(GALLERY["EXAMPLES"]) == pages | {path.stem for path in ROOT.glob("examples/*.py")}
    text = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/*.md"))
    for name in GALLERY["EXAMPLES"]:
        assert f"(gallery/{name}.svg)" in text
        assert f"<!-- equations {name} -->" in text


@pytest.mark.parametrize("name", GALLERY["EXAMPLES"])
def test_a_picture_is_current_and_small(name):
    stale = f"run: python docs/gallery.py {name}"
    assert GALLERY["drawn_objective"](name) == pytest.approx(shown(name).objective, rel=1e-3), stale
    svg = GALLERY["picture"](name).read_text(encoding="utf-8")
    assert all(f">{trace.name}<" in svg for trace in shown(name).figure.data), stale
    assert len(svg) < 20_000


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("name", GALLERY["EXAMPLES"])
def test_the_latex_compiles(name, tmp_path):
    (tmp_path / "model.tex").write_text(shown(name).model.math(latex=True), encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "model"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-800:]
