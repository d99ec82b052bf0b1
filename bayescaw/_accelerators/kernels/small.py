"""Products of matrices whose rows each fit one vector, and a day's term ``B X B'`` of a recursion.

At these sizes a loop's bookkeeping costs twice its arithmetic. So all eight are unrolled, and
chosen at run time: the size is still no part of a signature.

The day's ``B`` stays in registers. Since ``X`` and the gradient are symmetric, every product can
have it on the right, so the forward pass needs only its transpose and the backward pass only
itself. The arguments point to square rows, and ``coefs`` to three: the matrix, and the parts that
switch with the row's and the column's asset. ``parts`` says how many of those two the term has.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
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


class _Code:
    """Emits what is done with such matrices."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder

    def dot(self, left: Iterable[Any], right: Iterable[Any], total: Any = None) -> Any:
        """Return a sum of products, added to any ``total``."""
        for a, b in zip(left, right, strict=True):
            term = self._builder.fmul(a, b, flags=["contract"])
            total = term if total is None else self._builder.fadd(total, term, flags=["contract"])
        return total

    def registers(self) -> _Matrix:
        """Return a matrix that need not reach memory."""
        room = cgutils.alloca_once(self._builder, ir.ArrayType(_VECTOR.ir, MOST))
        return _Matrix(self._context, self._builder, room)

    def at_least(self, count: Any, least: int) -> Any:
        """Return a context whose code runs only if ``count`` is at least so high."""
        return self._builder.if_then(self._builder.icmp_signed(">=", count, count.type(least)))


def _unrolled(body: Callable[..., None]) -> Callable[..., Any]:
    """Emit ``body(code, n, *rest)`` for every size; the first argument chooses at run time."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest = [
            _Matrix(context, builder, value) if isinstance(kind, types.CPointer) else value
            for value, kind in zip(args[1:], signature.args[1:], strict=True)
        ]
        done = builder.append_basic_block()
        switch = builder.switch(args[0], done)
        for n in range(1, MOST + 1):
            switch.add_case(_WORD(n), case := builder.append_basic_block())
            builder.position_at_end(case)
            body(_Code(context, builder), n, *rest)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return emit


def _factor(down: _Matrix, slot: int, i: int) -> Any:
    """Return the falls that multiply row ``i`` of a switching part."""
    return down.entry(0, i) if slot == 1 else down[0]


def _switched(
    code: _Code, n: int, parts: Any, coefs: _Matrix, down: _Matrix, slots: tuple[int, int]
) -> list[Any]:
    B = code.registers()
    for i in range(n):
        B[i] = coefs[i]
    for count, slot in enumerate(slots, 1):
        with code.at_least(parts, count):
            for i in range(n):
                B[i] = code.dot([_factor(down, slot, i)], [coefs[slot * n + i]], B[i])
    return [B[i] for i in range(n)]


@intrinsic
def advance(
    typing: Any, n: Any, parts: Any, coefs: Any, down: Any, X: Any, work: Any, out: Any
) -> Any:
    """Add ``B X B'`` to ``out``, from the ``coefs`` of ``B'``."""

    def body(code: _Code, n: int, parts: Any, *matrices: _Matrix) -> None:
        coefs, down, X, work, out = matrices
        transposed = _switched(code, n, parts, coefs, down, (2, 1))
        for i in range(n):
            work[i] = code.dot(X.row(i, n), transposed)
        for i in range(n):
            out[i] = code.dot(work.column(i, n), transposed, out[i])

    return types.none(n, parts, coefs, down, X, work, out), _unrolled(body)


@intrinsic
def retreat(
    typing: Any,
    n: Any,
    parts: Any,
    tracked: Any,
    coefs: Any,
    down: Any,
    X: Any,
    work: Any,
    G: Any,
    by_X: Any,
    by_coefs: Any,
) -> Any:
    """Given the gradient ``G`` of ``B X B'``, add to half that of ``coefs``.

    If ``tracked`` is positive, add to that of ``X`` too.
    """

    def body(code: _Code, n: int, parts: Any, tracked: Any, *matrices: _Matrix) -> None:
        coefs, down, X, work, G, by_X, by_coefs = matrices
        B, by_B = _switched(code, n, parts, coefs, down, (1, 2)), code.registers()
        for i in range(n):
            work[i] = code.dot(G.row(i, n), B)
        with code.at_least(tracked, 1):
            for i in range(n):
                by_X[i] = code.dot(work.column(i, n), B, by_X[i])
        rows, one = [X[m] for m in range(n)], ir.Constant(_VECTOR.ir, [1.0] * MOST)
        for i in range(n):
            by_B[i] = code.dot(work.row(i, n), rows)
            by_coefs[i] = code.dot([one], [by_B[i]], by_coefs[i])
        for slot in (1, 2):
            with code.at_least(parts, slot):
                for i in range(n):
                    at = slot * n + i
                    by_coefs[at] = code.dot([_factor(down, slot, i)], [by_B[i]], by_coefs[at])

    return types.none(n, parts, tracked, coefs, down, X, work, G, by_X, by_coefs), _unrolled(body)


@intrinsic
def product(typing: Any, n: Any, a: Any, b: Any, out: Any) -> Any:
    """Set ``out`` to ``a b``."""

    def body(code: _Code, n: int, a: _Matrix, b: _Matrix, out: _Matrix) -> None:
        rows = [b[m] for m in range(n)]
        for i in range(n):
            out[i] = code.dot(a.row(i, n), rows)

    return types.none(n, a, b, out), _unrolled(body)
