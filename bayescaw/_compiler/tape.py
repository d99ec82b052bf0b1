"""A computation as a list of operations on single numbers. A node is a position in that list.

An operation is never recorded twice, and products with zero are left out. So the two halves of a
symmetric matrix are worked out once, and the zeros of a triangular one cost nothing.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import chain
from operator import or_

# What a node depends on. Its flags are the union of its arguments'.
DAILY = 1  # the day
PARAMETER = 2  # the parameters
STATE = 4  # a part of the state that depends on the parameters
ADJOINT = 8  # the derivative of the final result in some output, so it is part of the gradient
FUTURE = 16  # the derivative in tomorrow's state

ZERO, ONE, MINUS_ONE = 0, 1, 2  # the first three nodes
MOST_ARGUMENTS = 4_000_000  # a tape of this size takes Python some ten seconds

type Pairs = Iterable[tuple[int, int]]


class UnsupportedError(Exception):
    """No code can be generated for a graph. The message completes "because it ..."."""


class Tape:
    """Each node has an operation, arguments that are earlier nodes, and flags.

    The operation is "constant", "input", "dot", or the name of one of PyTensor's scalar operations.
    A "dot" is a sum of products, ``a * b + c * d + ...``. It stands for all sums, differences and
    products. Truth values are 0 and 1.
    """

    def __init__(self) -> None:
        self.ops: list[str] = []
        self.args: list[tuple[int, ...]] = []
        self.flags: list[int] = []
        self.constants: dict[int, float] = {}
        self._known: dict[object, int] = {}
        self._size = 0
        for value in (0.0, 1.0, -1.0):
            self.constant(value)

    def _append(self, op: str, args: tuple[int, ...], flags: int) -> int:
        self._size += len(args)
        if self._size > MOST_ARGUMENTS and not flags & ADJOINT:
            raise UnsupportedError(f"has over {MOST_ARGUMENTS // 2:,} multiplications a day")
        self.ops.append(op)
        self.args.append(args)
        self.flags.append(flags)
        return len(self.ops) - 1

    def input(self, flags: int) -> int:
        """Return a new node whose value is read from memory."""
        return self._append("input", (), flags)

    def constant(self, value: float) -> int:
        """Return the node of a number."""
        value = float(value) + 0.0  # minus zero is zero
        if (node := self._known.get(key := value.hex())) is None:
            node = self._known[key] = self._append("constant", (), 0)
            self.constants[node] = value
        return node

    def apply(self, op: str, *args: int) -> int:
        """Return the node of an operation."""
        if (node := self._known.get(key := (op, args))) is None:
            flags = reduce(or_, map(self.flags.__getitem__, args))
            node = self._known[key] = self._append(op, args, flags)
        return node

    def dot(self, pairs: Pairs) -> int:
        """Return the sum of the pairs' products."""
        terms = sorted([(a, b) if a < b else (b, a) for a, b in pairs if ZERO not in (a, b)])
        if len(terms) == 1 and ONE in terms[0]:
            return terms[0][1]
        known = self.constants
        if all(a in known and b in known for a, b in terms):
            return self.constant(sum(known[a] * known[b] for a, b in terms))
        return self.apply("dot", *chain.from_iterable(terms))

    def add(self, *terms: int) -> int:
        """Return a sum."""
        return self.dot([(ONE, term) for term in terms])

    def subtract(self, a: int, b: int) -> int:
        """Return ``a - b``."""
        return self.dot([(ONE, a), (MINUS_ONE, b)])

    def multiply(self, *factors: int) -> int:
        """Return a product."""
        return reduce(lambda a, b: self.dot([(a, b)]), factors, ONE)

    def reciprocal(self, a: int) -> int:
        """Return ``1 / a``."""
        known = self.constants.get(a)
        return self.constant(1 / known) if known else self.apply("Reciprocal", a)

    def ancestors(self, nodes: Iterable[int], links: dict[int, int] | None = None) -> set[int]:
        """Return some nodes and all that they need. ``links`` say what an input is copied from."""
        found, new, links = set[int](), set(nodes), links or {}
        while new:
            found |= new
            linked = [links[node] for node in links.keys() & new]
            new = set(chain(linked, *map(self.args.__getitem__, new))) - found
        return found


def pairs_of(args: Sequence[int]) -> Pairs:
    """Return the factors of each product of a "dot"."""
    return zip(args[::2], args[1::2], strict=True)
