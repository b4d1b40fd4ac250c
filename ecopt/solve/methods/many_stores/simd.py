"""The inner loops of a band's Cholesky, in vector instructions with a masked tail.

The compiler vectorises a loop only from some dozen passes on, which is more than most of these have.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 8
STRIP = 3 * _LANES  # entries of a column that stay in registers while all earlier columns act on them
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(32)
_ALIGNMENT = _INT(8)


class _Vectors:
    """Emits instructions on `_LANES` numbers, of which only the first `count` are read or written."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._builder = builder
        self.arguments = [  # an array as the pointer to its data
            context.make_array(kind)(context, builder, each).data if isinstance(kind, types.Array) else each
            for kind, each in zip(signature.args, arguments, strict=True)
        ]

    def load(self, pointer: Any, count: Any, skipped: Any) -> Any:
        place, mask = self._masked(pointer, count, skipped)
        return self._call("masked.load.v8f64.p0", _VECTOR, place, _ALIGNMENT, mask, _VECTOR(None))

    def store(self, vector: Any, pointer: Any, count: Any, skipped: Any) -> None:
        place, mask = self._masked(pointer, count, skipped)
        self._call("masked.store.v8f64.p0", ir.VoidType(), vector, place, _ALIGNMENT, mask)

    def minus(self, vector: Any, weight: Any, other: Any) -> Any:
        return self._call("fmuladd.v8f64", _VECTOR, self._spread(self._builder.fneg(weight)), other, vector)

    def _masked(self, pointer: Any, count: Any, skipped: Any) -> tuple[Any, Any]:
        builder = self._builder
        lanes = builder.add(ir.VectorType(count.type, _LANES)(list(range(_LANES))), self._spread(skipped))
        place = builder.bitcast(builder.gep(pointer, [skipped]), _VECTOR.as_pointer())
        return place, builder.icmp_signed("<", lanes, self._spread(count))

    def _spread(self, value: Any) -> Any:
        first = self._builder.insert_element(ir.VectorType(value.type, _LANES)(None), value, _INT(0))
        return self._builder.shuffle_vector(first, first, ir.VectorType(_INT, _LANES)(None))

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [each.type for each in arguments])
        function = cgutils.get_or_insert_function(self._builder.module, kind, f"llvm.{name}")
        return self._builder.call(function, arguments)


@intrinsic  # type: ignore[untyped-decorator]
def subtract(typing: Any, target: Any, begin: Any, weight: Any, source: Any, start: Any, count: Any) -> Any:
    """target[begin : begin + count] -= weight * source[start : start + count]"""

    def generate(context: Any, builder: Any, *call: Any) -> None:
        vectors = _Vectors(context, builder, *call)
        target, begin, weight, source, start, count = vectors.arguments
        into, out_of = builder.gep(target, [begin]), builder.gep(source, [start])
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(_LANES)) as (place, _):
            old, other = (vectors.load(each, count, place) for each in (into, out_of))
            vectors.store(vectors.minus(old, weight, other), into, count, place)

    return types.void(target, types.int64, types.float64, source, types.int64, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def subtract_earlier(typing: Any, band: Any, offsets: Any, first: Any, column: Any, top: Any) -> Any:
    """What the columns from `first` on take from a column's `STRIP` entries, from the one at `top` down."""

    def generate(context: Any, builder: Any, *call: Any) -> None:
        vectors = _Vectors(context, builder, *call)
        band, offsets, first, column, top = vectors.arguments
        one, parts = top.type(1), [top.type(each) for each in range(0, STRIP, _LANES)]

        def strip(of: Any) -> tuple[Any, Any, Any]:
            """Where a column has its entry in the row of `column`, where its strip is, and how long."""
            begin, end = (builder.load(builder.gep(offsets, [each])) for each in (of, builder.add(of, one)))
            start = builder.add(row := builder.add(begin, builder.sub(column, of)), top)
            return builder.gep(band, [row]), builder.gep(band, [start]), builder.sub(end, start)

        _, own, height = strip(column)
        sums = [cgutils.alloca_once_value(builder, vectors.load(own, height, part)) for part in parts]
        with cgutils.for_range_slice(builder, first, column, one) as (earlier, _):
            weight, other, count = strip(earlier)
            for total, part in zip(sums, parts, strict=True):
                taken = vectors.load(other, count, part)
                builder.store(vectors.minus(builder.load(total), builder.load(weight), taken), total)
        for total, part in zip(sums, parts, strict=True):
            vectors.store(builder.load(total), own, height, part)

    return types.void(band, offsets, types.int64, types.int64, types.int64), generate
