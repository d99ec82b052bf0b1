"""Sixteen inner products of a tile at once.

Entry by entry, each multiplication waits for two loads. A block of four rows by four columns keeps
its sums in registers and loads a quarter as much.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

SIDE = 4
_WORD = ir.IntType(64)


def _factors(builder: Any, tile: Any, way: str, corner: Any, m: Any, n: Any) -> list[Any]:
    """Emit the loads of entries ``(corner + k, m)``, or ``(m, corner + k)``, of a triangle."""
    last, loads = builder.sub(n, _WORD(1)), []
    for k in range(SIDE):
        own = builder.add(corner, _WORD(k))
        own = builder.select(builder.icmp_signed("<", own, last), own, last)
        i, j = (own, m) if way == "r" else (m, own)
        row = builder.lshr(builder.mul(i, builder.add(i, _WORD(1))), _WORD(1))
        loads.append(builder.load(builder.gep(builder.gep(tile, [row]), [j])))
    return loads


@intrinsic
def block_sums(typing: Any, x: Any, y: Any, ways: Any, span: Any) -> Any:
    """Sum ``X(i, m) Y(j, m)`` over ``low <= m < high``, where ``span = (i0, j0, low, high, n)``.

    The tiles ``x`` and ``y`` are each read along their rows ("r") or their columns ("c"), as the
    two letters of the literal ``ways`` say. The result points to the block from ``(i0, j0)`` on,
    row by row, and is unset if the range is empty.
    """
    if not isinstance(ways, types.StringLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        *corners, low, high, n = cgutils.unpack_tuple(builder, args[3])
        vector = x.dtype.ir
        out = cgutils.alloca_once(builder, vector, size=SIDE * SIDE)
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(SIDE * SIDE)]
        with builder.if_then(builder.icmp_signed("<", low, high)):
            with cgutils.for_range(builder, high, start=low) as m:
                left, right = (
                    _factors(builder, *how, m.index, n)
                    for how in zip(args, ways.literal_value, corners, strict=False)
                )
                for k, total in enumerate(sums):
                    term = builder.fmul(left[k // SIDE], right[k % SIDE], flags=["contract"])
                    term = builder.fadd(builder.load(total), term, flags=["contract"])
                    builder.store(term, total)
            for k, total in enumerate(sums):
                builder.store(builder.load(total), builder.gep(out, [_WORD(k)]))
        return out

    return x(x, y, ways, types.UniTuple(types.intp, 5)), emit
