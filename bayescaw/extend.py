"""What a new family or distribution is written with, and the checks that it must pass."""

from bayescaw._base.arrays import diagonal, log_det, multigammaln, outer, sandwich
from bayescaw._base.parameters import Parameter, Sample, intercept_factor
from bayescaw._comparison.contract import check, check_recovery
from bayescaw._distributions.base import Distribution
from bayescaw._model.family import Family
from bayescaw._model.past import Past

__all__ = [
    "Distribution",
    "Family",
    "Parameter",
    "Past",
    "Sample",
    "check",
    "check_recovery",
    "diagonal",
    "intercept_factor",
    "log_det",
    "multigammaln",
    "outer",
    "sandwich",
]
