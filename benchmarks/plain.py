"""The rivals: the same models as a careful user would write them in PyMC, and in JAX.

Everything that need not be in the loop is computed for all days at once, and whatever depends on
the data alone is computed beforehand. ``gradient.py`` checks that they give our log-likelihood.
"""

import numpy as np

DAYS, LAGS = 20, 12


def constants(data, kind, order):
    """Return what depends on the data alone."""
    R = data.values
    start = order + DAYS * LAGS * (kind == "midas")
    fixed = {"R": R[start - order :], "mean": R[start:].mean(0)}
    fixed["root"] = np.linalg.cholesky(fixed["R"])
    fixed["logdet"] = np.linalg.slogdet(R[start:])[1]
    if kind == "midas":
        totals = np.concatenate([0 * R[:1], R.cumsum(0)])
        fixed["sums"] = totals[DAYS:-1] - totals[: -DAYS - 1]
    if kind == "leverage":
        fixed["down"] = (data.returns < 0) * 1.0
    return fixed


def log_likelihood(tools, kind, order, fixed, p):
    """Return the log-likelihood; ``tools`` are the array module and four functions of a library."""
    xp, cholesky, solve, gammaln, scan = tools
    R, (days, n) = fixed["R"], (len(fixed["logdet"]), len(fixed["mean"]))
    intercept, first, root, extra = p["C"] @ p["C"].T, fixed["mean"], fixed["root"], 0.0

    def logdet(L):
        return 2 * xp.log(xp.diagonal(L, axis1=-2, axis2=-1)).sum(-1)

    def lagged(x, lag):
        return x[order - lag : order - lag + days]

    def coefficient(name, switch, k):
        if kind == "full":
            return p[name][k]
        v = p[name][k]
        if kind == "leverage":
            v = v + p[switch][k] * lagged(fixed["down"], k + 1)
        return v[..., :, None] * v[..., None, :]

    def apply(M, X):
        return M @ X @ M.T if kind == "full" else M * X

    A = [coefficient("A", "G", k) for k in range(order)]
    B = [coefficient("B", "H", k) for k in range(order)]
    if kind == "midas":
        phi = (1 - np.arange(1, LAGS) / LAGS) ** (p["omega"] - 1)
        phi, level = p["theta"] * phi / phi.sum(), intercept
        for k in range(LAGS - 1):
            level = level + phi[k] * fixed["sums"][DAYS * (LAGS - 1 - k) :][: days + order]
        factor = cholesky(level)
        root, extra, first = solve(factor, root), logdet(factor[order:]), np.eye(n)
        R, intercept = root @ root.mT, np.eye(n) * (1 - sum(A) - sum(B))
    drive = intercept + sum(apply(A[k], lagged(R, k + 1)) for k in range(order))

    def step(today, coefficients, past):
        return today + sum(apply(M, X) for M, X in zip(coefficients, past, strict=True))

    L, nu = cholesky(scan(step, drive, B, kind == "leverage", first)), p["nu"]
    constant = nu * n / 2 * xp.log(nu / 2) - n * (n - 1) / 4 * np.log(np.pi)
    constant -= gammaln((nu - np.arange(n)) / 2).sum()
    trace = (solve(L, root[order:]) ** 2).sum((-2, -1))
    terms = (nu - n - 1) / 2 * fixed["logdet"] - nu / 2 * (logdet(L) + extra + trace)
    return days * constant + terms.sum()


def shapes(kind, order, n):
    """Return the shapes of the coefficients."""
    names = "ABGH" if kind == "leverage" else "AB"
    return dict.fromkeys(names, (order, n, n) if kind == "full" else (order, n))


def pymc_model(data, kind, order, values):
    """Return the plain PyMC model, starting at ``values``."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    def scan(step, drive, B, varying, first):
        def inner(today, *rest):
            past, coefs = (rest[order:], rest[:order]) if varying else (rest[:order], rest[order:])
            return step(today, coefs, past[::-1])

        before = pt.as_tensor(np.tile(first, (order, 1, 1)))
        taps = {"initial": before, "taps": list(range(-order, 0))}
        return pytensor.scan(
            inner,
            sequences=[drive, *B] if varying else [drive],
            outputs_info=[before[0] if order == 1 else taps],
            non_sequences=[] if varying else B,
            return_updates=False,
        )

    def solve(L, X):
        return pt.linalg.solve_triangular(L, X, lower=True, b_ndim=2)

    n = len(data.assets)
    lower = np.tril_indices(n)
    with pm.Model() as model:
        C = pm.Normal("C", 0, 1, shape=len(lower[0]), initval=values["C"][lower])
        p = {"C": pt.zeros((n, n))[lower].set(C)}
        for name, shape in shapes(kind, order, n).items():
            p[name] = pm.Normal(name, 0, 0.5, shape=shape, initval=values[name])
        p["nu"] = n - 1 + pm.HalfNormal("nu", 100, initval=values["nu"] - n + 1)
        if kind == "midas":
            p["theta"] = pm.HalfNormal("theta", 0.05, initval=values["theta"])
            p["omega"] = 1 + pm.HalfNormal("omega", 10, initval=values["omega"] - 1)
        tools = (pt, pt.linalg.cholesky, solve, pt.gammaln, scan)
        pm.Potential("R", log_likelihood(tools, kind, order, constants(data, kind, order), p))
    return model


def jax_function(data, kind, order, values):
    """Return a function of no arguments that gives the value and gradient under ``jax.jit``."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def scan(step, drive, B, varying, first):
        def inner(past, inputs):
            new = step(inputs[0], inputs[1] if varying else B, past)
            return (new, *past[:-1]), new

        return jax.lax.scan(inner, (jnp.asarray(first),) * order, (drive, B if varying else ()))[1]

    def solve(L, X):
        return jax.scipy.linalg.solve_triangular(L, X, lower=True)

    tools = (jnp, jnp.linalg.cholesky, solve, jax.scipy.special.gammaln, scan)
    both = jax.jit(jax.value_and_grad(lambda p, x: log_likelihood(tools, kind, order, x, p)))
    inputs = jax.device_put((values, constants(data, kind, order)))
    return lambda: jax.block_until_ready(both(*inputs))
