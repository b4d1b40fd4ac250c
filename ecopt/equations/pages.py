"""A model's numbered equations and their nomenclature, as a Markdown page or a LaTeX document."""

import re
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ecopt.equations.notation import Entry, reference
from ecopt.equations.symbols import Quantity

LEGEND = (
    "Steps count from 1 to T. A variable or a parameter is 0 at the labels that it lacks. An index such as "
    "month(t) is the label that goes with t. A condition in square brackets is 1 where it holds, and else 0."
)
TITLES = {"goal": "Objectives", "cost": "Costs", "constraint": "Constraints", "variable": "Bounds"}
TITLES |= {"definition": "Definitions", "dual": "Dual problems", "kkt": "KKT conditions"}

_KINDS = {"index": "Indexes", "variable": "Variables", "parameter": "Parameters"}
_IN_LATEX = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_IN_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "∞": r"$\infty$"}
_IN_LATEX |= {"_": r"\_\allowbreak{}", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$"}
_IN_LATEX["("] = r"(\allowbreak{}"  # of a call, in code that the nomenclature quotes
_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath,longtable,array}
\usepackage[margin=2cm]{geometry}
\setlength{\parindent}{0pt}
\renewcommand{\arraystretch}{1.35}
% No heading alone at the foot of a page.
\let\plainsubsection\subsection
\renewcommand{\subsection}{\par\ifdim\dimexpr\pagegoal-\pagetotal<3cm \newpage\fi\plainsubsection}"""
# Of fixed widths, as longtable would need a second run to measure them.
_COLUMNS = "".join(rf">{{\raggedright\arraybackslash}}p{{{cm}cm}}" for cm in (4.8, 6, 1.7, 3.2))


def document(models: Mapping[str, list[Entry]], *, latex: bool = False) -> str:
    """Each model's entries under its title. The fullest goes first, and the others give what differs."""
    parts, count, first = [], 0, dict[str, Entry]()
    fullest = max(models, key=lambda title: len(models[title]))
    for title, whole in ({fullest: models[fullest]} | dict(models)).items():
        whole = sorted(whole, key=lambda entry: list(TITLES).index(entry.kind))
        kept = {each.key for each in whole if each.key in first and first[each.key].equation == each.equation}
        entries, lines = [each for each in whole if each.key not in kept], [_heading(title, 1, latex)]
        if first:
            gone = [f"({number})" for number, key in enumerate(first, 1) if key not in kept]
            changes = [f"without {', '.join(gone)}" if gone else "", "with what follows" if entries else ""]
            lines.append(", ".join(["As the first model", *filter(None, changes)]) + ".")
        else:
            lines.append(LEGEND)
        for kind, heading in TITLES.items():
            if own := [entry for entry in entries if entry.kind == kind]:
                lines += [_heading(heading, 2, latex), *map(_as_latex if latex else _as_markdown, own)]
        if table := nomenclature(whole, latex=latex, known=first.values()):
            lines += [_heading("Nomenclature", 2, latex), table]
        first = first or {each.key: each for each in whole}
        parts.append(numbered("\n\n".join(lines), entries, count, first.values()))
        count += len(entries)
    if latex:
        parts = [_PREAMBLE, r"\begin{document}", *parts, r"\end{document}"]
    return "\n\n".join(parts) + "\n"


def numbered(text: str, entries: list[Entry], before: int = 0, first: Iterable[Entry] = ()) -> str:
    """The text with the numbers of the equations that it refers to: its `entries`, or the `first` model's."""
    counted = (*enumerate(first, 1), *enumerate(entries, before + 1))
    numbers = {reference(each.key): str(number) for number, each in counted}
    return re.sub(r"\0\d+\0", lambda found: numbers.get(found[0], "?"), text)


