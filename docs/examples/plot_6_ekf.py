"""
An extended Kalman filter
=========================

A pendulum swings from almost upright, and a camera sees only how far its bob is to the side. The
motion and the reading are both nonlinear, so `~vanloan.kalman_filter` does not apply. An extended
Kalman filter linearizes again at each estimate, and so needs a new Ad and Qd at every step. That
is the job of `~vanloan.discretize`.
"""

# %%
# The plant
# ---------
# It is a nonlinear system of python-control. Its input is a random torque with the density ``Q``.
# The camera has an error of 2 cm in each frame.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import vanloan as vl


def swing(t, x, u, params):
    angle, rate = x
    return [rate, u[0] - 9.81 * np.sin(angle) - 0.2 * rate]


def camera(t, x, u, params):
    return [np.sin(x[0])]


pendulum = ct.nlsys(swing, camera, states=["angle", "rate"], inputs="torque", outputs="side")
Q, Rd = 0.05, 0.02**2

# %%
# A swing to work on
# ------------------
# We simulate in steps of 2 ms. White noise of density Q has the variance Q/h over a step h. The
# camera takes a frame every 20 to 100 ms.

rng = np.random.default_rng(0)
h = 0.002
frames = np.cumsum(rng.integers(10, 51, 90))
fine = h * np.arange(frames[-1] + 1)
torque = rng.normal(0, np.sqrt(Q / h), len(fine))
truth = ct.input_output_response(pendulum, fine, torque, [2.8, 0], solve_ivp_kwargs={"max_step": h})

time, angle = fine[frames], truth.states[0, frames]
readings = np.sin(angle) + rng.normal(0, np.sqrt(Rd), len(frames))

# %%
# The filter
# ----------
# To predict, we integrate the nonlinear system for the estimate, and move the covariance with the
# linear one. `~vanloan.models.linearize` gives the Jacobians, which we take halfway through the
# step. If you have them in closed form, pass those: `~vanloan.discretize` takes microseconds.


def predict(x, P, dt):
    accurately = {"rtol": 1e-6, "atol": 1e-9}
    path = ct.input_output_response(pendulum, [0, dt / 2, dt], 0, x, solve_ivp_kwargs=accurately)
    linear = vl.models.linearize(pendulum, path.states[:, 1])
    Ad, _, Qd = vl.discretize(linear.A.values, None, dt, L=linear.B.values, Q=Q)
    return path.states[:, -1], Ad @ P @ Ad.T + Qd


# %%
# The update is the usual one, in Joseph's form, which keeps P symmetric.


def update(x, P, reading):
    C = vl.models.linearize(pendulum, x).C.values
    gain = P @ C.T / (C @ P @ C.T + Rd)
    rest = np.eye(2) - gain @ C
    return x + gain @ (reading - pendulum.output(0, x, 0)), rest @ P @ rest.T + Rd * gain @ gain.T


x, P = np.array([2.7, 0.0]), np.diag([0.1, 0.1]) ** 2
estimates, deviations = [], []
for dt, reading in zip(np.diff(time, prepend=0), readings, strict=True):
    x, P = update(*predict(x, P, dt), reading)
    estimates.append(x[0])
    deviations.append(np.sqrt(P[0, 0]))

# %%
# Checking the filter
# -------------------
# Over many swings, 95% of the errors should lie within 1.96 of the filter's own deviations. One
# swing can miss that by several points, since neighbouring errors go together. The band widens
# whenever the pendulum is horizontal, where the reading hardly changes with the angle.

error, band = np.array(estimates) - angle, 1.96 * np.array(deviations)
print(f"{np.mean(abs(error) < band):.0%} of the errors lie within the band")

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(fine, truth.states[0], label="true")
top.plot(time, estimates, ".", label="estimated")
top.set(ylabel="angle [rad]", title="The angle, and the error of its estimate")
top.legend()
bottom.fill_between(time, -band, band, alpha=0.25, label="95% band")
bottom.plot(time, error, ".", color="C1")
bottom.set(xlabel="time [s]", ylabel="error [rad]")
bottom.legend()
plt.show()
