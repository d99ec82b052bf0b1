"""The marginal likelihood of a posterior, by bridge sampling (Meng and Wong 1996).

Half of the draws give a normal proposal in unconstrained numbers, and the other half are bridged
with as many draws from it. The error is that of Fruehwirth-Schnatter (2004).

A posterior's draws are aligned: of the vectors that are the same model, such as ``A`` and ``-A``,
they hold one. The integral is over that region, with the priors of all the images added up.
"""

import arviz as az
import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from bayescaw._base.arrays import Array
from bayescaw._base.support import sampling_bounds
from bayescaw._inference.draws import Draws
from bayescaw._inference.log_prior import log_mass_of_pairs, log_prior
from bayescaw._inference.search_plan import SearchPlan, plan_for
from bayescaw._model.likelihood import Likelihood

_TRIES = 2000  # random directions towards which a vector is aligned, to find its images


def _images(plan: SearchPlan, theta: Array, rng: np.random.Generator) -> Array:
    """Return the distinct vectors that are the same model as ``theta``."""
    directions = rng.standard_normal((_TRIES, len(theta)))
    return np.unique([plan.align(theta, direction) for direction in directions], axis=0)


def _bridge(of_draws: Array, of_proposals: Array) -> tuple[float, float]:
    """Return the log-integral and its error, from the log-ratios of the density to the proposal.

    ``of_draws`` is ``(chain, draw)``, and ``of_proposals`` are as many.
    """

    def imbalance(value: float) -> float:
        return expit(of_proposals - value).mean() - expit(value - of_draws).mean()

    if not np.isfinite(of_proposals).any():
        raise ValueError("its posterior is too far from normal for bridge sampling")
    both = np.append(of_draws, of_proposals)
    value = brentq(imbalance, both[both > -np.inf].min() - 50, both.max() + 50)
    drawn, proposed = expit(value - of_draws), expit(of_proposals - value)
    variance = drawn.var() / drawn.mean() ** 2 / az.ess(drawn, method="mean")
    return value, float(np.sqrt(variance + proposed.var() / proposed.mean() ** 2 / proposed.size))


def _likelihood(posterior: Draws) -> Likelihood:
    """Return the likelihood that was sampled, or say why there is no marginal one."""
    if posterior.users_model:
        raise ValueError("its priors are those of your PyMC model; use pm.sample_smc on that")
    if not isinstance(posterior.forecaster, Likelihood):
        raise ValueError("its members are sampled apart, and have no joint posterior")
    if posterior.is_robust:
        raise ValueError("robust draws do not follow Bayes's rule; give the exact posterior")
    if any(prior._priors for prior in posterior.forecaster.priors.values()):
        raise ValueError("its priors have hyperparameters; use pm.sample_smc on the built model")
    return posterior.forecaster


def marginal_likelihood(posterior: Draws, rng: np.random.Generator) -> tuple[float, float]:
    """Return the logarithm of the marginal likelihood, and its Monte Carlo standard error."""
    likelihood, chains = _likelihood(posterior), posterior.idata["posterior"].sizes["chain"]
    space, priors, plan = likelihood.space, likelihood.priors, plan_for(likelihood)
    if len(posterior.thetas) < 20 * space.size:
        raise ValueError(f"its {space.size} parameters need at least {20 * space.size} draws")
    bounds, centre = sampling_bounds(space, priors), posterior.thetas.mean(axis=0)
    constant = np.log(space.unit).sum() - log_mass_of_pairs(space, priors)
    images = _images(plan, centre, rng)

    x = bounds.unconstrain(plan.align(posterior.thetas, centre), margin=1e-12)
    first, second = np.array_split(x.reshape(chains, -1, space.size), 2, axis=1)
    first = first.reshape(-1, space.size)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(first.T)))
    proposal = stats.multivariate_normal(first.mean(axis=0), stats.Covariance.from_cholesky(root))

    def log_ratio(x: Array) -> Array:
        thetas, slopes = bounds.constrain(x)
        each = (log_prior(space, priors, space.draws(plan.align(thetas, k))) for k in images)
        totals = [sum(v.values.reshape(*x.shape[:2], -1).sum(-1) for v in p.values()) for p in each]
        density = likelihood.pointwise(thetas).sum(axis=-1) + logsumexp(totals, axis=0)
        density += np.log(np.abs(slopes)).sum(axis=-1) + constant
        is_aligned = np.isclose(plan.align(thetas, centre), thetas).all(axis=-1)
        return np.where(is_aligned, density - proposal.logpdf(x).reshape(x.shape[:2]), -np.inf)

    proposed = proposal.rvs(second.shape[:2], rng).reshape(second.shape)
    found = _bridge(log_ratio(second), log_ratio(proposed))
    likelihood.release()
    return found
