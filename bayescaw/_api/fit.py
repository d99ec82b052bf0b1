"""The result of maximum likelihood."""

from dataclasses import dataclass

import xarray as xr

from bayescaw._api.result import Result
from bayescaw._inference.point_estimate import PointEstimate
from bayescaw._inference.summary import Summary
from bayescaw._tools.arguments import one_of


@dataclass(frozen=True, eq=False, repr=False)
class Fit[M](Result[M]):
    """A maximum-likelihood estimate, or parameters fixed by the user. See `Result`."""

    _estimate: PointEstimate

    def std_errors(self, kind: str = "sandwich") -> xr.Dataset:
        """Return standard errors in the shape of `params`.

        Parameters
        ----------
        kind : {"sandwich", "hessian"}
            The inverse Hessian assumes that the distribution is right. The sandwich needs only the
            mean to be, and is the one to trust on real data. Both take targeted moments as known.
            An estimate made in steps has only a sandwich, which both kinds then give.

        Returns
        -------
        xarray.Dataset
            Zero where the structure fixes an entry, and NaN where an estimate is on its bound.
        """
        one_of("kind", kind, ("sandwich", "hessian"))
        if not self._estimate.estimated:
            raise ValueError("These parameters were fixed, not estimated: they have no errors")
        return self._estimate.forecaster.space.dataset(self._estimate.errors[kind])

    def summary(self) -> Summary:
        """Return the estimates with both kinds of standard error, ready to print.

        Returns
        -------
        Summary
        """
        return self._estimate.summary()
