"""The Numba engine. `series`, `doubling` and `stacked` mirror the NumPy modules of those names.

A matrix is a pointer into one workspace, and has n columns. Entry (i, j) of the item in a given
lane is ``M[(i * n + j) * lanes + lane]``. Small models fill `intrinsics.LANES` lanes at once.
Larger ones, and single calls, use one lane, which makes M an ordinary matrix for BLAS.

Pointers stand in for array views because they compile several times faster.
"""
