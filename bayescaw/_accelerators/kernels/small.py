"""Products of matrices whose rows each fit one vector, and a day's term ``B X B'`` of a recursion.

At these sizes a loop's bookkeeping costs twice its arithmetic. So all eight are unrolled, and
chosen at run time: the size is still no part of a signature.

The day's ``B`` stays in registers. Since ``X`` and the gradient are symmetric, every product can
have it on the right, so the forward pass needs only its transpose and the backward pass only
itself. The arguments point to square rows, and ``coefs`` to three: the matrix, and the parts that
switch with the row's and the column's asset.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from bayescaw._accelerators.kernels.simd import Vector, broadcast

MOST = 8  # assets
_VECTOR, _WORD = Vector(MOST), ir.IntType(64)


class _Matrix:
    """Emits loads and stores of the rows at a pointer."""

    def __init__(self, context: Any, builder: Any, pointer: Any) -> None:
        self._context, self._builder = context, builder
        self._doubles = builder.bitcast(pointer, ir.DoubleType().as_pointer())
        self._rows = builder.bitcast(pointer, _VECTOR.ir.as_pointer())

    def __getitem__(self, i: int) -> Any:
        return self._builder.load(self._builder.gep(self._rows, [_WORD(i)]), align=8)

    def __setitem__(self, i: int, row: Any) -> None:
        self._builder.store(row, self._builder.gep(self._rows, [_WORD(i)]), align=8)

    def entry(self, i: int, j: int) -> Any:
        """Return one entry in every lane."""
        value = self._builder.load(self._builder.gep(self._doubles, [_WORD(i * MOST + j)]))
        return broadcast(self._context, self._builder, value, types.float64, _VECTOR)

    def row(self, i: int, n: int) -> list[Any]:
        """Return each `entry` of a row."""
        return [self.entry(i, m) for m in range(n)]

    def column(self, j: int, n: int) -> list[Any]:
        """Return each `entry` of a column."""
        return [self.entry(m, j) for m in range(n)]


def _dot(builder: Any, left: Iterable[Any], right: Iterable[Any], total: Any = None) -> Any:
    for a, b in zip(left, right, strict=True):
        term = builder.fmul(a, b, flags=["contract"])
        total = term if total is None else builder.fadd(total, term, flags=["contract"])
    return total


def _unrolled(body: Callable[..., None]) -> Callable[..., Any]:
    """Emit ``body(dot, n, *matrices)`` for every size; the first argument chooses at run time."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        matrices = [_Matrix(context, builder, pointer) for pointer in args[1:]]
        done = builder.append_basic_block()
        switch = builder.switch(args[0], done)
        for n in range(1, MOST + 1):
            switch.add_case(_WORD(n), case := builder.append_basic_block())
            builder.position_at_end(case)
            body(partial(_dot, builder), n, *matrices)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return emit


def _switched(dot: Any, n: int, coefs: _Matrix, down: _Matrix) -> list[Any]:
    across = down[0]
    return [
        dot([down.entry(0, i), across], [coefs[n + i], coefs[2 * n + i]], coefs[i])
        for i in range(n)
    ]


@intrinsic
def advance(typing: Any, n: Any, coefs: Any, down: Any, X: Any, work: Any, out: Any) -> Any:
    """Add ``B X B'`` to ``out``, from the ``coefs`` of ``B'``."""

    def body(
        dot: Any, n: int, coefs: _Matrix, down: _Matrix, X: _Matrix, work: _Matrix, out: _Matrix
    ) -> None:
        transposed = _switched(dot, n, coefs, down)
        for i in range(n):
            work[i] = dot(X.row(i, n), transposed)
        for i in range(n):
            out[i] = dot(work.column(i, n), transposed, out[i])

    return types.none(n, coefs, down, X, work, out), _unrolled(body)


@intrinsic
def retreat(
    typing: Any, n: Any, coefs: Any, down: Any, X: Any, work: Any, G: Any, by_X: Any, by_coefs: Any
) -> Any:
    """Given the gradient ``G`` of ``B X B'``, add to that of ``X`` and half that of ``coefs``."""

    def body(dot: Any, n: int, *matrices: _Matrix) -> None:
        coefs, down, X, work, G, by_X, by_coefs = matrices
        B = _switched(dot, n, coefs, down)
        for i in range(n):
            work[i] = dot(G.row(i, n), B)
        for i in range(n):
            by_X[i] = dot(work.column(i, n), B, by_X[i])
        rows, across, one = [X[m] for m in range(n)], down[0], ir.Constant(_VECTOR.ir, [1.0] * MOST)
        for i in range(n):
            by_B = dot(work.row(i, n), rows)
            for k, factor in enumerate([one, down.entry(0, i), across]):
                by_coefs[k * n + i] = dot([factor], [by_B], by_coefs[k * n + i])

    return types.none(n, coefs, down, X, work, G, by_X, by_coefs), _unrolled(body)


@intrinsic
def product(typing: Any, n: Any, a: Any, b: Any, out: Any) -> Any:
    """Set ``out`` to ``a b``."""

    def body(dot: Any, n: int, a: _Matrix, b: _Matrix, out: _Matrix) -> None:
        rows = [b[m] for m in range(n)]
        for i in range(n):
            out[i] = dot(a.row(i, n), rows)

    return types.none(n, a, b, out), _unrolled(body)
