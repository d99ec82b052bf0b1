"""Rewriting a PyTensor graph as operations on single numbers.

Each variable gets an array of its own shape. If the array's dtype is ``object``, its entries are
nodes of the tape. Otherwise they are numbers that are known already, such as shapes and indices.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from bayescaw._base.arrays import Array, Tensor
from bayescaw._compiler import algebra
from bayescaw._compiler.scalars import scalar_rule
from bayescaw._compiler.tape import ONE, ZERO, Tape, UnsupportedError

# Operations that only move entries about, and so can move nodes. Their other inputs are indices.
_MOVE_FIRST = {"DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "ExtractDiag", "Alloc"}
_MOVE_FIRST |= {"Repeat", "Split", "JoinDims", "SplitDims"}
_MOVE_ALL = {"Join", "MakeVector", "FillDiagonal"}
_PASS_ON = {"SpecifyShape", "ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar"}


def as_nodes(tape: Tape, value: Array) -> Array:
    """Return an array of nodes, even if the value is known."""
    return value if value.dtype == object else _each(tape.constant, value)


def _each(function: Callable[..., int], *arrays: Array) -> Array:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def lower(
    tape: Tape,
    outputs: Sequence[Tensor],
    values: dict[Tensor, Array],
    read: Callable[[Tensor], Array] | None = None,
) -> list[Array]:
    """Return the outputs' arrays. ``values`` has those so far, and ``read`` gives other inputs'."""

    def value_of(x: Tensor) -> Any:
        if x not in values and isinstance(x, Constant):
            return x.data if x.data is None else np.asarray(x.data)  # as in a missing shape
        if x not in values:
            assert read is not None
            values[x] = read(x)
        return values[x]

    for node in list(toposort(outputs, blockers=list(values))):
        results = _apply(tape, node, [value_of(x) for x in node.inputs])
        values.update(zip(node.outputs, results, strict=True))
    return [value_of(x) for x in outputs]


def _is_known(value: Array | None) -> bool:
    return value is None or value.dtype != object


def _perform(node: Apply, inputs: Sequence[Array]) -> list[Array]:
    """Let PyTensor run an operation on numbers."""
    results: list[list[Any]] = [[None] for _ in node.outputs]
    typed = zip(node.inputs, inputs, strict=True)
    with np.errstate(all="ignore"):
        scalars = [x[()] if isinstance(v.type, ps.ScalarType) else x for v, x in typed]
        node.op.perform(node, scalars, results)
    return [np.asarray(result) for (result,) in results]


def _apply(tape: Tape, node: Apply, inputs: list[Array]) -> list[Array]:
    op: Any = node.op
    name = type(op).__name__
    if isinstance(op, OpFromGraph):
        return lower(tape, op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
    if name in ("Shape", "Shape_i") or all(map(_is_known, inputs)):
        return _perform(node, inputs)
    if name in _PASS_ON:
        return inputs[:1]
    if name in _MOVE_FIRST or name in _MOVE_ALL:
        count = 1 if name in _MOVE_FIRST else len(inputs)
        moved = [as_nodes(tape, x) for x in inputs[:count]]
        return _move(op, moved, node.inputs[count:], inputs[count:])
    if name in ("IncSubtensor", "AdvancedIncSubtensor"):
        return [_update(tape, node, inputs)]
    arrays = [as_nodes(tape, x) for x in inputs]
    if isinstance(op, Elemwise | CAReduce):
        rule = partial(scalar_rule(op.scalar_op, node.inputs[0].dtype, node.outputs[0].dtype), tape)
        return [_each(rule, *arrays) if isinstance(op, Elemwise) else _reduce(rule, op, *arrays)]
    if name == "CumOp":
        accumulate = np.frompyfunc(tape.add if op.mode == "add" else tape.multiply, 2, 1).accumulate
        return [accumulate(arrays[0], axis=op.axis)]
    if isinstance(op, Blockwise):
        core = partial(_linear_algebra, tape, op.core_op)
        return [np.vectorize(core, otypes=[object], signature=op.signature)(*arrays)]
    return [np.asarray(_linear_algebra(tape, op, *arrays), dtype=object)]


def _move(op: Any, moved: list[Array], others: list[Tensor], indices: list[Array]) -> list[Array]:
    """Run an operation on the nodes' numbers. ``indices`` are the values of its other inputs."""
    if not all(map(_is_known, indices)):
        raise UnsupportedError(f"uses {op} with an index or a shape that is not constant")
    node = op.make_node(*(pt.tensor(dtype="float64", shape=x.shape) for x in moved), *others)
    results = _perform(node, [x.astype(float) for x in moved] + indices)
    return [x.astype(int).astype(object) for x in results]


def _update(tape: Tape, node: Apply, inputs: list[Array]) -> Array:
    """Set some entries of an array, or add to them."""
    op: Any = node.op
    whole, part = (as_nodes(tape, x) for x in inputs[:2])
    take = (Subtensor if type(op).__name__ == "IncSubtensor" else AdvancedSubtensor)(op.idx_list)
    positions = np.arange(whole.size).reshape(whole.shape)
    (chosen,) = _move(take, [positions], node.inputs[2:], inputs[2:])
    result = whole.copy()
    for at, value in np.broadcast(chosen, part):
        before = whole if getattr(op, "ignore_duplicates", False) else result
        result.flat[at] = value if op.set_instead_of_inc else tape.add(before.flat[at], value)
    return result


def _reduce(rule: Callable[..., int], op: Any, array: Array) -> Array:
    axes = range(array.ndim) if op.axis is None else op.axis
    array = np.moveaxis(array, axes, range(-len(axes), 0))
    result = np.empty(array.shape[: array.ndim - len(axes)], dtype=object)
    for at in np.ndindex(result.shape):
        result[at] = rule(*np.ravel(array[at]))
    return result


def _linear_algebra(tape: Tape, op: Any, a: Array, b: Array | None = None, *_: Array) -> Any:
    """Lower an operation on one matrix, or on two."""
    name = type(op).__name__
    right = [] if b is None else np.column_stack([b]).tolist()  # a vector is one column
    if name == "Dot":
        rows = algebra.product(tape, a.tolist(), right)
    elif name == "Cholesky":
        rows = algebra.cholesky(tape, (a if op.lower else a.T).tolist())
        rows = rows if op.lower else algebra.transposed(rows)
    elif name == "SolveTriangular":
        a = np.where(np.eye(len(a)), ONE, a) if op.unit_diagonal else a
        rows = algebra.solve_triangular(tape, a.tolist(), right, op.lower)
    elif name == "Solve" and op.assume_a in ("gen", "sym", "pos"):
        if op.assume_a != "gen":  # then only one triangle is read
            a = np.where(np.tri(len(a)), *((a, a.T) if op.lower else (a.T, a)))
        rows = algebra.solve(tape, a.tolist(), right)
    elif name == "MatrixInverse":
        rows = algebra.solve(tape, a.tolist(), np.where(np.eye(len(a)), ONE, ZERO).tolist())
    elif name == "Det":
        return algebra.determinant(tape, a.tolist())
    else:
        raise UnsupportedError(f"uses the operation {name}")
    return np.array(rows, dtype=object).reshape(len(a), *np.shape(a if b is None else b)[1:])
