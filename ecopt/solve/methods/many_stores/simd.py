"""The one inner loop of the factorisation, in vector instructions.

The compiler vectorises a loop only from some dozen passes on, which is more than these have.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
TINY = 1e-30  # what is flushed to zero, as subnormal numbers are slow
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
_AT_ONCE = 4  # vectors that stay in registers while all terms act on them


@intrinsic  # type: ignore[untyped-decorator]
def combine(
    typing: Any, target: Any, row: Any, keep: Any, weights: Any, at: Any, source: Any, rows: Any
) -> Any:
    """target[row] = keep * target[row] - sum(weights.flat[at[0] + k * at[1]] * source[rows[0] + k * rows[1]])

    The sum has rows[2] terms. Returns whether any of the result is not zero.
    Both matrices are contiguous and have the same number of columns, a multiple of LANES.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, row, keep, weights, at, source, rows = (
            context.make_array(kind)(context, builder, each) if isinstance(kind, types.Array) else each
            for kind, each in zip(signature.args, arguments, strict=True)
        )
        (at, stride), (top, step, terms) = (cgutils.unpack_tuple(builder, each) for each in (at, rows))
        live = cgutils.alloca_once_value(builder, ir.IntType(LANES)(0))
        number, width = row.type, builder.extract_value(target.shape, 1)

        def vector(matrix: Any, row: Any, column: Any, part: int) -> Any:
            place = builder.add(builder.add(builder.mul(row, width), column), number(part * LANES))
            return builder.bitcast(builder.gep(matrix.data, [place]), _VECTOR.as_pointer())

        def spread(value: Any) -> Any:
            first = builder.insert_element(_VECTOR(None), value, _INT(0))
            return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))

        def strips(begin: Any, end: Any, count: int) -> None:
            with cgutils.for_range_slice(builder, begin, end, number(count * LANES)) as (column, _):
                own = [vector(target, row, column, part) for part in range(count)]
                kept = (builder.fmul(builder.load(each, align=8), spread(keep)) for each in own)
                sums = [cgutils.alloca_once_value(builder, each) for each in kept]
                with cgutils.for_range(builder, terms) as loop:
                    place = builder.add(at, builder.mul(loop.index, stride))
                    weight = spread(builder.load(builder.gep(weights.data, [place])))
                    other = builder.add(top, builder.mul(loop.index, step))
                    for part, total in enumerate(sums):
                        term = builder.load(vector(source, other, column, part), align=8)
                        term = builder.fmul(weight, term, flags=["contract"])
                        builder.store(builder.fsub(builder.load(total), term, flags=["contract"]), total)
                for total, place in zip(map(builder.load, sums), own, strict=True):
                    large = builder.fcmp_unordered(">", builder.fmul(total, total), _VECTOR(TINY**2))
                    builder.store(builder.select(large, total, _VECTOR(None)), place, align=8)
                    builder.store(
                        builder.or_(builder.load(live), builder.bitcast(large, ir.IntType(LANES))), live
                    )

        whole = builder.sub(width, builder.srem(width, number(_AT_ONCE * LANES)))
        strips(number(0), whole, _AT_ONCE)
        strips(whole, width, 1)
        return cgutils.is_not_null(builder, builder.load(live))

    pair, triple = (types.UniTuple(types.int64, count) for count in (2, 3))
    return types.boolean(target, types.int64, types.float64, weights, pair, source, triple), generate
