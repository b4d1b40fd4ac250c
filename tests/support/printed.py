"""Solves a model from its printed LaTeX and the values of its nomenclature alone.

Equations become Python over plain dictionaries, cell by cell, as a reader would follow them.
"""

import itertools
import math
import re

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ecopt.equations.notation import reference

FUNCTIONS = {"min": min, "max": max, **{name: getattr(math, name) for name in ("cos", "sin", "exp", "log")}}
RELATIONS = {"=": (0, 0), r"\le": (-np.inf, 0), r"\ge": (0, np.inf)}


class Linear(dict):
    """Coefficients by variable and labels, and the constant under None."""

    def __add__(self, other):
        other = other if isinstance(other, Linear) else {None: other}
        return Linear({key: self.get(key, 0) + other.get(key, 0) for key in {**self, **other}})

    def __mul__(self, factor):
        assert not isinstance(factor, Linear)
        return Linear({key: each * factor for key, each in self.items() if factor})

    __radd__, __rmul__ = __add__, __mul__


class Reader:
    def __init__(self, entries, labels):
        """`labels` are those of each dimension. Steps count from 1."""
        self.time = {np.datetime64(step, "ns"): n for n, step in enumerate(labels.get("time", ()), 1)}
        self.labels = {dim: self._plain(dim, index) for dim, index in labels.items()}
        self.dims, self.tables, self.defined, self.starts, self.columns = {}, {}, {}, {}, {}
        self.point = {None: 1}  # the last solution
        quantities = [each for entry in entries for each in entry.quantities]
        self.dims = {each.symbol: each.name for each in quantities if each.kind == "index" and each.name}
        for each in (each for each in quantities if each.kind != "variable" and each.values is not None):
            array, to = each.values, each.values.attrs.get("to")
            indexes = [self._plain(dim.rstrip("'"), array.get_index(dim)) for dim in array.dims]
            self.labels = dict(zip(array.dims, indexes, strict=True)) | self.labels
            values = self._plain(to, array.values.ravel()) if to else array.values.ravel().tolist()
            table = self.tables.setdefault(self._head(each.symbol, array.ndim, to), {})
            table |= dict(zip(itertools.product(*indexes), values, strict=True))
        self.heads = {
            *self.tables,
            *(self._head(q.symbol, q.values.ndim) for q in quantities if q.kind == "variable"),
        }
        self.heads |= {entry.equation.split(" = ")[0] for entry in entries if entry.kind == "cost"}

    def solve(self, entries, goal):
        """The optimum of the entry `goal`. Products that must be 0 are left out.

        Other products are their tangents at the last solution, so a repeated call is Newton's method.
        """
        integers, limits, statements, self.columns = set(), [], [], {}
        self._define(entries)
        for entry in entries:
            first, domain, starts = self._lines(entry)
            if entry.kind == "variable":
                found = (
                    each for each in entry.quantities if each.kind == "variable" and each.name == entry.name
                )
                head, rest = self._split(next(found).symbol)
                for cell in self._cells(domain):
                    key = (head, *(cell[letter] for letter in self._parts(rest[2:-1])))
                    self.columns[key] = len(self.columns)
                    integers |= {key} if "integer" in first else set()
                statements.append((re.sub(r"\\quad \\text\{\w+\}", "", first), domain, []))
            elif entry.kind == "constraint" and " or " not in entry.name:
                statements.append((first, domain, starts))
        for text, domain, starts in statements:
            for cell in self._cells(domain):
                self.starts = starts
                limits += self._relations(text, cell)
        return self._optimum(goal, limits, integers)

    def solve_dual(self, entries):
        """The optimum of the one follower's dual, subject to stationarity and the multipliers' signs."""
        self._define(entries)
        self.columns, limits = {}, []
        for entry in (each for each in entries if each.kind == "kkt" or each.kind == "dual"):
            for each in (each for each in entry.quantities if each.name.startswith("multiplier")):
                own = next(e for e in entries if f"({reference(e.key)})" in each.symbol)
                head, rest = self._split(each.symbol)
                for cell in self._cells(self._lines(own)[1]):
                    key = (head, *(cell[letter] for letter in self._parts(rest[2:-1])))
                    self.columns.setdefault(key, len(self.columns))
                    limits += [] if "lambda" in head else [(Linear({key: 1}), RELATIONS[r"\ge"])]
        for text, domain, _ in (
            self._lines(each) for each in entries if each.name.startswith("stationarity")
        ):
            limits += (row for cell in self._cells(domain) for row in self._relations(text, cell))
        return self._optimum(next(each for each in entries if each.kind == "dual"), limits)

    def _lines(self, entry):
        """An equation, its domain, and the equations of what stands before the first step."""
        first, *starts = (
            each.strip() for each in re.sub(r"\\\\\n& \\quad", "", entry.equation).split("\\\\\n&")
        )
        return (*first.partition(r"\qquad \forall\,")[::2], starts)

    def _define(self, entries):
        for first, domain, starts in (
            self._lines(each) for each in entries if each.kind in ("cost", "definition")
        ):
            left, right = first.split(" = ", 1)
            head, rest = self._split(left)
            self.tables.pop(head, None)  # a parameter with a definition is computed from that
            self.defined[head] = (self._parts(rest[2:-1]), right, list(self._cells(domain)), starts)

    def _optimum(self, goal, limits, integers=()):
        verb, text = re.sub(r"\\\\\n& \\quad", "", goal.equation).split(r"\;")
        sign, cost = -1 if "max" in verb else 1, Linear() + self._value(text, {})
        matrix = np.array([self._vector(row) for row, _ in limits])
        lower, upper = np.array([np.subtract(ends, row.get(None, 0)) for row, ends in limits]).T
        found = milp(
            sign * self._vector(cost),
            constraints=LinearConstraint(matrix, lower, upper),
            integrality=[key in integers for key in self.columns],
            bounds=Bounds(-np.inf, np.inf),
            options={"mip_rel_gap": 0},
        )
        assert found.success, found.message
        self.point |= dict(zip(self.columns, found.x, strict=True))
        return sign * found.fun + cost.get(None, 0)

    def _relations(self, text, cell):
        self.text = text.strip()
        left = self._sum(cell)
        while self.text:
            relation = next(each for each in RELATIONS if self._eat(each))
            right = self._sum(cell)
            if all(isinstance(each, Linear) or math.isfinite(each) for each in (left, right)):
                yield Linear() + left + -1 * right, RELATIONS[relation]
            left = right

    def _value(self, text, cell):
        outer, self.text = getattr(self, "text", ""), text.strip()
        value = self._sum(cell)
        assert not self.text, self.text
        self.text = outer
        return value

    def _sum(self, cell):
        total = (-1 if self._eat("-") else 1) * self._product(cell)
        while sign := 1 if self._eat("+") else -1 if self._eat("-") else 0:
            total = total + sign * self._product(cell)
        return total

    def _product(self, cell):
        if self._eat(r"\sum_"):
            over, _, condition = self._group().partition(r":\,")
            text, letters, total = self.text, self._parts(over), 0
            for labels in itertools.product(*(self.labels[self.dims[each.rstrip("'")]] for each in letters)):
                self.text, inner = text, cell | dict(zip(letters, labels, strict=True))
                term = self._product(inner)
                if not condition or len({self._index(each, inner) for each in condition.split("=")}) == 1:
                    total = total + term
            return total
        value = self._factor(cell)
        if self._eat("^"):
            power = self._value(self._group(), cell)
            value = self._times(value, value) if power == 2 else value**power
        if not (self._eat(r"\,") or self._eat(r"\cdot")):
            return value
        return self._times(value, self._product(cell))

    def _times(self, first, second):
        if not (isinstance(first, Linear) and isinstance(second, Linear)):
            return 0 if 0 in (first, second) else first * second
        a, b = (sum(c * self.point.get(key, 0) for key, c in each.items()) for each in (first, second))
        return a * second + b * first + -a * b

    def _factor(self, cell):
        if number := re.match(r"[\d.]+", self.text):
            self._eat(number[0])
            return float(number[0])
        if self._eat(r"\frac"):
            above, below = (self._value(self._group(), cell) for _ in range(2))
            return above / below if below else 0
        if self._eat(r"\left["):
            inside = self.text[: self.text.index(r"\right]")]
            self._eat(inside + r"\right]")
            left, relation, right = re.split(r" (=|<|>|\\le|\\ge) ", inside)
            read = self._index if left in cell else self._value
            left, right = read(left, cell), read(right, cell)
            return float(
                {"=": left == right, "<": left < right, ">": left > right, r"\le": left <= right}.get(
                    relation, left >= right
                )
            )
        function = next((each for name, each in FUNCTIONS.items() if self._eat(rf"\{name}\left(")), None)
        if function or self._eat(r"\left("):
            values = [self._sum(cell)]
            while self._eat(","):
                values.append(self._sum(cell))
            assert self._eat(r"\right)"), self.text
            return function(*values) if function else values[0]
        for name, constant in ((r"\pi", math.pi), (r"\infty", math.inf)):
            if self._eat(name):
                return constant
        head, self.text = self._split(self.text)
        letters = self._parts(self._group()) if self._eat("_") else []
        self.text = self.text.strip()
        return self._quantity(head, letters, cell)

    def _quantity(self, head, letters, cell):
        labels = tuple(self._index(each, cell) for each in letters)
        for left, right in (each.split(" = ") for each in self.starts):
            own, rest = self._split(left)
            if own == head and labels[(given := self._parts(rest[2:-1])).index("0")] == 0:
                return self._value(
                    right, cell | {a: b for a, b in zip(given, labels, strict=True) if a != "0"}
                )
        if head in self.defined:
            own, text, cells, starts = self.defined[head]
            inner, outer, self.starts = dict(zip(own, labels, strict=True)), self.starts, starts
            value = self._value(text, inner) if inner in cells else 0
            self.starts = outer
            return value
        if head in self.tables:
            return self.tables[head].get(labels, 0)
        return Linear({(head, *labels): 1} if (head, *labels) in self.columns else {})

    def _index(self, text, cell):
        if (text := text.strip()) in cell:
            return cell[text]
        if shifted := re.fullmatch(r"(.+)([+-])(\w)", text):
            return self._index(shifted[1], cell) + int(f"{shifted[2]}1") * self._index(shifted[3], cell)
        if text.endswith(")"):
            head, rest = self._split(text)
            return self.tables[head].get((self._index(rest[1:-1], cell),))
        return len(self.time) if text == "T" else int(text) if text.isdigit() else text[8:-1]

    def _cells(self, domain):
        parts = []
        for each in self._parts(domain):
            letters, _, among = each.partition(r"\in ")
            letters, _, ends = letters.partition("=")
            letters = self._parts(letters.strip(" ()"))
            labels = [(label,) for label in self.labels[self.dims[letters[0]]]]
            if among:
                labels = [key for key, inside in self.tables[among].items() if inside]
            elif ends:
                ends = [self._index(end, {}) for end in ends.split(r"\dots")]
                labels = [(label,) for (label,) in labels if ends[0] <= label <= ends[-1]]
            parts.append([dict(zip(letters, key, strict=True)) for key in labels])
        return ({k: v for each in cell for k, v in each.items()} for cell in itertools.product(*parts))

    def _vector(self, linear):
        vector = np.zeros(len(self.columns))
        for key in linear.keys() - {None}:
            vector[self.columns[key]] = linear[key]
        return vector

    def _split(self, text):
        """The longest symbol that the text starts with, and the rest. Braces may guard an underscore."""
        fitting = [
            (head, shown) for head in self.heads for shown in (head, f"{{{head}}}") if text.startswith(shown)
        ]
        head, shown = max(fitting, key=lambda each: len(each[1]))
        return head, text[len(shown) :].rstrip()

    def _eat(self, token):
        self.text = self.text.lstrip()
        found = self.text.startswith(token) and not (token == r"\le" and self.text.startswith(r"\left"))
        self.text = self.text[len(token) :].lstrip() if found else self.text
        return found

    def _group(self):
        end = int(np.flatnonzero(np.cumsum([(each == "{") - (each == "}") for each in self.text]) == 0)[0])
        inside, self.text = self.text[1:end], self.text[end + 1 :]
        return inside

    def _plain(self, dim, labels):
        return [self.time[np.datetime64(each, "ns")] if dim == "time" else each for each in labels]

    @staticmethod
    def _head(symbol, dims, to=None):
        if to or not dims or symbol.startswith(r"\mathcal{S}"):
            return symbol[: symbol.rindex("(")] if to else symbol
        head = symbol[: symbol.rindex("_{")]
        return head[1:-1] if re.fullmatch(r"\{.*(?<!\\)_.*\}", head) else head

    @staticmethod
    def _parts(text):
        return [each.strip() for each in re.split(r",(?![^(]*\))", text) if each.strip()]
