"""
Choosing a sample rate
======================

A pointing stage must know its angle to 40 µrad. How slowly may each of three sensors be sampled?
"""

# %%
# One sweep
# ---------
# The steps and the sensors have different dims, so they are crossed. Each sensor has a fixed error
# in each sample, which makes it ``Rd``.

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import vanloan as vl

stage = ct.ss([[0, 1], [-40, -0.5]], [[0], [1]], [[1, 0]], 0, states=["angle", "rate"])
error = xr.DataArray([10e-6, 30e-6, 100e-6], coords={"grade": ["fine", "medium", "coarse"]})

sweep = vl.c2d_batch(
    stage, np.geomspace(1e-4, 0.2, 60), L=stage.B, Q=vl.psd(density=5e-3), Rd=error**2
)
print(sweep.data_vars)

# %%
# What a slower rate costs
# ------------------------
# The error is at its largest just before a sample, which is ``P_prior``.

P = vl.kalman_gains(sweep).P_prior
worst = 1e6 * np.sqrt(P.sel(state="angle", state2="angle", drop=True))

figure, ax = plt.subplots(layout="constrained")
worst.plot.line(ax=ax, x="dt", xscale="log", yscale="log")
ax.axhline(40, color="black", linestyle=":")
ax.set_ylabel("angle error before a sample [µrad]")
plt.show()

# %%
# The answer is the longest step under the line. A DataArray's own ``.dt`` is xarray's accessor for
# dates, so the coordinate is ``worst["dt"]``.

slowest = 1 / worst["dt"].where(worst <= 40).max("dt")
print(slowest.round().to_series().rename("rate [Hz]"))

# %%
# The process noise behind it does not depend on the sensor, so it has only the dim ``dt``.

vl.plot_noise(sweep)
plt.show()
