"""
A study of physical parameters and sample rate
==============================================

A pointing stage must know its angle to within 40 µrad. We have yet to choose the inertia of its
payload and the stiffness of its flexure. For each choice, how slowly may the controller run, and
what are its gains?
"""

# %%
# From parameters to models
# -------------------------
# We write a function that builds one plant. A motor turns the stage, and a random torque disturbs
# it. The encoder has an error of 20 µrad in each reading.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import vanloan as vl


def stage(inertia, stiffness):
    A = [[0, 1], [-stiffness / inertia, -0.01 / inertia]]
    B = [[0], [1 / inertia]]
    system = ct.ss(A, B, [[1, 0]], 0, states=["angle", "rate"], inputs="torque", outputs="encoder")
    return vl.models.from_system(system, L=B, Q=vl.psd(density=1e-4), Rd=20e-6**2)


# %%
# `~vanloan.models.sweep` calls it for each pair of values. Each keyword becomes a dim of the
# result.

plants = vl.models.sweep(stage, inertia=[0.005, 0.01, 0.02, 0.04], stiffness=[1.0, 10.0])

# %%
# Every plant at every rate
# -------------------------
# `~vanloan.c2d_batch` adds the dim ``dt``. `~vanloan.kalman_gains` then designs a filter for each
# of the 640 items, and `~vanloan.lqr_gains` a regulator.

steps = np.geomspace(1e-3, 0.1, 80)
filters = vl.kalman_gains(vl.c2d_batch(plants, steps))
regulators = vl.lqr_gains(plants, steps, Q=[1e4, 1], R=1)
print(dict(filters.P_prior.sizes))

# %%
# What a slower rate costs
# ------------------------
# The filter's error is at its largest just before a reading. Its covariance is then ``P_prior``.

error = 1e6 * np.sqrt(filters.P_prior.sel(state="angle", state2="angle", drop=True))
error = error.assign_attrs(long_name="error before a reading", units="µrad")

panels = error.plot.line(x="dt", hue="inertia", col="stiffness", xscale="log", yscale="log")
for ax in panels.axs.flat:
    ax.axhline(40, color="black", linestyle=":")
plt.show()

# %%
# We want the longest step before a curve first crosses the dotted line. Write ``error["dt"]`` for
# the steps, since ``error.dt`` is xarray's accessor for dates.

failed = (error > 40).cumsum("dt") > 0
longest = error["dt"].where(~failed).max("dt")
print("The slowest rate, in Hz:", (1 / longest).round().to_pandas(), sep="\n")

# %%
# The gains of one design
# -----------------------
# The results are plain datasets. Select from them by label, or store them with ``to_netcdf``.

choice = {"inertia": 0.02, "stiffness": 1.0}
choice["dt"] = longest.sel(choice).item()
print("Filter gain:", filters.filter_gain.sel(choice).to_pandas().round(2), sep="\n")
print("\nRegulator gain:", regulators.K.sel(choice).to_pandas().round(2), sep="\n")
