"""Results and models in a notebook: plain HTML in the notebook's own colours, with no script."""

from typing import Any

from ecopt.outcome.data import ResultData
from ecopt.report.answer import figures, lead_of
from ecopt.report.assumptions import assumptions
from ecopt.report.markup import checks_table, folded, lead, messages, table, tag, wrap
from ecopt.report.tables import Cells, cells_of
from ecopt.report.words import currency_of, extent, table_title

_MOST_ROWS = 30
_STYLE = """<style>
.ecopt td, .ecopt th { text-align: left !important; padding: 2px 8px }
.ecopt .number { text-align: right !important }
.ecopt .scroll { overflow-x: auto }
.ecopt .verdict { font-weight: bold }
.ecopt .warn { color: #b9791a }
.ecopt .good { color: #2e9470 }
.ecopt .bad { color: #d9534f }
.ecopt summary { cursor: pointer; display: list-item }
</style>"""


def result_html(result: ResultData) -> str:
    about = " · ".join([*extent(result), f"{result.seconds:.2f} s"])
    parts = [lead(lead_of(result)), tag("p", about), messages(result)]
    if rows := figures(result):
        parts.append(folded("Indicators", table(Cells(["", "Value", "Unit"], rows)), shown=True))
    if stated := list(assumptions(result).items()):
        parts.append(folded("Assumptions", table(Cells(["", ""], stated, 2))))
    if result.checks:
        parts.append(folded("Checks", checks_table(result), shown=not result.ok))
    if result.bills:
        bills = [(name, f"{bill:,.2f}") for name, bill in list(result.bills.items())[:_MOST_ROWS]]
        shown = table(Cells(["Member", f"Bill, {currency_of(result)}"], bills))
        parts.append(folded(f"Bills ({len(bills)} of {len(result.bills):,})", shown))
    for title, frame in result.tables.items():
        parts.append(folded(table_title(title, result), table(cells_of(frame, _MOST_ROWS, result, title))))
    if result.schedule is not None:
        variables = [
            (name, _shape(each.sizes), each.attrs.get("units", ""), each.attrs.get("long_name", ""))
            for name, each in result.data.items()
        ]
        parts.append(folded("Variables in .data", _families(variables)))
    return wrap("div", [_STYLE, *parts], "ecopt")


def model_html(m: Any) -> str:
    """Each family with its size, unit and description, and the two ledgers. It reads no ledger's sum."""
    variables = [
        (name, _shape(each.labels.sizes), *_unit_and_description(m.stated.column_traits.get(name)))
        for name, each in m.linopy.variables.data.items()
    ]
    constraints = [
        (name, _shape(each.coord_sizes), *_unit_and_description(m.stated.row_traits.get(name)))
        for name, each in m.linopy.constraints.data.items()
    ]
    goal = "minimises its cost"
    if m.stated.goal is not None:
        goal = "minimises its goal" if m.stated.goal[0] > 0 else "maximises its goal"
    size = f"{m.linopy.nvars:,} variables and {m.linopy.ncons:,} constraints"
    parts = [wrap("p", tag("strong", f"A model of {size} that {goal}"))]
    listed = {
        "Blocks": m.blocks,
        "Levels": getattr(m, "levels", ()),
        "Power ledger": m.power.entries,
        "Money ledger": m.stated.money.terms,
    }
    if m.case is not None:
        parts.append(tag("p", repr(m.case).strip("<>")))
    parts += [tag("p", f"{title}: {', '.join(names)}") for title, names in listed.items() if names]
    families = {"Variables": variables, "Constraints": constraints}
    parts += [folded(title, _families(rows), shown=True) for title, rows in families.items() if rows]
    return wrap("div", [_STYLE, *parts], "ecopt")


def _unit_and_description(traits: Any) -> tuple[str, str]:
    return ("", "") if traits is None else (traits.unit, traits.description)


def _shape(sizes: Any) -> str:
    return " × ".join(f"{dim} ({size:,})" for dim, size in sizes.items())


def _families(rows: list[Any]) -> str:
    return table(Cells(["Name", "Dimensions", "Unit", "Description"], [[*map(str, row)] for row in rows], 4))
