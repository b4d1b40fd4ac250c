"""The unit that a file states for a column."""

import re

import pandas as pd

from ecopt.arrays import Ints
from ecopt.errors import InputError, listed
from ecopt.files.series.layouts import Layout, fitting
from ecopt.files.tables.cells import fold, plain
from ecopt.files.tables.kinds import Kind
from ecopt.files.tables.table import SeriesTable
from ecopt.files.tables.units import CURRENCIES, as_unit, units_in, without_unit

_UNIT_COLUMNS = {"unit", "units", "uom", "eenheid", "enhet", "enhed", "einheit", "unite", "unita", "unidad"}


def stated_unit(table: SeriesTable, layout: Layout, column: int, rows: Ints, typed: set[str]) -> str | None:
    """The unit on which cells, a column of units and the header agree, or else that of layout or titles."""
    name = table.names[column]
    # In a table of several series, a lone "W" is a name.
    is_name = len(name) <= 2 and len(table.of_kind(Kind.NUMBER)) != 1 and name[0] not in "kK"
    found, currencies = {*typed, *(() if is_name else units_in(name))}, set()
    labelled: list[str] = []
    for other in table.of_kind(Kind.TEXT):
        first = table.cells[rows[0], other]
        if fold(table.names[other]) in _UNIT_COLUMNS or (as_unit(first) and len(first.strip()) > 1):
            texts = {text.strip() for text in pd.unique(table.cells[rows, other])} - {""}
            found |= {as_unit(text) or text for text in texts}
        elif without_unit(first) != first and len(pd.unique(table.cells[rows, other])) == 1:
            labelled += units_in(first)  # a long table's "Offtake (kWh)"
        elif fold(table.names[other]) == "currency":
            currencies = {text.strip().upper() for text in pd.unique(table.cells[rows, other])}
    unit = _only(found) or _of_layout(layout, name) or _only(set(labelled) or _in_remarks(table, name))
    if unit == "?":
        hint = 'give unit, such as "NOK/kWh", and for øre or cents also scale = 0.01'
        raise InputError(f"'{name}' is a price in an unclear currency; {hint}")
    if unit is not None and as_unit(unit) is None:
        raise InputError(f"'{name}' is in '{unit}', which is no power, energy or price; give unit")
    others = {each for each in currencies if re.fullmatch(CURRENCIES, each) and unit and each not in unit}
    if others:
        raise InputError(f"'{name}' is in {unit}, but its rows say {listed(sorted(others))}; give unit")
    return unit


def _only(units: set[str]) -> str | None:
    if len(units) > 1:
        raise InputError(f"states several units, {listed(sorted(units))}; give unit, or pick rows with where")
    return next(iter(units), None)


def _of_layout(layout: Layout, name: str) -> str | None:
    for pattern, unit in sorted(layout.units.items(), key=lambda item: item[0] != name):
        if match := fitting(pattern, name):
            stated = unit.replace("\\1", (match.groups("") or ("",))[0].upper())
            return as_unit(stated) or stated
    return None


def _in_remarks(table: SeriesTable, name: str) -> set[str]:
    """The units in titles, as in "in EUR/MWh", "(kWh)" or "Unit: W". A "5 kW" there is a size."""
    if re.search(r"[\[(].*[\])]|(?i:kvar|kva\b)", name):  # it has a unit of its own, such as °C
        return set()
    found = set()
    for cell in (cell for remark in table.remarks for cell in plain(remark).split("\t")):
        for phrase in [cell, *re.findall(r"(?:\bin |\ben |[\[(]|: )([^\s\d,;\])]+)", cell)]:
            found.add(as_unit(phrase))
    return {unit for unit in found if unit}
