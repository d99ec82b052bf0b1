"""The options of the shared recursion, and the coefficient blocks that they call for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayescaw._blocks.engine import Term
from bayescaw._families.leverage import Leverage
from bayescaw._families.long_run import LongRun
from bayescaw._families.parameters import Block, Space
from bayescaw._families.priors import Prior

Array = np.ndarray
STRUCTURES = ("scalar", "diagonal", "full")
DISTS = ("wishart", "t-wishart", "matrix-f")
SWITCH = {"A": "G", "B": "H"}


class Design(NamedTuple):
    """Each of ``inputs`` is ``(lag, window)``: the mean of ``window`` days from ``lag`` back."""

    p: int
    inputs: tuple[tuple[int, int], ...]
    structure: str
    dist: str = "wishart"
    targeting: bool = False
    long_run: LongRun | None = None
    leverage: Leverage | None = None

    @property
    def order(self) -> int:
        """How far back the recursion looks."""
        return max(self.p, *(lag + window - 1 for lag, window in self.inputs))

    @property
    def windows(self) -> list[int]:
        """The distinct windows, the single day first."""
        return sorted({1} | {window for _, window in self.inputs})

    def lags(self, name: str) -> list[int]:
        """Label the lags of ``A`` or ``B`` by the oldest day that each one uses."""
        if name == "B":
            return list(range(1, self.p + 1))
        return [lag + window - 1 for lag, window in self.inputs]


def coefficient_blocks(design: Design, assets: Sequence[str], scale: Array) -> list[Block]:
    """Return ``A``, ``B`` and their switches; entry ``(i, j)`` has units ``scale_i / scale_j``."""
    n, blocks, leverage = len(assets), [], design.leverage
    own, spread = np.eye(n, dtype=bool), 0.2 / np.sqrt(n)
    pairs = [f"{a},{b}" for a in assets for b in assets if a != b]
    shapes: dict[str, tuple[Array, dict[str, Sequence[Any]]]] = {
        "scalar": (np.where(own, 0, -1), {}),
        "diagonal": (np.where(own, np.arange(n), -1), {"asset": assets}),
        "full": (np.arange(n * n).reshape(n, n), {"asset": assets, "asset_2": assets}),
        "cross": (np.where(own, -1, np.cumsum(~own).reshape(n, n) - 1), {"cross": pairs}),
    }

    def add(name: str, base: str, structure: str, mu: Array, sigma: Array, bounded: bool) -> None:
        pattern, axes = shapes[structure]
        lags, count = design.lags(base), pattern.max() + 1
        whole = np.where(pattern < 0, -1, pattern + count * np.arange(len(lags))[:, None, None])
        axes = {f"lag_{base}": lags, **axes}

        def free(values: Array) -> Array:
            out = np.empty(len(lags) * count)
            out[whole[whole >= 0]] = np.broadcast_to(values, whole.shape)[whole >= 0]
            return out.reshape([len(labels) for labels in axes.values()])

        unit = free(scale[:, None] / scale)
        mu = free(mu[:, None, None] * own)
        sigma = free(np.where(own, sigma[:, None, None], spread)) * unit
        prior = Prior("Beta", alpha=2, beta=1.5) if bounded else Prior("Normal", mu=mu, sigma=sigma)
        labels = {"lag": lags, "asset": assets, "asset_2": assets}
        blocks.append(Block(name, prior, axes, unit, whole_axes=labels, whole=whole))

    for base, typical in (("A", 0.4), ("B", 0.6)):
        first = np.arange(len(design.lags(base))) == 0
        if not len(first):
            continue
        switches = leverage is not None and base in leverage.switch
        # A lone diagonal entry of B beyond 1 makes the filter itself explode, whatever the data.
        bounded = base == "B" and design.p == 1 and design.structure != "full" and not switches
        add(base, base, design.structure, typical * first, np.where(first, 0.25, 0.3), bounded)
        if leverage is not None and switches:
            small = (np.zeros(len(first)), np.full(len(first), 0.15), False)
            add(SWITCH[base], base, leverage.structure, *small)
            if leverage.structure == "full" and leverage.on == "asset" and n > 1:
                add(f"{SWITCH[base]}_col", base, "cross", *small)
    return blocks


def terms(design: Design, space: Space) -> list[Term]:
    """List the recursion's terms. Source 0 is the state; the others follow ``design.windows``."""
    places = {
        "A": [(1 + design.windows.index(window), lag) for lag, window in design.inputs],
        "B": [(0, lag) for lag in design.lags("B")],
    }
    found = []
    for base, entries in places.items():
        names = (base, SWITCH[base], f"{SWITCH[base]}_col")
        parts = [space.positions(name) for name in names if name in space]
        found += [Term(*entry, *(part[k] for part in parts)) for k, entry in enumerate(entries)]
    return found
