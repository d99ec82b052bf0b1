"""The 0F1 term of the noncentral Wishart density on 32 days at once, and its gradient.

On day ``t``, with ``Y_t = L L'`` and ``P_j = inv(Sigma) M_j``, four times the argument is
``L' (sum_j P_j Y_(t-j) P_j') L``. Jacobi rotations ``V`` diagonalise it, and the gradient of a
symmetric function ``f`` of its eigenvalues is ``V diag(f') V'`` even where they are repeated.
`hypergeometric.log_0f1` has ``f``. Entry ``(i, j)`` of a tile is ``work[tile, i n + j]``.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bayescaw._accelerators.kernels.layout import LANES
from bayescaw._accelerators.kernels.simd import fill32, inner, kernel, load32, log, sqrt, store
from bayescaw._distributions.hypergeometric import NEWTON_STEPS

Array = np.ndarray
ARGUMENT, VECTORS, SPARE, PRODUCT, SLOPES, FIXED = (np.intp(tile) for tile in range(6))
PER_LAG = 3  # after the fixed tiles each lag has these: P, P Y, and the gradient in P
_MOST_SWEEPS = 40
_called = numba.njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy", _nrt=False
)


@intrinsic
def _copysign(typing: Any, size: Any, sign: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(size.ir, [size.ir, size.ir])
        name = f"llvm.copysign.v{size.lanes}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)

    return size(size, sign), emit


@inner
def _total(work: Array, value: Any) -> float:
    """Add up the lanes, by way of tile ``SPARE``."""
    store(work, (SPARE, 0, 0), value)
    total = 0.0
    for lane in range(LANES):
        total += work[SPARE, 0, lane]
    return total


@_called
def _multiply(work: Array, a: int, b: int, c: int, n: int, row: int, keep: float) -> None:
    """Set tile ``c`` to ``a b`` (``row`` is ``n``) or ``a b'`` (``row`` is 1), plus ``keep c``."""
    column = n + 1 - row
    for i in range(n):
        for j in range(n):
            value = load32(work, (c, i * n + j, 0)) if keep else fill32(0.0)
            for m in range(n):
                value += load32(work, (a, i * n + m, 0)) * load32(
                    work, (b, m * row + j * column, 0)
                )
            store(work, (c, i * n + j, 0), value)


@_called
def _diagonalise(work: Array, n: int) -> None:
    """Rotate the lower triangle of ``ARGUMENT`` to a diagonal, and the rows of ``VECTORS`` too."""
    for _ in range(_MOST_SWEEPS):
        left = fill32(0.0)
        for q in range(1, n):
            high = load32(work, (ARGUMENT, q * n + q, 0)) + 1.0
            for p in range(q):
                off = load32(work, (ARGUMENT, q * n + p, 0))
                left += off * off / (high * (load32(work, (ARGUMENT, p * n + p, 0)) + 1.0))
        if not _total(work, left) > 1e-24:
            return
        for p in range(n - 1):
            for q in range(p + 1, n):
                low = load32(work, (ARGUMENT, p * n + p, 0))
                high = load32(work, (ARGUMENT, q * n + q, 0))
                off, gap = load32(work, (ARGUMENT, q * n + p, 0)), high - low
                length = _copysign(sqrt(gap * gap + 4.0 * off * off + 1e-200), gap)
                norm = 1.0 / sqrt(2.0 * length * (gap + length))
                cos, sin = (gap + length) * norm, 2.0 * off * norm
                shift = sin * (2.0 * length * norm) * off
                store(work, (ARGUMENT, p * n + p, 0), low - shift)
                store(work, (ARGUMENT, q * n + q, 0), high + shift)
                store(work, (ARGUMENT, q * n + p, 0), fill32(0.0))
                for m in range(n):
                    x, y = (
                        load32(work, (VECTORS, p * n + m, 0)),
                        load32(work, (VECTORS, q * n + m, 0)),
                    )
                    store(work, (VECTORS, p * n + m, 0), cos * x - sin * y)
                    store(work, (VECTORS, q * n + m, 0), sin * x + cos * y)
                    if m != p and m != q:
                        i, j = max(m, p) * n + min(m, p), max(m, q) * n + min(m, q)
                        x, y = load32(work, (ARGUMENT, i, 0)), load32(work, (ARGUMENT, j, 0))
                        store(work, (ARGUMENT, i, 0), cos * x - sin * y)
                        store(work, (ARGUMENT, j, 0), sin * x + cos * y)


@inner
def _barnes(s: Any) -> tuple[Any, Any]:
    """Return `noncentral._log_barnes` and its derivative."""
    u = s + 2.0
    v, log_u, factor = 1.0 / u, log(u), u * (u - 5.5) + 35 / 24
    near, far = s * (s + 0.5), (s + 1.0) * (s + 1.5)
    value = factor * log_u + u * (5.5 - 1.5 * u) + log(near * far * far)
    value += (-7 / 48 + (-1 / 1920 + 13 / 5760 * v) * v) * v
    slope = (2.0 * u - 5.5) * log_u + factor * v + 5.5 - 3.0 * u
    slope += (7 / 48 + (1 / 960 - 13 / 1920 * v) * v) * v * v
    return value, slope + (2.0 * s + 0.5) / near + (4.0 * s + 5.0) / far


