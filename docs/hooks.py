"""What MkDocs adds to the pages. Nothing on the site loads from another host."""

import html
import re
import runpy
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).parents[1]
EXAMPLES = runpy.run_path(str(ROOT / "docs" / "gallery.py"))["EXAMPLES"]


def on_files(files: Files, config: MkDocsConfig) -> None:
    changes = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "changelog.md", content=changes))
    colours = HtmlFormatter(style="friendly", nobackground=True).get_token_style_defs(".highlight")
    files.append(File.generated(config, "code.css", content="\n".join(colours)))


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"\[(`examples/\w+\.py`)\]\(\.\./examples/\w+\.py\)", r"\1", markdown)
    markdown = re.sub(r"^<!-- code (\S+) -->$", _code, markdown, flags=re.MULTILINE)
    markdown = re.sub(r"^<!-- equations (\w+) -->$", _equations, markdown, flags=re.MULTILINE)
    return re.sub(r"^```math\n(.*?)\n```$", _displayed, markdown, flags=re.DOTALL | re.MULTILINE)


def on_page_content(page_html: str, **_: object) -> str:
    """Inline equations become MathML, and the pages that docstrings name become links."""
    page_html = re.sub(r"\$<code>(.*?)</code>\$", lambda found: _mathml(html.unescape(found[1])), page_html)
    return re.sub(r"\bdocs/([\w-]+)\.md\b", r'<a href="\1.html">\1</a>', page_html)


def _displayed(fence: re.Match[str]) -> str:
    return f'<div class="equation">{_mathml(fence[1], "block")}</div>'


def _mathml(latex: str, display: str = "inline") -> str:
    """The converter knows `aligned` only as an array, and each of our lines starts with its `&`."""
    latex = latex.replace(r"\begin{aligned}", r"\begin{array}{l}").replace(r"\end{aligned}", r"\end{array}")
    return convert(re.sub(r"(?<!\\)&", "", latex), display=display)


def _code(marker: re.Match[str]) -> str:
    return _folded("code", f"```python\n{(ROOT / marker[1]).read_text(encoding='utf-8')}```")


def _equations(marker: re.Match[str]) -> str:
    _title, text = EXAMPLES[marker[1]]().model.math().split("\n", 1)
    return _folded("equations", re.sub(r"^## (.*)", r"***\1***", text, flags=re.MULTILINE))


def _folded(kind: str, markdown: str) -> str:
    return f'<details class="{kind}" markdown="1"><summary>The {kind}</summary>\n\n{markdown}\n\n</details>'
