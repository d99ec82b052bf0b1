"""Numba kernels with hand-derived gradients. No size is part of any signature."""

from bayescaw._accelerators.kernels.notice import listen

listen()