def _as_markdown(entry: Entry) -> str:
    head = f"**{_markdown(entry.name)}**{_about(entry, _markdown)}"
    equation = f"```math\n{_body(entry)} \\qquad ({reference(entry.key)})\n```"
    return "\n\n".join(filter(None, [head, equation, " ".join(map(_markdown, entry.notes))]))


def nomenclature(entries: Iterable[Entry], *, latex: bool = False, known: Iterable[Entry] = ()) -> str:
    """The tables of symbols, without the lines that those of the `known` entries have."""
    escaped, tables, earlier = _latex if latex else _markdown, [], _lines(known)
    lines_by_symbol = _lines(entries)
    for kind, heading in _KINDS.items():
        rows = [
            [f"${symbol}$" if latex else f"$`{symbol}`$", *map(escaped, cells[1:])]
            for symbol, cells in lines_by_symbol.items()
            if cells[0] == kind and earlier.get(symbol) != cells
        ]
        head = [heading, "Meaning", "Unit" * (kind != "index"), "Value" * (kind == "parameter")]
        if rows and latex:
            lines = [" & ".join(head) + r" \\ \hline \endhead", *(" & ".join(row) + r" \\" for row in rows)]
            tables.append("\n".join([rf"\begin{{longtable}}[l]{{{_COLUMNS}}}", *lines, r"\end{longtable}"]))
        elif rows:
            width = len(list(filter(None, head)))
            tables.append("\n".join(f"| {' | '.join(row[:width])} |" for row in [head, ["---"] * 4, *rows]))
    return "\n\n".join(tables)


def _lines(entries: Iterable[Entry]) -> dict[str, list[str]]:
    """Each symbol's kind, meaning, unit and range of values."""
    uses: dict[str, list[Quantity]] = {}
    for each in (each for entry in entries for each in entry.quantities):
        uses.setdefault(each.symbol, []).append(each)
    lines = {}
    for symbol, own in uses.items():
        each = max(own, key=lambda each: (bool(each.unit), bool(each.description)))
        arrays = [use.values for use in own if use.values is not None and "to" not in use.values.attrs]
        numbers = np.concatenate([[], *(array.values.ravel() for array in arrays)])
        ends = (numbers.min(), numbers.max()) if each.kind == "parameter" and numbers.size else ()
        meaning = ": ".join(filter(None, [each.name, each.description]))
        figures = dict.fromkeys(f"{end + 0.0:.4g}".replace("inf", "∞") for end in ends)
        lines[symbol] = [each.kind, meaning, each.unit, " to ".join(figures)]
    return lines


def _heading(text: str, depth: int, latex: bool) -> str:
    if latex:
        return rf"\{'sub' * (depth - 1)}section*{{{_latex(text)}}}"
    return f"{'#' * depth} {_markdown(text)}"


def _as_latex(entry: Entry) -> str:
    head = " ".join([rf"\textbf{{{_latex(entry.name)}}}{_about(entry, _latex)}.", *map(_latex, entry.notes)])
    return f"{head}\n\\begin{{equation}}\n{_body(entry)}\n\\end{{equation}}"


def _about(entry: Entry, escaped: Callable[[str], str]) -> str:
    unit = f" ({entry.traits.unit})" if entry.traits.unit not in ("", "1") else ""
    return escaped(unit + (f": {entry.traits.description}" if entry.traits.description else ""))


def _body(entry: Entry) -> str:
    several = "\n" in entry.equation
    return f"\\begin{{aligned}}\n& {entry.equation}\n\\end{{aligned}}" if several else entry.equation


def _markdown(text: str) -> str:
    """Text with Markdown's signs escaped. An underscore inside a word is none."""
    return re.sub(r"[\\`*\[\]<>$&|#~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", re.sub(r"\s", " ", text))


def _latex(text: str) -> str:
    special = r"[\\^~<>|∞−≤≥_%&#${}]|(?<=\w)\("
    return re.sub(special, lambda found: _IN_LATEX.get(found[0], "\\" + found[0]), re.sub(r"\s", " ", text))
