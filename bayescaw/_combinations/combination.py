"""The base class of models that are made of other models, and have no step of their own."""

from bayescaw._api.model import Model
from bayescaw._base.arrays import Namespace, Params, State
from bayescaw._base.parameters import Parameter, Sample
from bayescaw._model.past import Past


class Combination(Model):
    """It has a family's attributes. The settings among them belong to its members."""

    targeting, long_run, regressors = False, None, None

    @property
    def lags(self) -> int:
        """How many days must precede the first scored one."""
        return self._lags

    def parameters(self, sample: Sample) -> list[Parameter]:
        """List nothing: the parameters of the mean are the members'.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        list of Parameter
        """
        return []

    def initial_state(self, params: Params, past: Past, xp: Namespace) -> State:
        """Return no state: the members keep their own.

        Parameters
        ----------
        params, past, xp
            As in `Family.step`.

        Returns
        -------
        tuple
        """
        return ()
