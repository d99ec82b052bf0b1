"""Where the maxima of `AdditiveCAW` are likely to be."""

from bayescaw._base.arrays import Array
from bayescaw._families.additive import AdditiveCAW
from bayescaw._families.caw import CAW
from bayescaw._inference.search_plan import SearchPlan
from bayescaw._model.dynamics import Dynamics
from bayescaw._model.likelihood import Likelihood


class AdditiveSearch(SearchPlan):
    """The model nests a scalar CAW."""

    families = (AdditiveCAW,)

    def nested(self) -> list[Dynamics]:
        """List a simpler distribution, and the model with one component."""
        return [*super().nested(), CAW(structure="scalar", targeting=True, dist=self.model.dist)]

    def embed(self, other: Likelihood, theta: Array) -> Array:
        """Make a CAW the permanent component, with no transitory one."""
        found = super().embed(other, theta)
        if "A" not in other.space:
            return found
        news, memory = (other.space.free(theta, name).item() ** 2 for name in "AB")
        values = {"alpha": 0, "beta": news, "rho_ratio": 1 - memory / (1 - news), "phi_ratio": 1}
        return self.space.join(values, found)

    def escape(self, theta: Array) -> Array:
        """Move the four shares off their bounds, where they would stay."""
        theta = super().escape(theta)
        theta[:4] = 0.9 * theta[:4] + 0.1 * self.space.start[:4]
        return theta
