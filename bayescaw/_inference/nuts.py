"""NUTS, from the best mode and in coordinates that its curvature has made round."""

import sys
import timeit
import warnings
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr

from bayescaw._base.arrays import Array, Seed
from bayescaw._base.parameters import Values
from bayescaw._data.arguments import integer
from bayescaw._data.limits import core_count, require_memory
from bayescaw._inference.optimise import DENSE, ConvergenceWarning, Curvature, bfgs, one_thread
from bayescaw._inference.posterior import Posterior, diagnose
from bayescaw._inference.search import search
from bayescaw._model.likelihood import Likelihood
from bayescaw._model.pooled import PooledLikelihood

REAL_WEIGHT = 0.05  # the share of posterior mass from which another mode is reported
_RETRY = (
    "A first run failed its checks, so the chains ran again with shorter steps, four times as "
    "long, keeping every fourth draw."
)
_STATS = {"depth": "tree_depth", "logp": "lp", "mean_tree_accept": "acceptance_rate"}


class LogPosterior(Protocol):
    """The log-posterior of unconstrained numbers, up to a constant."""

    likelihood: Likelihood

    def __call__(self, x: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""

    def theta(self, x: Array) -> Array:
        """Return the parameter vectors of unconstrained ones."""

    def unconstrain(self, theta: Array) -> Array:
        """Undo `theta`, first moving whatever lies outside the priors' support just inside."""

    def hyperparameters(self, x: Array) -> xr.Dataset:
        """Return the sampled arguments of the priors."""


def log_posterior(likelihood: Likelihood, weights: Array | None = None) -> LogPosterior:
    """Return the PyMC model's density; where kernels cover it, without compiling a graph."""
    if likelihood.accelerator is None or any(p._priors for p in likelihood.priors.values()):
        from bayescaw._pymc.posterior import PyMCPosterior

        return PyMCPosterior(likelihood, weights)
    from bayescaw._accelerators.posterior import KernelPosterior

    return KernelPosterior(likelihood, weights)


class Mode(NamedTuple):
    """A posterior mode in unconstrained numbers, and Laplace's estimate of its log-mass."""

    free: Array
    value: float
    root: Array
    log_mass: float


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
        theta = likelihood.plan.align(target.theta(mode.free), centre)
        outside = (theta < flat.min(axis=0)) | (theta > flat.max(axis=0))
        if outside.any():
            farthest = np.argmax(np.abs(theta - centre) / (flat.std(axis=0) + 1e-300))
            missed.append((np.exp(mode.log_mass - modes[0].log_mass), farthest))
    share = sum(weight for weight, _ in missed) / (1 + sum(weight for weight, _ in missed))
    if share < REAL_WEIGHT:
        return []
    name = likelihood.space.labels()[missed[0][1]]
    return [
        f"Another mode has real weight: about {share:.0%} of the posterior, by Laplace's "
        f"approximation, lies where the chains did not go. It differs most in {name}. The draws "
        "describe the heaviest mode alone; a lower order usually has a single one."
    ]


def _useful_threads(target: LogPosterior, free: Array) -> int:
    """Return how many chains can run at once without queueing for Python's lock.

    The kernels release it, but handing it over costs about as much as a small model's whole
    evaluation. The draws do not depend on the answer.
    """
    if target.likelihood.accelerator is None:  # all chains share one compiled scan
        return 1
    seconds = min(timeit.repeat(lambda: target(free), number=1, repeat=5))
    return max(1, min(core_count(), int(seconds / 2e-4)))


def _run(target: LogPosterior, mode: Mode, **options: Any) -> tuple[Array, xr.Dataset]:
    """Return unconstrained draws ``(chain, draw, size)``, and the sampler's statistics."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    centre, root, size = mode.free, mode.root, len(mode.free)

    def logp(z: Array) -> tuple[float, Array]:
        value, gradient = target(centre + root @ z)
        return value, gradient @ root

    def initial(seed: int) -> Array:
        z = 1.5 * np.random.default_rng(seed).standard_normal(size)
        while logp(z)[0] < mode.value - 10 * size:
            z /= 2
        return z

    compiled = from_pyfunc(
        size,
        lambda: logp,
        lambda *seeds: lambda z: {"z": z},
        [np.dtype(float)],
        [(size,)],
        ["z"],
        make_initial_point_fn=initial,
    )
    trace = nutpie.sample(compiled, adaptation="low_rank", save_warmup=False, **options)
    z, stats = trace["posterior"]["z"].values, trace["sample_stats"].to_dataset()
    if z.shape[1] < options["draws"] or np.isnan(z).any():  # nutpie swallows the interrupt
        raise KeyboardInterrupt
    kept = ["diverging", "energy", "step_size", "n_steps", "maxdepth_reached", *_STATS]
    return centre + z @ root.T, stats[kept].rename(_STATS).drop_attrs()


def _thinned(stats: xr.Dataset, thin: int) -> xr.Dataset:
    """Keep every ``thin``-th draw's statistics, with the divergences of the draws between."""
    kept = stats.isel(draw=slice(None, None, thin))
    diverged = stats["diverging"].values.reshape(*kept["diverging"].shape, thin).any(axis=-1)
    kept = kept.assign_coords(draw=np.arange(kept.sizes["draw"]))
    return kept.assign(diverging=(("chain", "draw"), diverged))


def sample(
    likelihood: Likelihood,
    draws: int,
    chains: int,
    random_seed: Seed,
    tune: int,
    target_accept: float | None,
    cores: int | None,
    progressbar: bool,
    initvals: Values | None,
) -> Posterior:
    """Sample, align the draws with the mode, and diagnose them."""
    if isinstance(likelihood, PooledLikelihood):
        from bayescaw._inference import pooling

        rng = np.random.default_rng(random_seed)
        settings = (draws, chains, rng, tune, target_accept, cores, progressbar)
        return pooling.sample(likelihood, initvals, lambda part, own: sample(part, *settings, own))
    draws, chains, tune = (
        integer("draws", draws, 10),
        integer("chains", chains, 1),
        integer("tune", tune, 20),
    )
    if target_accept is not None and not 0 < target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept!r}")
    attempts = [(target_accept or 0.85, 1)]
    if target_accept is None and chains > 1 and chains * draws >= 2000:  # enough to pass at all
        attempts.append((0.98, 4))
    space, model = likelihood.space, likelihood.model
    if space.size == 0:
        raise ValueError(f"{model!r} has no parameters to sample: use fit")
    for name in likelihood.plan.discontinuous:
        raise ValueError(
            f"The likelihood of {model!r} jumps with {name}, and NUTS needs a gradient: use "
            f"smooth=True, or give {name}= the estimate of fit"
        )
    if space.size > DENSE:
        raise ValueError(
            f"{model!r} has {space.size} parameters here; sample takes up to {DENSE}. Use "
            "targeting=True, a simpler structure, or fit."
        )
    likelihood.require_days()
    need = 8 * chains * (draws * likelihood.nobs + 12 * (draws + tune) * space.size)
    require_memory(need, f"{chains} chains of {draws} draws", "Ask for fewer draws or chains.")
    cores = None if cores is None else integer("cores", cores, 1)

    fallback, target = likelihood.announce_fallback(), log_posterior(likelihood)
    with one_thread():
        if progressbar:
            print(f"Searching for the modes of {model!r}.", file=sys.stderr)
        maxima = search(likelihood, initvals)
        pairs = zip(maxima.thetas, maxima.values, strict=True)
        starts = [theta for theta, value in pairs if value > maxima.values[0] - 15]
        modes = find_modes(target, starts + likelihood.plan.starts()[: initvals is None])
        reference = likelihood.plan.align(target.theta(modes[0].free))
        options = {
            "chains": chains,
            "cores": cores or min(chains, _useful_threads(target, modes[0].free)),
            "seed": int(np.random.default_rng(random_seed).integers(2**62)),
            "progress_bar": progressbar,
        }
        for accept, thin in attempts:
            if progressbar and thin > 1:
                print(_RETRY, file=sys.stderr)
            length = {"draws": draws * thin, "tune": tune * min(thin, 2)}
            free, stats = _run(target, modes[0], target_accept=accept, **length, **options)
            thetas = likelihood.plan.align(target.theta(free[:, ::thin]), reference)
            stats = _thinned(stats, thin)
            posterior = space.draws(thetas).assign(target.hyperparameters(free[:, ::thin]))
            converged, notes = diagnose(posterior, stats)
            notes += [_RETRY] * (thin > 1)
            if converged:
                break
        missed = _other_modes(target, modes, thetas)
        groups = {"posterior": posterior, "sample_stats": stats}
        result = Posterior.of(
            likelihood, groups, maxima.values[0], converged, (*notes, *missed, *fallback)
        )
    for note in missed if converged else [" ".join(notes), *missed]:
        warnings.warn(f"{model!r}: {note}", ConvergenceWarning, stacklevel=3)
    return result
