"""Plants as engineers have them, each as (A, B, step), with noise through B."""

import numpy as np
from plants import MOTOR, chain, companion, flexible_beam, heat_rod
from scipy import signal


def quarter_car():
    """A body of 300 kg and a wheel of 40 kg, driven by an actuator and by the road."""
    body, wheel, spring, damper, tyre = 300, 40, 16e3, 1e3, 190e3
    A = [
        [0, 1, 0, 0],
        np.array([-spring, -damper, spring, damper]) / body,
        [0, 0, 0, 1],
        np.array([spring, damper, -spring - tyre, -damper]) / wheel,
    ]
    return np.array(A), np.array([[0, 0], [1 / body, 0], [0, 0], [-1 / wheel, tyre / wheel]])


def inertial_errors():
    """Position, velocity and attitude errors of a level unit, with six wandering biases."""
    A, one = np.zeros((15, 15)), np.eye(3)
    A[0:3, 3:6], A[3:6, 9:12], A[6:9, 12:15] = one, one, -one
    A[3:6, 6:9] = np.cross(one, [0, 0, 9.81])
    A[9:, 9:] = -np.eye(6) / 3600
    return A, np.eye(15)[:, 3:] * np.repeat([1e-3, 1e-4, 1e-5, 1e-6], 3)


MACHINES = {
    "Tracker, n=3": (*chain(3), 0.1),
    "DC motor, n=3, stiff": (*MOTOR, 0.02),
    "Quarter car, n=4": (*quarter_car(), 0.01),
    "Butterworth filter, n=8": (*companion(signal.butter(8, 600, analog=True)[1]), 1e-3),
    "Flexible beam, n=12, stiff": (*flexible_beam(6), 0.01),
    "Inertial errors, n=15": (*inertial_errors(), 0.01),
    "Heat rod, n=26, stiff": (*heat_rod(26), 1.0),
}
