"""A result for the terminal: the answer on one screen, and on request every figure and table."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from ecopt.outcome.data import ResultData
from ecopt.report import words
from ecopt.report.answer import Lead, figures, lead_of
from ecopt.report.assumptions import assumptions
from ecopt.report.console import printable, screen_width, wrapped
from ecopt.report.tables import Cells, cells_of

_SCREEN_LINES = 23  # one line is left for the prompt
_FEWEST_FIGURES, _MOST_FIGURES, _MOST_ROWS, _MOST_SENTENCES = 2, 8, 60, 12
_STYLES = {"good": "bold green", "neutral": "bold", "warn": "bold yellow", "bad": "bold red"}


def print_result(result: ResultData, details: bool = False) -> None:
    lead = lead_of(result)
    used = print_lead(lead._replace(status=f"{lead.status} ({result.seconds:,.2f} s)".strip()))
    stated = assumption_lines(assumptions(result))
    rows = [[each.label, each.value, each.unit] for each in figures(result)]
    if details:
        parts = [_figure_lines(rows), stated, *_details(result)]
    else:
        warned = sum(len(wrapped(line)) for line in problems(result))
        room = _SCREEN_LINES - used - len(stated) - warned - 4
        parts = [_figure_lines(rows[: min(max(room, _FEWEST_FIGURES), _MOST_FIGURES)]), stated]
        parts += [["--details prints all figures, tables and checks."]] if rows else []
    for part in filter(None, parts):
        print("", *part, sep="\n")


def assumption_lines(given: Mapping[str, str]) -> list[str]:
    indent = max(map(len, given), default=0) + 2
    return [line for topic, text in given.items() for line in wrapped(text, topic.ljust(indent))]


def print_lead(lead: Lead) -> int:
    """Print the verdict, the broken limits and the status, and return the number of lines."""
    lines = [(line, _STYLES[lead.tone]) for line in wrapped(lead.text)]
    lines += [(line, "red") for limit in lead.broken_limits for line in wrapped(limit, "! ")]
    lines += [(line, "") for line in wrapped(lead.status)]
    console = Console(highlight=False, soft_wrap=True)
    for line, style in lines:
        if console.is_terminal:
            console.print(Text(line, style))
        else:
            print(line)
    return len(lines)


def problems(result: ResultData) -> Iterator[str]:
    """Warnings, failed checks, and why there is no solution."""
    yield from (f"warning: {warning}" for warning in result.warnings)
    for name, check in result.checks.items():
        if not check.ok:
            yield f"FAILED check {name}: off by {check.worst:.4g} in {check.where}"
    yield from (f"{result.status}: {sentence}" for sentence in result.explanation[:_MOST_SENTENCES])
    if (more := len(result.explanation) - _MOST_SENTENCES) > 0:
        yield f"and {more} more, which --json lists"


def table_lines(table: Cells) -> list[str]:
    """A table as lines. Columns that do not fit go on below, beside the labels again."""
    texts, room = table.texts, screen_width()
    columns = [[printable(row[n]) for row in table.rows] for n in range(len(table.headings))]
    widths, headings = [], []
    for heading, column in zip(map(printable, table.headings), columns, strict=True):
        widths.append(width := max(map(cell_len, [*column, *heading.split(), " " * min(len(heading), 9)])))
        headings.append(textwrap.wrap(heading, width or 1, break_long_words=False, break_on_hyphens=False))
    groups: list[list[int]] = [list(range(texts))]
    for number in range(texts, len(columns)):
        if len(groups[-1]) > texts and sum(widths[n] + 2 for n in groups[-1]) + widths[number] > room:
            groups.append(list(range(texts)))
        groups[-1].append(number)
    lines = []
    for group in groups:
        height = max(len(headings[n]) for n in group)
        cells = [[*[""] * (height - len(headings[n])), *headings[n], *columns[n]] for n in group]
        padded = [
            [_padded(cell, widths[n], n >= texts) for cell in own]
            for n, own in zip(group, cells, strict=True)
        ]
        lines += ["", *("  ".join(row).rstrip() for row in zip(*padded, strict=True))]
    return lines[1:] + ([table.left_out] if table.left_out else [])


def _details(result: ResultData) -> Iterator[list[str]]:
    for title, frame in result.tables.items():
        if not frame.empty:
            heading = words.table_title(title, result)
            if title == "invoices" and len(frame) > _MOST_ROWS:
                heading, frame = f"{heading}, summed over all meters", frame.groupby(level="month").sum()
            yield [*wrapped(heading), *table_lines(cells_of(frame, _MOST_ROWS, result, title))]
    if passed := [name for name, check in result.checks.items() if check.ok]:
        yield wrapped(", ".join(passed), "checks passed: ")


def _figure_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    lines = table_lines(Cells(["", ""], [row[:2] for row in rows])) if rows else []
    return [f"{line} {printable(row[2])}".rstrip() for line, row in zip(lines, rows, strict=True)]


def _padded(cell: str, width: int, right: bool) -> str:
    space = " " * (width - cell_len(cell))
    return space + cell if right else cell + space
