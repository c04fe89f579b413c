"""The kernel's filter: it agrees with the plain one, and no argument can crash it."""

import itertools
import os
import signal
import threading

import numpy as np
import pytest
import xarray as xr

import vanloan as vl
from vanloan._core.filtering.data import Estimates, Rows, UDState
from vanloan._inputs.problem import options

kernel = pytest.importorskip("vanloan._kernel._compiled")


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 9, 17])
@pytest.mark.parametrize(("P0", "Rd"), [(1, 1), (None, 1), (1, [0, 1, 1])])
def test_both_engines_agree(n, P0, Rd, monkeypatch):
    rng = np.random.default_rng(n)
    A, C, L = rng.normal(size=(n, n)), rng.normal(size=(3, n)), rng.normal(size=(n, n // 2 + 1))
    plant, time = (A - A.T, None, C, None), np.cumsum(rng.uniform(0.2, 0.6, 40))
    y = np.where(rng.random((40, 3)) < 0.2, np.nan, rng.normal(size=(40, 3)))

    def run():
        functions = (vl.kalman_filter, vl.kalman_smoother)
        return [function(plant, y, L, 1, Rd=Rd, time=time, P0=P0) for function in functions]

    found = run()
    monkeypatch.setattr(options, "AUTO", options.engine_named("numpy"))
    for ours, plain in zip(found, run(), strict=True):
        xr.testing.assert_allclose(ours, plain, rtol=1e-7, atol=1e-9)


def arguments(count=5, n=2, p=3, fill=1.0):
    shapes = [(n, n), (n, n), (1, n), (p, n), (1, p), (1, p), (p, n), (2, p), (1, p), (1, n)]
    return [
        Rows(*(np.full((count, *shape), fill) for shape in shapes)),
        UDState(np.full((1 + 2 * n, n), fill), np.full(2 * n, fill), np.full((n, n), fill)),
        UDState(np.full((1 + 3 * n, 2 * n), fill), np.full(3 * n, fill)),
        Estimates(
            *(np.empty((count, *shape)) for shape in [(n,), (n, n), (p,), (p,)]),
            residual=np.empty((count, p)),
            residual_variance=np.empty((count, p)),
        ),
    ]


def test_an_array_that_does_not_fit_is_refused():
    assert kernel.filter_rows(*arguments())[3] == 0
    changes = [
        lambda a: a[:-1].copy(),
        lambda a: a[..., :-1].copy(),
        lambda a: a[..., ::-1],
        lambda a: a[None],
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.zeros(a.nbytes + 1, np.uint8)[1:].view(float).reshape(a.shape),
        lambda a: a.tolist(),
    ]
    for i, group in enumerate(arguments()):
        arrays = {name: array for name, array in group._asdict().items() if array is not None}
        for name, change in itertools.product(arrays, changes):
            given = arguments()
            given[i] = group._replace(**{name: change(arrays[name])})
            with pytest.raises(TypeError, match="filter_rows"):
                kernel.filter_rows(*given)
    good = arguments()
    for given in ([], good[:3], [*good[:3], Estimates()], [good[0][:], *good[1:]], [None] * 4):
        with pytest.raises(TypeError, match="filter_rows"):
            kernel.filter_rows(*given)


@pytest.mark.parametrize("fill", [np.nan, np.inf, -1.0, 0.0, 1e308, 1e-320])
def test_no_numbers_can_hang_it(fill):
    for count, n in ((1, 2), (5, 2), (5, 9)):
        assert kernel.filter_rows(*arguments(count, n, fill=fill))[3] in (0, 1, 2)


def test_ctrl_c_stops_a_long_log():
    plant, count = (-np.eye(40), None, np.ones(40), None), 2_000_000  # a minute or more
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    y, time = np.zeros(count), np.arange(count)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            vl.log_likelihood(plant, y, Q=np.eye(40), Rd=1, time=time)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
