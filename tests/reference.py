"""Answers that owe nothing to vanloan, and the yardsticks by which results are compared."""

import math

import numpy as np


def exact(A, B, dt, L, Q, bits=512):
    """Return Ad, Bd and Qd from Arb's exponential of Van Loan's block matrix, rounded to float64.

    The exponential is taken at a short step and doubled, which needs few bits on a stiff model.
    """
    import pytest

    flint = pytest.importorskip("flint")
    A, B, L, Q = (np.asarray(matrix, dtype=float) for matrix in (A, B, L, Q))
    n, m = B.shape

    def ball(matrix):
        return flint.arb_mat(*matrix.shape, matrix.ravel().tolist())

    def part(matrix, rows, columns):
        return flint.arb_mat(len(rows), len(columns), [matrix[i, j] for i in rows for j in columns])

    previous, flint.ctx.prec = flint.ctx.prec, bits
    try:
        doublings = max(0, math.ceil(math.log2(np.abs(A).sum() + 1e-300) + math.log2(dt + 1e-300)))
        block = np.zeros((2 * n + m, 2 * n + m))
        block[:n, :n], block[n : 2 * n, n : 2 * n], block[:n, 2 * n :] = A, -A.T, B
        block, W = ball(block), ball(L) * ball(Q) * ball(L.T)
        for i, j in np.ndindex(n, n):
            block[i, n + j] = W[i, j]
        top = (block * (flint.arb(dt) / 2**doublings)).exp()
        Ad, Bd = part(top, range(n), range(n)), part(top, range(n), range(2 * n, 2 * n + m))
        Qd = part(top, range(n), range(n, 2 * n)) * Ad.transpose()
        for _ in range(doublings):
            Ad, Bd, Qd = Ad * Ad, Bd + Ad * Bd, Qd + Ad * Qd * Ad.transpose()
        found = []
        for matrix, shape in ((Ad, (n, n)), (Bd, (n, m)), (Qd, (n, n))):
            middle = np.array([float(x.mid()) for x in matrix.entries()]).reshape(shape)
            radius = max((float(x.rad()) for x in matrix.entries()), default=0)
            if radius > 1e-70 * np.abs(middle).max(initial=1e-230):
                return exact(A, B, dt, L, Q, 2 * bits)
            found.append(middle)
        return found
    finally:
        flint.ctx.prec = previous


def norm_error(got, want):
    """Return the relative error in the 1-norm."""
    got, want = np.atleast_2d(np.asarray(got)), np.atleast_2d(np.asarray(want))
    assert got.shape == want.shape
    size = np.abs(want).sum(axis=-2).max(axis=-1, initial=1e-290)
    return (np.abs(got - want).sum(axis=-2).max(axis=-1, initial=0) / size).max(initial=0)


def variance_error(got, want):
    """Return the worst error of an entry, relative to the deviations of its own two states."""
    got, want = np.asarray(got), np.asarray(want)
    variances = np.diagonal(want, axis1=-2, axis2=-1)
    floor = 1e-100 * variances.max(axis=-1, keepdims=True, initial=1e-190)
    sigma = np.where(variances > floor, np.sqrt(np.abs(variances)), np.inf)
    return np.abs((got - want) / sigma[..., :, None] / sigma[..., None, :]).max(initial=0)


def scaled_error(got, want):
    """Return the worst error of Ad, Bd and Qd, with each state in units of its own deviation."""
    sigma = np.sqrt(want[2].diagonal())[:, None]
    (Ad, Bd, Qd), expected = (
        (step[0] / sigma * sigma.T, step[1] / sigma, step[2] / sigma / sigma.T)
        for step in (got, want)
    )
    return max(
        norm_error(Ad, expected[0]), norm_error(Bd, expected[1]), np.abs(Qd - expected[2]).max()
    )


def assert_step(got, want, tolerance=1e-13):
    """Hold Ad, Bd and Qd to the tolerance in norm, and each variance to ten times it."""
    for ours, theirs in zip(got, want, strict=True):
        assert norm_error(ours, theirs) <= tolerance
    Qd = np.asarray(got[2])
    assert variance_error(Qd, want[2]) <= 10 * tolerance
    assert np.array_equal(Qd, Qd.swapaxes(-1, -2))
