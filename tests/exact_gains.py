"""Riccati solutions of continuous problems in 150 digits, from the eigenvectors of the pencil."""

import numpy as np
import pytest

DIGITS = 150


def exact_filter(A, C, L, dt):
    """Return P_prior and the predictor gain, for Q = I and R = I."""
    mp = _context()
    Ad, Qd = _step(mp, A, L @ L.T, dt)
    return _solve(mp, Ad, mp.matrix(C.tolist()), Qd, mp.eye(len(C)) / dt, mp.zeros(*C.T.shape))


def exact_regulator(A, B, dt):
    """Return S and K, for Q = I and R = I."""
    mp, (n, m) = _context(), B.shape
    E, W = _step(mp, np.block([[A, B], [np.zeros((m, n + m))]]).T, np.eye(n + m), dt)
    S, K = _solve(mp, E[:n, :n], E[n:, :n], W[:n, :n], W[n:, n:], W[:n, n:])
    return S, K.T


def _context():
    context = pytest.importorskip("mpmath").mp.clone()
    context.dps = DIGITS
    return context


def _step(mp, A, W, dt):
    n = len(A)
    whole = mp.expm(mp.matrix(np.block([[A, W], [0 * A, -A.T]]).tolist()) * dt)
    return whole[:n, :n], whole[:n, n:] * whole[:n, :n].T


def _solve(mp, A, C, Q, R, N):
    n = A.rows
    F, G, H = (A - N * R**-1 * C).T, C.T * R**-1 * C, Q - N * R**-1 * N.T
    back, symplectic = F.T**-1, mp.zeros(2 * n)
    symplectic[:n, :n], symplectic[:n, n:] = F + G * back * H, -G * back
    symplectic[n:, :n], symplectic[n:, n:] = -back * H, back
    values, vectors = mp.eig(symplectic)
    stable = mp.matrix([list(vectors[:, k]) for k in range(2 * n) if abs(values[k]) < 1]).T
    P = stable[n:, :] * stable[:n, :] ** -1
    K = (A * P * C.T + N) * (C * P * C.T + R) ** -1
    return [np.array(M.apply(mp.re).tolist(), dtype=float) for M in (P, K)]
