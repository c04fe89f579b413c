"""Batches of logs and of models, in memory and through dask."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import vanloan as vl

RNG = np.random.default_rng(0)
LOGS = xr.DataArray(RNG.normal(size=(12, 3)), {"time": RNG.uniform(0, 9, 12), "car": [*"abc"]})
Q = xr.DataArray([0.5, 2.0], {"q": [0.5, 2.0]})
MODEL = vl.models.integrator_chain(2, 1.0)
FUNCTIONS = [vl.kalman_filter, vl.kalman_smoother, vl.log_likelihood]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_item_of_a_batch_is_that_log_alone(function):
    x0 = xr.DataArray(RNG.normal(size=(3, 2)), dims=("car", "state"))
    batch = function(MODEL, LOGS, Q=Q, Rd=1, x0=x0, P0=1)
    alone = function(MODEL, LOGS.sel(car="b"), Q=2.0, Rd=1, x0=x0[1].values, P0=1)
    xr.testing.assert_allclose(batch.sel(car="b", q=2.0).drop_vars("q"), alone)


def test_each_log_may_have_its_own_times():
    times = xr.DataArray(RNG.uniform(0, 9, (3, 12)), dims=("car", "sample"))
    logs = LOGS.drop_vars("time").rename(time="sample").assign_coords(time=times)
    batch = vl.kalman_smoother(MODEL, logs, Rd=1)
    alone = vl.kalman_smoother(MODEL, LOGS.values[:, 2], Rd=1, time=times.values[2])
    assert_allclose(batch.x.sel(car="c"), alone.x)
    assert_allclose(batch.time, times)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_chunks_give_a_lazy_result_with_the_same_numbers(function):
    pytest.importorskip("dask.array")
    expected = function(MODEL, LOGS, Q=Q, Rd=1)
    for y, q in ((LOGS.chunk(car=2, time=5), Q), (LOGS, Q.chunk(q=1))):
        lazy = function(MODEL, y, Q=q, Rd=1)
        assert (lazy if function is vl.log_likelihood else lazy.P).chunks
        # Steps that share a model are discretized together, and a chunk has other such groups.
        xr.testing.assert_allclose(lazy.compute(), expected, rtol=1e-12, atol=1e-13)
    one = function(MODEL, LOGS[:, 0].chunk(time=5), Rd=1)
    xr.testing.assert_identical(one.compute(), function(MODEL, LOGS[:, 0], Rd=1))


@pytest.mark.parametrize("chunked", [False, True])
def test_a_refusal_names_the_log(chunked):
    logs, q = LOGS.copy(), -Q
    logs[4, 2] = np.inf
    if chunked:
        pytest.importorskip("dask.array")
        logs, q = logs.chunk(car=1), q.chunk()
    with pytest.raises(ValueError, match=r"row 4.*car='c'"):
        vl.log_likelihood(MODEL, logs, Rd=1).compute()
    with pytest.raises(ValueError, match=r"Q: expected a positive.*q=0.5"):
        vl.log_likelihood(MODEL, LOGS, Q=q, Rd=1).compute()


def test_long_work_shows_progress(terminal):
    assert "smoothing" in terminal(lambda: vl.kalman_smoother(MODEL, LOGS, Rd=1))
