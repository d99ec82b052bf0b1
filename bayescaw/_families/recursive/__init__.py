"""The recursion that CAW, HAR and BEKK models share.

``X_t = K + sum_i B_it X_(t-i) B_it' + sum_j A_jt Y_jt A_jt'``, where each ``Y_jt`` is a past
matrix or an average of some. Plainly, ``X`` is ``S`` and ``K`` is ``C C'``. With targeting or a
long-run component, ``K`` is zero and ``X`` and ``Y`` are deviations from a centre: the target, or
the identity around which ``S*`` and ``R*`` move.
"""
