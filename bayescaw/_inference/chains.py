"""NUTS chains on a density that is close to the standard normal. All use of nutpie is here."""

import sys
import threading
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array
from bayescaw._inference import workers
from bayescaw._inference.coordinates import Overlay

_STATS = {"depth": "tree_depth", "logp": "lp", "mean_tree_accept": "acceptance_rate"}
# nutpie integrates the standard normal exactly, so a step is an angle, and a trajectory ends at
# half a turn. These are about the shortest steps that get there in three, and in seven.
_NORMAL = {"max_step_size": 1.2, "adaptation": "diag"}
_OTHER = {"max_step_size": 0.52, "adaptation": "low_rank"}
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
    density: Overlay, settings: dict[str, Any], seed: int, report: workers.Report
) -> tuple[Array, xr.Dataset]:
    import nutpie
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
        save_warmup=False,
        blocking=False,  # or it would swallow Ctrl-C
        progress_bar=False,
        progress_callback=lambda chains: progress(chains[0].finished_draws),
        exact_normal_trajectory=True,
        **_NORMAL if density.misfit < _NEARLY_NORMAL else _OTHER,
        **settings,
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    progress(settings["tune"] + settings["draws"])
    kept = ["diverging", "energy", "step_size", "n_steps", "maxdepth_reached", *_STATS]
    stats = trace["sample_stats"].to_dataset()[kept].rename(_STATS).drop_attrs()
    rng = np.random.default_rng(seed)
    return np.array([density.free(z, rng) for z in trace["posterior"]["z"].values[0]]), stats


def run(
    density: Overlay, chains: int, cores: int, seed: int, progress_bar: bool, **settings: Any
) -> tuple[Array, xr.Dataset]:
    """Return draws ``(chain, draw, size)`` in the density's original numbers, and statistics."""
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
    return np.stack(free), xr.concat(stats, "chain").assign_coords(chain=np.arange(chains))
