"""Checks of a model against the data, and of a sampler against itself."""

from collections.abc import Sequence

import arviz as az
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from bayescaw._api.model import Model
from bayescaw._api.posterior import Posterior
from bayescaw._api.result import Result
from bayescaw._base.arrays import Seed, diagonal
from bayescaw._data.container import RealizedCov
from bayescaw._forecasting.calibration import Calibration
from bayescaw._forecasting.ranks import ranks as book_ranks
from bayescaw._model.forecaster import Forecaster
from bayescaw._tools.arguments import integer
from bayescaw.plots import _style as style
from bayescaw.plots._style import BLUE, GREY, Assets, styled


def _size(observed: np.ndarray) -> np.ndarray:
    """Return each asset's variance from matrices, or its squared return from returns."""
    return diagonal(observed) if observed.ndim == 3 else observed**2


def _predictive(
    forecaster: Forecaster, thetas: np.ndarray, assets: Assets, kind: str, rng: np.random.Generator
) -> Figure:
    """Compare the densities of real and replicated days, with ArviZ.

    A prior is judged on variances. A fit follows their level whatever its distribution, so it is
    judged on their ratio to its own forecast.
    """
    shown, rest = style.chosen(forecaster.data.assets, assets)
    drawn = np.array([_size(forecaster.replicate(theta, rng))[:, shown] for theta in thetas])
    finite = np.isfinite(drawn).all(axis=(1, 2))
    if not finite.any():
        raise ValueError(f"Every one of {len(thetas)} {kind} draws explodes: tighten the priors")
    rest += "" if finite.all() else f"; {(~finite).sum()} of {len(thetas)} draws exploded"
    label, unit = "log10 variance", np.ones(1)
    if kind == "posterior":
        label = "log10 of variance over its forecast"
        unit = _size(forecaster.means(thetas.mean(axis=0))[:-1])[:, shown]
    real, drawn = (
        np.log10((x / unit).clip(1e-300))
        for x in (_size(forecaster.observed)[:, shown], drawn[finite])
    )
    low, high = np.quantile(real, [0.002, 0.998]) + np.array([-1, 1]) * 3 * real.std()
    coords = {"asset": [forecaster.data.assets[k] for k in shown]}
    groups = {
        "observed_data": xr.Dataset({"x": (("time", "asset"), real.clip(low, high))}, coords),
        f"{kind}_predictive": xr.Dataset(
            {"x": (("chain", "draw", "time", "asset"), drawn.clip(low, high)[None])},
            coords | {"chain": [0], "draw": np.arange(len(drawn))},
        ),
    }
    columns = min(len(shown), 3)
    size = (max(3.3 * columns, 7), 2.5 * -(-len(shown) // columns) + 0.6)
    plot = az.plot_ppc_dist(
        xr.DataTree.from_dict(groups),
        group=f"{kind}_predictive",
        kind="ecdf" if kind == "prior" else "kde",
        num_samples=len(drawn),
        cols=["asset"],
        col_wrap=columns,
        visuals={"observed_dist": {"color": "black"}, "title": False},
        backend="matplotlib",
        figure_kwargs={"figsize": size, "layout": "constrained"},
    )
    figure = plot.viz["figure"].item()
    for axes, name in zip(figure.axes, coords["asset"], strict=False):
        axes.set(title=name, xlabel=label)
    figure.suptitle(f"{kind.capitalize()} predictive check: the data (black) and replicas{rest}")
    return figure


@styled
def prior_predictive(
    model: Model, data: RealizedCov, assets: Assets = None, draws: int = 50, random_seed: Seed = 0
) -> Figure:
    """Plot the distribution of each variance in the data, and in replicas from the prior.

    Each replicated day is drawn given the real days before it.

    Parameters
    ----------
    model : Model
    data : RealizedCov
    assets : sequence of str, optional
        Those to show; by default the first five.
    draws : int
        The number of replicas.
    random_seed : int or numpy.random.Generator

    Returns
    -------
    matplotlib.figure.Figure
    """
    import pymc as pm

    from bayescaw._pymc.model import prior_model

    rng, forecaster = np.random.default_rng(random_seed), model._bind(data)
    space, draws = forecaster.space, integer("draws", draws, 2)
    if space.size == 0:
        raise ValueError(f"{model!r} has no parameters to sample: use fit")
    built = prior_model(forecaster)
    values = pm.draw([built[p.name] for p in space], draws, random_seed=rng, mode="FAST_COMPILE")
    thetas = np.hstack([part.reshape(draws, -1) for part in values]) / forecaster.space.unit
    return _predictive(forecaster, thetas, assets, "prior", rng)


@styled
def posterior_predictive(
    result: Result, assets: Assets = None, draws: int = 50, random_seed: Seed = 0
) -> Figure:
    """Plot each variance's one-day surprises in the data, and in replicas from the result.

    Parameters
    ----------
    result : Result
    assets : sequence of str, optional
        Those to show; by default the first five.
    draws : int
        The number of replicas.
    random_seed : int or numpy.random.Generator

    Returns
    -------
    matplotlib.figure.Figure
    """
    thetas = result._estimate.thinned(integer("draws", draws, 2))
    thetas, rng = thetas[np.arange(draws) % len(thetas)], np.random.default_rng(random_seed)
    return _predictive(result._estimate.forecaster, thetas, assets, "posterior", rng)


@styled
def ranks(
    result: Result, data: RealizedCov | None = None, draws: int = 99, random_seed: Seed = 0
) -> Figure:
    """Plot where the variances of long, hedged and single-asset books rank among their replicas.

    Each day is replicated given the real days before it. A right model has flat histograms. A
    Wishart gives every book the same spread, and its histograms are U-shaped: the real variance
    too often falls outside its band.

    Parameters
    ----------
    result : Result
    data : RealizedCov, optional
        Later days, on which to check the result without a refit. By default, its own days.
    draws : int
        The number of replicas.
    random_seed : int or numpy.random.Generator

    Returns
    -------
    matplotlib.figure.Figure
        Each panel's title says how often the 90% band held.

    Examples
    --------
    >>> bc.plots.ranks(fit)
    """
    table = book_ranks(result._estimate, data, draws, random_seed)
    kinds = table.columns.unique(0)
    title = f"Ranks of one-day variances among replicas (flat is right): {result.model!r}"
    figure, grid = style.panels(len(kinds), title, sharey=True)
    for axes, kind in zip(grid, kinds, strict=True):
        values = table[kind].to_numpy()
        values = values[np.isfinite(values)]
        held = np.mean(np.abs(values - 0.5) < 0.45)
        axes.hist(values, 20, range=(0, 1), density=True, color=BLUE, rwidth=0.92)
        axes.axhline(1, color=GREY, lw=0.8)
        axes.set(
            title=f"{kind.capitalize()} books: {held:.0%} in the 90% band",
            xlabel="share of replicas below the outcome",
        )
    return figure


@styled
def trace(posterior: Posterior, var_names: Sequence[str] | None = None) -> Figure:
    """Plot the marginal densities and the chains of some parameters, or of all, with ArviZ.

    Parameters
    ----------
    posterior : Posterior
    var_names : sequence of str, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(posterior, Posterior):
        raise ValueError("trace needs a posterior, from model.sample")
    draws = posterior.idata["posterior"].data_vars
    names = list(var_names or (name for name, x in draws.items() if (x != x[0, 0]).any()))
    size = {"figsize": (10, 1.7 * len(names) + 0.5), "layout": "constrained"}
    by_asset = "asset" in posterior.idata["posterior"].to_dataset()[names].dims
    options = {"aes": {"color": ["asset"]}} if by_asset else {}
    plot = az.plot_trace_dist(
        posterior.idata, var_names=names, backend="matplotlib", figure_kwargs=size, **options
    )
    if by_asset:
        plot.add_legend("asset", loc="outside right upper")
    return plot.viz["figure"].item()


@styled
def calibration(calibration: Calibration) -> Figure:
    """Plot, for each portfolio, its PIT histogram and how often central bands held.

    Parameters
    ----------
    calibration : Calibration

    Returns
    -------
    matplotlib.figure.Figure
    """
    pit, bins, levels = calibration.pit, 10, np.linspace(0.05, 0.99, 48)
    covered, days = calibration.coverage(levels.tolist()), len(pit)
    title = f"Calibration of portfolio variance on {days} held-out days"
    figure, grid = style.panels(2 * pit.shape[1], title, columns=2)
    low, high = stats.binom.ppf([0.025, 0.975], days, 1 / bins) * bins / days
    for k, name in enumerate(pit):
        left, right = grid[2 * k : 2 * k + 2]
        left.hist(pit[name], bins, range=(0, 1), density=True, color=BLUE, rwidth=0.92)
        if calibration.horizon == 1:
            left.axhspan(low, high, color=GREY, alpha=0.35, lw=0, label="95% range if calibrated")
        left.set(title=f"{name}: flat is right", xlabel="share of scenarios below the outcome")
        right.plot([0, 1], [0, 1], color=GREY, lw=0.8)
        right.plot(levels, covered[name], color=BLUE)
        right.set(title=f"{name}: the diagonal is right", xlabel="band", ylabel="days inside")
    if calibration.horizon == 1:
        style.legend(figure, grid[0])
    return figure
