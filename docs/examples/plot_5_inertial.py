"""
An inertial error model from a datasheet
========================================

A car drives in a circle with an inertial unit and a satellite receiver. After two minutes the
satellites are lost. How fast does its position then drift? We can answer before any hardware
exists, since a Kalman filter's covariance does not depend on the values that it reads.
"""

# %%
# From the datasheet to densities
# -------------------------------
# Convert to SI units first, as :doc:`../units` explains. Each sensor has white noise, and a bias
# that changes over some five minutes.

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import vanloan as vl

g, degree, hour = 9.80665, np.pi / 180, 3600
accel_noise = vl.psd(density=80e-6 * g / np.sqrt(2))  # 80 µg/√Hz, one-sided
gyro_noise = vl.psd(density=0.3 * degree / np.sqrt(hour))  # 0.3 deg/√h
accel_sigma, gyro_sigma, tau = 20e-6 * g, 5 * degree / hour, 300
accel_drift = vl.models.gauss_markov(accel_sigma, tau).Q.item()
gyro_drift = vl.models.gauss_markov(gyro_sigma, tau).Q.item()

Q = np.repeat([accel_noise, gyro_noise, accel_drift, gyro_drift], 3)

# %%
# A model that changes with time
# ------------------------------
# The fifteen states are errors: of position, velocity and attitude in a level frame, and of the
# two sensors' biases in the car's frame. A changes as the car turns. We leave out the Earth's
# rotation.

groups = "pos", "vel", "att", "acc_bias", "gyro_bias"
states = [f"{group}_{axis}" for group in groups for axis in "xyz"]


def dynamics(t, speed=20.0, turn_rate=0.1):
    c, s = np.cos(turn_rate * t), np.sin(turn_rate * t)
    to_level = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
    specific_force = to_level @ [0, speed * turn_rate, g]
    A = np.zeros((15, 15))
    A[0:3, 3:6] = np.eye(3)
    A[3:6, 6:9] = np.cross(specific_force, np.eye(3))
    A[3:6, 9:12] = A[6:9, 12:15] = to_level
    A[9:, 9:] = -np.eye(6) / tau
    return A


# %%
# We give A the dim ``time``, with ten entries a second. Each is held over the step after it, so we
# take it at the middle of that step. The receiver reads the three positions, to 2 m.

dt = 0.1
time = dt * np.arange(1800)
matrices = xr.Dataset(
    {
        "A": (("time", "state", "state2"), [dynamics(t + dt / 2) for t in time]),
        "C": (("output", "state"), np.eye(3, 15)),
    },
    coords={"time": time, "state": states, "state2": states, "output": states[:3]},
)
model = vl.models.from_system(matrices, L=np.eye(15)[:, 3:], Q=Q, Rd=2.0**2)

# %%
# Losing the satellites
# ---------------------
# The log has a reading once a second for two minutes, and NaN everywhere else. Zero serves as the
# reading, since we want only the covariance.

has_fix = (np.arange(len(time)) % 10 == 0) & (time < 120)
log = np.where(has_fix[:, None], np.zeros(3), np.nan)
P0 = np.repeat([2.0, 0.1, 1 * degree, accel_sigma, gyro_sigma], 3) ** 2
result = vl.kalman_filter(model, log, time=time, P0=P0)
print("After a minute without satellites, in m:")
print(result.y_std.isel(time=-1).to_pandas().round(1).to_string())

figure, ax = plt.subplots(layout="constrained")
result.y_std.plot.line(ax=ax, x="time", yscale="log")
ax.axvline(120, color="black", linestyle=":")
ax.set(xlabel="time [s]", ylabel="standard deviation [m]", title="The error of the position")
plt.show()

# %%
# One step for a slower filter
# ----------------------------
# The filter in the car may run only when a fix comes. `~vanloan.compose` joins the ten short steps
# of a second into one Ad and one Qd. `~vanloan.plot_noise` shows how the turn and gravity correlate
# the errors within that second.

second = vl.compose(vl.c2d_batch(model.isel(time=slice(10)), dt), "time")
vl.plot_noise(second)
plt.show()
