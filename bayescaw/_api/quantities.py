"""The methods of a result for quantities that follow from its parameters, draw by draw."""

import xarray as xr

from bayescaw._base.arrays import Seed
from bayescaw._data.container import RealizedCov
from bayescaw._data.portfolios import Weights
from bayescaw._forecasting import filtering
from bayescaw._forecasting.propagation import Propagation
from bayescaw._inference.estimate import Estimate

DRAWS, PATHS = 200, 500


class Quantities:
    """Correlations, betas, impulse responses, half-lives and spillovers, for any result."""

    _estimate: Estimate

    def correlations(self, data: RealizedCov | None = None, *, draws: int = DRAWS) -> xr.DataArray:
        """Return the correlations of each day's expected matrix, the one that `filter` gives.

        Parameters
        ----------
        data : RealizedCov, optional
            A longer or newer history, used without a refit.
        draws : int
            The most draws of a posterior to use. They are evenly spaced over all its chains.

        Returns
        -------
        xarray.DataArray
            ``(time, asset, asset_2)``. A posterior's begins with ``(chain, draw)``, for one chain.
        """
        return filtering.correlations(self._estimate, data, draws)

    def betas(
        self, on: Weights, data: RealizedCov | None = None, *, draws: int = DRAWS
    ) -> xr.DataArray:
        """Return each asset's beta on each day: ``S w / (w' S w)`` for the expected matrix ``S``.

        Parameters
        ----------
        on : str, or portfolio weights
            One of the assets, or one portfolio ``w`` as `risk` takes it, such as "equal".
        data, draws
            As in `correlations`.

        Returns
        -------
        xarray.DataArray
            ``(time, asset)``. A posterior's begins with ``(chain, draw)``.

        Examples
        --------
        >>> az.hdi(posterior.betas("ALPHA"), prob=0.9)
        """
        return filtering.betas(self._estimate, on, data, draws)

    def impulse_response(
        self,
        asset: str,
        steps: int = 20,
        data: RealizedCov | None = None,
        *,
        relative: bool = False,
        draws: int = DRAWS,
        paths: int = PATHS,
        random_seed: Seed = 0,
    ) -> xr.DataArray:
        """Return how expected matrices change if an asset's next variance is twice its forecast.

        The rest of that day's matrix moves by its regression on that variance (Pesaran and Shin
        1998), so the order of the assets does not matter. The response of a linear model to that
        shock is exact. Any other's is simulated, on common random numbers.

        Parameters
        ----------
        asset : str
        steps : int
            How many days after the shock, which comes on the day after the data.
        relative : bool
            Whether to divide each entry by the two volatilities that are expected without the
            shock. The response of a variance is then a share of it, and the shock itself is 1.
        data, draws
            As in `correlations`.
        paths : int
            The size of any simulation. Its error falls with the square root of this number.
        random_seed : int or numpy.random.Generator

        Returns
        -------
        xarray.DataArray
            ``(step, asset, asset_2)``, in the units of the data; step 0 is the shock. A posterior's
            begins with ``(chain, draw)``.
        """
        propagation = Propagation(self._estimate, data, draws, paths, random_seed)
        return propagation.impulse_response(asset, steps, relative)

    def half_life(
        self,
        horizon: int = 250,
        data: RealizedCov | None = None,
        *,
        relative: bool | None = None,
        draws: int = DRAWS,
        paths: int = PATHS,
        random_seed: Seed = 0,
    ) -> xr.DataArray:
        """Return the days until an asset's expected variance is halfway back after its own shock.

        They count from step 1 of its `impulse_response` to the last time that it falls to half of
        its peak. For a diagonal CAW(1,1) that is ``ln(0.5) / ln(a^2 + b^2)``.

        Parameters
        ----------
        horizon : int
            The longest half-life to look for.
        relative : bool, optional
            Whether to take the response as a share of the expected variance. By default it is for
            a model in which shocks multiply, such as `LogCAW`, and not where they add, as in `CAW`.
            That is the scale on which the half-life depends least on the current volatility.
        data, draws, paths, random_seed
            As in `impulse_response`.

        Returns
        -------
        xarray.DataArray
            ``(asset)``. A posterior's begins with ``(chain, draw)``. The attribute ``scale`` is
            "absolute" or "relative".

        Warns
        -----
        UserWarning
            If a response has not halved within the horizon. Its half-life is then infinite.

        Examples
        --------
        >>> fit.half_life().to_series()
        """
        propagation = Propagation(self._estimate, data, draws, paths, random_seed)
        return propagation.half_life(horizon, relative)

    def spillovers(
        self,
        horizon: int = 10,
        data: RealizedCov | None = None,
        *,
        draws: int = DRAWS,
        paths: int = PATHS,
        random_seed: Seed = 0,
    ) -> xr.Dataset:
        """Return the generalised table of volatility spillovers of Diebold and Yilmaz (2012).

        It shares out the error in forecasting each asset's variance among the assets' shocks, by
        their squared `impulse_response`. That includes what they have in common on the same day.

        Parameters
        ----------
        horizon : int
            How many days ahead the forecast is. At 1, only the day of the shock counts.
        data, draws, paths, random_seed
            As in `impulse_response`.

        Returns
        -------
        xarray.Dataset
            In percent. ``table`` is ``(asset, source)``, and each row sums to 100. Without its
            diagonal, ``from_others`` are the rows' sums and ``to_others`` the columns'. ``net`` is
            the second less the first, and ``total`` the mean of either. A posterior's begin with
            ``(chain, draw)``.

        Examples
        --------
        >>> az.summary(posterior.spillovers(), var_names=["total", "net"], kind="stats")
        """
        return Propagation(self._estimate, data, draws, paths, random_seed).spillovers(horizon)
