"""Random numbers that stay the same when the parameters or the past of a path change."""

from typing import Any

import numpy as np
from scipy import special

from bayescaw._base.arrays import Array


class CommonNumbers(np.random.Generator):
    """A generator for ``groups`` sets of ``paths`` paths, which all get the same uniform numbers.

    NumPy draws a gamma variable by rejection, so one changed shape would shift all later numbers.
    Here each variable is the quantile of one uniform number. Those of a set are a Latin hypercube
    sample, which makes its means more exact. Methods that are not overridden draw as usual.
    """

    def __init__(self, seed: int, groups: int, paths: int) -> None:
        super().__init__(np.random.PCG64([seed, 0]))
        self._source, self._groups, self._paths = np.random.default_rng([seed, 1]), groups, paths

    def _uniform(self, size: Any, *parameters: Any) -> Array:
        shapes = map(np.shape, parameters) if size is None else [size]
        shape = np.broadcast_shapes(*shapes)
        if shape[:1] != (self._groups * self._paths,):  # not a number for each path
            return self._source.random(shape)
        strata = self._source.random((self._paths, *shape[1:])).argsort(axis=0)
        return (
            np.concatenate([strata + self._source.random(strata.shape)] * self._groups)
            / self._paths
        )

    def random(self, size: Any = None, *_: Any, **__: Any) -> Any:
        """Draw from the uniform distribution."""
        return self._uniform(size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        """Draw from the normal distribution."""
        return loc + scale * special.ndtri(self._uniform(size, loc, scale))

    def standard_normal(self, size: Any = None, *_: Any, **__: Any) -> Any:
        """Draw from the standard normal distribution."""
        return self.normal(size=size)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        """Draw from the gamma distribution."""
        return scale * special.gammaincinv(shape, self._uniform(size, shape, scale))

    def standard_gamma(self, shape: Any, size: Any = None, *_: Any, **__: Any) -> Any:
        """Draw from the gamma distribution with scale 1."""
        return self.gamma(shape, size=size)

    def chisquare(self, df: Any, size: Any = None) -> Any:
        """Draw from the chi-square distribution."""
        return self.gamma(np.divide(df, 2), 2.0, size)
