"""The gradient of a recursion in the weights by which its diagonal switches are on."""

import numpy as np

from bayescaw._accelerators.kernels.simd import kernel

Array = np.ndarray


@kernel
def backward(
    base: Array, switch: Array, weights: Array, where: Array, X: Array, slopes: Array, out: Array
) -> None:
    """Add to ``out`` the derivatives in ``weights`` through ``M X M'``.

    Each day has a row of every array, and ``M = base + diag(weights * switch)``.
    """
    n = len(base)
    for j in range(n):
        for k in range(n):
            if j != k and base[j, k] == 0:
                continue
            for i in range(n):
                shared = i != j and where[i, j] == where[j, i]  # its slope counts both entries
                factor, own = (1.0 if shared else 2.0) * switch[i], switch[j] * (j == k)
                for t in range(len(slopes)):
                    entry = (base[j, k] + own * weights[t, j]) * X[t, where[k, i]]
                    out[t, i] += factor * slopes[t, where[i, j]] * entry
