"""The hypergeometric function 0F1 of a matrix, approximated, for arrays and tensors.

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

from bayescaw._base.arrays import NUMPY, Namespace, Tensor, outer

NEWTON_STEPS = 30  # for s; six or so are enough unless 2 c is very close to n - 1


def _log_barnes(s: Tensor, xp: Namespace) -> Tensor:
    """Return ``ln G(s) + ln G(s + 1/2) - s ln(2 pi)`` for Barnes's G, up to a constant.

    Half a step in ``s`` adds ``ln Gamma(s)``. This is the asymptotic series at ``s + 2``.
    """
    u = s + 2
    series = (-7 / 48 + (-1 / 1920 + 13 / 5760 / u) / u) / u
    shift = xp.log(s * (s + 0.5) * ((s + 1) * (s + 1.5)) ** 2)
    return (u * (u - 5.5) + 35 / 24) * xp.log(u) + u * (5.5 - 1.5 * u) + series + shift


def _equation(s: Tensor, c: Tensor, squares: Tensor, xp: Namespace) -> tuple[Tensor, Tensor]:
    """Return the function of ``s`` that must be zero, and its slope."""
    q = s[..., None] / xp.sqrt(squares + s[..., None] ** 2)
    return s - c - 0.5 + (1 - q).sum(-1) / 2, 1 - (q * (1 - q * q)).sum(-1) / (2 * s)


def _around(s: Tensor, c: Tensor, squares: Tensor, xp: Namespace) -> Tensor:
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
    rest = (h * (7 * q - 17)).sum(-1) + 6 * (outer(h) / pairs).sum((-2, -1))
    return laplace + gamma + rest / (96 * s)


def _newton_step(s: Tensor, c: Tensor, squares: Tensor, xp: Namespace) -> Tensor:
    """Improve ``s``. The equation is convex, so steps from ``c + 1/2`` fall steadily to it."""
    excess, slope = _equation(s, c, squares, xp)
    return s - excess / slope


def log_0f1(c: Tensor, eigenvalues: Tensor, xp: Namespace = NUMPY) -> Tensor:
    """Return ``ln 0F1(c; Z)`` from the eigenvalues ``(..., n)`` of ``Z``, for ``2 c > n - 1``."""
    squares = 4.0 * eigenvalues
    s = c + 0.5 + xp.zeros_like(squares[..., 0])
    if xp is NUMPY:
        for _ in range(NEWTON_STEPS):
            s = _newton_step(s, c, squares, xp)
        return _around(s, c, squares, xp)

    from pytensor import scan
    from pytensor.gradient import disconnected_grad

    steps = scan(
        lambda s, c, squares: _newton_step(s, c, squares, xp),
        outputs_info=[s],
        non_sequences=[c, squares],
        n_steps=NEWTON_STEPS,
        return_updates=False,
    )
    # At the root, one more step carries its first derivatives, and two steps its second.
    s = disconnected_grad(steps[-1])
    slope = disconnected_grad(_equation(s, c, squares, xp)[1])
    for _ in range(2):
        s = s - _equation(s, c, squares, xp)[0] / slope
    return _around(s, c, squares, xp)