@_called
def _series(work: Array, c: float, n: int) -> None:
    """Write ``f`` and ``df/dc`` to ``SPARE``, and ``f'`` to ``SLOPES``, for a diagonal argument.

    ``f`` is differentiated as a function of ``q``, ``s`` and ``c``, and ``s`` implicitly.
    """
    s, settled, tilt = fill32(c + 0.5), False, fill32(1.0)
    for _ in range(NEWTON_STEPS + 1):
        excess, tilt = s - (c + 0.5), fill32(0.0)
        for i in range(n):
            q = s / sqrt(load32(work, (ARGUMENT, i * n + i, 0)) + s * s)
            store(work, (PRODUCT, i, 0), q)
            excess += 0.5 * (1.0 - q)
            tilt += q * (1.0 - q * q)
        tilt = 1.0 - 0.5 * tilt / s
        if settled:
            break
        step = excess / tilt
        s -= step
        settled = not _total(work, step * step / (s * s)) > 1e-16

    value, by_c, by_s, rest = fill32(0.0), fill32(0.0), fill32(0.0), fill32(0.0)
    over_s, excess_c = 1.0 / s, c - (n + 1) / 2
    for i in range(n):
        q = load32(work, (PRODUCT, i, 0))
        h, over_q, middle = q * (1.0 - q), 1.0 / q, 0.5 * (1.0 + q)
        pairs, inverses, first, second = fill32(0.0), fill32(0.0), fill32(0.0), fill32(0.0)
        product = fill32(1.0)
        for j in range(n):
            other = load32(work, (PRODUCT, j, 0))
            inverse = 1.0 / (q + other)
            share = other * (1.0 - other) * inverse
            inverses, first, second = inverses + inverse, first + share, second + share * inverse
            product *= 0.5 * (q + other)
            if j & 7 == 7 or j == n - 1:  # eight factors cannot underflow; all n could
                pairs += log(product)
                product = fill32(1.0)
        log_q, log_middle = log(q), log(middle)
        value += s * (over_q - 1.0) + (c - 0.25) * log_q - excess_c * log_middle - 0.25 * pairs
        rest += h * (7.0 * q - 17.0 + 6.0 * first)
        by_q = (c - 0.25 - s * over_q) * over_q - 0.5 * (excess_c / middle + inverses)
        by_rest = (1.0 - 2.0 * q) * (7.0 * q - 17.0 + 12.0 * first) + h * (7.0 - 12.0 * second)
        by_q += by_rest * over_s * (1 / 96)
        store(work, (SLOPES, i, 0), by_q)
        by_s += over_q - 1.0 + by_q * h * (1.0 + q) * over_s
        by_c += log_q - log_middle

    (top, top_slope), (own, own_slope) = _barnes(fill32(c + 0.5)), _barnes(s)
    r, log_s, half = 2.0 * (c - s) + 1.0, log(s), 0.5 * (s + (c - 1.0))
    each, rest = half * log_s - s, rest * over_s * (1 / 96)
    by_s += 2.0 * each - own_slope - r * (0.5 * log_s + half * over_s - 1.0) - rest * over_s
    by_s = by_s / tilt
    store(work, (SPARE, 0, 0), value + top - own - r * each + rest)
    store(work, (SPARE, 1, 0), by_c + top_slope - 2.0 * each - 0.5 * r * log_s + by_s)
    for i in range(n):
        q = load32(work, (PRODUCT, i, 0))
        by_q = load32(work, (SLOPES, i, 0)) + 0.5 * by_s
        store(work, (SLOPES, i, 0), by_q * q * q * q * over_s * over_s * -0.5)


@kernel
def bessel(
    c: float,
    P: Array,
    values: Array,
    roots: Array,
    weights: Array,
    backward: bool,
    work: Array,
    terms: Array,
    by_P: Array,
) -> float:
    """Write each day's ``ln 0F1`` to ``terms``; return the derivative in ``c`` of their sum.

    ``values`` is ``(n n, p + days)`` and ``roots``, the transposed Cholesky factors of the scored
    days, ``(n n, days)``; days are padded to a multiple of 32. If ``backward``, the gradient of
    the sum under ``weights`` goes to ``by_P``.
    """
    lags, n = P.shape[0], P.shape[1]
    one, by_c = np.intp(1), fill32(0.0)
    for lag in range(lags):
        for e in range(n * n):
            store(work, (FIXED + PER_LAG * lag, e, 0), fill32(P[lag, e // n, e % n]))
            store(work, (FIXED + PER_LAG * lag + 2, e, 0), fill32(0.0))
    for first in range(0, len(terms), LANES):
        for lag in range(lags):
            own = FIXED + PER_LAG * lag
            for e in range(n * n):
                store(work, (SPARE, e, 0), load32(values, (e, first + lags - 1 - lag)))
            _multiply(work, own, SPARE, own + 1, n, n, 0.0)
            _multiply(work, own + 1, own, PRODUCT, n, one, float(lag))
        for e in range(n * n):
            store(work, (VECTORS, e, 0), load32(roots, (e, first)))
        _multiply(work, VECTORS, PRODUCT, SPARE, n, n, 0.0)
        _multiply(work, SPARE, VECTORS, ARGUMENT, n, one, 0.0)
        _diagonalise(work, n)
        _series(work, c, n)
        store(terms, first, load32(work, (SPARE, 0, 0)))
        if not backward:
            continue
        weight = load32(weights, first)
        by_c += weight * load32(work, (SPARE, 1, 0))
        for i in range(n):
            slope = 2.0 * weight * load32(work, (SLOPES, i, 0))
            for j in range(n):
                store(work, (SPARE, j * n + i, 0), slope * load32(work, (VECTORS, i * n + j, 0)))
        _multiply(work, SPARE, VECTORS, PRODUCT, n, n, 0.0)
        for lag in range(lags):
            own = FIXED + PER_LAG * lag
            _multiply(work, PRODUCT, own + 1, own + 2, n, n, 1.0)
    for lag in range(lags):
        for e in range(n * n):
            by_P[lag, e // n, e % n] = _total(work, load32(work, (FIXED + PER_LAG * lag + 2, e, 0)))
    return _total(work, by_c)
