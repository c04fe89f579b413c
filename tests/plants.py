"""The project's own models, each hard in its own way. A model is (A, B), with noise through B."""

import numpy as np
from scipy import signal

MOTOR = np.array([[0, 1, 0], [0, -0.1, 500], [0, -25, -2500]]), np.array([[0.0], [0], [1]])


def chain(order):
    return np.eye(order, k=1), np.eye(order)[:, -1:]


def heat_rod(n):
    """Deep: the far end's variance is many decades below the near end's."""
    return 50 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)), np.eye(n)[:, :1]


def flexible_beam(modes):
    """Lightly damped modes from 1 to 3000 rad/s, in position and velocity."""
    w = np.geomspace(1, 3000, modes)
    A = np.block([[np.zeros((modes, modes)), np.eye(modes)], [-np.diag(w**2), -np.diag(0.02 * w)]])
    return A, np.repeat([[0.0], [1.0]], modes, axis=0)


def dense(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, 2))


def in_units(model, units):
    A, B = model
    return units[:, None] * A / units, units[:, None] * B


MODELS = {
    "motor": MOTOR,
    "motor in wild units": in_units(MOTOR, np.array([1e9, 1e-6, 1e3])),
    "slow behind fast": (np.array([[-1e-2, 1], [0, -1e12]]), np.array([[1e-9], [1e3]])),
    "decay chain": (
        np.diag([-1e7, -3.0, -1e-4, 0]) + np.diag([1e7, 3.0, 1e-4], k=-1),
        np.eye(4)[:, :1],
    ),
    "undamped": (np.array([[0, 1], [-9.0, 0]]), np.array([[0], [1.0]])),
    "unstable": (np.array([[0, 1], [9.8, 0]]), np.array([[0], [1.0]])),
    "huge coupling": (np.array([[-1, 1e15], [0, -1.5]]), np.eye(2)),
    "chain of 4": chain(4),
    "chain of 18": chain(18),
    "chain with a faint shortcut": (np.eye(13, k=1) + 1e-40 * np.eye(13, k=12), chain(13)[1]),
    "heat rod": heat_rod(26),
    "flexible beam": flexible_beam(4),
    "dense": dense(7),
    "scalar": (np.array([[-40.0]]), np.array([[2.0]])),
}


def companion(denominator):
    """A transfer function's denominator, in the form that scipy.signal.tf2ss gives."""
    A = np.eye(len(denominator) - 1, k=-1)
    A[0] = -np.asarray(denominator[1:]) / denominator[0]
    return A, np.eye(len(A))[:, :1]


def hard_filter(rng):
    """Return an analog filter of order 4 to 20 in companion form, and a step for it."""
    order, cutoff = 2 * rng.integers(2, 11), 10.0 ** rng.choice([0, 0, 1, 3])
    band = cutoff * np.array([rng.choice([0.8, 0.98]), 1.02])
    _, denominator = [
        signal.butter(order, cutoff, analog=True),
        signal.ellip(order, 1, 60, cutoff, analog=True),
        signal.butter(order // 2, band, "bandpass", analog=True),
    ][rng.integers(3)]
    return *companion(denominator), 10 ** rng.uniform(-2, 2) / cutoff


def rotated_triangle(rng):
    """Return a model whose transient is the difference of large numbers, and a step for it."""
    n, size = rng.integers(2, 7), rng.choice([10, 30, 100, 300])
    triangle = np.triu(rng.uniform(-size, size, (n, n)), 1) + np.diag(rng.uniform(-2, 1, n))
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return rotation @ triangle @ rotation.T, rng.normal(size=(n, 1)), rng.choice([0.1, 1, 3])
