"""The error of the approximate ln 0F1 in the WAR likelihood, against independent values.

One asset: a Bessel function. Two: an exact series. More: Monte Carlo, for whole K.
Run: python benchmarks/war_error.py [draws]
"""

import sys

import numpy as np
from scipy import special

from bayescaw._distributions.hypergeometric import log_0f1
from bayescaw._distributions.noncentral_wishart import error_bound


def scalar(c, x):
    """Return ln 0F1(c; x^2 / 4) for numbers."""
    c, x = np.broadcast_arrays(c, x)
    small = x < c + 1  # there the Bessel function may underflow, and the series is short
    out, k = np.empty(x.shape), np.arange(60 + int(c.max()))[:, None]
    a, z = c[small], x[small] ** 2 / 4
    terms = special.xlogy(k, z) - special.gammaln(k + 1) - special.gammaln(a + k)
    out[small] = special.gammaln(a) + special.logsumexp(terms, axis=0) if small.any() else 0
    a, x = c[~small], x[~small]
    out[~small] = special.gammaln(a) + (1 - a) * np.log(x / 2) + np.log(special.ive(a - 1, x)) + x
    return out


def series(c, x):
    """Return the exact ln 0F1(c; diag(x^2) / 4) for two assets."""
    k, gammaln = np.arange(30.0 + int(x.min())), special.gammaln
    terms = special.xlogy(k, x.prod() ** 2 / 16) - gammaln(k + 1)
    terms += gammaln(c - 0.5) - gammaln(c - 0.5 + k) + gammaln(c) - gammaln(c + 2 * k)
    return special.logsumexp(terms + scalar(c + 2 * k, np.hypot(*x)))


def _cosines(kappa, d, rng):
    """Draw the cosine of a von Mises-Fisher vector in d dimensions to its mode, by rejection."""
    b = (d - 1) / (2 * kappa + np.sqrt(4 * kappa**2 + (d - 1) ** 2))
    top, out, left = (1 - b) / (1 + b), np.empty(len(kappa)), np.arange(len(kappa))
    while len(left):
        z, mode = rng.beta((d - 1) / 2, (d - 1) / 2, len(left)), top[left]
        out[left] = w = (1 - (1 + b[left]) * z) / (1 - (1 - b[left]) * z)
        ratio = kappa[left] * (w - mode) + (d - 1) * np.log((1 - mode * w) / (1 - mode**2))
        left = left[ratio < -rng.exponential(size=len(left))]
    return out


def monte_carlo(K, x, draws, rng):
    """Return ln 0F1(K / 2; diag(x^2) / 4) and its standard error.

    It is the mean of exp(sum x_i H_ii) over orthogonal K by K matrices H. Their columns are drawn
    in turn, each tilted towards its own axis, and weighted back.
    """
    columns, log_weights = [], np.zeros(draws)

    def remainder(vectors, others):
        for other in others:
            vectors = vectors - other * (other * vectors).sum(axis=0)
        length = np.linalg.norm(vectors, axis=0)
        return vectors / length, length

    for i, size in enumerate(np.sort(x)[::-1]):
        axis, length = remainder(np.eye(K)[:, [i]] * np.ones(draws), columns)
        grid = np.linspace(0, 1, 2000)
        log_weights += np.interp(length, grid, scalar((K - i) / 2, size * grid))
        if i + 1 < len(x):
            cosine = _cosines(size * length, K - i, rng)
            across = remainder(rng.standard_normal((K, draws)), [*columns, axis])[0]
            columns.append(cosine * axis + np.sqrt(1 - cosine**2) * across)
    weights = np.exp(log_weights - log_weights.max())
    return log_weights.max() + np.log(weights.mean()), weights.std() / weights.mean() / draws**0.5


def arguments(n, K, count, rng):
    """Return values of 2 sqrt(z), from far below K to far above, some equal and some spread out."""
    level = np.linspace(-1.5, 3, count)[:, None]
    spread = np.resize([0.0, 0.5, 1.5], count)[:, None]
    return (K / 2 * np.exp(level + spread * rng.standard_normal((count, n)))).clip(max=300)


def errors(n, K, count, draws, rng):
    """Return the approximation's errors, and the standard errors of the reference values."""
    points = arguments(n, K, count, rng)
    if n <= 2:
        exact = scalar(K / 2, points[:, 0]) if n == 1 else [series(K / 2, x) for x in points]
        noise = np.zeros(count)
    else:
        exact, noise = np.transpose([monte_carlo(K, x, draws, rng) for x in points])
    return log_0f1(K / 2, points**2 / 4) - exact, noise


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 400_000
    print("n      K  largest error  largest Monte Carlo se  declared bound")
    for n in (1, 2, 3, 5):
        for K in (*([n - 0.8, n - 0.5] if n <= 2 else []), n, n + 2, n + 5, n + 15):
            error, noise = errors(n, K, 150 if n <= 2 else 15, draws, np.random.default_rng(0))
            row = f"{np.abs(error).max():14.5f} {noise.max():23.5f} {error_bound(K, n):15.5f}"
            print(f"{n} {K:6g} {row}", flush=True)
