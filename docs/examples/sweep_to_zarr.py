"""Write a sweep of any size to zarr, a chunk at a time. This needs the extra ``dask``."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from dask.diagnostics import ProgressBar

import vanloan as vl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--gigabytes", type=float, default=0.1, help="the size of the result")
parser.add_argument("--store", type=Path, help="a new folder to keep it in")
arguments = parser.parse_args()

# Nine states: Ad and Qd take 1,296 bytes for each pair of a correlation time and a step.
steps = np.geomspace(1e-3, 1, 2000)
count = int(np.ceil(arguments.gigabytes * 1e9 / 1296 / len(steps)))
tau = xr.DataArray(np.geomspace(1, 100, count), dims="tau")
models = vl.models.singer(sigma=3.0, tau=tau, axes=3).chunk(tau=16)

sweep = vl.c2d_batch(models, steps)  # lazy: nothing is computed yet

with tempfile.TemporaryDirectory() as scratch:
    store = arguments.store or Path(scratch, "sweep.zarr")
    # Each worker holds a few chunks, so their number bounds the memory.
    with ProgressBar():
        sweep.to_zarr(store, consolidated=False, compute=False).compute(num_workers=2)
    stored = xr.open_zarr(store, consolidated=False)
    print(f"Wrote {stored.nbytes / 1e9:.2f} GB:", dict(stored.Qd.sizes))
    print("Last position variance:", float(stored.Qd[-1, -1, 0, 0]))
