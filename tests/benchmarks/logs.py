"""Time and memory on logs: tables of docs/performance.rst. It fails if a promise is broken."""

import harness  # isort: skip

import sys
import tracemalloc
from functools import partial

import celerite2
import numpy as np
import xarray as xr
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import vanloan as vl

FUNCTIONS = (vl.log_likelihood, vl.kalman_filter, vl.kalman_smoother)


def stable_log(n, count):
    """Return a stable model with n // 2 outputs, 6 at most, and irregular readings of it."""
    A, C, L = harness.random_model(n)
    rng = np.random.default_rng(0)
    y, time = rng.normal(size=(count, C.shape[1])), np.cumsum(rng.uniform(0.1, 1, count))
    return {"sys": (A - np.eye(n), None, C.T, None), "y": y, "L": L, "Q": 1, "Rd": 1, "time": time}


def by_size():
    yield "States", *(function.__name__ for function in FUNCTIONS)
    for n, count in ((2, 200_000), (4, 100_000), (15, 10_000)):
        log = stable_log(n, count)
        times = harness.best_times({f: partial(f, **log) for f in FUNCTIONS}, rounds=3)
        yield str(n), *(harness.duration(seconds / count) for seconds in times.values())


def with_statsmodels(log):
    """Return statsmodels' filter for a log. Its steps are discretized here, outside its timing."""
    (A, _, C, _), L, time = log["sys"], log["L"], log["time"]
    Ad, _, Qd = vl.discretize(A, None, np.diff(time, append=time[-1]), L=L, Q=1.0)
    peer = KalmanSmoother(len(C), len(A), len(A))
    peer.bind(log["y"].copy())
    peer["design"], peer["obs_cov"], peer["selection"] = C, np.eye(len(C)), np.eye(len(A))
    peer["transition"], peer["state_cov"] = Ad.transpose(1, 2, 0), Qd.transpose(1, 2, 0)
    peer.initialize_known(np.zeros(len(A)), np.eye(len(A)))
    return peer


def beside_peers():
    def row(job, theirs, ours):
        times = harness.best_times({"theirs": theirs, "ours": ours}, rounds=5)
        return job, harness.ratio(times["theirs"] / times["ours"])

    yield "Job", "Their time over ours"
    for n, count in ((4, 50_000), (15, 5_000)):
        log = stable_log(n, count)
        peer, likelihood = with_statsmodels(log), partial(vl.log_likelihood, **log, P0=1)
        np.testing.assert_allclose(likelihood(), peer.loglike(), rtol=1e-9)
        yield row(f"Likelihood of {n} states, statsmodels", peer.loglike, likelihood)
        smoother = partial(vl.kalman_smoother, **log, P0=1)
        yield row(f"Smoother of {n} states, statsmodels", peer.smooth, smoother)

    log, kernel = stable_log(2, 200_000), celerite2.terms.SHOTerm(S0=1, w0=1, Q=2)
    log |= {"sys": ([[0, 1], [-1, -0.5]], None, [1, 0], None), "L": [0, 1], "Q": 2}

    def theirs():
        process = celerite2.GaussianProcess(kernel, t=log["time"], yerr=1.0)
        return process.log_likelihood(log["y"][:, 0])

    np.testing.assert_allclose(vl.log_likelihood(**log), theirs(), rtol=1e-9)
    yield row("Likelihood of an oscillator, celerite2", theirs, partial(vl.log_likelihood, **log))


def by_length(broken):
    yield "Samples", "Time for each", "Memory beyond the log and its steps"
    each = []
    for count in (10**5, 10**6, 10**7):
        job = partial(vl.log_likelihood, **stable_log(2, count))
        each.append(harness.best_times({"": job}, rounds=2)[""] / count)
        tracemalloc.start()
        job()
        extra = tracemalloc.get_traced_memory()[1] - 8 * count
        tracemalloc.stop()
        broken += ["a likelihood needs under 100 MB"] * (extra > 100e6)
        yield f"{count:,}", harness.duration(each[-1]), f"{extra / 1e6:.0f} MB"
    broken += ["time is linear"] * bool(each[-1] > 2 * each[0])


def fitting(broken):
    """Fit Q and Rd of a position, a velocity and the bias of the velocity's sensor."""
    plant = ([[0, 1, 0], [0, 0, 0], [0, 0, 0]], None, [[1, 0, 0], [0, 1, 1]], None)
    rng, L, truth = np.random.default_rng(0), np.eye(3)[:, 1:], [0.5, 1e-3, 9, 0.04]
    steps = xr.DataArray(rng.exponential(0.2, 4999), dims="k")
    bundle = vl.c2d_batch(plant, steps, L, truth[:2], Rd=truth[2:])
    job = partial(vl.fit_noise, plant, vl.simulate(bundle, along="k", rng=rng).y[0], L, 1, Rd=1)
    estimates, seconds = job().estimates, harness.best_times({"": job}, rounds=3)[""]
    broken += ["the fit is right"] * bool(
        (abs(estimates.value - truth) > 4 * estimates.std_error).any()
    )
    broken += ["the fit takes under a second"] * bool(seconds > 1)
    yield "Fit", "Time"
    yield "Four variances, 3 states, 5,000 rows, from a start of 1", harness.duration(seconds)


broken = []
harness.print_table("Time for each sample", by_size())
harness.print_table("Beside other filters", beside_peers())
harness.print_table("The likelihood of 2 states", by_length(broken))
harness.print_table("fit_noise", fitting(broken))
sys.exit(f"Broken: {'; '.join(broken)}" if broken else 0)
