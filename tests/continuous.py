"""A continuous plant simulated on a fine grid, with no exponential and none of our covariances."""

import numpy as np


def fine_paths(system, density, dt, steps, runs, rng, *, average=False, x0=None, parts=100):
    """Return x and y over (step, run, signal), for x' = A x + G e and y = C x + H e.

    e is white with the given density. A point sample carries the mean of H e over its step.
    The rule is Heun's, whose weak error for additive noise is of second order.
    """
    A, G, C, H = (np.asarray(matrix, dtype=float) for matrix in system)
    h, shape = dt / parts, np.linalg.cholesky(density)
    x = np.zeros((runs, len(A))) if x0 is None else x0
    states, outputs = [], []
    for _ in range(steps):
        states.append(x)
        y = 0 if average else x @ C.T
        for _ in range(parts):
            kick = np.sqrt(h) * rng.standard_normal((runs, len(shape))) @ shape.T
            guess = x + h * x @ A.T + kick @ G.T
            after = x + h * (x + guess) / 2 @ A.T + kick @ G.T
            y = y + kick @ H.T / dt + average * (x + after) / 2 @ C.T / parts
            x = after
        outputs.append(y)
    return np.array([*states, x]), np.array(outputs)


def assert_covariance(samples, expected):
    """Hold zero-mean samples to a covariance, within 4.5 standard errors in every entry."""
    samples, expected = np.asarray(samples), np.asarray(expected)
    variances = expected.diagonal()
    error = np.sqrt((np.outer(variances, variances) + expected**2) / len(samples))
    assert (np.abs(samples.T @ samples / len(samples) - expected) <= 4.5 * error).all()
