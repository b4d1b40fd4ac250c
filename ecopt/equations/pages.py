"""A model's numbered equations and their nomenclature, as a Markdown page or a LaTeX document."""

import re
from collections.abc import Callable, Iterable, Mapping

from ecopt.equations.notation import Entry, figure, reference
from ecopt.equations.symbols import Quantity

LEGEND = (
    "A variable is 0 where it does not exist, and a row is left out where it does not apply. T is the last "
    "step. Data with no name is a sans-serif letter with the number of its equation, and may hold an initial "
    "value. An index such as month(t) is the one label that goes with t, and a starred one is a fixed label."
)
TITLES = {"goal": "Objectives", "cost": "Costs", "constraint": "Constraints", "variable": "Bounds"}
TITLES |= {"dual": "Dual problems", "kkt": "KKT conditions"}

_KINDS = {"index": "Indexes", "variable": "Variables", "parameter": "Parameters"}
_IN_LATEX = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_IN_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "∞": r"$\infty$"}
_IN_LATEX |= {"_": r"\_\allowbreak{}", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$"}
_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath,longtable,array}
\usepackage[margin=2cm]{geometry}
\setlength{\parindent}{0pt}
\renewcommand{\arraystretch}{1.35}"""
_COLUMNS = "l" + "".join(rf">{{\raggedright\arraybackslash}}p{{{cm}cm}}" for cm in (5.8, 1.8, 3.4))


def document(models: Mapping[str, list[Entry]], *, latex: bool = False) -> str:
    """Each model's entries under its title. Their numbers run through the document."""
    parts, count = [], 0
    for title, entries in models.items():
        entries = sorted(entries, key=lambda entry: list(TITLES).index(entry.kind))
        lines = [_heading(title, 1, latex), LEGEND]
        for kind, heading in TITLES.items():
            if own := [entry for entry in entries if entry.kind == kind]:
                lines += [_heading(heading, 2, latex), *map(_as_latex if latex else as_markdown, own)]
        lines += [_heading("Nomenclature", 2, latex), nomenclature(entries, latex=latex)]
        parts.append(numbered("\n\n".join(lines), entries, count))
        count += len(entries)
    if latex:
        parts = [_PREAMBLE, r"\begin{document}", *parts, r"\end{document}"]
    return "\n\n".join(parts) + "\n"


def numbered(text: str, entries: list[Entry], before: int = 0) -> str:
    numbers = {reference(entry.key): str(number) for number, entry in enumerate(entries, before + 1)}
    return re.sub(r"\0\d+\0", lambda found: numbers.get(found[0], "?"), text)


def as_markdown(entry: Entry) -> str:
    head = f"**{_markdown(entry.name)}**{_about(entry, _markdown)}"
    equation = f"```math\n{_body(entry)} \\qquad ({reference(entry.key)})\n```"
    return "\n\n".join(filter(None, [head, equation, " ".join(map(_markdown, entry.notes))]))


def nomenclature(entries: Iterable[Entry], *, latex: bool = False, figures: bool = True) -> str:
    known: dict[str, Quantity] = {}
    for each in (each for entry in entries for each in entry.quantities):
        if each.symbol not in known or (each.description and not known[each.symbol].description):
            known[each.symbol] = each
    escaped, tables = _latex if latex else _markdown, []
    for kind, heading in _KINDS.items():
        rows = [
            [f"${each.symbol}$" if latex else f"$`{each.symbol}`$", *map(escaped, _cells(each, figures))]
            for each in known.values()
            if each.kind == kind
        ]
        head = [heading, "Meaning", "Unit" * (kind != "index"), "Value" * (kind == "parameter" and figures)]
        if rows and latex:
            lines = [" & ".join(head) + r" \\ \hline \endhead", *(" & ".join(row) + r" \\" for row in rows)]
            tables.append("\n".join([rf"\begin{{longtable}}[l]{{{_COLUMNS}}}", *lines, r"\end{longtable}"]))
        elif rows:
            width = len(list(filter(None, head)))
            tables.append("\n".join(f"| {' | '.join(row[:width])} |" for row in [head, ["---"] * 4, *rows]))
    return "\n\n".join(tables)


def _cells(each: Quantity, figures: bool) -> list[str]:
    span = " to ".join(dict.fromkeys(map(figure, each.span))) if figures and each.span else ""
    return [": ".join(filter(None, [each.name, each.description])), each.unit, span]


def _heading(text: str, depth: int, latex: bool) -> str:
    return (
        rf"\{'sub' * (depth - 1)}section*{{{_latex(text)}}}" if latex else f"{'#' * depth} {_markdown(text)}"
    )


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
    """An underscore inside a word means nothing to Markdown."""
    return re.sub(r"[\\`*\[\]<>$&|#~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", re.sub(r"\s", " ", text))


def _latex(text: str) -> str:
    return re.sub(
        r"[\\^~<>|∞−≤≥_%&#${}]",
        lambda found: _IN_LATEX.get(found[0], "\\" + found[0]),
        re.sub(r"\s", " ", text),
    )
