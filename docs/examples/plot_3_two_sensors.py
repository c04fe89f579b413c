"""
Two sensors at different rates
==============================

A cart has a satellite receiver and a wheel speed sensor. The receiver gives a position about once a
second, to 3 m, and nothing in a tunnel. The wheel gives a speed about five times a second, with a
bias that drifts. The two do not take their readings at the same times. Where was the cart?
"""

# %%
# The model
# ---------
# The cart's acceleration is white noise. `~vanloan.models.parallel` adds a slow bias to one of the
# two outputs: the one whose name the bias has.

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import vanloan as vl

cart = ct.ss(
    [[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0, states=["pos", "vel"], outputs=["gps", "wheel"]
)
motion = vl.models.from_system(cart, disturbance_indices=[0], Q=0.05, Rd=[3.0**2, 0.1**2])
bias = vl.models.gauss_markov(sigma=0.3, tau=200.0).assign_coords(output=["wheel"])
model = vl.models.parallel(motion, bias)

# %%
# Two logs to work on
# -------------------
# Yours would come from `pandas.read_csv`. We simulate ours, so that we know the truth.
# `~vanloan.c2d_batch` takes the timestamps and discretizes each step between them.

rng = np.random.default_rng(1)
seconds = np.cumsum(rng.uniform(0.1, 0.25, 700))
stamps = pd.Timestamp("2025-06-01 12:00") + pd.to_timedelta(seconds, unit="s")
truth = vl.simulate(vl.c2d_batch(model, stamps), along="time", x0=[0, 2, 0.3], rng=rng).isel(run=0)

readings = pd.DataFrame(truth.y.values, stamps, ["gps", "wheel"])
turn_of_gps, in_tunnel = np.arange(len(stamps)) % 6 == 0, (seconds > 50) & (seconds < 90)
gps = readings["gps"][turn_of_gps & ~in_tunnel]
wheel = readings["wheel"][~turn_of_gps]

# %%
# One log
# -------
# Join the two on time. Nothing is resampled: NaN stands where a sensor has no reading. The columns
# have the names of the model's outputs.

log = pd.concat([gps, wheel], axis="columns", sort=True)
print(log.head(7).round(2).to_string(na_rep="missing"))

# %%
# Filter and smoother
# -------------------
# The filter uses the readings up to each time, as the cart itself would have to. The smoother also
# uses the later ones. ``P0`` says what we know at the start: nothing of the position and the
# speed, and of the bias only its usual size. `~vanloan.plot_estimates` draws either result.

P0 = [np.inf, np.inf, 0.3**2]
filtered = vl.kalman_filter(model, log, P0=P0)
smoothed = vl.kalman_smoother(model, log, P0=P0)
vl.plot_estimates(smoothed)
plt.show()

# %%
# In the tunnel
# -------------
# Without positions, the wheel's bias makes the filter drift, and its band widens to match. The
# smoother knows where the cart came out, so it does better.

true_position = pd.Series(truth.x.sel(state="pos"), stamps)[log.index].to_numpy()
elapsed = (log.index - stamps[0]).total_seconds()

figure, ax = plt.subplots(layout="constrained")
for name, result in {"filter": filtered, "smoother": smoothed}.items():
    error = result.x.sel(state="pos").values - true_position
    band = 1.96 * np.sqrt(result.P.sel(state="pos", state2="pos").values)
    ax.plot(elapsed, error, label=name)
    ax.fill_between(elapsed, -band, band, alpha=0.2)
    print(f"{name}: the RMS error of the position is {np.sqrt(np.mean(error**2)):.2f} m")
ax.set(xlabel="time [s]", ylabel="error [m]", title="The position's error, and its 95% band")
ax.legend()
plt.show()

# %%
# :doc:`../logs` lists what else a log may hold, such as known inputs or an accuracy for each row.
