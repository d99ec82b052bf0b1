"""`EWMA` needs no search: its only parameter is the ``nu`` that fits its given means best."""

import numpy as np
from scipy.optimize import minimize_scalar

from bayescaw._base.arrays import NUMPY, Array
from bayescaw._base.parameters import Statistics
from bayescaw._distributions.blocks import Blocks
from bayescaw._families.ewma import EWMA
from bayescaw._inference.search_plan import SearchPlan
from bayescaw._model.likelihood import Likelihood


class EWMASearch(SearchPlan):
    """Finds ``nu`` when the model is bound to data."""

    families = (EWMA,)

    def profiled(self) -> Statistics:
        """Return the ``nu`` of the highest likelihood."""
        best = _best_nu_of_blocks if isinstance(self.bound.distribution, Blocks) else _best_nu
        return {"nu": best(self.likelihood)}


def _best_nu_of_blocks(likelihood: Likelihood) -> Array:
    """Maximise the likelihood of blocks, whose sizes differ."""
    means, least = likelihood.means(likelihood.space.start)[:-1], likelihood.space.lower[0]
    found = minimize_scalar(
        lambda x: -likelihood.engines.current().logp(means, least + np.exp([x])).sum(),
        bounds=(-7, 14),
        options={"xatol": 1e-4},
    )
    return np.array(least + np.exp(found.x))


def _best_nu(likelihood: Likelihood) -> Array:
    """Maximise the Wishart likelihood. Less its value at ``R = S = I``, it is linear in ``nu``."""
    n, eye, means = likelihood.n, np.eye(likelihood.n), likelihood.means(likelihood.space.start)

    def logp(nu: float, value: Array = eye, mean: Array = eye) -> float:
        return likelihood.distribution.logp(value, mean, {"nu": np.array(nu)}, NUMPY).mean()

    low, high = (logp(nu, likelihood.observed, means[:-1]) - logp(nu) for nu in (n, n + 1.0))
    found = minimize_scalar(
        lambda x: -logp(n - 1 + np.exp(x)) - (high - low) * np.exp(x),
        bounds=(-7, 14),
        options={"xatol": 1e-8},
    )
    return np.array(n - 1 + np.exp(found.x))
