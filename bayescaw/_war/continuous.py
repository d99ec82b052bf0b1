"""Between a WAR(1) and the diffusion of which it is a sample.

The latent vectors follow ``dx = A x dt + Omega dw``. Over a time ``step`` they have
``M = exp(A step)``, and ``Sigma`` is the integral of ``exp(A s) Omega Omega' exp(A s)'``.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayescaw._base.arrays import Array, symmetric
from bayescaw._war.algebra import TOLERANCE


class Diffusion(NamedTuple):
    """The parameters of a Wishart diffusion, whose drift is ``K Omega Omega' + A Y + Y A'``."""

    K: float
    A: Array
    Omega: Array


def _integral(A: Array, step: float) -> Array:
    """Return the matrix that takes a flattened ``Omega Omega'`` to ``Sigma``."""
    identity, size = np.eye(len(A)), A.size
    block = np.eye(2 * size, k=size)
    block[:size, :size] = np.kron(A, identity) + np.kron(identity, A)
    return linalg.expm(block * step)[:size, size:]


def discretise(A: Array, Omega: Array, step: float) -> tuple[Array, Array]:
    """Return ``M`` and ``Sigma``."""
    scale = np.linalg.norm(Omega, axis=1)
    scale = np.where(scale > 0, scale, 1.0)
    A, Omega = A * scale / scale[:, None], Omega / scale[:, None]
    Sigma = (_integral(A, step) @ (Omega @ Omega.T).ravel()).reshape(A.shape)
    return linalg.expm(A * step) * scale[:, None] / scale, symmetric(Sigma) * np.outer(scale, scale)


def embed(M: Array, Sigma: Array, step: float) -> tuple[Array, Array]:
    """Return ``A``, a principal logarithm, and ``Omega``; or say why there are none."""
    scale = np.sqrt(Sigma.diagonal())
    M, Sigma = M * scale / scale[:, None], Sigma / np.outer(scale, scale)
    if np.linalg.matrix_rank(M, rtol=1e-12) < len(M):
        raise ValueError("M is singular, and no exponential is")
    values = np.linalg.eigvals(M)
    real = values.real[np.abs(values.imag) <= TOLERANCE * np.abs(values)]
    cause = "M has real eigenvalues of both signs, so neither M nor -M has a principal logarithm"
    for sign in (1, -1) if np.trace(M) >= 0 else (-1, 1):  # -M is the same process
        if (sign * real < 0).any():
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy doubts errors of 1e-13
            A = linalg.logm(sign * M).real / step
        noise = np.linalg.solve(_integral(A, step), Sigma.ravel()).reshape(M.shape)
        sizes, vectors = np.linalg.eigh(symmetric(noise))
        if sizes[0] >= -TOLERANCE * sizes[-1]:
            root = (vectors * np.sqrt(sizes.clip(0))) @ vectors.T
            return A * scale[:, None] / scale, root * scale[:, None]
        cause = (
            "M has a real logarithm, but the Omega Omega' that would give this Sigma is not "
            "positive semidefinite"
        )
    raise ValueError(cause)


def drift(diffusion: Diffusion, Y: Array) -> Array:
    """Return ``E dY / dt``."""
    K, A, Omega = diffusion
    return K * Omega @ Omega.T + A @ Y + Y @ A.T


def local_covariance(diffusion: Diffusion, Y: Array) -> Array:
    """Return ``cov(dY[i, j], dY[k, l]) / dt``, which is equation 12 of the paper."""
    term = np.einsum("ik,jl->ijkl", Y, diffusion.Omega @ diffusion.Omega.T)
    term = term + term.swapaxes(0, 1)
    return term + term.swapaxes(2, 3)
