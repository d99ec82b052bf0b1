"""Portfolios whose covariance matrices are a WAR process of their own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from bayescaw._base.arrays import Array
from bayescaw._war.algebra import TOLERANCE


def parameters(M: Array, Sigma: Array, a: Array) -> tuple[Array, Array]:
    """Return ``M`` and ``Sigma`` of the portfolios in the columns of ``a``, or say why not."""
    root = np.linalg.cholesky(Sigma)
    sizes = np.linalg.norm(a.T @ root, axis=1, keepdims=True)
    white, pulled = a.T @ root / sizes, a.T @ M @ root / sizes
    if np.linalg.matrix_rank(white, tol=TOLERANCE) < len(white):
        raise ValueError("The portfolios must be linearly independent")
    Q = pulled @ np.linalg.pinv(white)
    if np.abs(Q @ white - pulled).max() > 100 * TOLERANCE:
        raise ValueError(
            "These portfolios are no WAR process: their future depends on more than their own "
            "past (there is no Q with a'M = Q a'). Add portfolios, or take their moments from "
            "mean and covariance."
        )
    return Q * sizes / sizes.T, a.T @ Sigma @ a


def directions(M: Array, Sigma: Array, assets: Sequence[str], kind: str) -> pd.DataFrame:
    """Return a basis of the rows of every lag, or of what is orthogonal to their columns."""
    scale = np.sqrt(Sigma.diagonal())
    M = M * scale / scale[:, None]
    if kind == "factor":
        basis = linalg.orth(np.hstack(list(M.mT)), TOLERANCE)
    else:
        basis = linalg.null_space(np.vstack(list(M.mT)), TOLERANCE)
    basis = np.linalg.qr(basis / scale[:, None])[0]
    basis *= np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(basis.shape[1])])
    names = [f"{kind} {k + 1}" for k in range(basis.shape[1])]
    return pd.DataFrame(basis, pd.Index(assets, name="asset"), names)
