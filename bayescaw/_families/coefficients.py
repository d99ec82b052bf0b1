"""Coefficient matrices, one for each lag, of which a structure leaves some entries free."""

import numpy as np
from numpy.typing import ArrayLike

from bayescaw.extend import (
    Array,
    Dims,
    Prior,
    Sample,
    StructuredParameter,
)

STRUCTURES = ("scalar", "diagonal", "full")


def _pattern(structure: str, assets: list[str]) -> tuple[Array, Dims]:
    """Return each entry's position among one matrix's free entries, or -1, and their labels."""
    n = len(assets)
    own = np.eye(n, dtype=bool)
    if structure == "scalar":
        return np.where(own, 0, -1), {}
    if structure == "diagonal":
        return np.where(own, np.arange(n), -1), {"asset": assets}
    if structure == "full":
        return np.arange(n * n).reshape(n, n), {"asset": assets, "asset_2": assets}
    pairs = [f"{a},{b}" for a in assets for b in assets if a != b]
    return np.where(own, -1, np.cumsum(~own).reshape(n, n) - 1), {"cross": pairs}


def coefficient(
    name: str,
    lag_of: str,
    structure: str,
    lags: list[int],
    sample: Sample,
    start: ArrayLike,
    mu: ArrayLike,
    sigma: ArrayLike,
) -> StructuredParameter:
    """Return matrices with a normal prior; entry ``(i, j)`` has the unit ``scale_i / scale_j``.

    ``start``, ``mu`` and ``sigma`` are those of each lag's diagonal; other entries centre on zero.
    The structure "cross" frees all but the diagonal.
    """
    one, dims = _pattern(structure, sample.assets)
    count, own, dims = one.max() + 1, np.eye(sample.n), {f"lag_{lag_of}": lags, **dims}
    pattern = np.where(one < 0, -1, one + count * np.arange(len(lags))[:, None, None])

    def free(values: Array) -> Array:
        out = np.empty(len(lags) * count)
        out[pattern[pattern >= 0]] = np.broadcast_to(values, pattern.shape)[pattern >= 0]
        return out.reshape([len(labels) for labels in dims.values()])

    def by_lag(diagonal: ArrayLike, rest: float = 0.0) -> Array:
        return free(np.where(own, np.reshape(diagonal, (-1, 1, 1)), rest))

    unit = free(sample.scale[:, None] / sample.scale)
    prior = Prior("Normal", mu=by_lag(mu), sigma=by_lag(sigma, 0.2 / np.sqrt(sample.n)) * unit)
    full_dims: Dims = {"lag": lags, "asset": sample.assets, "asset_2": sample.assets}
    return StructuredParameter(
        name, prior, by_lag(start), dims, unit=unit, full_dims=full_dims, pattern=pattern
    )
