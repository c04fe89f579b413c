"""What the benchmarks share. Import it first: it pins the libraries to one thread."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("OPENBLAS_CORETYPE", None)  # where these two are set, they slow the peers
os.environ.pop("OPENBLAS_L2_SIZE", None)
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import sys
import timeit
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "tests"))


def best_times(jobs, rounds=7):
    """Return each job's best time in seconds. They run in turns, so noise hits them alike."""
    calls = {}
    for name, job in jobs.items():
        job()
        calls[name] = int(np.clip(0.01 / timeit.timeit(job, number=1), 1, 1000))
    times = [
        [timeit.timeit(job, number=calls[name]) / calls[name] for name, job in jobs.items()]
        for _ in range(rounds)
    ]
    return dict(zip(jobs, np.min(times, axis=0), strict=True))


def random_model(n, batch=()):
    """Return a dense A with poles inside the unit circle, and a thin B and L."""
    rng = np.random.default_rng(n)
    columns = min(n // 2, 6)
    return rng.normal(size=(*batch, n, n)) / n, *rng.normal(size=(2, n, columns))


def van_loan(expm, A, B, W, dt, xp=np):
    """The peers' method: one exponential of size 2 n + m. It is leaner than the paper's."""
    n, m = B.shape
    if xp is np:
        block = np.zeros((*np.shape(dt), 2 * n + m, 2 * n + m))
        block[..., :n, :n], block[..., :n, n : 2 * n], block[..., :n, 2 * n :] = A, W, B
        block[..., n : 2 * n, n : 2 * n] = -A.swapaxes(-1, -2)
    else:
        block = xp.block([[A, W, B], [0 * A, -A.T, 0 * B], [xp.zeros((m, 2 * n + m))]])
    top = expm(block * xp.asarray(dt)[..., None, None])[..., :n, :]
    Ad = top[..., :n]
    return Ad, top[..., 2 * n :], top[..., n : 2 * n] @ Ad.swapaxes(-1, -2)


def print_table(title, rows):
    """Print rows as a reStructuredText table, ready for the manual."""
    print(f"\n.. csv-table:: {title}\n   :header-rows: 1\n   :delim: |\n", flush=True)
    for row in rows:
        print("   " + " | ".join(row), flush=True)


def duration(seconds):
    unit, scale = next(
        (u, s)
        for u, s in (("ns", 1e9), ("µs", 1e6), ("ms", 1e3), ("s", 1))
        if seconds * s < 995 or u == "s"
    )
    return f"{float(f'{seconds * scale:.2g}'):g} {unit}"


def ratio(value):
    return f"{float(f'{value:.2g}'):g}"
