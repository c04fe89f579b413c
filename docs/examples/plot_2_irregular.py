"""
Tracking with irregular timestamps
==================================

A radar reports a manoeuvring target whenever it sees it, and loses it once for ten seconds. Each
gap needs its own Ad and Qd.
"""

# %%
# One bundle for the whole log
# ----------------------------
# The timestamps go in as ``dt``. The bundle gets the dim ``time``, with an item for each gap,
# labelled by the report at its start. The radar's error belongs to each report, however far apart
# they are, so it is ``Rd`` and not ``R``.

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import vanloan as vl

rng = np.random.default_rng(3)
gaps = rng.exponential(0.5, 120)
gaps[60] = 10
stamps = np.datetime64("2025-01-01", "ns") + (1e9 * np.cumsum(gaps)).astype("timedelta64[ns]")
log = xr.Dataset(coords={"time": stamps})

target = vl.models.singer(sigma=2.0, tau=15.0)
bundle = vl.c2d_batch(target, log.time, Rd=10.0**2)
truth = vl.simulate(bundle, along="time", x0=[0, 50, 0], rng=rng).isel(run=0)
print(bundle.Qd.sizes)

# %%
# A filter that runs as the reports come
# --------------------------------------
# Online, the next gap is not known in advance. A `~vanloan.Discretizer` prepares the model once,
# and then takes any gap in microseconds.

step = vl.Discretizer(target.A, L=target.L, Q=target.Q)
C, Rd = target.C.values, bundle.Rd_output.values

x, P = np.array([0.0, 50, 0]), np.zeros((3, 3))
estimates, deviations = [], []
for gap, report in zip(np.diff(stamps), truth.y.values[1:], strict=True):
    Ad, _, Qd = step(gap)
    x, P = Ad @ x, Ad @ P @ Ad.T + Qd
    gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + Rd)
    x, P = x + gain @ (report - C @ x), P - gain @ C @ P
    estimates.append(x)
    deviations.append(np.sqrt(P.diagonal()))

# %%
# The errors stay inside the band that the filter claims, also after the long gap.

time = truth.time.values[1:]
errors, band = np.array(estimates) - truth.x.values[1:], 3 * np.array(deviations)
figure, axes = plt.subplots(2, sharex=True, layout="constrained")
for i, label in enumerate(["position error [m]", "velocity error [m/s]"]):
    axes[i].fill_between(time, -band[:, i], band[:, i], alpha=0.2, label="3 deviations")
    axes[i].plot(time, errors[:, i], ".", label="error")
    axes[i].set_ylabel(label)
axes[0].legend(ncols=2)
axes[1].set_xlabel("time [s]")
plt.show()
