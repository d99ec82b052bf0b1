"""NUTS chains on a density that is close to the standard normal. All use of nutpie is here."""

import sys
import threading
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array
from bayescaw._inference import workers
from bayescaw._inference.coordinates import StackedModes

LONG_TUNING = 500
_STATS = {"depth": "tree_depth", "logp": "lp", "mean_tree_accept": "acceptance_rate"}
_STATS |= {
    name: name for name in ("diverging", "energy", "step_size", "n_steps", "maxdepth_reached")
}
# nutpie integrates the standard normal exactly, so a step is an angle, and a trajectory ends at
# half a turn. These are about the shortest steps that get there in three, seven and 15.
_NORMAL: dict[str, Any] = {"max_step_size": 1.2, "adaptation": "diag", "tune": 150}
_OTHER: dict[str, Any] = {"max_step_size": 0.52, "adaptation": "low_rank", "tune": LONG_TUNING}
_SHORT = _OTHER | {"max_step_size": 0.25}
_NEARLY_NORMAL = 0.8  # the misfit up to which long steps are safe


class _Progress:
    """One line for all chains, wherever they run."""

    def __init__(self, total: int) -> None:
        self._total, self._done, self._shown, self._lock = total, 0, -1, threading.Lock()

    def __call__(self, draws: int) -> None:
        with self._lock:
            self._done += draws
            if (marks := min(25 * self._done // self._total, 25)) > self._shown:
                self._shown, end = marks, "\n" * (marks == 25)
                print(f"\rSampling [{'#' * marks:25}] {marks / 25:.0%}", end=end, file=sys.stderr)
                sys.stderr.flush()


def _chain(
    density: StackedModes, settings: dict[str, Any], seed: int, report: workers.Report
) -> tuple[Array, dict[str, Array]]:
    import nutpie
    import pyarrow
    from nutpie.compiled_pyfunc import from_pyfunc

    size, reported = density.size, 0
    lowest = density(np.zeros(size))[0] - 10 * size

    def initial(seed: int) -> Array:
        z = 1.5 * np.random.default_rng(seed).standard_normal(size)
        while density(z)[0] < lowest:
            z /= 2
        return z

    def progress(done: int) -> None:
        nonlocal reported
        report(done - reported)
        reported = done

    compiled = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: lambda z: {"z": z},
        [np.dtype(float)],
        [(size,)],
        ["z"],
        make_initial_point_fn=initial,
    )
    sampler = nutpie.sample(
        compiled,
        chains=1,
        seed=seed,
        return_raw_trace=True,
        blocking=False,  # or it would swallow Ctrl-C
        progress_bar=False,
        progress_callback=lambda chains: progress(chains[0].finished_draws),
        exact_normal_trajectory=True,
        **settings,
    )
    try:
        (draws,), (stats,) = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    progress(settings["tune"] + settings["draws"])
    rng, kept = np.random.default_rng(seed), slice(settings["tune"], None)
    points = np.reshape(pyarrow.array(draws.column("z")).flatten(), (-1, size))[kept]
    columns = {new: np.array(pyarrow.array(stats.column(old)))[kept] for old, new in _STATS.items()}
    return np.array([density.free(z, rng) for z in points]), columns


def run(
    density: StackedModes,
    chains: int,
    cores: int,
    seed: int,
    progress_bar: bool,
    short_steps: bool = False,
    **settings: Any,
) -> tuple[Array, xr.Dataset]:
    """Return draws ``(chain, draw, size)`` in the density's original numbers, and statistics.

    Settings that are None follow from how close to normal the density is.
    """
    usual = _NORMAL if density.misfit < _NEARLY_NORMAL else _SHORT if short_steps else _OTHER
    settings = usual | {name: value for name, value in settings.items() if value is not None}
    seeds = np.random.default_rng(seed).integers(2**62, size=chains).tolist()
    total = chains * (settings["tune"] + settings["draws"])
    found = workers.share(
        partial(_chain, density, settings),
        seeds,
        cores,
        lambda: density(np.full(density.size, 0.01))[1].tobytes(),
        _Progress(total) if progress_bar else lambda draws: None,
    )
    free, stats = zip(*found, strict=True)
    axes = {"chain": np.arange(chains), "draw": np.arange(settings["draws"])}
    columns = {name: (tuple(axes), [own[name] for own in stats]) for name in stats[0]}
    return np.stack(free), xr.Dataset(columns, axes)
