"""Small data sets and parameter values for tests."""

import numpy as np

import bayescaw as bc

C = np.array([[0.3, 0.0], [0.2, 0.5]])
TRUTH = {"C": C, "A": [0.5, 0.45], "B": [0.8, 0.83], "nu": 12.5}


def noise_data(n, days, seed=0):
    """Independent days, with variances that differ by orders of magnitude."""
    rng = np.random.default_rng(seed)
    scale = np.geomspace(0.1, 3, n)
    x = (rng.normal(size=(days, 3 * n + 5, n)) + rng.normal(size=(days, 3 * n + 5, 1))) * scale
    returns = x[:, 0] * (rng.random((days, n)) > 0.1)  # some are exactly zero
    return bc.RealizedCov(x.mT @ x / x.shape[1], returns=returns, market=returns[:, 0])


def somewhere(model, data, init="mean", start=None):
    """A result at parameters with no zeros or ties."""
    likelihood = model._bind(data, start, init)
    theta = likelihood.plan.starts()[0]
    theta = 0.93 * theta + np.random.default_rng(1).normal(0, 0.03 / likelihood.n, len(theta))
    return model.fix(likelihood.space.dataset(theta), data, start, init)
