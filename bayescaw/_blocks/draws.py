"""Random matrices in NumPy, batched over means and degrees of freedom."""

import numpy as np

Array = np.ndarray


def factor(matrices: Array) -> Array:
    """Return Cholesky factors, with NaN for each matrix that is not positive definite."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        if len(flat) == 1:
            return np.full_like(matrices, np.nan)
        halves = [factor(half) for half in np.array_split(flat, 2)]
        return np.concatenate(halves).reshape(matrices.shape)


def bartlett(nu: Array | float, batch: tuple[int, ...], n: int, rng: np.random.Generator) -> Array:
    """Draw Cholesky factors of Wishart(``nu``, I) matrices."""
    roots = np.zeros((*batch, n, n))
    below, own = np.tri(n, k=-1, dtype=bool), np.arange(n)
    roots[..., below] = rng.standard_normal((*batch, n * (n - 1) // 2))
    roots[..., own, own] = np.sqrt(rng.chisquare(np.asarray(nu)[..., None] - own, (*batch, n)))
    return roots


def draw_matrices(
    dist: str, mean: Array, nu: Array | float, kappa: Array | float, rng: np.random.Generator
) -> Array:
    """Draw one matrix for each mean ``(..., n, n)``; NaN where it is not positive definite."""
    batch, n = mean.shape[:-2], mean.shape[-1]
    roots, size = bartlett(nu, batch, n, rng), 1.0 / np.asarray(nu)
    if dist == "t-wishart":
        size = size * (kappa - 2) / rng.chisquare(kappa, batch)
    elif dist == "matrix-f":
        roots = np.linalg.solve(bartlett(kappa, batch, n, rng).mT, roots)
        size = size * (kappa - n - 1)
    roots = factor(mean) @ roots
    return roots @ roots.mT * np.asarray(size)[..., None, None]


def draw_vectors(covariance: Array, rng: np.random.Generator) -> Array:
    """Draw one zero-mean normal vector for each covariance, which may be singular."""
    try:
        roots = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        roots = vectors * np.sqrt(values.clip(0))[..., None, :]
    return (roots @ rng.standard_normal((*covariance.shape[:-1], 1)))[..., 0]
