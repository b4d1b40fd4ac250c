"""The formula of each row, bound, cost and goal, from the trace of the calls that stated it."""

import ast
import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from typing import Any, cast

import linopy as lp
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from ecopt.equations.algebra import applied, expanded, is_zero, minus, names_in, plus, signed, summed, times
from ecopt.equations.cones import function_of, on_cones
from ecopt.equations.formula import Derived
from ecopt.equations.from_matrix import on_cells, row_of, terms_of, total_of
from ecopt.equations.matching import Binding
from ecopt.equations.parameters import Parameters, covers, name_in, reduced
from ecopt.equations.source import Source
from ecopt.equations.symbols import barred, cost_symbol
from ecopt.model.affine import Affine
from ecopt.model.core import ModelCore
from ecopt.model.internals import indexes_of, row_data
from ecopt.model.quadratic import Quadratic
from ecopt.model.trace import Call
from ecopt.program.program import Program
from ecopt.program.rows import widened

_RELATIONS = {"<=": ast.LtE, ">=": ast.GtE, "=": ast.Eq, "==": ast.Eq}
_RELATIONS |= {"le": ast.LtE, "ge": ast.GtE, "eq": ast.Eq}
_REFLECTED = ("radd", "rsub", "rmul")
_DEMANDS = {
    "total": [("net_demand", "kW", "net demand of the community")],
    "by_member": [("member_demand", "kW", "net demand of a member")],
    "by_meter": [("meter_demand", "kW", "net demand at a meter")],
    "by_bus": [("bus_demand", "kW", "net demand at a bus"), ("reactive_bus_demand", "kvar", "its kvar")],
}
_DEMANDS["by_phase"] = _DEMANDS["by_bus"]
_OFFSET_SHARE = {
    "name": "offset_share",
    "long_name": "the part of an offset that is left in a step, or that is lost by the end of an occurrence",
}


