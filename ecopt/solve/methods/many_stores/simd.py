"""The two inner loops of a band's Cholesky, in vector instructions with a masked tail.

The compiler vectorises a loop only from some dozen passes on, which is more than most of these have.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 8
_VECTOR, _MASK = ir.VectorType(ir.DoubleType(), _LANES), ir.VectorType(ir.IntType(1), _LANES)
_ALIGNMENT = ir.IntType(32)(8)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, _LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _LANES)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments)


@intrinsic  # type: ignore[untyped-decorator]
def subtract(typing: Any, target: Any, begin: Any, weight: Any, source: Any, start: Any, count: Any) -> Any:
    """target[begin : begin + count] -= weight * source[start : start + count]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into, out_of = (
            builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
            for kind, array, offset in ((target, *arguments[:2]), (source, *arguments[3:5]))
        )
        factor, length = _spread(builder, arguments[2]), arguments[5]
        lanes = ir.VectorType(length.type, _LANES)(list(range(_LANES)))
        with cgutils.for_range_slice(builder, length.type(0), length, length.type(_LANES)) as (place, _):
            mask = builder.icmp_signed("<", lanes, _spread(builder, builder.sub(length, place)))
            here, there = (
                builder.bitcast(builder.gep(each, [place]), _VECTOR.as_pointer()) for each in (into, out_of)
            )
            old, other = (
                _call(builder, "masked.load.v8f64.p0", _VECTOR, each, _ALIGNMENT, mask, _VECTOR(None))
                for each in (here, there)
            )
            new = _call(builder, "fmuladd.v8f64", _VECTOR, builder.fneg(factor), other, old)
            _call(builder, "masked.store.v8f64.p0", ir.VoidType(), new, here, _ALIGNMENT, mask)

    return types.void(target, types.int64, types.float64, source, types.int64, types.int64), generate
