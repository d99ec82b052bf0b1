import numpy as np
import pytest
from samples import with_gaps

import bayescaw as bc

TARGET = (0.5 * np.eye(4) + 0.5) * np.outer(*[[0.5, 1.0, 2.0, 1.0]] * 2)


@pytest.fixture(scope="session")
def whole():
    model = bc.CAW(structure="scalar", targeting=True)
    return model.simulate({"target": TARGET, "A": 0.5, "B": 0.82, "nu": 12.0}, 360, random_seed=0)


@pytest.fixture(scope="session")
def gappy(whole):
    """The last asset joins late, the first leaves early, and one day has no asset at all."""
    gone = np.random.default_rng(0).random((len(whole), 4)) < 0.05
    gone[:60, 3] = gone[-15:, 0] = gone[100] = True
    return with_gaps(whole, gone)
