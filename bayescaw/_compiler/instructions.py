"""The LLVM instructions for each scalar operation, on vectors of any number of lanes.

The exponential and the logarithm are written out, since the C library would take one lane at a
time. Rarer functions do call it, or SciPy.
"""

import math
import struct
from collections.abc import Callable
from functools import partial, reduce

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k times the first is exact
# The functions that are called for each lane, with their names in C or in scipy.special.
FROM_C = {"Pow": "pow", "Expm1": "expm1", "Tanh": "tanh", "Sinh": "sinh", "Cosh": "cosh"}
FROM_C |= {"Sin": "sin", "Cos": "cos", "Tan": "tan", "ArcTan": "atan", "ArcTanh": "atanh"}
FROM_C |= {"ArcSinh": "asinh", "Erf": "erf", "Erfc": "erfc"}
FROM_SCIPY = {"GammaLn": "gammaln", "Psi": "psi"}

type Value = str | float  # the name of an instruction's result, or a number for every lane


def _bits(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0]


class Writer:
    """Collects the lines of one LLVM function, and the declarations that they need."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self.lines, self.declarations = lanes, list[str](), set[str]()
        self.real, self.whole = f"<{lanes} x double>", f"<{lanes} x i64>"

    def emit(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def text(self, x: Value) -> str:
        """Return a value as an operand."""
        return x if isinstance(x, str) else f"splat (double 0x{struct.pack('>d', x).hex()})"

    def load(self, address: str) -> str:
        """Read a vector from memory."""
        return self.emit(f"load {self.real}, ptr {address}, align 8")

    def store(self, x: Value, address: str) -> None:
        """Write a vector to memory."""
        self.lines.append(f"store {self.real} {self.text(x)}, ptr {address}, align 8")

    def _arithmetic(self, name: str, a: Value, b: Value) -> str:
        """``contract`` lets a product and a sum become one instruction."""
        return self.emit(f"{name} contract {self.real} {self.text(a)}, {self.text(b)}")

    def add(self, a: Value, b: Value) -> str:
        """Return ``a + b``."""
        return self._arithmetic("fadd", a, b)

    def subtract(self, a: Value, b: Value) -> str:
        """Return ``a - b``."""
        return self._arithmetic("fsub", a, b)

    def multiply(self, a: Value, b: Value) -> str:
        """Return ``a * b``."""
        return self._arithmetic("fmul", a, b)

    def divide(self, a: Value, b: Value) -> str:
        """Return ``a / b``."""
        return self._arithmetic("fdiv", a, b)

    def choose(self, a: Value, relation: str, b: Value, then: Value, otherwise: Value) -> str:
        """Compare and select. Relations that begin with "o" fail on NaN, and with "u" hold."""
        holds = self.emit(f"fcmp {relation} {self.real} {self.text(a)}, {self.text(b)}")
        both = f"{self.real} {self.text(then)}, {self.real} {self.text(otherwise)}"
        return self.emit(f"select <{self.lanes} x i1> {holds}, {both}")

    def intrinsic(self, x: Value, name: str) -> str:
        """Apply one of LLVM's own functions."""
        function = f"{self.real} @llvm.{name}.v{self.lanes}f64"
        self.declarations.add(f"declare {function}({self.real})")
        return self.emit(f"call {function}({self.real} {self.text(x)})")

    def call(self, *args: Value, name: str) -> str:
        """Call a library's function on each lane."""
        more = ["i32 0"] * (name in FROM_SCIPY)  # Cython's functions take a flag
        function = f"double @{'scipy_' * bool(more)}{(FROM_C | FROM_SCIPY)[name]}"
        types = ["double"] * len(args) + ["i32"] * len(more)
        self.declarations.add(f"declare {function}({', '.join(types)})")
        result, vectors = "poison", [f"{self.real} {self.text(x)}" for x in args]
        for lane in range(self.lanes):
            own = [self.emit(f"extractelement {x}, i32 {lane}") for x in vectors]
            y = self.emit(f"call {function}({', '.join([f'double {x}' for x in own] + more)})")
            result = self.emit(f"insertelement {self.real} {result}, double {y}, i32 {lane}")
        return result

    def on_bits(self, x: str, *steps: tuple[str, int]) -> str:
        """Apply integer instructions to the bits of a number."""
        x = self.emit(f"bitcast {self.real} {x} to {self.whole}")
        for name, operand in steps:
            x = self.emit(f"{name} {self.whole} {x}, splat (i64 {operand})")
        return self.emit(f"bitcast {self.whole} {x} to {self.real}")

    def polynomial(self, x: Value, coefficients: list[Value]) -> Value:
        """Evaluate by Horner's rule. The constant comes first."""
        return reduce(lambda total, c: self.add(self.multiply(total, x), c), coefficients[::-1])