class Statements:
    """The formulas of a model. A traced one is taken if the matrix confirms it, and else the matrix's."""

    def __init__(self, m: ModelCore, program: Program) -> None:
        self.m, self.program, self.parameters = m, program, Parameters(_all_labels(m, program))
        self.data, self._times = self.parameters.data, self.parameters.times
        drawn = np.random.default_rng(0).uniform(-1, 1, (3, len(program.cost)))
        drawn = np.where(program.lower == program.upper, program.lower, drawn)
        self.points = np.array([on_cones(point, program) for point in drawn])
        owners = (m, m.power, *m.levels.values())
        self._calls: list[Call] = [call for each in owners for call in vars(each).get("statements", ())]
        self._marks_subsets = False  # whether a selection of some labels is written out

    def row(self, name: str) -> ast.Compare:
        def comparisons(call: Call) -> Iterator[ast.expr]:
            row, sign = cast(ast.Compare, self._argument(call, 1, "lhs")), _given(call, 2, "sign")
            if sign is not None:
                row = ast.Compare(row, [_RELATIONS[sign]()], [self._argument(call, 3, "rhs")])
            yield row
            if self.m.stated.carried and isinstance(row, ast.Compare):
                offsets = self._offset_terms(name)
                yield ast.Compare(plus(row.left, offsets), row.ops, row.comparators)
                yield ast.Compare(minus(row.left, offsets), row.ops, row.comparators)

        family = self.program.rows[name]
        tree = self._confirmed({"add_constraints"}, name, comparisons, lambda each: each.is_row(family))
        parts = [] if tree is None else [self.data.get(key) for key in names_in(tree)]
        if tree is None or (len(parts) == 1 and isinstance(parts[0], Derived) and parts[0].tree is None):
            tree = row_of(family, self.program, self.parameters)
        return cast(ast.Compare, tree)

    def total(self, amount: Quadratic, cost: str | None = None) -> ast.expr:
        """The formula of the cost of this name, or else of a goal."""

        def sums(call: Call) -> Iterator[ast.expr]:
            yield self._summed(self._argument(call, 2, "amount") if cost else self._argument(call, 1, "goal"))

        functions = {"cost"} if cost else {"minimize", "maximize", "break_ties"}
        tree = self._confirmed(functions, cost, sums, lambda each: each.is_total(amount))
        return tree or total_of(amount, self.program, self.parameters)

    def bound(self, name: str, side: str, symbol: str) -> ast.expr | None:
        """A finite "lower" or "upper" bound. A local of our blocks is called after the variable."""
        family, place = self.program.columns[name], (1 if side == "lower" else 2, side)
        values = reduced(family.labelled(getattr(self.program, side)).where(family.grid() >= 0)).fillna(0)
        if np.isinf(values).all():
            return None
        tree = self._confirmed(
            {"add_variables"},
            name,
            lambda call: [self._argument(call, *place)],
            lambda each: each.is_bound(family, side, each.tree),
        )
        parts = [] if tree is None else [getattr(self.data.get(key), "attrs", {}) for key in names_in(tree)]
        title, about = f"{name}_{side}", {"units": family.traits.unit, "long_name": f"{side} bound of {name}"}
        about["symbol"] = barred(symbol, side)
        if isinstance(tree, ast.Name) and parts[0].get("local") and "definition" in parts[0]:
            return self.parameters.add(title, self.data[tree.id], **about, definition=parts[0]["definition"])
        undefined = any(each.get("local") and "definition" not in each for each in parts)
        if tree is not None and not (undefined and family.traits.block in self.m.stated.shipped):
            return tree
        if not values.ndim and values.item() in (0, 1):
            return ast.Constant(values.item())
        return self.parameters.add(title, values, **about)

    def definition(self, key: str) -> ast.expr:
        """The formula that defines a parameter, or a quantity that follows from the variables."""
        if not isinstance(source := self.data[key], Derived):
            return cast(ast.expr, source.attrs["definition"])
        if source.tree is not None and self._gives(source.tree, source.affine):
            return source.tree
        return terms_of(cast(Affine, source.affine), self.program, self.parameters)

    def binding(self, tree: ast.expr) -> Binding:
        return Binding(tree, self.data, self.program, self.points)

    def value(self, tree: ast.expr) -> xr.DataArray:
        return self.binding(tree).value(tree)

    def _gives(self, tree: ast.expr, expression: Any) -> bool:
        """Whether a formula has an expression's value in all of its cells."""
        return covers(self.value(tree), Affine.of(expression).evaluated(self.points[0]))

    def _confirmed(
        self,
        functions: set[str],
        name: str | None,
        trees_of: Callable[[Call], Iterable[ast.expr]],
        is_right: Callable[[Binding], bool],
    ) -> ast.expr | None:
        """The simplest formula of a statement. Masks and selections often go without saying."""
        calls = [call for call in self._calls if call.function in functions and name in (None, call.result)]
        for call, self._marks_subsets in itertools.product(reversed(calls), (False, True)):
            with suppress(LookupError, TypeError, ValueError):
                for tree in trees_of(call):
                    for each in (_Unmasked().visit(deepcopy(tree)), tree):
                        if is_right(self.binding(each)):
                            return cast(ast.expr, each)
        return None

    def _offset_terms(self, name: str) -> ast.expr:
        """What assembly has added to a row, so that it holds in each occurrence along `time.sequence`."""
        family, stated = self.program.rows[name], row_data(self.m.constraints[name]).terms
        added = self.program.matrix[family.positions] - widened(stated, len(self.program.cost))
        return terms_of(on_cells(family, added), self.program, self.parameters, **_OFFSET_SHARE)

    def _summed(self, tree: ast.expr) -> ast.expr:
        """The sum over all cells, term by term and with the weights of typical periods."""
        dims = sorted(self.value(tree).dims, key=lambda dim: dim == "time")
        terms = list(expanded(tree, self.parameters.is_data))
        if any(set(self.value(term).dims) != set(dims) for _, term in terms):
            terms = [(1, tree)]
        if "time" in dims and self.m.case is not None and self.m.time.weights:
            weight = self.parameters.weight(self.m.time.weight)
            terms = [(sign, self._times(weight, term)) for sign, term in terms]
        return plus(*(signed(sign, summed(term, dims)) for sign, term in terms))

    def _argument(self, call: Call, position: int, keyword: str = "") -> ast.expr:
        """The formula of an argument. `self` has the position 0, as has the model in a module's function."""
        source = Source.at(call.place)
        node = source.argument(call.function, position, keyword)
        return self._tree(_given(call, position, keyword), node, source)

    def _operands(self, call: Call) -> tuple[ast.expr, ast.expr]:
        """The formulas of the expression that an operator was called on, and of the other one."""
        source = Source.at(call.place)
        match source.node:
            case ast.BinOp(left, _, right) | ast.AugAssign(left, _, right):
                nodes = (right, left) if call.function in _REFLECTED else (left, right)
            case ast.Compare(left, _, [right]):
                nodes = (left, right) if source.value(left) is None else (right, left)
            case _:
                return self._argument(call, 0), self._argument(call, 1, "other")
        return self._tree(call.args[0], nodes[0], source), self._tree(call.args[1], nodes[1], source)

    def _tree(self, value: Any, node: ast.expr | None, source: Source) -> ast.expr:
        name = getattr(node, "id", None) or getattr(node, "attr", "term")
        if isinstance(value, lp.Variable | lp.LinearExpression):
            return self._read_from_matrix(value, name)
        if not isinstance(value, Call):
            return self.parameters.read(value, node, source)
        if value.result is None:
            return self.arithmetic(value)
        with suppress(LookupError, TypeError, ValueError):
            if self._gives(tree := self._rearranged(value), value.result):
                return tree
        return self._read_from_matrix(value.result, name)

    def arithmetic(self, call: Call) -> ast.expr:
        """The formula of an operator's or a sum's call, which no matrix has confirmed."""
        if call.function == "neg":
            return signed(-1, self._argument(call, 0))
        if call.function == "sum":
            return self._sum_of(call)
        left, right = self._operands(call)
        if call.function in _REFLECTED:
            left, right = right, left
        match call.function.removeprefix("r"):
            case "add":
                return plus(left, right)
            case "sub":
                return minus(left, right)
            case "mul":
                return self._times(left, right)
            case "div" | "truediv":
                return times(ast.BinOp(left, ast.Div(), right), self.parameters.is_data)
            case "pow":
                return ast.BinOp(left, ast.Pow(), right)
        return ast.Compare(left, [_RELATIONS[call.function]()], [right])

    def _sum_of(self, call: Call) -> ast.expr:
        if isinstance(grouped := call.args[0], Call) and grouped.function == "groupby":
            labels = xr.DataArray(_given(grouped, 1, "group"))
            index = pd.Index(np.unique(labels), name=labels.name)
            name = name_in(Source.at(grouped.place).argument("groupby", 1, "group"))
            return applied("sum_by", self._argument(grouped, 0), self.parameters.labels(labels, index, name))
        inner, dims = self._argument(call, 0), _given(call, 1, "dim")
        dims = [dims] if isinstance(dims, str) else dims
        return summed(inner, dims if isinstance(dims, list) else self.value(inner).dims)

    def _rearranged(self, call: Call) -> ast.expr:
        """What a call other than arithmetic may amount to."""
        if call.function in _DEMANDS:
            name, unit, about = _DEMANDS[call.function][call.item]
            if call.function == "total" and (roles := call.args[1:]):
                if not self.m.power.names(*roles):
                    return ast.Constant(0)
                name, about = f"{'_and_'.join(roles)}_demand", f"net demand of all {' and '.join(roles)}"
            return self._derived(call.result, name, self._demand(call), units=unit, long_name=about)
        if call.function == "total_cost":
            costs = {name: term.amount.summed().linear for name, term in self.m.stated.money.terms.items()}
            return plus(*(self._derived(costs[name], name, symbol=cost_symbol(name)) for name in costs))
        if call.function in ("norm", "log"):
            parts, kept = [self._argument(call, n) for n in range(len(call.args))], indexes_of(call.result)
            arguments = ((x, [dim for dim in self.value(x).dims if dim not in kept]) for x in parts)
            return function_of(call.function, arguments)
        of_model = call.function in ("previous", "lagged_sum", "spread", "mapped")
        inner, indexes = self._argument(call, int(of_model), "variable"), indexes_of(call.result)
        match call.function:
            case "previous":
                if carried := self._along_sequence(call, inner):
                    return carried
                return applied("exactly", self._previous(call, inner), self._derived(call.result))
            case "lagged_sum":
                weights = _given(call, 2, "weights")
                if not isinstance(weights, xr.DataArray):
                    self.parameters.indexes["lag"] = pd.RangeIndex(len(weights), name="lag")
                shown = applied("lagged", inner, self._argument(call, 2, "weights"))
                return applied("exactly", shown, self._derived(call.result))
            case "shift" | "roll" if call.kwargs == {"time": 1}:
                return applied("previous", inner, *([ast.Constant(0)] if call.function == "shift" else []))
            case "shift" if list(call.kwargs.values()) in ([1], [-1]):
                return summed(inner, call.kwargs, "before" if 1 in call.kwargs.values() else "next")
            case "to_linexpr" if len(call.args) > 1:
                return self._times(self._argument(call, 1), inner)
            case "dot" | "matmul":
                product = self._times(*self._operands(call))
                return summed(product, [dim for dim in self.value(product).dims if dim not in indexes])
            case "mapped":
                return self._mapped(call, inner)
            case "where" if not np.all(call.args[1]) and not self._gives(inner, call.result):
                return applied("only", inner, self._argument(call, 1, "cond"))
            case "sel" | "isel" | "rename" | "assign_coords":
                return self._selected(call, inner)
        return inner

    def _along_sequence(self, call: Call, inner: ast.expr) -> ast.expr | None:
        """`previous` of a state that is carried, whose periods each start from a variable of their own."""
        held = Affine.of(call.result).columns
        for start in (each.start for each in self.m.stated.carried.values()):
            if np.isin(start.labels, held).any():
                period, about = self.m.time.period, "1 in a period's first step"
                opens = self.parameters.add("opens", (period != period.shift(time=1)) * 1.0, long_name=about)
                period_of = self.parameters.labels(period, start.indexes["period"])
                within = self._times(minus(ast.Constant(1), opens), summed(inner, ["time"], "before"))
                return plus(within, self._times(opens, applied("at", ast.Name(start.name), period_of)))
        return None

    def _previous(self, call: Call, inner: ast.expr) -> ast.expr:
        """`previous` with the value before the first step, which is the last step's where none is given."""
        exact, own = Affine.of(call.result), Affine.of(_result(call.args[1]))
        holds = exact.matrix(len(self.program.cost))[:, own.columns].count_nonzero(axis=1)
        cyclic = exact.labelled(holds.reshape(exact.constant.shape) > 0).isel(time=0, drop=True)
        if cyclic.all():
            return applied("previous", inner)
        start = self._argument(call, 2, "initial")
        if cyclic.any():
            flag = self.parameters.add("cyclic", cyclic * 1.0, long_name="1 where no start is given")
            start = plus(start, self._times(flag, applied("at", inner, self.parameters.step(-1))))
        return applied("previous", inner, start)

    def _selected(self, call: Call, inner: ast.expr) -> ast.expr:
        before = indexes_of(_result(call.args[0])) or self.value(inner).indexes
        after = indexes_of(call.result)
        chosen = call.kwargs | next((each for each in call.args[1:] if isinstance(each, dict)), {})
        for dim in (dim for dim in before if dim in chosen):
            whole = self.parameters.indexes.get(dim, before[dim]) if call.function == "sel" else before[dim]
            index = whole.rename(dim)
            labels = getattr(xr.DataArray(index, [index], name=dim), call.function)({dim: chosen[dim]})
            if labels.dims != (dim,) or not (labels.values == labels[dim].values).all():
                name = getattr(chosen[dim], "name", None)
                inner = applied("at", inner, self.parameters.labels(labels, index, name))
            elif self._marks_subsets and len(after[dim]) < len(index):
                part = xr.DataArray(index.isin(after[dim]) * 1.0, [index])
                inner = applied("only", inner, self.parameters.add("selected", part))
        return inner

    def _mapped(self, call: Call, inner: ast.expr) -> ast.expr:
        """A matrix of 0 and 1 picks a label for each of the new ones, or adds up groups of the old."""
        dim, weights, new = call.args[2:]
        old, weights = self.value(inner).indexes[dim].rename(dim), sp.coo_array(weights)
        if len(np.unique(weights.row)) == weights.nnz:
            labels = xr.DataArray(old[weights.col].to_numpy(), [new[weights.row]], name=dim)
            return summed(inner, [self.parameters.labels(labels, old).id], "at")
        labels = xr.DataArray(new[weights.row].to_numpy(), [old[weights.col]], name=new.name)
        return applied("sum_by", inner, self.parameters.labels(labels, new))

    def _demand(self, reading: Call) -> ast.expr | None:
        """A reading of the power ledger, as the sum of the entries that it holds."""
        on_feeder, is_total = reading.function in ("by_bus", "by_phase"), reading.function == "total"
        parts, groups = [], next(iter(indexes_of(reading.result).values()))
        only = _given(reading, 2, "only") if reading.function == "by_meter" else None
        if is_total and (roles := reading.args[1:]):
            only = self.m.power.names(*roles)
        calls = {call.result: call for call in self._calls if call.function == "add"}
        for name, entry in self.m.power.entries.items():
            if not ((only is None or name in only) and (entry.billed or on_feeder) and len(entry.bus)):
                continue
            try:
                drawn = self._drawn(calls[name], reactive=bool(reading.item))
            except (LookupError, TypeError, ValueError):
                return None
            if is_zero(drawn):
                continue
            devices = entry.active.coords[0]
            if reading.function == "by_phase":
                spread = reading.args[1].spread(entry.bus, entry.phase).toarray().reshape(-1, 3, len(devices))
                shares = xr.DataArray(spread.sum(axis=0).T, [devices, *reading.args[1].phase_coords])
                about = "the part of a device's power that is on a phase"
                share = self.parameters.add(f"{devices.name}_share", shares, long_name=about)
                drawn = self._times(share, drawn)
            if devices.name not in self.value(drawn).dims and (len(devices) > 1 or not is_total):
                ones = self.parameters.add("one", xr.DataArray(np.ones(len(devices)), [devices]))
                drawn = self._times(ones, drawn)
            place = entry.bus if on_feeder else entry.owner
            if reading.function == "by_meter":
                place = groups[groups.get_indexer(place)]
            if is_total:
                drawn = summed(drawn, {devices.name} & set(self.value(drawn).dims))
            elif devices.name != groups.name or (place != devices).any():
                labels = xr.DataArray(place.to_numpy(), [devices], name=groups.name)
                drawn = summed(drawn, [self.parameters.labels(labels, groups).id], "sum_by")
            parts.append(drawn)
        return plus(*parts)

    def _drawn(self, call: Call, reactive: bool) -> ast.expr:
        active = self._argument(call, 2, "demand")
        if not reactive:
            return active
        parts = [self._argument(call, -1, "reactive")] if call.kwargs.get("reactive") is not None else []
        if np.any(call.kwargs.get("reactive_ratio", 0)):
            ratio = xr.DataArray(call.kwargs["reactive_ratio"]).reset_coords(drop=True)
            named = self.parameters.add(f"{call.args[1]}_reactive_ratio", ratio, units="kvar/kW")
            parts.insert(0, self._times(named, active))
        return plus(*parts)

    def _read_from_matrix(self, expression: Any, name: str) -> ast.expr:
        """A variable, or else a quantity of its own, whose definition the matrix gives."""
        affine = Affine.of(expression)
        if not affine.columns.size:
            constant = affine.filled().evaluated(self.points[0])
            return self.parameters.add(name, constant) if constant.any() else ast.Constant(0)
        for variable, family in self.program.columns.items():
            if np.isin(affine.columns, family.positions).all():
                if (handle := self.m.stated.parameters.handles.get(variable)) is not None:
                    tree: ast.expr = self.parameters.add(variable, handle.value, units=family.traits.unit)
                else:
                    tree = ast.Name(variable)
                if self._gives(tree, affine):
                    return tree
        return self._derived(expression, name)

    def _derived(
        self, expression: Any, name: str = "", tree: ast.expr | None = None, **attrs: str
    ) -> ast.Name:
        """A name for an expression, which `tree` may define."""
        affine, key = Affine.of(expression).filled(), f"{name}#{len(self.data)}"
        for index in affine.coords:
            self.parameters.indexes.setdefault(index.name, index)
        attrs = {"symbol_of": name, "units": "", "long_name": "", **attrs}
        self.data[key] = Derived(affine.evaluated, attrs, affine, tree)
        return ast.Name(key)


def _all_labels(m: ModelCore, program: Program) -> dict[Any, pd.Index]:
    """The labels of each dimension, with time last."""
    found: dict[Any, pd.Index] = {}
    holders: list[Any] = [each.active for each in m.power.entries.values()]
    holders += [*program.columns.values(), *program.rows.values()]
    for index in (index for each in holders for index in each.coords):
        known = found.setdefault(index.name, index)
        if not index.isin(known).all():
            found[index.name] = index if known.isin(index).all() else known.union(index, sort=False)
    return dict(sorted(found.items(), key=lambda each: each[0] == "time"))


def _given(call: Call, position: int, keyword: str) -> Any:
    return call.args[position] if 0 <= position < len(call.args) else call.kwargs.get(keyword)


def _result(operand: Any) -> Any:
    return operand.result if isinstance(operand, Call) else operand


class _Unmasked(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> Any:
        return self.visit(node.args[0]) if ast.unparse(node.func) == "only" else self.generic_visit(node)
