"""Products of matrices whose rows each fit one vector, unrolled for every such size.

At these sizes a loop's bookkeeping costs twice its arithmetic. All eight versions are compiled
together and chosen at run time, so the size is still no part of a kernel's signature.
"""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from bayescaw._accelerators.kernels.simd import Vector, address, broadcast

SMALL = 8


@intrinsic
def small_product(
    typing: Any, a: Any, at: Any, b: Any, bt: Any, out: Any, to: Any, add: Any, n: Any
) -> Any:
    """Set the square row at ``out[to]`` to ``a[at] b[bt]``, plus itself if the literal ``add``."""
    if not isinstance(add, types.Literal):
        return None
    vector, word = Vector(SMALL), ir.IntType(64)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, result = (
            address(
                context, builder, types.none(*signature.args[k : k + 2]), args[k : k + 2], vector
            )
            for k in (0, 2, 4)
        )
        left = builder.bitcast(left, ir.DoubleType().as_pointer())
        done = builder.append_basic_block()
        switch = builder.switch(args[7], done)
        for size in range(1, SMALL + 1):
            case = builder.append_basic_block()
            switch.add_case(word(size), case)
            builder.position_at_end(case)
            rows = [builder.load(builder.gep(right, [word(m)]), align=8) for m in range(size)]
            for i in range(size):
                place = builder.gep(result, [word(i)])
                total = builder.load(place, align=8) if add.literal_value else None
                for m, row in enumerate(rows):
                    entry = builder.load(builder.gep(left, [word(i * SMALL + m)]))
                    entry = broadcast(context, builder, entry, types.float64, vector)
                    term = builder.fmul(entry, row, flags=["contract"])
                    total = term if total is None else builder.fadd(total, term, flags=["contract"])
                builder.store(total, place, align=8)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.none(a, at, b, bt, out, to, add, n), emit
