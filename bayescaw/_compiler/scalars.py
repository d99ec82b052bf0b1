"""PyTensor's scalar operations on a tape, and their derivatives, which PyTensor supplies."""

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import pytensor.scalar as ps
from pytensor.graph.basic import Constant

from bayescaw._compiler.instructions import FUNCTIONS
from bayescaw._compiler.tape import MINUS_ONE, ONE, ZERO, Tape, UnsupportedError

_BY_NAME = {
    type(op).__name__: op
    for op in (*vars(ps).values(), *vars(ps.math).values())
    if isinstance(op, ps.ScalarOp)
}


def _power(tape: Tape, base: int, exponent: int) -> int:
    """Multiply out a small power that is a multiple of one half."""
    known = tape.constants.get(exponent, math.inf)
    if not abs(known) <= 8 or known % 0.5:
        return tape.apply("Pow", base, exponent)
    factors = [base] * int(abs(known)) + ([tape.apply("Sqrt", base)] if known % 1 else [])
    return tape.multiply(*factors) if known >= 0 else tape.reciprocal(tape.multiply(*factors))


def _divide(tape: Tape, a: int, b: int) -> int:
    if a in (ZERO, ONE) or b in tape.constants:
        return tape.multiply(a, tape.reciprocal(b))
    return tape.apply("TrueDiv", a, b)


def _switch(tape: Tape, condition: int, a: int, b: int) -> int:
    if condition in tape.constants or a == b:
        return b if condition == ZERO else a
    return tape.apply("Switch", condition, a, b)


def _clip(tape: Tape, x: int, low: int, high: int) -> int:
    below, above = tape.apply("LT", x, low), tape.apply("GT", x, high)
    return _switch(tape, below, low, _switch(tape, above, high, x))


def _in_turn(op: str, tape: Tape, *args: int) -> int:
    return reduce(partial(tape.apply, op), args)


# The operations that are written with others. Those in `FUNCTIONS` have instructions of their own.
_REWRITTEN: dict[str, Callable[..., int]] = {
    "Add": Tape.add,
    "Sub": Tape.subtract,
    "Mul": Tape.multiply,
    "Reciprocal": Tape.reciprocal,
    "TrueDiv": _divide,
    "Pow": _power,
    "Switch": _switch,
    "Clip": _clip,
    "Neg": lambda tape, x: tape.multiply(MINUS_ONE, x),
    "Sqr": lambda tape, x: tape.multiply(x, x),
    "Identity": lambda tape, x: x,
    "Second": lambda tape, like, x: x,
    "Log2": lambda tape, x: _divide(tape, tape.apply("Log", x), tape.constant(math.log(2))),
    "Log10": lambda tape, x: _divide(tape, tape.apply("Log", x), tape.constant(math.log(10))),
    "IsNan": lambda tape, x: tape.apply("NEQ", x, x),
    "IsInf": lambda tape, x: tape.apply("EQ", tape.apply("Abs", x), tape.constant(math.inf)),
    "Maximum": partial(_in_turn, "Maximum"),
    "Minimum": partial(_in_turn, "Minimum"),
}
_LOGICAL: dict[str, Callable[..., int]] = {  # on whole numbers, these would work bit by bit
    "AND": Tape.multiply,
    "OR": lambda tape, *xs: tape.apply("GT", tape.add(*xs), ZERO),
    "XOR": partial(_in_turn, "NEQ"),
    "Invert": lambda tape, x: tape.subtract(ONE, x),
}


def scalar_rule(op: Any, given: str, result: str) -> Callable[..., int]:
    """Return the function that puts an operation on a tape, given its first and last dtypes."""
    name = type(op).__name__
    if name == "Cast" and result == "bool":
        return lambda tape, x: tape.apply("NEQ", x, ZERO)
    if name == "Cast" and (result == "float64" or given == "bool"):
        return _REWRITTEN["Identity"]
    if type(op) is type(_BY_NAME.get(name)):  # and so not a user's class of the same name
        if name in _LOGICAL and result == "bool":
            return _LOGICAL[name]
        if name in _REWRITTEN and (result != "bool" or name != "Add"):
            return _REWRITTEN[name]
        if name in FUNCTIONS:
            return lambda tape, *args: tape.apply(name, *args)
    raise UnsupportedError(f"uses the operation {op}")


@cache
def _derivative_graphs(name: str, count: int) -> tuple[list[Any], list[Any]]:
    op, inputs = _BY_NAME[name], [ps.float64() for _ in range(count)]
    return inputs, op.pullback(inputs, [op(*inputs)], [ps.constant(1.0, dtype="float64")])


def partial_derivative(tape: Tape, node: int, position: int) -> int:
    """Return the derivative of a node that is no "dot" in one of its arguments."""
    inputs, derivatives = _derivative_graphs(tape.ops[node], len(tape.args[node]))
    given = dict(zip(inputs, tape.args[node], strict=True))

    def lower(x: Any) -> int:
        if x.owner is None:
            return tape.constant(x.data) if isinstance(x, Constant) else given[x]
        args = [lower(y) for y in x.owner.inputs]
        if isinstance(x.owner.op, ps.TrueDiv):  # many derivatives share one divisor
            return tape.multiply(args[0], tape.reciprocal(args[1]))
        return scalar_rule(x.owner.op, x.owner.inputs[0].dtype, x.dtype)(tape, *args)

    return lower(derivatives[position])
