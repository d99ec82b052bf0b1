"""The CAW recursion as a building block for a PyMC model of one's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from bayescaw._base.arrays import Tensor, sandwich
from bayescaw._pymc.day_loop import DayLoop


@dataclass(frozen=True)
class _Recursion(DayLoop):
    """Its inputs are the drive, ``B``, and the ``p`` matrices before the first day."""

    daily: tuple[bool, ...]
    p: int

    def initial_state(self, *inputs: Tensor) -> list[Tensor]:
        return [inputs[-1][k] for k in range(self.p)]

    def step(self, inputs: Sequence[Tensor], state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        today, B = inputs[:2]
        for lag, S in enumerate(reversed(state)):
            today = today + sandwich(B[lag], S, B.ndim == 2)
        today = pt.specify_shape(today, state[0].type.shape)
        return today, [*state[1:], today]

    def plain(self, *inputs: Tensor) -> Tensor:
        (drive, B, before), p, varying = inputs, self.p, self.daily[1]

        def body(today: Tensor, *rest: Tensor) -> Tensor:
            coefs, past = (rest[0], rest[1:]) if varying else (rest[-1], rest[:-1])
            return self.step([today, coefs], list(past))[0]

        return pytensor.scan(
            body,
            sequences=[drive, B] if varying else [drive],
            outputs_info=[before[0] if p == 1 else {"initial": before, "taps": list(range(-p, 0))}],
            non_sequences=[] if varying else [B],
            strict=True,
            return_updates=False,
        )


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
    before = pt.broadcast_to(initial, (p, *initial.shape[-2:]))
    return _Recursion((True, varying, False), p)(drive, B, before)
