"""One day's covariance matrix from ticks. Each estimator is positive semidefinite."""

from collections.abc import Callable, Sequence

import numpy as np

from bayescaw._readers.prices.ticks import MINUTE, Ticks

_PARZEN = 3.5134  # (k''(0)^2 / integral of k^2)^(1/5)
_THETA = 0.8
_NOISE_BIAS = 0.02


def refresh_times(assets: Sequence[Ticks]) -> np.ndarray:
    """Return the successive times by which every asset has traded again."""
    times = np.concatenate([asset.instant for asset in assets])
    following = np.concatenate([np.append(asset.instant[1:], times.max() + 1) for asset in assets])
    order = np.argsort(times, kind="stable")
    times = times[order]
    # The refresh time after a tick is the latest successor of all the ticks so far.
    due = np.maximum.accumulate(following[order])
    after = np.where(due > times[-1], len(times), np.searchsorted(times, due, "right") - 1)
    chosen = []
    k = int(np.searchsorted(times, max(asset.instant[0] for asset in assets), "right")) - 1
    while k < len(times):
        chosen.append(k)
        k = after.item(k)
    return times[chosen]


def refresh_prices(assets: Sequence[Ticks]) -> np.ndarray:
    """Return the log prices at the refresh times, as (times, assets)."""
    times = refresh_times(assets)
    return np.array([asset.log_price[asset.position(times)] for asset in assets]).T


def refresh_time(prices: np.ndarray, assets: Sequence[Ticks]) -> np.ndarray:
    """Sum the outer products of the returns between refresh times."""
    returns = np.diff(prices, axis=0)
    return returns.T @ returns


def kernel(prices: np.ndarray, assets: Sequence[Ticks]) -> np.ndarray:
    """Return the realized kernel of Barndorff-Nielsen, Hansen, Lunde and Shephard (2011).

    It has Parzen weights, two prices averaged at each end, and the mean of the assets' bandwidths.
    """
    if len(prices) > 4:
        prices = np.vstack([prices[:2].mean(axis=0), prices[2:-2], prices[-2:].mean(axis=0)])
    returns = np.diff(prices, axis=0)
    bandwidths = [_PARZEN * noise_ratio(asset) ** 0.4 * len(returns) ** 0.6 for asset in assets]
    lags = min(int(np.ceil(np.mean(bandwidths))), len(returns) - 1)
    x = np.abs(np.arange(-lags, lags + 1)) / (lags + 1)
    weights = np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)
    matrix = returns.T @ _convolve(returns, weights)[lags : lags + len(returns)]
    return (matrix + matrix.T) / 2


def noise_ratio(asset: Ticks) -> float:
    """Estimate the noise's variance over the day's, as Barndorff-Nielsen et al. (2009) do.

    The first comes from returns about two minutes long, the second from twenty-minute ones.
    """
    times, prices = asset.instant, asset.log_price
    span = int(times[-1] - times[0])
    if not span:
        return 0.0
    skip = int(np.clip(round(2 * MINUTE * (len(times) - 1) / span), 1, max(1, len(times) // 10)))
    dense = prices[skip:] - prices[:-skip]
    noise = dense @ dense / max(2 * np.count_nonzero(dense), 1)
    window = min(20 * MINUTE, span // 4)
    starts = np.linspace(times[0] - window, times[-1], 4000).astype("int64")
    sparse = prices[asset.position(starts + window)] - prices[asset.position(starts)]
    variance = np.mean(sparse**2) * (span + window) / max(window, 1)
    return float(noise / variance) if variance else 0.0


def pre_averaging(prices: np.ndarray, assets: Sequence[Ticks]) -> np.ndarray:
    """Return the pre-averaged covariance of Christensen, Kinnebrock and Podolskij (2010).

    Their correction for noise is left out, since it can make a matrix indefinite. Instead the
    window, 0.8 sqrt(returns), is widened until the noise adds about 2% to a variance at most.
    """
    returns = np.diff(prices, axis=0)
    matrix = _pre_averaged(returns, _THETA)
    noise, variances = -np.sum(returns[1:] * returns[:-1], axis=0) / len(returns), np.diag(matrix)
    ratio = np.max(noise[variances > 0] / variances[variances > 0], initial=0)
    theta = np.sqrt(12 * ratio / _NOISE_BIAS)
    return _pre_averaged(returns, theta) if theta > _THETA else matrix


def _pre_averaged(returns: np.ndarray, theta: float) -> np.ndarray:
    n = len(returns)
    window = max(2, min(int(theta * np.sqrt(n)), n // 4))
    x = np.arange(1, window) / window
    weights = np.minimum(x, 1 - x)
    averaged = _convolve(returns, weights)[window - 2 : n]
    return n / len(averaged) / (weights @ weights) * (averaged.T @ averaged)


def _convolve(returns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    from scipy import fft

    size = fft.next_fast_len(len(returns) + len(weights), real=True)
    product = fft.rfft(returns, size, axis=0) * fft.rfft(weights, size)[:, None]
    return fft.irfft(product, size, axis=0)


FROM_TICKS: dict[str, Callable[[np.ndarray, Sequence[Ticks]], np.ndarray]] = {
    "refresh-time": refresh_time,
    "kernel": kernel,
    "pre-averaging": pre_averaging,
}
