"""Sampling a posterior: finding its modes, running NUTS around them, and judging the draws.

Modes are weighed by Laplace's approximation. Up to three are sampled, leaving out any with under
0.2% of the heaviest's weight, and a step costs a gradient for each. `coordinates` makes the
posterior nearly the standard normal, and `chains` integrates that part exactly. So a draw takes
three gradients, or seven if the posterior is further from normal, which is then also tuned for 500
draws and not 150. A model with several lags and leverage has a second sum of squares, that of the
down days, which no coordinates straighten: it takes steps half as long, 15 gradients a draw.

Signs are aligned with the heaviest mode. Fixing a first entry's sign, as the papers do, would split
the draws whenever that entry is near zero.
"""

import multiprocessing
import sys
from functools import singledispatch
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Seed
from bayescaw._base.parameters import Values
from bayescaw._inference import workers
from bayescaw._inference.chains import LONG_TUNING, run
from bayescaw._inference.convergence import diagnose
from bayescaw._inference.coordinates import Mode, StackedModes
from bayescaw._inference.draws import Draws
from bayescaw._inference.optimise import DENSE, Curvature, bfgs, one_thread
from bayescaw._inference.search import search
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.engine import KERNELS, accelerators_are_on
from bayescaw._model.likelihood import Likelihood
from bayescaw._tools.arguments import integer
from bayescaw._tools.errors import ConvergenceWarning, warn
from bayescaw._tools.limits import core_count, require_memory

REAL_WEIGHT = 0.05  # the share of posterior mass from which another mode is reported
_RETRY = (
    "A first run failed its checks, so the chains ran again with shorter steps, four times as "
    "long, keeping every fourth draw."
)
_MOST_MODES, _LIGHT = 3, np.log(0.002)  # each mode that is sampled costs a gradient a step
# The cost of calling a gradient from Python, and of a run of about two seconds. The unit is the
# time that a gradient spends on one matrix entry of one day.
_OVERHEAD, _BRIEF = 4e4, 2e8


class LogPosterior(Protocol):
    """The log-posterior of unconstrained numbers, up to a constant."""

    likelihood: Likelihood

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""

    def theta(self, x: Array) -> Array:
        """Return the parameter vectors of unconstrained ones."""

    def unconstrain(self, theta: Array) -> Array:
        """Return a vector's unconstrained numbers, after moving it inside the priors' support."""

    def hyperparameters(self, x: Array) -> xr.Dataset:
        """Return the sampled arguments of the priors."""


def log_posterior(likelihood: Likelihood, weights: Array | None = None) -> LogPosterior:
    """Return the PyMC model's density; on a fast engine, without compiling a graph."""
    has_kernel = likelihood.engines.is_fast and accelerators_are_on()
    if not has_kernel or any(p._priors for p in likelihood.priors.values()):
        from bayescaw._pymc.posterior import PyMCPosterior

        return PyMCPosterior(likelihood, weights)

    return KERNELS["log posterior"](likelihood, weights)


def find_modes(target: LogPosterior, thetas: list[Array]) -> list[Mode]:
    """Climb the posterior from each start; return the distinct modes, heaviest first."""
    modes: list[Mode] = []
    for theta in thetas:
        free = target.unconstrain(theta)
        if target(free)[0] == -np.inf:
            continue
        root = Curvature.of(target, free).root
        point = bfgs(target, free, root @ root.T)
        if all(abs(point.value - mode.value) > 0.01 for mode in modes):
            root = Curvature.of(target, point.x).root
            modes.append(Mode(point.x, point.value, root, point.value + np.linalg.slogdet(root)[1]))
    if not modes:
        raise ValueError(
            f"The priors of {target.likelihood.model!r} leave no point with a finite likelihood "
            "near any of its maxima: widen them"
        )
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _other_modes(target: LogPosterior, modes: list[Mode], thetas: Array) -> list[str]:
    """Word a warning about heavy modes that lie outside the draws."""
    likelihood, flat = target.likelihood, thetas.reshape(-1, thetas.shape[-1])
    centre, missed = flat.mean(axis=0), []
    for mode in modes[1:]:
        theta = plan_for(likelihood).align(target.theta(mode.free), centre)
        outside = (theta < flat.min(axis=0)) | (theta > flat.max(axis=0))
        if outside.any():
            farthest = np.argmax(np.abs(theta - centre) / (flat.std(axis=0) + 1e-300))
            missed.append((np.exp(mode.log_mass - modes[0].log_mass), farthest))
    share = sum(weight for weight, _ in missed) / sum(
        np.exp(mode.log_mass - modes[0].log_mass) for mode in modes
    )
    if share < REAL_WEIGHT:
        return []
    name = likelihood.space.labels()[missed[0][1]]
    return [
        f"Another mode has real weight: about {share:.0%} of the posterior, by Laplace's "
        f"approximation, lies where the chains did not go. It differs most in {name}. The draws "
        "leave it out; a lower order usually has a single one."
    ]


def _useful_cores(likelihood: Likelihood, draws: int) -> int:
    """Return all cores, unless this is itself a worker or the draws would not repay starting one.

    The draws do not depend on the answer.
    """
    entries = likelihood.nobs * likelihood.n**2 * (1 if likelihood.engines.is_fast else 50)
    brief = draws * (entries + _OVERHEAD) < _BRIEF
    return 1 if brief or multiprocessing.parent_process() else core_count()


