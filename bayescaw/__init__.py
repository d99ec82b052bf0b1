"""Wishart models for realized covariance matrices, by maximum likelihood and NUTS.

The names in ``__init__.pyi``, which editors read too, are the public interface. Each is imported on
first use, so that the command line answers without loading PyMC.
"""

import lazy_loader

from bayescaw._tools import caches as _caches

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_caches.provide_caches()
