"""
Tracking with irregular timestamps
==================================

A radar reports a manoeuvring target whenever it sees it, and loses it once for ten seconds. Each
gap needs its own Ad and Qd, and nobody has told us Q or the radar's error.
"""

# %%
# A log to work on
# ----------------
# The timestamps go in as ``dt``. The bundle gets the dim ``time``, with an item for each gap. The
# radar's error belongs to each report, however far apart they are, so it is ``Rd`` and not ``R``.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import vanloan as vl

rng = np.random.default_rng(3)
gaps = rng.exponential(0.5, 150)
gaps[75] = 10
stamps = pd.Timestamp("2025-01-01 12:00") + pd.to_timedelta(np.cumsum(gaps), unit="s")

bundle = vl.c2d_batch(vl.models.integrator_chain(2, q=2.0), stamps, Rd=10.0**2)
truth = vl.simulate(bundle, along="time", rng=rng).isel(run=0)
log = pd.Series(truth.y.values[:, 0], stamps)

# %%
# A first guess
# -------------
# The filter takes the continuous model and the log as it is. With too little process noise it
# lags behind the target, and its innovations wander far outside the dashed lines.

guess = vl.models.integrator_chain(2, q=0.01)
vl.plot_estimates(vl.kalman_filter(guess, log, Rd=5.0**2))

# %%
# The noise that fits
# -------------------
# The true values are 2 and 100.

model, estimates = vl.fit_noise(guess, log, Rd=5.0**2)
print(estimates[["value", "std_error"]].to_pandas())
vl.plot_estimates(vl.kalman_filter(model, log))

# %%
# Across the gap
# --------------
# The smoother also uses the later reports. A row of NaN asks for an estimate at its time.

grid = pd.date_range(stamps[0], stamps[-1], freq="250ms")
vl.plot_estimates(vl.kalman_smoother(model, pd.concat([log, pd.Series(np.nan, grid)])))
plt.show()
