"""Loading a saved result."""

from pathlib import Path

from bayescaw._api.fit import Fit
from bayescaw._api.posterior import Posterior
from bayescaw._api.result import Result
from bayescaw._api.toml import from_toml
from bayescaw._inference import storage
from bayescaw._inference.draws import Draws


def load(path: str | Path) -> Result:
    """Read a result that ``result.save`` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit or Posterior

    Raises
    ------
    DataError
        If the file is damaged, is no saved result, or comes from a newer release; or if its family
        or distribution is one of your own that is not imported, or has changed since.
    """
    estimate = storage.read(path, from_toml)
    return Posterior._of(estimate) if isinstance(estimate, Draws) else Fit._of(estimate)
