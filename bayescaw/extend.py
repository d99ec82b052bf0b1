"""What a new family or distribution is written with, and the checks that it must pass.

The built-in families are written with these names too. Those outside ``__all__`` are types, for
annotations, and names that `bayescaw` itself has.
"""

from bayescaw._api.contract import check, check_recovery
from bayescaw._api.family import Family
from bayescaw._base.arrays import Array as Array
from bayescaw._base.arrays import Namespace as Namespace
from bayescaw._base.arrays import Params as Params
from bayescaw._base.arrays import Seed as Seed
from bayescaw._base.arrays import State as State
from bayescaw._base.arrays import Tensor as Tensor
from bayescaw._base.arrays import When as When
from bayescaw._base.arrays import (
    correlations,
    diagonal,
    log_det,
    multigammaln,
    outer,
    sandwich,
    symmetric,
)
from bayescaw._base.parameters import Dims as Dims
from bayescaw._base.parameters import Parameter, Sample, StructuredParameter, intercept_factor
from bayescaw._base.parameters import Values as Values
from bayescaw._base.priors import Prior as Prior
from bayescaw._base.priors import PriorSettings as PriorSettings
from bayescaw._base.varma import LinearForm
from bayescaw._data.container import RealizedCov as RealizedCov
from bayescaw._distributions.base import Distribution, named_distribution
from bayescaw._model.declarations import Derived, Statistic
from bayescaw._model.levels.base import LongRun as LongRun
from bayescaw._model.levels.midas import Midas as Midas
from bayescaw._model.levels.regressors import RegressorSettings as RegressorSettings
from bayescaw._model.past import Past
from bayescaw._tools.errors import DataError as DataError

__all__ = [
    "Derived",
    "Distribution",
    "Family",
    "LinearForm",
    "Parameter",
    "Past",
    "Sample",
    "Statistic",
    "StructuredParameter",
    "check",
    "check_recovery",
    "correlations",
    "diagonal",
    "intercept_factor",
    "log_det",
    "multigammaln",
    "named_distribution",
    "outer",
    "sandwich",
    "symmetric",
]