def _whitened(target: LogPosterior, modes: list[Mode]) -> StackedModes:
    """Return the posterior in the sampler's coordinates, around its heaviest modes."""
    heavy = [mode for mode in modes[:_MOST_MODES] if mode.log_mass > modes[0].log_mass + _LIGHT]
    free, groups = modes[0].free, plan_for(target.likelihood).sums_of_squares()
    if len(theta := target.theta(free)) < len(free):  # hyperparameters lie among them
        return StackedModes(target, heavy, np.ones(len(free)), groups[:0])
    slopes = (target.theta(free + 1e-6) - theta) / 1e-6
    unbounded = np.isclose(theta, free) & np.isclose(slopes, 1)
    groups = groups[:, unbounded[groups].all(axis=0)]
    units = np.abs(slopes) / np.maximum(np.abs(theta), 1)
    return StackedModes(target, heavy, units, groups if groups.shape[1] > 1 else groups[:0])


def _run(target: LogPosterior, modes: list[Mode], **options: Any) -> tuple[Array, xr.Dataset]:
    """Return unconstrained draws ``(chain, draw, size)``, and the sampler's statistics."""
    short_steps = plan_for(target.likelihood).needs_short_steps
    return run(_whitened(target, modes), short_steps=short_steps, **options)


def _pointwise(likelihood: Likelihood, thetas: Array, cores: int) -> Array:
    """Return the daily log-densities of draws ``(chain, draw, size)``."""
    first = thetas[0, 0]
    return np.stack(
        workers.share(
            lambda chain, report: likelihood.pointwise(chain),
            list(thetas),
            cores,
            lambda: likelihood.pointwise(first).tobytes(),
        )
    )


def _thinned(stats: xr.Dataset, thin: int) -> xr.Dataset:
    """Keep every ``thin``-th draw's statistics, with the divergences of the draws between."""
    kept = stats.isel(draw=slice(None, None, thin))
    diverged = stats["diverging"].values.reshape(*kept["diverging"].shape, thin).any(axis=-1)
    kept = kept.assign_coords(draw=np.arange(kept.sizes["draw"]))
    return kept.assign(diverging=(("chain", "draw"), diverged))


class Settings(NamedTuple):
    """The sampler's options, as `Model.sample` takes them."""

    draws: int
    chains: int
    random_seed: Seed
    tune: int | None
    target_accept: float | None
    cores: int | None
    progressbar: bool


@singledispatch
def sample(forecaster: Any, settings: Settings, initvals: Values | None) -> Draws:
    """Sample, align the draws with the mode, and diagnose them.

    This is the way for a `Likelihood`. Any other `Forecaster` registers its own.
    """
    likelihood: Likelihood = forecaster
    draws, chains, random_seed, tune, target_accept, cores, progressbar = settings
    draws, chains = integer("draws", draws, 10), integer("chains", chains, 1)
    tune = None if tune is None else integer("tune", tune, 20)
    most_tuning = tune or LONG_TUNING
    if target_accept is not None and not 0 < target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept!r}")
    attempts = [(target_accept or 0.85, 1)]
    if target_accept is None and chains > 1 and chains * draws >= 2000:  # enough to pass at all
        attempts.append((0.98, 4))
    space, model = likelihood.space, likelihood.model
    if space.size == 0:
        raise ValueError(f"{model!r} has no parameters to sample: use fit")
    for name in plan_for(likelihood).discontinuous:
        raise ValueError(
            f"The likelihood of {model!r} jumps with {name}, and NUTS needs a gradient: use "
            f"smooth=True, or give {name}= the estimate of fit"
        )
    if space.size > DENSE:
        raise ValueError(
            f"{model!r} has {space.size} parameters here; sample takes up to {DENSE}. Use "
            "targeting=True, a simpler structure, or fit."
        )
    likelihood.require_estimable()
    need = 8 * chains * (draws * likelihood.nobs + 12 * (draws + most_tuning) * space.size)
    require_memory(need, f"{chains} chains of {draws} draws", "Ask for fewer draws or chains.")
    cores = None if cores is None else integer("cores", cores, 1)

    fallback, target = likelihood.engines.announce_fallback(), log_posterior(likelihood)
    with one_thread():
        if progressbar:
            print(f"Searching for the modes of {model!r}.", file=sys.stderr)
        cores = min(chains, cores or _useful_cores(likelihood, chains * (draws + most_tuning)))
        workers.start(cores)
        likelihood.engines.warm_up("nutpie")
        maxima = search(likelihood, initvals)
        pairs = zip(maxima.thetas, maxima.values, strict=True)
        starts = [theta for theta, value in pairs if value > maxima.values[0] - 15]
        modes = find_modes(target, starts + plan_for(likelihood).starts()[: initvals is None])
        reference = plan_for(likelihood).align(target.theta(modes[0].free))
        options = {
            "chains": chains,
            "cores": cores,
            "seed": int(np.random.default_rng(random_seed).integers(2**62)),
            "progress_bar": progressbar,
        }
        for accept, thin in attempts:
            if progressbar and thin > 1:
                print(_RETRY, file=sys.stderr)
            length = {"draws": draws * thin, "tune": tune if thin == 1 else 2 * most_tuning}
            free, stats = _run(target, modes, target_accept=accept, **length, **options)
            thetas = plan_for(likelihood).align(target.theta(free[:, ::thin]), reference)
            stats = _thinned(stats, thin)
            posterior = space.draws(thetas).assign(target.hyperparameters(free[:, ::thin]))
            converged, notes = diagnose(posterior, stats)
            notes += [_RETRY] * (thin > 1)
            if converged:
                break
        missed = _other_modes(target, modes, thetas)
        groups = {"posterior": posterior, "sample_stats": stats}
        said, terms = (*notes, *missed, *fallback), _pointwise(likelihood, thetas, cores)
        result = Draws.of(likelihood, groups, maxima.values[0], converged, said, terms=terms)
    for note in missed if converged else [" ".join(notes), *missed]:
        warn(f"{model!r}: {note}", ConvergenceWarning)
    return result
