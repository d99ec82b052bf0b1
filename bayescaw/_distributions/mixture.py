"""A mixture over two regimes, whose probabilities follow a Markov chain (Hamilton 1989)."""

from dataclasses import replace

import numpy as np

from bayescaw._base.arrays import Array, Namespace, Params, Tensor, outer
from bayescaw._base.parameters import Parameter, Sample, StructuredParameter
from bayescaw._distributions.base import Distribution

REGIMES = ["calm", "turbulent"]


def by_regime(parameter: Parameter) -> Parameter:
    """Return a parameter with a value for each regime, under the same prior."""
    found = replace(parameter, dims={"regime": REGIMES, **parameter.dims})
    if not isinstance(found, StructuredParameter):
        return found
    pattern = np.stack([found.pattern, found.pattern + parameter._size * (found.pattern >= 0)])
    return replace(found, full_dims={"regime": REGIMES, **found.full_dims}, pattern=pattern)


def next_day(probability: Tensor, stay: Tensor) -> Tensor:
    """Return tomorrow's probabilities ``(..., 2)``, given each regime's chance to ``stay``."""
    return probability * stay + (probability * (1 - stay))[..., ::-1]


class Mixture(Distribution):
    """Each regime has a mean of its own, and its own parameters of the distribution ``within``."""

    _from_state = ("probability", "regime_mean")

    def __init__(self, within: Distribution) -> None:
        self.within = within

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List each regime's degrees of freedom."""
        return [by_regime(parameter) for parameter in self.within.parameters(sample)]

    def update(self, value: Tensor, params: Params, xp: Namespace) -> tuple[Tensor, Tensor]:
        """Return a day's log-density, and the regimes' probabilities once it is seen."""
        joint = self.within.logp(value[..., None, :, :], params["regime_mean"], params, xp)
        joint = joint + xp.log(params["probability"])
        total = xp.logaddexp(joint[..., 0], joint[..., 1])
        return total, xp.exp(joint - total[..., None])

    def logp(self, value: Tensor, mean: Tensor, params: Params, xp: Namespace) -> Tensor:
        """Return the log-density."""
        return self.update(value, params, xp)[0]

    def draw(self, mean: Array, params: Params, rng: np.random.Generator) -> Array:
        """Draw the regime, then its matrix."""
        means = np.broadcast_to(params["regime_mean"], (*mean.shape[:-2], 2, *mean.shape[-2:]))
        both = self.within.draw(means, params, rng)
        calm = rng.random(mean.shape[:-2]) < params["probability"][..., 0]
        return np.where(calm[..., None, None], both[..., 0, :, :], both[..., 1, :, :])

    def _entry_covariance(self, means: Array, params: Params) -> Array:
        (j, i), total = np.triu_indices(means.shape[-1]), np.zeros(1)
        for k in range(2):
            own = {name: params[name][k] for name in params.keys() & {"nu", "kappa"}}
            mean, chance = params["regime_mean"][:, k], params["probability"][:, k, None, None]
            spread = self.within._entry_covariance(mean, own) + outer((mean - means)[:, i, j])
            total = total + chance * spread
        return total
