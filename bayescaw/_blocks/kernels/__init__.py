"""Numba kernels with hand-derived gradients. No size is part of any signature."""
