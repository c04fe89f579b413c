"""
An inertial error model from a datasheet
========================================

Fifteen error states, relinearized at 100 Hz along a turn, feed a filter that runs at 1 Hz. How
fast does the position drift when the satellites are lost?
"""

# %%
# From the datasheet to densities
# -------------------------------
# Convert to SI first, as :doc:`../units` explains. The biases are Gauss-Markov processes.

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import vanloan as vl

g, degree, hour = 9.80665, np.pi / 180, 3600
accel_noise = vl.psd(density=80e-6 * g / np.sqrt(2))  # 80 µg/√Hz, one-sided
gyro_noise = vl.psd(density=0.3 * degree / np.sqrt(hour))  # 0.3 deg/√h
accel_bias = vl.models.gauss_markov(sigma=20e-6 * g, tau=300)
gyro_bias = vl.models.gauss_markov(sigma=5 * degree / hour, tau=300)

Q = np.repeat([accel_noise, gyro_noise, accel_bias.Q.item(), gyro_bias.Q.item()], 3)
L = np.eye(15)[:, 3:]  # the white noises are alike on all axes, so they need no rotation

# %%
# The model at each step
# ----------------------
# The errors are of position, velocity and attitude in a level frame, and of the two sensors'
# biases in the body frame. The Earth's rotation is left out.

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
    A[9:, 9:] = np.diag(np.repeat([accel_bias.A.item(), gyro_bias.A.item()], 3))
    return A


# %%
# A hundred short steps in each long one
# --------------------------------------
# A is taken at the middle of each short step. `~vanloan.compose` folds the dim ``tick`` and keeps
# the dim ``second``.

dt, seconds = 0.01, np.arange(60)
A = xr.DataArray(
    [[dynamics(second + (tick + 0.5) * dt) for tick in range(100)] for second in seconds],
    dims=["second", "tick", "state", "state2"],
    coords={"second": seconds, "state": states, "state2": states},
)
slow = vl.compose(vl.c2d_batch(xr.Dataset({"A": A}), dt, L=L, Q=Q), "tick")

vl.plot_noise(slow.sel(second=0))
plt.show()

# %%
# Coasting
# --------
# Online, call `~vanloan.discretize` at each step instead. Both ways give the same covariance.

P = np.diag(np.repeat([0, 0, 0, 20e-6 * g, 5 * degree / hour], 3) ** 2)
online, drift = P, []
for second in seconds:
    Ad, Qd = slow.Ad.values[second], slow.Qd.values[second]
    P = Ad @ P @ Ad.T + Qd
    drift.append(np.sqrt(P.diagonal()[:3]))

    for now in A.values[second]:
        Ad, _, Qd = vl.discretize(now, None, dt, L=L, Q=np.diag(Q))
        online = Ad @ online @ Ad.T + Qd

print("Largest difference in a variance:", np.abs(online.diagonal() / P.diagonal() - 1).max())

figure, ax = plt.subplots(layout="constrained")
for i, style in enumerate(["-", "--", "-"]):
    ax.plot(seconds + 1, np.array(drift)[:, i], style, label=states[i])
ax.set(xlabel="time without satellites [s]", ylabel="standard deviation [m]")
ax.legend()
plt.show()
