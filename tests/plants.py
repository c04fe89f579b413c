"""The project's own models, each hard in its own way. A model is (A, B), with noise through B."""

import numpy as np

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
