"""
An LQG loop on a continuous plant
=================================

Balance a pendulum on a cart with a controller that runs at 25 Hz. The noise and the cost are both
stated in continuous time, where they have physical units, so changing the rate needs no retuning.
"""

# %%
# The plant
# ---------
# A force drives the cart, gusts push the pendulum, and two encoders measure both.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import vanloan as vl

plant = ct.ss(
    [[0, 1, 0, 0], [0, -0.2, -2, 0], [0, 0, 0, 1], [0, 0.4, 23.5, 0]],
    [[0, 0], [1, 0], [0, 0], [-2, 1]],
    [[1, 0, 0, 0], [0, 0, 1, 0]],
    0,
    states=["pos", "vel", "angle", "rate"],
    inputs=["force", "gust"],
    outputs=["cart", "tilt"],
    name="pendulum",
)
dt = 0.04
noise = {"disturbance_indices": ["gust"], "Q": vl.psd(density=0.02), "Rd": [2e-3**2, 1e-3**2]}

# %%
# The filter and the regulator
# ----------------------------
# `~vanloan.kalmd` returns the filter as a system from the force and the measurements to the
# estimates. `~vanloan.lqrd` minimizes the continuous cost, including what happens between samples.

estimator, gains = vl.kalmd(plant, dt, **noise)
K, S, poles = vl.lqrd(plant[:, 0], dt, Q=[10, 1, 100, 1], R=0.1)
print(gains.filter_gain.to_pandas().round(3))

# %%
# Closing the loop
# ----------------
# The signal names match, so `control.interconnect` needs no wiring. With ``noise_inputs=True`` the
# process noise enters the sampled plant as the inputs ``wd[0]`` to ``wd[3]``.

sampled, bundle = vl.c2d(plant, dt, **noise, noise_inputs=True)
sampled.set_outputs(["true_cart", "true_tilt"])
encoders = ct.ss(
    [], [], [], np.hstack([np.eye(2), np.eye(2)]), dt,
    inputs=["true_cart", "true_tilt", "vd[0]", "vd[1]"], outputs=["cart", "tilt"],
)  # fmt: skip
regulator = ct.ss([], [], [], -K, dt, inputs=estimator.output_labels, outputs="force")
loop = ct.interconnect(
    [sampled, encoders, estimator, regulator],
    inplist=["wd", "vd"],
    outlist=["true_cart", "pos_hat", "true_tilt", "angle_hat", "force"],
)

rng = np.random.default_rng(0)
time = dt * np.arange(150)
wd = rng.multivariate_normal(np.zeros(4), bundle.Qd.values, len(time))
vd = rng.multivariate_normal(np.zeros(2), bundle.Rd_output.values, len(time))
start = [0.1, 0, 0, 0] * 2  # of the plant, and of the filter
cart, cart_hat, tilt, tilt_hat, force = ct.forced_response(
    loop, time, np.hstack([wd, vd]).T, start
).outputs

figure, axes = plt.subplots(3, sharex=True, layout="constrained")
for ax, true, estimate, label in zip(
    axes, (cart, tilt), (cart_hat, tilt_hat), ("cart [m]", "tilt [rad]"), strict=False
):
    ax.plot(time, true, label="true")
    ax.plot(time, estimate, ".", markersize=3, label="estimated")
    ax.set_ylabel(label)
axes[0].legend()
axes[2].step(time, force, where="post")
axes[2].set(xlabel="time [s]", ylabel="force [N]")
plt.show()
