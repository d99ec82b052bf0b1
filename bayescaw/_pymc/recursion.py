"""The CAW recursion as a building block for a PyMC model of one's own."""

from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from bayescaw._base.arrays import sandwich


def recursion(
    drive: TensorLike, B: TensorLike, initial: TensorLike, *, varying: bool = False
) -> TensorVariable:
    """Run ``S_t = drive_t + sum_i B_i S_(t-i) B_i'`` as a PyTensor graph.

    With ``drive_t = C C' + sum_j A_j R_(t-j) A_j'`` this is equation 4 of Golosnoy, Gribisch and
    Liesenfeld (2010). Any other drive makes a model of one's own.

    Parameters
    ----------
    drive : tensor_like, shape (T, n, n)
        The part of each day's matrix that does not depend on earlier ``S``.
    B : tensor_like, shape (p, n, n) or (p, n)
        The coefficients, first lag first: whole matrices, or their diagonals.
    initial : tensor_like, shape (n, n) or (p, n, n)
        The ``S`` before the first day: one for all lags, or one for each, oldest first.
    varying : bool, default False
        Whether ``B`` has a leading axis of length ``T``, with each day's coefficients.

    Returns
    -------
    TensorVariable, shape (T, n, n)
    """
    drive, B, initial = (pt.as_tensor(x).astype("float64") for x in (drive, B, initial))
    rank = B.ndim - varying
    if drive.ndim != 3 or rank not in (2, 3) or initial.ndim not in (2, 3):
        raise ValueError(
            f"recursion needs drive as (T, n, n), B as ({'T, ' * varying}p, n[, n]) and initial as "
            f"([p,] n, n); they have {drive.ndim}, {B.ndim} and {initial.ndim} axes"
        )
    p = B.type.shape[varying]
    if p is None:
        p = int(B.shape[int(varying)].eval(mode="FAST_COMPILE"))
    if p == 0:
        return drive

    def step(*inputs: Any) -> Any:
        today, *rest = inputs
        coefs, past = (rest[0], rest[1:]) if varying else (rest[-1], rest[:-1])
        for lag in range(p):
            today = today + sandwich(coefs[lag], past[p - 1 - lag], rank == 2)
        return pt.specify_shape(today, past[0].type.shape)

    before = pt.broadcast_to(initial, (p, *initial.shape[-2:]))
    return pytensor.scan(
        step,
        sequences=[drive, B] if varying else [drive],
        outputs_info=[before[0] if p == 1 else {"initial": before, "taps": list(range(-p, 0))}],
        non_sequences=[] if varying else [B],
        strict=True,
        return_updates=False,
    )
