"""Numba kernels with hand-derived gradients. No size but that of a vector is in a signature."""

from bayescaw._accelerators.kernels.notice import listen

listen()
