"""Each operation, generated, against NumPy, SciPy and PyTensor."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special

from bayescaw._compiler import codegen, program
from bayescaw._compiler.run import Run
from bayescaw._compiler.tape import UnsupportedError
from bayescaw._compiler.tracing import DayGraph, Input, Trace


def generated(function, days, seed=1.0):
    """Return a function's value on each day, and the gradient of their weighted sum."""
    x = pt.tensor(shape=days.shape[1:])
    pattern = np.arange(days[0].size).reshape(days.shape[1:])
    trace = Trace(DayGraph({x: Input(pattern, True, True)}, function(x)))
    run = Run(trace, {}, len(days), len(days))
    run.write_daily(run.program.places[trace.inputs[x]], days)
    run.loop("forward")
    values = run.read_daily(run.program.places[trace.output])
    run.write_daily(run.program.seeds, np.ones(values.shape) * seed)
    run.loop("backward")
    return values, run.read_daily(run.program.adjoints[trace.inputs[x]]).reshape(days.shape)


@pytest.mark.quick
def test_the_written_out_functions_are_exact_to_rounding_and_at_the_ends():
    sizes = np.r_[np.geomspace(1e-320, 1e308, 4000), np.linspace(0, 750, 4000), np.inf, np.nan]
    x = np.r_[sizes, -sizes, 1 + np.linspace(-1e-6, 1e-6, 11), -1]
    ours = [pt.exp, pt.log, pt.log1p, pt.softplus, pt.sigmoid, pt.sign, lambda x: pt.maximum(x, 1)]
    found = generated(lambda x: pt.stack([f(x) for f in ours]), x)[0]
    with np.errstate(all="ignore"):
        expected = [np.exp(x), np.log(x), np.log1p(x), np.logaddexp(0, x), special.expit(x)]
    assert_allclose(found.T, [*expected, np.sign(x), np.maximum(x, 1)], rtol=2e-15, atol=1e-307)


def functions(x):
    names = "exp log log1p log2 log10 expm1 sqrt sqr reciprocal tanh sinh cosh sin cos tan arctan"
    names += " arcsinh erf erfc gammaln sigmoid softplus abs floor ceil"
    y, a, b = x - 1, x[0], x[1]
    found = [getattr(pt, name)(x) for name in names.split()]
    found += [x**3, x**-1.5, x**0.3, a**b, 2**x, a / b, pt.arctanh(x / 3), pt.abs(y), pt.sign(y)]
    found += [pt.clip(a, b - 0.2, 1.1), pt.maximum(a, b), pt.minimum(a, 1), pt.logaddexp(a, b)]
    found += [pt.switch((a > 1) & ~(b <= 1) | (a < 0.7), a, b), ((a >= 1) ^ (b < 1)) * a]
    return [*found, (x > 1).any(0) * a, (x > 0.6).all(1), x.max(0), x.min(), x.prod(1), x.var(0)]


def arrangements(x):
    rows = np.array([2, 0, 2])
    found = [
        x.T,
        x[::-1, 1:],
        x[rows],
        x[rows, [1, 1, 0]],
        x.diagonal(1),
        pt.tril(x),
        pt.diag(x[0]),
    ]
    found += [pt.concatenate([x, pt.ones((1, 3))]), pt.stack([x[0, 0], 2.0]), pt.repeat(x, 2, 0)]
    found += [x[1].set(x[0] ** 2), x[:, 0].inc(x[1, 1]), x[rows].inc(x), x[rows[:2]].set(0.5)]
    return [*found, x.cumsum(0), x.cumprod(1), pt.special.softmax(x, axis=0), pt.trace(x)]


def algebra(x):
    linalg, S, v = pt.linalg, x @ x.T + pt.eye(3), x[0]
    turned = x * (1 - pt.eye(3))  # its first pivot is zero
    found = [linalg.cholesky(S), linalg.cholesky(S, lower=False), x @ v, pt.stack([x, S]) @ x]
    found += [linalg.solve_triangular(x, S, lower=True), linalg.solve_triangular(x, v, lower=False)]
    found += [linalg.solve_triangular(x, v, lower=True, unit_diagonal=True), linalg.inv(turned)]
    found += [linalg.solve(S, x), linalg.solve(turned, v), linalg.solve(S, v, assume_a="pos")]
    return [*found, linalg.det(turned), linalg.slogdet(S)[1], pt.einsum("ij,jk,k->i", x, S, v)]


@pytest.mark.parametrize("operations", [functions, arrangements, algebra])
def test_values_and_gradients_are_pytensors(operations, compiled, monkeypatch):
    def joined(x):
        return pt.concatenate([y.ravel() for y in operations(x)])

    x, rng = pt.matrix(shape=(3, 3)), np.random.default_rng(0)
    y, days = joined(x), rng.uniform(0.5, 1.5, (9, 3, 3))
    mode = pytensor.compile.Mode("py", None)
    seed = rng.normal(size=len(y.eval({x: days[0]}, mode=mode)))
    plain = pytensor.function([x], [y, pt.grad(y @ seed, x)], mode=mode)
    expected = list(zip(*map(plain, days), strict=True))
    for most in (0, 10**6):  # as tables, and written out
        monkeypatch.setattr(codegen, "MOST_INSTRUCTIONS", most)
        monkeypatch.setattr(program, "_environment", str(most).encode)
        program._programs.clear()
        for ours, theirs in zip(generated(joined, days, seed), expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)
    assert len(compiled) == 2


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: pt.linalg.eigh(x)[0], "Eigh"),
        (pt.i0, "i0"),
        (lambda x: x.astype("float32"), "Cast"),
        (lambda x: x[(x[0] > 1).astype("int8")], "index or a shape that is not constant"),
        (lambda x: x * pytensor.shared(2.0, "scale"), "variable scale"),
    ],
)
def test_what_is_not_covered_is_named(function, message):
    with pytest.raises(UnsupportedError, match=message):
        generated(function, np.ones((1, 2, 2)))
