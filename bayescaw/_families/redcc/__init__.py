"""The realized DCC component model of Bauwens, Braione and Storti.

`graph` is its definition, `fast` the same on kernels, `paths` one step forward, and `stages` the
estimate in three steps.
"""

from bayescaw._families.redcc.model import ReDCC

__all__ = ["ReDCC"]
