"""A formula as LaTeX."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from ecopt.equations.algebra import addends
from ecopt.equations.formula import ELEMENTWISE, RELATIONS, Derived, attrs_of
from ecopt.equations.matching import Binding
from ecopt.equations.notation import figure_in_math, reference
from ecopt.equations.parameters import reduced
from ecopt.equations.symbols import Quantity, Symbols, indexed, name_in_math
from ecopt.program.program import Family

_UNITS = {"kw": "kW", "kwh": "kWh", "kva": "kVA", "kvar": "kvar", "ohm": "ohm", "pu": "pu", "hours": "h"}


@dataclass(frozen=True)
class Typesetter:
    """Writes one formula, and collects the quantities that it has `used` for the nomenclature."""

    formula: Binding
    symbols: Symbols
    used: list[Quantity] = field(default_factory=list)
    instead: Mapping[str, str] = field(default_factory=dict)  # what stands for an index, such as t-1

    def parts(self, node: ast.expr) -> list[str]:
        """The pieces between which a line may break."""
        if isinstance(node, ast.Compare):
            parts = self.parts(node.left)
            for op, side in zip(node.ops, node.comparators, strict=True):
                first, *rest = self.parts(side)
                parts += [f"{RELATIONS[type(op)]} {first}", *rest]
            return parts
        first, *rest = (f"{'+' if sign > 0 else '-'} {self.product(each)}" for sign, each in addends(node))
        return [first.removeprefix("+ "), *rest]

    def whole(self, node: ast.expr) -> str:
        return " ".join(self.parts(node))

    def for_all(self, family: Family, key: str) -> str:
        """The indexes of the equation `key`. If it lacks some of their labels, their range or their set."""
        whole = {str(index.name): self.symbols.labels.get(index.name, index) for index in family.coords}
        exists = xr.DataArray((family.grid() >= 0) * 1.0, family.coords)
        exists = reduced(exists.reindex(whole, fill_value=0.0))
        domains, places = {dim: self._letter(dim) for dim in whole}, np.flatnonzero(exists)
        dims = [str(dim) for dim in exists.dims]
        if len(dims) == 1 and (np.diff(places) == 1).all() and whole[dims[0]].dtype.kind in "iuM":
            ends = dict.fromkeys(self._label(dims[0], label) for label in whole[dims[0]][places[[0, -1]]])
            domains[dims[0]] += " = " + r" \dots ".join(ends)
        elif dims:
            symbol, own = rf"\mathcal{{S}}^{{({reference(key)})}}", ",".join(map(domains.pop, dims))
            self.used.append(Quantity("index", symbol, "", "", f"where {key} applies", exists))
            domains[""] = rf"{own if len(dims) == 1 else f'({own})'} \in {symbol}"
        return rf"\qquad \forall\, {','.join(domains.values())}" if domains else ""

    def starts(self, in_periods: bool) -> tuple[list[str], list[str]]:
        """For each `previous`, the equation of what stands before the first step, or else a note."""
        equations, notes, formula = [], [], self.formula
        for node in ast.walk(formula.tree):
            match node:
                case ast.Call(ast.Name("previous"), [inner, *given]):
                    cyclic = np.isnan(formula.value(given[0])) if given and formula.declared else not given
                    if not given and in_periods:
                        notes.append("Before a period's first step stands its last step.")
                    elif np.any(cyclic) and not np.all(cyclic):
                        notes.append("Before the first step stands the initial value, or else the last step.")
                    else:
                        last = self._with("time", "T")
                        start = last.whole(inner) if np.any(cyclic) else self.whole(given[0])
                        equations.append(f"{self._with('time', '0').whole(inner)} = {start}")
        return list(dict.fromkeys(equations)), list(dict.fromkeys(notes))

    def product(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(int() | float() as number):
                return figure_in_math(number)
            case ast.Name(name):
                symbol, value = self._named(name)
                return indexed(symbol, (self._index(str(dim)) for dim in value.dims))
            case ast.BinOp(left, ast.Mult(), right) | ast.Call(ast.Name("only"), [right, left]):
                first, second = self.product(left), self.product(right)
                first = rf"\left({first}\right)" if first.startswith(r"\sum") else first
                return first + (r" \cdot " if second[0].isdigit() else r" \, ") + second
            case ast.BinOp(left, ast.Div(), right):
                return rf"\frac{{{self.whole(left)}}}{{{self.whole(right)}}}"
            case ast.BinOp(left, ast.Pow(), right):
                base = self.product(left)
                plain = base.startswith(r"\left(") or ("^" not in base and isinstance(left, ast.Name))
                plain = plain and not (isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult))
                return (base if plain else rf"\left({base}\right)") + f"^{{{self.whole(right)}}}"
            case ast.Call(ast.Name("sqrt"), [inner]):
                return rf"\sqrt{{{self.whole(inner)}}}"
            case ast.Call(ast.Name("abs"), [inner]):
                return rf"\left\lvert {self.whole(inner)} \right\rvert"
            case ast.Call(ast.Name(function), arguments) if function in ELEMENTWISE:
                return rf"\{function}\left({', '.join(map(self.whole, arguments))}\right)"
            case ast.Call(ast.Name(function), [inner, *rest]):
                return self._call(function, inner, rest)
        return rf"\left({self.whole(node)}\right)"

    def _call(self, function: str, inner: ast.expr, rest: list[ast.expr]) -> str:
        names = [getattr(each, "id", "") for each in rest]
        match function:
            case "exactly":
                return self.product(inner)
            case "sum":
                letters = {dim: self._unused_letter(dim) for dim in names}
                within = replace(self, instead={**self.instead, **letters})
                return indexed(r"\sum", letters.values()) + f" {within.product(inner)}"
            case "holds":
                return rf"\left[{self.whole(inner)}\right]"
            case "is":
                to = (label := self.formula.named(ast.unparse(inner))).attrs["to"]
                return rf"\left[{self._index(to)} = {self._label(to, label.values[()])}\right]"
            case "previous" | "before" | "next":
                dim = "time" if function == "previous" else names[0]
                return self._shifted(dim, "+1" if function == "next" else "-1").product(inner)
            case "ahead":
                lag = self._letter("lag")
                return rf"\sum_{{{lag}}} {self._shifted('time', f'+{lag}').product(inner)}"
            case "lagged":
                lag = self._letter("lag")
                earlier = self._shifted("time", f"-{lag}").product(inner)
                return rf"\sum_{{{lag}}} {self.product(rest[0])} \, {earlier}"
        symbol, labels = self._named(names[0])
        to = labels.attrs["to"]
        if not labels.ndim:
            return self._with(to, self._label(to, labels.values[()])).product(inner)
        dim = str(labels.dims[0])
        if function == "at":
            index = self._index(dim)
            return self._with(to, f"{symbol}({index})" if symbol else index).product(inner)
        if not symbol:
            return self._with(dim, self._index(to)).product(inner)
        own = self._unused_letter(dim) + ("'" if dim == to else "")
        return rf"\sum_{{{own}:\, {symbol}({own}) = {self._index(to)}}} {self._with(dim, own).product(inner)}"

    def _named(self, key: str) -> tuple[str, xr.DataArray]:
        """A name's symbol and its value. One label, or a map of each label to itself, has no symbol."""
        value, source = self.formula.named(key), self.formula.source(key)
        kind, attrs = "parameter", value.attrs
        if isinstance(source, Family | Derived):
            kind, attrs = "variable", attrs_of(source.traits) if isinstance(source, Family) else source.attrs
        name, usual = attrs.get("symbol_of") or key, attrs.get("symbol", "")
        if "to" in attrs and (not value.ndim or np.array_equal(value, value[value.dims[0]])):
            return "", value
        if name == "pi" or usual.startswith("F^"):  # the nomenclature has neither π nor costs
            return usual or r"\pi", value
        symbol = self.symbols.of(name, None if isinstance(source, Family) else value, usual)
        letters = [self._letter(str(dim)) for dim in value.dims]
        shown = f"{symbol}({letters[0]})" if "to" in attrs else indexed(symbol, letters)
        unit = attrs.get("units", _UNITS.get(name.rpartition("_")[2], ""))
        self.used.append(Quantity(kind, shown, name, unit, attrs.get("long_name", ""), value))
        return symbol, value

    def _letter(self, dim: str) -> str:
        letter = self.symbols.letter(dim)
        if "'" not in dim:
            self.used.append(Quantity("index", letter, dim))
        return letter

    def _unused_letter(self, dim: str) -> str:
        """A letter to sum over, with a prime if another index is given by it."""
        letter = self._letter(dim)
        taken = (re.findall(r"[^()+-]+", text) for other, text in self.instead.items() if other != dim)
        return f"{letter}'" if any(letter in each for each in taken) else letter

    def _label(self, dim: str, label: object) -> str:
        """One label as an index. A step goes by its number."""
        if dim == "time":
            step = int(self.symbols.labels[dim].get_indexer([label])[0]) + 1
            return "T" if step == len(self.symbols.labels[dim]) > 1 else str(step)
        return str(label) if isinstance(label, int | np.integer) else name_in_math(str(label))

    def _index(self, dim: str) -> str:
        return self.instead.get(dim, self._letter(dim))

    def _with(self, dim: str, text: str) -> "Typesetter":
        return replace(self, instead={**self.instead, dim: text})

    def _shifted(self, dim: str, offset: str) -> "Typesetter":
        return self._with(dim, self._index(dim) + offset)
