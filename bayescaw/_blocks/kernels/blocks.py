"""Sixteen inner products of a tile at once, for matrices too large for the nearest cache.

Entry by entry, each multiplication waits for two loads. A block of four rows by four columns keeps
its sums in registers and loads a quarter as much.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bayescaw._blocks.kernels.layout import LANES
from bayescaw._blocks.kernels.simd import Vector, address

SIDE = 4
_WORD = ir.IntType(64)


def _factors(builder: Any, tile: Any, way: str, corner: Any, m: Any, n: Any, vector: Vector) -> Any:
    """Emit the loads of entries ``(corner + k, m)``, or ``(m, corner + k)``, of a triangle."""
    last, loads = builder.sub(n, _WORD(1)), []
    for k in range(SIDE):
        own = builder.add(corner, _WORD(k))
        own = builder.select(builder.icmp_signed("<", own, last), own, last)
        i, j = (own, m) if way == "r" else (m, own)
        row = builder.lshr(builder.mul(i, builder.add(i, _WORD(1))), _WORD(1))
        place = builder.mul(builder.add(row, j), _WORD(LANES // vector.lanes))
        loads.append(builder.load(builder.gep(tile, [place]), align=8))
    return loads


@intrinsic
def block_sums(typing: Any, x: Any, at: Any, y: Any, bt: Any, ways: Any, span: Any) -> Any:
    """Sum ``X(i, m) Y(j, m)`` over ``low <= m < high``, where ``span = (i0, j0, low, high, n)``.

    ``X`` and ``Y`` are the tiles at ``x[at]`` and ``y[bt]``, each read along its rows ("r") or its
    columns ("c") as the two letters of the literal ``ways`` say. The result points to the lanes of
    the block from ``(i0, j0)`` on, row by row, and is unset if the range is empty.
    """
    if not isinstance(ways, types.StringLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = Vector(8 if "+avx512f" in context.codegen().magic_tuple()[2] else 4)
        parts = LANES // vector.lanes
        tiles = [
            address(context, builder, types.none(*signature.args[k:][:2]), args[k:], vector)
            for k in (0, 2)
        ]
        *corners, low, high, n = (
            context.cast(builder, value, kind, types.intp)
            for value, kind in zip(cgutils.unpack_tuple(builder, args[5]), span, strict=True)
        )
        out = cgutils.alloca_once(builder, vector.ir, size=SIDE * SIDE * parts)
        sums = [cgutils.alloca_once(builder, vector.ir) for _ in range(SIDE * SIDE)]
        with (
            builder.if_then(builder.icmp_signed("<", low, high)),
            cgutils.for_range(builder, _WORD(parts)) as part,
        ):
            for total in sums:
                builder.store(ir.Constant(vector.ir, None), total)
            with cgutils.for_range(builder, high, start=low) as m:
                left, right = (
                    _factors(builder, builder.gep(tile, [part.index]), *how, m.index, n, vector)
                    for tile, *how in zip(tiles, ways.literal_value, corners, strict=True)
                )
                for k, total in enumerate(sums):
                    term = builder.fmul(left[k // SIDE], right[k % SIDE], flags=["contract"])
                    term = builder.fadd(builder.load(total), term, flags=["contract"])
                    builder.store(term, total)
            for k, total in enumerate(sums):
                place = builder.gep(out, [builder.add(part.index, _WORD(k * parts))])
                builder.store(builder.load(total), place)
        return builder.bitcast(out, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(x, at, y, bt, ways, span), emit
