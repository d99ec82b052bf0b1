"""Metropolis-Hastings on an unbiased estimate of the likelihood, such as a particle filter's.

The chains have the exact posterior as their law, however noisy the estimate (Andrieu, Doucet and
Holenstein 2010). Proposals are independent draws from a Student's t that is fitted to the
posterior while tuning and between chains, so that many can be scored at once.
"""

import sys
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import special, stats

from bayescaw._base.arrays import Array, Seed
from bayescaw._base.priors import PriorSettings
from bayescaw._base.space import ParameterSpace
from bayescaw._base.support import choose_priors, sampling_bounds
from bayescaw._inference.convergence import diagnose
from bayescaw._tools.arguments import integer
from bayescaw._tools.errors import ConvergenceWarning, warn

type Estimator = Callable[[Array, int, np.random.Generator], Array]  # of rows, by so many particles
_ROUNDS, _DEGREES = 8, 5  # of tuning, and of the proposal's freedom
_VARIANCE = 0.7  # of the estimated log-likelihood, at which the particles aim
_PARTICLES = (50, 10_000)
_FARTHEST = 25.0  # unconstrained numbers beyond this would round onto a bound


class _Target:
    """The posterior of unconstrained numbers: logits in intervals, and logarithms on half lines."""

    def __init__(self, space: ParameterSpace, given: PriorSettings, estimator: Estimator) -> None:
        import pytensor
        import pytensor.tensor as pt

        from bayescaw._pymc.priors import CutPrior

        priors, theta = choose_priors(space, given), pt.matrix("theta")
        for name in (name for name, prior in priors.items() if prior._priors):
            raise ValueError(f"The prior for {name!r} must have numbers as its arguments here")
        values = space.unpack(theta)
        terms = [CutPrior(p, priors[p.name], None).logp(values[p.name]) for p in space]
        total = sum(term.reshape((theta.shape[0], -1)).sum(axis=1) for term in terms)
        self.prior = pytensor.function([theta], total, mode=pytensor.Mode("py", None))
        self.bounds, self.estimator = sampling_bounds(space, priors), estimator
        self.halves = np.isfinite(self.bounds.lower) ^ np.isfinite(self.bounds.upper)
        self.start = self.bounds.unconstrain(space.start, margin=0.02)
        gaps = self.bounds.constrain(self.start)[0] - self.bounds._edge
        self.start[self.halves] = np.log(np.abs(gaps[self.halves]))

    def constrain(self, x: Array) -> tuple[Array, Array]:
        """Return the parameter vectors, and the logarithms of the Jacobians."""
        (theta, slope), at = self.bounds.constrain(x), self.halves
        slope[..., at] = np.exp(x[..., at])
        theta[..., at] = self.bounds._edge[at] + self.bounds._span[at] * slope[..., at]
        return theta, np.log(slope).sum(axis=-1)

    def __call__(self, x: Array, particles: int, rng: np.random.Generator) -> Array:
        """Estimate the log-posterior of each row."""
        inside, values = np.abs(x).max(axis=1) < _FARTHEST, np.full(len(x), -np.inf)
        theta, jacobian = self.constrain(x[inside])
        with np.errstate(all="ignore"):
            values[inside] = self.prior(theta) + jacobian + self.estimator(theta, particles, rng)
        return np.fmax(values, -np.inf)


