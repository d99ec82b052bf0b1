"""What a factor model has beside its factors: each asset's loadings, and its residual variance.

The factors are portfolios ``W``. With loadings ``B`` and the residuals' covariance ``E``, a day's
mean is ``B F B' + M E M'``, where ``M = I - B W'`` keeps the factors' own covariance at ``F``.
Both follow exponential averages, whose coefficients all assets share and least squares gives.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter

from bayescaw._base.arrays import Array, correlations, diagonal, outer, symmetric
from bayescaw._base.parameters import Statistics
from bayescaw._model.shrinkage import shrinkage, shrunk

DECAYS = np.array([0.3, 0.85, 0.98])  # of the averages of log residual variances
LOADING_DECAY = 0.95
_RECENT = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)  # the shares of the loadings that may be recent
_MOST_PERSISTENT = 0.995
_LEAST = 1e-6  # of an asset's mean variance, for its residual's


def principal_portfolios(mean: Array, count: int) -> Array:
    """Return the correlations' leading eigenvectors, as weights of absolute sum 1, ``(n, k)``."""
    vectors = np.linalg.eigh(correlations(mean))[1][:, : -count - 1 : -1]
    weights = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1) / np.sqrt(mean.diagonal())[:, None]
    return weights / np.abs(weights).sum(axis=0)


def _averages(news: Array, decay: float, first: Array) -> Array:
    """Return the exponential average before each day and after the last, from ``first`` on."""
    later = lfilter([1 - decay], [1, -decay], news, 0, decay * first[None])[0]
    return np.concatenate([first[None], later])


class State(NamedTuple):
    """Averages of the covariances with the factors ``(..., n, k)``, and of logs ``(..., 3, n)``."""

    cross: Array
    logs: Array


class Loadings:
    """The equations, given the statistics. Every array may have leading axes."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics, self.W = statistics, statistics["portfolios"]
        self.own = ~(self.W == 1).any(axis=1)  # an asset that is a factor has no residual
        self._precision = np.linalg.inv(self.W.T @ statistics["mean"] @ self.W)

    def _sized(self, cross: Array) -> Array:
        """Give each day's covariances with the factors one size, so that no wild day rules."""
        size = (self._precision * (self.W.T @ cross)).sum(axis=(-2, -1))
        return cross / size[..., None, None]

    def loadings(self, cross: Array) -> Array:
        """Return ``B`` from the average in a state."""
        recent = self.statistics["recent_share"]
        cross = recent * cross + (1 - recent) * self.statistics["cross_mean"]
        return cross @ np.linalg.inv(self.W.T @ cross)

    def _logs(self, B: Array, cross: Array, variances: Array) -> Array:
        """Return the log variances of ``r - B W' r``."""
        left = variances + ((B @ (self.W.T @ cross) - 2 * cross) * B).sum(axis=-1)
        return np.log(np.maximum(left, _LEAST * self.statistics["mean"].diagonal()))

    def _predictors(self, logs: Array) -> Array:
        """Return the assets' mean of each average, and then each asset's own less that."""
        common = logs[..., self.own].mean(axis=-1, keepdims=True)
        return np.concatenate([np.broadcast_to(common, logs.shape), logs - common], axis=-2)

    def expected_logs(self, logs: Array) -> Array:
        """Return the mean log residual variances, from the averages in a state."""
        slopes = self.statistics["residual_slopes"]
        return self.statistics["residual_log_mean"] + slopes @ self._predictors(logs)

    def variances(self, logs: Array) -> Array:
        """Return the mean residual variances."""
        noise = np.square(self.statistics["residual_noise"]).sum()
        return np.exp(self.expected_logs(logs) + noise / 2) * self.own

    def next_logs(self, averages: Array, logs: Array) -> Array:
        """Return the averages of logs after a day."""
        news = (logs - self.statistics["residual_log_mean"])[..., None, :]
        return DECAYS[:, None] * averages + (1 - DECAYS[:, None]) * news

    def after(self, state: State, matrices: Array) -> State:
        """Return the state after a day."""
        cross = matrices @ self.W
        logs = self._logs(self.loadings(state.cross), cross, diagonal(matrices))
        cross = LOADING_DECAY * state.cross + (1 - LOADING_DECAY) * self._sized(cross)
        return State(cross, self.next_logs(state.logs, logs))

    def _crosses(self, cross: Array) -> Array:
        return _averages(self._sized(cross), LOADING_DECAY, self.statistics["cross_mean"])

    def filter(self, cross: Array, variances: Array) -> tuple[State, Array]:
        """Return the states before all days and after the last, and the days' residual logs."""
        crosses = self._crosses(cross)
        logs = self._logs(self.loadings(crosses[:-1]), cross, variances)
        news = logs - self.statistics.get("residual_log_mean", logs.mean(axis=0))
        return State(crosses, np.stack([_averages(news, d, 0 * news[0]) for d in DECAYS], 1)), logs

    def matrices(self, B: Array, F: Array, variances: Array) -> Array:
        """Return ``B F B' + M E M'``."""
        E = outer(np.sqrt(variances)) * self.statistics["residual_correlation"]
        cross = E @ self.W
        E += (B @ (F + self.W.T @ cross) - 2 * cross) @ B.mT
        return symmetric(E)


def estimate(matrices: Array, mean: Array, portfolios: Array) -> Statistics:
    """Return the statistics of `Loadings`, from the scored days."""
    found: Statistics = {"mean": mean, "portfolios": portfolios}
    model, cross, variances = Loadings(found), matrices @ portfolios, diagonal(matrices)
    own, found["cross_mean"] = model.own, model._sized(cross).mean(axis=0)
    crosses, losses = model._crosses(cross)[:-1], []
    for share in _RECENT:
        found["recent_share"] = np.array(share)
        losses.append(model._logs(model.loadings(crosses), cross, variances)[:, own].mean())
    found["recent_share"] = np.array(_RECENT[np.argmin(losses)])

    state, logs = model.filter(cross, variances)
    found["residual_log_mean"] = logs.mean(axis=0)
    x = model._predictors(state.logs[:-1])[..., own].mT.reshape(-1, 2 * len(DECAYS))
    slopes = nnls(x, (logs - logs.mean(axis=0))[:, own].ravel())[0].reshape(2, -1)
    slopes /= np.maximum(slopes.sum(axis=1, keepdims=True) / _MOST_PERSISTENT, 1.0)
    found["residual_slopes"] = slopes.ravel()
    # Lognormal surprises, common and own, of the size that gives the variances their real mean.
    errors = (logs - model.expected_logs(state.logs[:-1]))[:, own]
    noise, common = 2 * np.log(np.exp(errors - errors.mean()).mean()), errors.mean(axis=1).var()
    share = common / errors.var() if errors.var() else 0.0
    found["residual_noise"] = np.sqrt(max(noise, 0.0) * np.array([share, max(1 - share, 0.0)]))

    halves = np.zeros((2, *mean.shape))
    for day, B in enumerate(model.loadings(crosses)):
        left = matrices[day] + (B @ (portfolios.T @ cross[day]) - 2 * cross[day]) @ B.T
        halves[2 * day // len(matrices)] += left * outer(np.exp(-logs[day] / 2) * own)
    days = np.bincount(2 * np.arange(len(matrices)) // len(matrices))
    halves = symmetric(halves) / days[:, None, None]
    halves[:, *np.diag_indices(len(mean))] = 1.0
    share = max(shrinkage(list(halves)), 0.01)
    return found | {"residual_correlation": shrunk(halves.mean(axis=0), share)}
