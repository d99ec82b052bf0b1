"""Matrix algebra that runs on NumPy arrays and on PyTensor tensors alike.

A function that takes ``xp`` gets ``pytensor.tensor`` when a graph is being built, and `NUMPY` when
numbers are wanted at once.
"""

from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np
from scipy import special

Array = np.ndarray
type Tensor = Any  # a NumPy array or a PyTensor variable; neither library types the other
type Namespace = Any  # `NUMPY` or pytensor.tensor
type Params = dict[str, Tensor]
type State = tuple[Tensor, ...]  # what a family's step hands to the next day
type Seed = int | np.random.Generator | None
type When = int | str | date | np.datetime64  # a position in the data, or a date


def cholesky(matrices: Array) -> Array:
    """Return Cholesky factors, with NaN for each matrix that is not positive definite."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        if len(flat) == 1:
            return np.full_like(matrices, np.nan)
        halves = [cholesky(half) for half in np.array_split(flat, 2)]
        return np.concatenate(halves).reshape(matrices.shape)


def has_full_rank(mean: Array) -> bool:
    """Tell whether a mean matrix is positive definite, by more than rounding."""
    scale = np.sqrt(mean.diagonal())
    return bool(scale.all() and np.linalg.matrix_rank(mean / np.outer(scale, scale)) == len(mean))


def _solve_triangular(a: Array, b: Array, lower: bool = False) -> Array:
    """Solve for stacks of matrices, which SciPy would take one by one."""
    return np.linalg.solve(np.tril(a) if lower else np.triu(a), b)


class _Extended:
    """A NumPy module with some more of PyTensor's names."""

    def __init__(self, module: Any, **more: Any) -> None:
        self.__dict__ = vars(module) | more


NUMPY: Namespace = _Extended(
    np,
    linalg=_Extended(np.linalg, cholesky=cholesky, solve_triangular=_solve_triangular),
    gammaln=special.gammaln,
    sigmoid=special.expit,
    softplus=lambda x: np.logaddexp(0.0, x),
    switch=np.where,
)


def last_size(values: Tensor) -> int:
    """Return the length of the last axis; of a tensor, if that is known before the graph runs."""
    return (values if isinstance(values, np.ndarray) else values.type).shape[-1]


def diagonal(matrices: Tensor) -> Tensor:
    """Return the diagonals of matrices ``(..., n, n)``.

    Parameters
    ----------
    matrices : array or tensor

    Returns
    -------
    array or tensor, shape (..., n)
    """
    return matrices.diagonal(axis1=-2, axis2=-1)


def outer(vectors: Tensor) -> Tensor:
    """Return ``x x'`` for vectors ``(..., n)``.

    Parameters
    ----------
    vectors : array or tensor

    Returns
    -------
    array or tensor, shape (..., n, n)
    """
    return vectors[..., :, None] * vectors[..., None, :]


def correlations(matrices: Tensor) -> Tensor:
    """Return the correlations of covariance matrices.

    Parameters
    ----------
    matrices : array or tensor, shape (..., n, n)

    Returns
    -------
    array or tensor, shape (..., n, n)
    """
    return matrices / outer(diagonal(matrices) ** 0.5)


def sandwich(A: Tensor, X: Tensor, is_diagonal: bool = False) -> Tensor:
    """Return ``A X A'``. If ``is_diagonal``, ``A`` is given as its diagonal.

    Parameters
    ----------
    A, X : array or tensor, shape (..., n, n)
    is_diagonal : bool

    Returns
    -------
    array or tensor, shape (..., n, n)
    """
    return outer(A) * X if is_diagonal else A @ X @ A.mT


def symmetric(matrices: Tensor) -> Tensor:
    """Return the symmetric part of matrices, ``(X + X') / 2``.

    Parameters
    ----------
    matrices : array or tensor, shape (..., n, n)

    Returns
    -------
    array or tensor, shape (..., n, n)
    """
    return (matrices + matrices.mT) / 2


def standardise(root: Tensor, matrices: Tensor, xp: Namespace) -> Tensor:
    """Return ``inv(L) R inv(L)'`` for the lower-triangular ``root``, ``L``."""
    if xp is NUMPY:  # it has no triangular solver for stacks, so one inverse is the cheapest
        return sandwich(np.linalg.inv(root), matrices)
    half = xp.linalg.solve_triangular(root, matrices, lower=True)
    return xp.linalg.solve_triangular(root, half.mT, lower=True)


def log_det(root: Tensor, xp: Namespace) -> Tensor:
    """Return ``ln|L L'|`` from the Cholesky factor ``L``.

    Parameters
    ----------
    root : array or tensor, shape (..., n, n)
    xp : namespace
        As in `Family.step`.

    Returns
    -------
    array or tensor, shape (...)
    """
    return 2 * xp.log(diagonal(root)).sum(-1)


def multigammaln(x: Tensor, n: Tensor, xp: Namespace) -> Tensor:
    """Return the logarithm of the multivariate gamma function of order ``n``.

    Parameters
    ----------
    x : array or tensor
    n : int
    xp : namespace
        As in `Family.step`.

    Returns
    -------
    array or tensor, in the shape of ``x``
    """
    steps = xp.arange(n, dtype="float64") / 2
    return (xp.gammaln(x[..., None] - steps) + np.log(np.pi) * steps).sum(-1)


def differences(function: Callable[[Array], Array], x: Array, central: bool = True) -> Array:
    """Return a function's derivative in each entry of ``x``, a row each.

    Unless ``central``, that takes half the calls and gives fewer digits.
    """
    steps = (1e-6 if central else 1e-7) * np.maximum(np.abs(x), 0.5)
    moves = (np.where(np.arange(len(x)) == k, step, 0.0) for k, step in enumerate(steps))
    if not central:
        return (np.array([function(x + move) for move in moves]) - function(x)) / steps[:, None]
    return (
        np.array([function(x + move) - function(x - move) for move in moves]) / steps[:, None] / 2
    )


def by_entry(stack: Array) -> bool:
    """Say whether the same entry of all a stack's matrices is adjacent in memory."""
    return not stack.flags.c_contiguous and stack.strides[0] == stack.itemsize


def group(keys: Array) -> list[Array]:
    """Return the positions of each distinct entry, or row, of ``keys``."""
    if (keys == keys[0]).all():
        return [np.arange(len(keys))]
    labels = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