class _Proposal:
    """A Student's t, fitted by importance sampling to all the points that it has proposed."""

    def __init__(self, target: _Target, sd: Array, rng: np.random.Generator) -> None:
        self.target, self.rng, self.centre = target, rng, target.start
        self.laws = [stats.multivariate_t(self.centre, np.diag(sd**2), _DEGREES, seed=rng)]
        self.x, self.values, self.sizes = np.empty((0, len(sd))), np.empty(0), list[int]()

    def draw(self, size: int, particles: int) -> tuple[Array, Array, Array]:
        """Return points, their log-posteriors and their own log-densities; then refit."""
        law = self.laws[-1]
        x = law.rvs(size).reshape(size, -1)
        values = self.target(x, particles, self.rng)
        self.x, self.values = np.vstack([self.x, x]), np.append(self.values, values)
        self.sizes.append(size)
        parts = [q.logpdf(self.x) + np.log(k) for q, k in zip(self.laws, self.sizes, strict=True)]
        logs = self.values - special.logsumexp(parts, axis=0)
        for power in 0.8 ** np.arange(60):  # flatten the weights until enough points count
            weights = special.softmax(power * logs)
            if 1 / (weights @ weights) > max(2 * x.shape[1], 0.06 * len(logs)):
                break
        self.centre, shape = weights @ self.x, np.cov(self.x.T, aweights=weights)
        self.laws.append(stats.multivariate_t(self.centre, shape, _DEGREES, seed=self.rng))
        return x, values, law.logpdf(x)


def _chain(ratios: Array, rng: np.random.Generator) -> Array:
    """Return which proposal a chain is at after each, given their log importance ratios."""
    states, now = np.empty(len(ratios), dtype=int), 0
    for k, slack in enumerate(rng.exponential(size=len(ratios))):
        states[k] = now = k if ratios[k] + slack > ratios[now] else now
    return states


def sample(
    what: str,
    space: ParameterSpace,
    priors: PriorSettings,
    estimator: Estimator,
    proposal_sd: Array,
    *,
    draws: int,
    chains: int,
    tune: int,
    particles: int | None,
    random_seed: Seed,
    progressbar: bool,
) -> tuple[Array, xr.DataTree]:
    """Return the vectors ``(chain, draw, size)`` and their ArviZ data; warn unless they converged.

    ``proposal_sd`` guesses the posterior's standard deviations in the unconstrained numbers.
    """
    draws, chains = integer("draws", draws, 4), integer("chains", chains, 1)
    each = integer("tune", tune, 5 * _ROUNDS * space.size) // _ROUNDS
    count = 200 if particles is None else integer("particles", particles, 10)
    target, rng = _Target(space, priors, estimator), np.random.default_rng(random_seed)
    proposal = _Proposal(target, proposal_sd, rng)

    def say(text: str) -> None:
        if progressbar:
            print(f"{what}: {text}, with {count} particles.", file=sys.stderr)

    def noise(repeats: int) -> float:
        values = target(np.tile(proposal.centre, (repeats, 1)), count, rng)
        return float(values.var(ddof=1)) if np.isfinite(values).all() else np.inf

    for done in range(1, _ROUNDS + 1):
        say(f"tuning, round {done} of {_ROUNDS}")
        proposal.draw(each, count)
        if particles is None and done % 2 == 0:
            count = int(np.clip(count * noise(8 * done) / _VARIANCE, *_PARTICLES))
    runs, burn_in = [], draws // 20
    for chain in range(chains):
        say(f"chain {chain + 1} of {chains}")
        x, values, own = proposal.draw(burn_in + draws, count)
        at = _chain(values - own, rng)[burn_in:]
        runs.append((x[at], values[at], at == burn_in + np.arange(draws)))
    kept, lp, moved = (np.array(part) for part in zip(*runs, strict=True))

    thetas, dims = target.constrain(kept)[0], ("chain", "draw")
    posterior = space.draws(thetas)
    coords = {dim: posterior[dim] for dim in dims}
    sample_stats = xr.Dataset({"accepted": (dims, moved), "lp": (dims, lp)}, coords)
    converged, notes = diagnose(posterior, sample_stats)
    notes[1] = notes[1].replace(", or choose a lower order", "")
    notes[-1] = (  # in place of the divergences, which only NUTS has
        f"{moved.mean():.0%} of proposals were accepted. With {count} particles the log-likelihood "
        f"has a standard deviation of {noise(30) ** 0.5:.2f} (much above 1, chains stick)."
    )
    if not converged:
        warn(f"{what}: {' '.join(notes)}", ConvergenceWarning)
    tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": sample_stats})
    tree.attrs = {"converged": int(converged), "notes": " ".join(notes), "particles": count}
    return thetas, tree
