"""
An LQG loop with a delay
========================

We balance a pendulum on a cart, with a controller that runs every 40 ms. Each command takes 56 ms
to reach the motor, which is 1.4 steps. We design a Kalman filter and a regulator that allow for
that delay exactly, and then see what it would cost to ignore it.
"""

# %%
# The plant
# ---------
# A force drives the cart, and gusts push the pendulum. Two encoders measure the cart's position and
# the pendulum's tilt.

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
)
dt = 0.04

# %%
# The gusts are white noise, so they have a density, ``Q``. Each encoder has the same error in every
# reading, so it has a variance, ``Rd``. :doc:`../units` explains the difference.

Q = vl.psd(density=0.02)
Rd = [2e-3**2, 1e-3**2]

# %%
# The sampled plant
# -----------------
# ``disturbance_indices`` says that the gust is noise, and no actuator. The sampled plant gains two
# states, which hold the commands that are still on their way.

delay = 0.056
sampled, bundle = vl.c2d(plant, dt, Q=Q, Rd=Rd, disturbance_indices=["gust"], input_delay=delay)
print(sampled.state_labels)

# %%
# The filter and the regulator
# ----------------------------
# `~vanloan.kalmd` gives the filter, as a system from the force and the readings to the estimates.
# `~vanloan.lqrd` gives the gain that minimizes a continuous cost. Its ``Q`` and ``R`` are weights
# on the states and on the force. With the same keywords, both have the sampled plant's states.


def design(delay):
    estimator = vl.kalmd(
        plant, dt, Q=Q, Rd=Rd, disturbance_indices=["gust"], input_delay=delay
    ).system
    K = vl.lqrd(
        plant, dt, Q=[10, 1, 100, 1], R=0.1, disturbance_indices=["gust"], input_delay=delay
    ).K
    regulator = ct.ss([], [], [], -K, dt, inputs=estimator.output_labels, outputs="force")
    return estimator, regulator


controllers = {
    "delay allowed for": design(delay),
    "delay ignored": design(None),
}

# %%
# Closing the loop
# ----------------
# The signals' names match, so `control.interconnect` joins the three systems by itself. Both
# controllers run on the plant that has the delay. A loop is stable if its largest pole is below 1.

loops = {
    name: ct.interconnect([sampled, *parts], inplist=["force"], outlist=["cart", "tilt", "force"])
    for name, parts in controllers.items()
}
for name, loop in loops.items():
    print(f"{name}: the largest pole has the size {abs(loop.poles()).max():.3f}")

# %%
# We let the pendulum go at a tilt of 0.02 rad, which the filter does not know.

time = dt * np.arange(50)
figure, axes = plt.subplots(3, sharex=True, layout="constrained")
for name, loop in loops.items():
    start = np.zeros(loop.nstates)
    start[sampled.state_labels.index("angle")] = 0.02
    for ax, signal in zip(axes, ct.initial_response(loop, time, start).outputs, strict=True):
        ax.step(time, signal, where="post", label=name)
axes[0].set(ylabel="cart [m]", ylim=(-0.2, 0.2))
axes[1].set(ylabel="tilt [rad]", ylim=(-0.1, 0.1))
axes[2].set(ylabel="force [N]", ylim=(-6, 6), xlabel="time [s]")
axes[0].set_title("Recovering from a tilt")
axes[0].legend(loc="upper left")
plt.show()

# %%
# :doc:`../delays` has more: delays on the outputs, one for each channel, and sweeps of them.
