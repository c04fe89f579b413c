"""Discretize a stiff DC motor with its noise, and design a Kalman filter for it."""

import control as ct
import numpy as np

import vanloan as vl

# The current settles in 0.4 ms, and the filter runs every 20 ms.
motor = ct.ss(
    [[0, 1, 0], [0, -0.1, 500], [0, -25, -2500]],
    [[0], [0], [1000]],
    [[1, 0, 0]],
    0,
    states=["angle", "speed", "current"],
    inputs=["voltage"],
    outputs=["encoder"],
    name="motor",
)

# White noise on the supply voltage, and an encoder that is good to 1 mrad in each sample.
sysd, bundle = vl.c2d(motor, 0.02, L=motor.B, Q=vl.psd(density=0.01), Rd=1e-3**2)
print(bundle)
print("\nProcess noise covariance:", bundle.Qd.to_pandas(), sep="\n")

gain, P, poles = ct.dlqe(sysd.A, np.eye(3), sysd.C, bundle.Qd.values, bundle.Rd_output.values)
print("\nKalman gain:", gain, sep="\n")