def _dot(w: Writer, *args: Value) -> Value:
    """LLVM drops the products with one."""
    return reduce(w.add, map(w.multiply, args[::2], args[1::2]))


def _exp(w: Writer, x: Value) -> Value:
    """Write ``x`` as ``k ln 2 + r``, and return ``2^k`` times the series of ``exp(r)``."""
    x = w.choose(x, "olt", -750.0, -750.0, w.choose(x, "ogt", 750.0, 750.0, x))
    k = w.intrinsic(w.multiply(x, 1 / math.log(2)), "rint")
    r = w.subtract(w.subtract(x, w.multiply(k, _LN2_HIGH)), w.multiply(k, _LN2_LOW))
    result = w.polynomial(r, [1 / math.factorial(j) for j in range(14)])
    half = w.intrinsic(w.multiply(k, 0.5), "floor")  # 2^k itself may be out of range
    for power in (half, w.subtract(k, half)):  # adding 2^52 puts a whole number in the last bits
        result = w.multiply(result, w.on_bits(w.add(power, 2.0**52 + 1023), ("shl", 52)))
    return result


def _log(w: Writer, x: Value) -> Value:
    """Write ``x`` as ``2^k m`` with ``m`` near 1, and use ``ln m = 2 atanh((m - 1) / (m + 1))``."""
    normal = w.choose(x, "olt", 2.0**-1000, w.multiply(x, 2.0**100), x)
    shift, low = ("add", _bits(1.0) - _bits(0.5**0.5)), _bits(0.5**0.5)
    m = w.on_bits(normal, shift, ("and", 2**52 - 1), ("add", low))
    k = w.on_bits(normal, shift, ("lshr", 52), ("or", _bits(2.0**52)))
    k = w.subtract(k, w.choose(x, "olt", 2.0**-1000, 2.0**52 + 1123, 2.0**52 + 1023))
    s = w.divide(w.subtract(m, 1.0), w.add(m, 1.0))
    series = w.polynomial(w.multiply(s, s), [2 / (2 * j + 1) for j in range(10)])
    result = w.add(w.multiply(k, math.log(2)), w.multiply(s, series))
    at_the_ends = w.choose(x, "oeq", 0.0, -math.inf, math.nan)
    return w.choose(x, "ogt", 0.0, w.choose(x, "oeq", math.inf, x, result), at_the_ends)


def _log1p(w: Writer, x: Value) -> Value:
    """Correct ``ln(1 + x)`` for the rounding of the sum."""
    u = w.add(x, 1.0)
    error = w.divide(w.subtract(x, w.subtract(u, 1.0)), u)
    return w.add(_log(w, u), w.choose(error, "ord", 0.0, error, 0.0))


def _softplus(w: Writer, x: Value) -> Value:
    small = _exp(w, w.multiply(w.intrinsic(x, "fabs"), -1.0))
    return w.add(w.choose(x, "ogt", 0.0, x, 0.0), _log1p(w, small))


def _comparison(w: Writer, a: Value, b: Value, relation: str) -> Value:
    return w.choose(a, relation, b, 1.0, 0.0)


def _extreme(w: Writer, a: Value, b: Value, relation: str) -> Value:
    return w.choose(a, "uno", b, math.nan, w.choose(a, relation, b, a, b))


_RELATIONS = {"LT": "olt", "LE": "ole", "GT": "ogt", "GE": "oge", "EQ": "oeq", "NEQ": "une"}
_INTRINSICS = {"Sqrt": "sqrt", "Abs": "fabs", "Floor": "floor", "Ceil": "ceil"}
FUNCTIONS: dict[str, Callable[..., Value]] = {
    "dot": _dot,
    "TrueDiv": Writer.divide,
    "Reciprocal": lambda w, x: w.divide(1.0, x),
    "Switch": lambda w, condition, a, b: w.choose(condition, "une", 0.0, a, b),
    "Sign": lambda w, x: w.choose(x, "ogt", 0.0, 1.0, w.choose(x, "olt", 0.0, -1.0, x)),
    "Maximum": partial(_extreme, relation="ogt"),
    "Minimum": partial(_extreme, relation="olt"),
    "Exp": _exp,
    "Log": _log,
    "Log1p": _log1p,
    "Softplus": _softplus,
    "Sigmoid": lambda w, x: w.divide(1.0, w.add(_exp(w, w.multiply(x, -1.0)), 1.0)),
    **{op: partial(_comparison, relation=relation) for op, relation in _RELATIONS.items()},
    **{op: partial(Writer.intrinsic, name=name) for op, name in _INTRINSICS.items()},
    **{op: partial(Writer.call, name=op) for op in FROM_C | FROM_SCIPY},
}
