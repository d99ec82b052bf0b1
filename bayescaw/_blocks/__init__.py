"""Building blocks: scan recursions, matrix distributions and their kernels."""
