"""The noncentral Wishart law: its density, by way of an approximate 0F1, and exact draws.

``Y`` is the sum of ``x x'`` over ``K`` normal vectors with covariance ``Sigma``, whose means'
outer products add up to ``Omega``; ``K`` may also be any real number above ``n - 1``. Functions
that take ``xp`` work on arrays (``numpy``) and on tensors (``pytensor.tensor``) alike.

The approximation of ``0F1(c; Z)`` is a smooth, symmetric function of the eigenvalues of ``4 Z``,
so neither repeated nor zero ones trouble it. It starts from Laplace's (Butler and Wood), which
is too rough when ``c`` is not far above ``n / 2``, and corrects it three times:

1. Each large eigenvalue uses up half a unit of ``c``. So the expansion is made around
   ``s = c + (1 - r) / 2``, where ``r = sum(1 - q_i)``, with ``q_i = s / sqrt(4 z_i + s^2)``, is a
   smooth count of the large ones. This is one scalar equation for ``s``.
2. A term in ``s`` alone makes the result exact wherever ``r`` eigenvalues are infinite and the
   rest are zero. It undoes Stirling's formula for ``Gamma_r(c)``, continued to real ``r``.
3. A last term removes what is left of the error at order ``1 / c``.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

Array = np.ndarray
NEWTON_STEPS = 30  # for s; six or so are enough unless K is very close to n - 1


def error_bound(K: float, n: int) -> float:
    """Return an envelope of the measured error of one log-density (``benchmarks/war_error.py``)."""
    return 0.02 * n / (K - n + 1) ** 2


def _log_barnes(s: Any, xp: Any) -> Any:
    """Return ``ln G(s) + ln G(s + 1/2) - s ln(2 pi)`` for Barnes's G, up to a constant.

    Half a step in ``s`` adds ``ln Gamma(s)``. This is the asymptotic series at ``s + 2``.
    """
    u = s + 2
    series = (-7 / 48 + (-1 / 1920 + 13 / 5760 / u) / u) / u
    shift = xp.log(s * (s + 0.5) * ((s + 1) * (s + 1.5)) ** 2)
    return (u * (u - 5.5) + 35 / 24) * xp.log(u) + u * (5.5 - 1.5 * u) + series + shift


def equation(s: Any, c: Any, squares: Any, xp: Any) -> tuple[Any, Any]:
    """Return the function of ``s`` that must be zero, and its slope."""
    q = s[..., None] / xp.sqrt(squares + s[..., None] ** 2)
    return s - c - 0.5 + (1 - q).sum(-1) / 2, 1 - (q * (1 - q * q)).sum(-1) / (2 * s)


def newton_step(s: Any, c: Any, squares: Any, xp: Any) -> Any:
    """Improve ``s``. The equation is convex, so steps from ``c + 1/2`` fall steadily to it."""
    excess, slope = equation(s, c, squares, xp)
    return s - excess / slope


def log_0f1_around(s: Any, c: Any, squares: Any, xp: Any) -> Any:
    """Return ``ln 0F1(c; Z)`` from the eigenvalues ``squares`` of ``4 Z``, given ``s``."""
    root = xp.sqrt(squares + s[..., None] ** 2)
    q = s[..., None] / root
    middle, pairs = (1 + q) / 2, q[..., :, None] + q[..., None, :]
    laplace = (root - s[..., None]).sum(-1) - c * xp.log(middle / q).sum(-1)
    laplace -= xp.log(pairs / (2 * middle[..., :, None] * middle[..., None, :])).sum((-2, -1)) / 4
    laplace -= xp.log(q / middle**2).sum(-1) / 4
    r = 2 * (c - s) + 1
    ends = _log_barnes(xp.stack([s + r / 2, s]), xp)
    gamma = ends[0] - ends[1] - r * ((c + s - 1) / 2 * xp.log(s) - s)
    h = q * (1 - q)
    rest = (h * (7 * q - 17)).sum(-1) + 6 * (h[..., :, None] * h[..., None, :] / pairs).sum(
        (-2, -1)
    )
    return laplace + gamma + rest / (96 * s)


def log_0f1(c: float, eigenvalues: Array) -> Array:
    """Return ``ln 0F1(c; Z)`` from the eigenvalues ``(..., n)`` of ``Z``, for ``2 c > n - 1``."""
    squares = 4 * np.asarray(eigenvalues, dtype=float)
    s = np.full(squares.shape[:-1], c + 0.5)
    for _ in range(NEWTON_STEPS):
        s = newton_step(s, c, squares, np)
    return log_0f1_around(s, c, squares, np)


def log_constant(K: float, n: int) -> float:
    """Return the logarithm of ``1 / (2^(K n / 2) Gamma_n(K / 2))``."""
    gamma = gammaln((K - np.arange(n)) / 2).sum() + n * (n - 1) / 4 * math.log(math.pi)
    return -K * n / 2 * math.log(2) - gamma


def log_density(value: Array, K: float, Sigma: Array, Omega: Array) -> Array:
    """Return the log-density of positive definite matrices ``(..., n, n)``."""
    n, precision, root = len(Sigma), np.linalg.inv(Sigma), np.linalg.cholesky(value)
    white = precision @ root
    bessel = log_0f1(K / 2, np.linalg.eigvalsh(white.mT @ Omega @ white) / 4)
    logdets = (K - n - 1) * np.linalg.slogdet(value)[1] - K * np.linalg.slogdet(Sigma)[1]
    trace = (precision * (value + Omega)).sum(axis=(-2, -1))
    return log_constant(K, n) + (logdets - trace) / 2 + bessel


def _white_root(root: Array, Omega: Array) -> tuple[Array, Array]:
    """Return ``F`` with ``root F F' root' = Omega``, largest column last, and where it is valid."""
    inverse = np.linalg.inv(root)
    white = inverse @ Omega @ inverse.mT
    usable = np.abs(white).max(axis=(-2, -1)) < 1e15  # beyond this the noise is lost in rounding
    values, vectors = np.linalg.eigh(np.where(usable[..., None, None], white, 0.0))
    return vectors * np.sqrt(values.clip(0))[..., None, :], usable


def draw(K: Array | float, root: Array, Omega: Array, rng: np.random.Generator) -> Array:
    """Draw exactly, one matrix for each ``Omega`` ``(..., n, n)``; NaN where that has exploded.

    ``root root'`` is ``Sigma``; it and ``K`` broadcast to ``Omega``. ``K`` is at least ``n - 1``,
    or else a single whole number no smaller than the rank of ``Omega``.

    With ``Sigma = I``, the rows of a square root of the matrix are vectors in ``K`` dimensions,
    and each receives its own noise. In turn, each row is split into its part in the ``n - 1``
    dimensions that hold the others, which takes normal noise, and the rest, whose squared length
    becomes noncentral chi-square with ``K - n + 1`` degrees of freedom. That needs no whole ``K``.
    """
    rows, usable = _white_root(root, Omega)
    batch, n = rows.shape[:-2], rows.shape[-1]
    if np.all(np.less(K, n - 1)):
        rows = rows[..., n - int(K) :] + rng.standard_normal((*batch, n, int(K)))
    else:
        turn = np.roll(np.arange(n), 1)
        for _ in range(n):
            rows = np.linalg.qr(rows[..., turn, :].mT, mode="r").mT
            rows[..., -1, :-1] += rng.standard_normal((*batch, n - 1))
            shape = (K - n + 1) / 2 + rng.poisson(rows[..., -1, -1] ** 2 / 2)
            rows[..., -1, -1] = np.sqrt(2 * rng.standard_gamma(shape))
    rows = root @ rows
    return np.where(usable[..., None, None], rows @ rows.mT, np.nan)
