"""The pieces of HTML that the pages and the notebook share. All text passes through `escape`."""

import re
from collections.abc import Iterable, Mapping
from html import escape

from ecopt.outcome.data import ResultData
from ecopt.outcome.paths import without_folders
from ecopt.report.answer import Lead
from ecopt.report.tables import Cells
from ecopt.report.words import CHECKS, spoken

# The letters that fit across a phone and across paper. A wider table becomes a list of its rows there.
_PHONE_LETTERS, _PAPER_LETTERS, _MOST_LISTED_CELLS = 42, 105, 20_000
_PINNED, _PINNED_LETTERS = ("first", "second", "third"), 20  # the columns that stay as a table scrolls


def tag(name: str, text: object, style: str = "") -> str:
    """An element that holds text."""
    return wrap(name, escape(str(text)), style)


def wrap(name: str, markup: str | Iterable[str], style: str = "") -> str:
    """An element that holds other elements."""
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{''.join(markup)}</{name}>"


def folded(title: str, markup: str, shown: bool = False) -> str:
    return f"<details{' open' if shown else ''}>{tag('summary', title)}{markup}</details>"


def table(cells: Cells) -> str:
    headings, rows, texts, left_out = cells
    letters = sum(
        2 + max(map(len, [*heading.split(), "", *(column if n >= texts else " ".join(column).split())]))
        for n, (heading, *column) in enumerate(zip(headings, *rows, strict=True))
    )
    listed = letters > _PHONE_LETTERS and len(rows) * len(headings) <= _MOST_LISTED_CELLS
    style = "" if not listed else "wide wider" if letters > _PAPER_LETTERS else "wide"
    widths = "".join(
        f"--{place}:{24 + 9 * min(max(map(len, column)), _PINNED_LETTERS)}px;"
        for place, column in zip(_PINNED[:texts], zip(headings, *rows, strict=True), strict=False)
    )
    openings = [
        "<td>" if n < texts else f'<td class="number" data-label="{escape(heading)}">'
        for n, heading in enumerate(headings if listed else [""] * len(headings))
    ]
    head = wrap(
        "tr", (tag("th", heading, "" if n < texts else "number") for n, heading in enumerate(headings))
    )
    body = (
        wrap("tr", (f"{opening}{escape(cell)}</td>" for opening, cell in zip(openings, row, strict=True)))
        for row in rows
    )
    markup = wrap("table", wrap("thead", head) + wrap("tbody", body), style)
    frame = "scroll fits" if letters <= _PAPER_LETTERS else "scroll"
    note = tag("p", left_out, "note") if left_out else ""
    return f'<div class="{frame}" style="{widths}" tabindex="0">{markup}</div>{note}'


def terms(texts: Mapping[str, object]) -> str:
    """A list of terms and their texts, in which a number stays on the line of its unit."""
    held = {
        name: re.sub(r"(?<=\d) (?=%|k[WV]|h\b)", "&nbsp;", escape(str(text)))
        for name, text in texts.items()
        if text
    }
    return wrap("dl", (tag("dt", name) + wrap("dd", text) for name, text in held.items()), "terms")


def lead(said: Lead, heading: str = "Broken limits") -> str:
    """The verdict, the limits that are broken, and the status."""
    markup = tag("p", said.text, f"verdict {said.tone}") + message(heading, "bad", said.broken_limits)
    return markup + (said.status and tag("p", said.status, "status"))


def checks_table(result: ResultData) -> str:
    rows = []
    for name, check in sorted(result.checks.items(), key=lambda item: item[1].ok):
        meaning = CHECKS.get(name, "") if check.ok else f"Off in {check.where}." if check.where else ""
        mark = tag("td", "✓ passed", "good") if check.ok else tag("td", "✗ FAILED", "bad")
        error = f'<td class="number" data-label="Largest error">{check.worst:.2g}</td>'
        rows.append(wrap("tr", [mark, tag("td", spoken(name)), tag("td", meaning), error]))
    headings = [tag("th", ""), tag("th", "Check"), tag("th", ""), tag("th", "Largest error", "number")]
    return wrap("table", [wrap("thead", wrap("tr", headings)), wrap("tbody", rows)], "checks")


def messages(result: ResultData) -> str:
    """Why there is no solution, and the warnings."""
    return message("Why", "bad", result.explanation) + message("Note", "warn", result.warnings)


def message(heading: str, style: str, lines: Iterable[str], most: int = 25) -> str:
    if not (every := list(lines)):
        return ""
    shown = [*every[:most], *([f"and {len(every) - most:,} more"] if len(every) > most else [])]
    items = wrap("ul", (tag("li", without_folders(line)) for line in shown))
    return wrap("div", [tag("strong", heading), items], f"message {style}")
