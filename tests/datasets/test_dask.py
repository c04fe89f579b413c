import numpy as np
import pytest
import xarray as xr

import vanloan as vl

dask = pytest.importorskip("dask")
pytest.importorskip("dask.array")

TAU = xr.DataArray(np.geomspace(0.01, 100, 12), dims="tau")
MODEL = vl.models.singer(2.0, TAU)
DT = xr.DataArray(np.linspace(0.1, 1, 6), coords={"time": np.arange(6) * 10})
LEVEL = xr.DataArray([1.0, 2.0, 3.0], dims="level")


def assert_same(lazy, eager):
    xr.testing.assert_allclose(lazy, eager, rtol=1e-12, atol=0)
    assert lazy.attrs == eager.attrs


def refuse_to_compute(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize(
    "options", [{}, {"method": "foh"}, {"sampling": "average"}, {"sqrt": True}, {"N": 0.1}]
)
@pytest.mark.parametrize("chunked", ["model", "dt", "R", "model dt R"])
def test_chunked_input_gives_a_lazy_bundle_with_the_same_values(chunked, options, engine):
    model = MODEL.chunk(tau=5, state=2) if "model" in chunked else MODEL
    dt, R = DT.chunk(4) if "dt" in chunked else DT, LEVEL.chunk(2) if "R" in chunked else LEVEL
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = vl.c2d_batch(model, dt, R=R, **options, engine=engine)
    assert lazy["Rd" if chunked == "R" else "Qd"].chunks is not None
    assert_same(lazy.compute(), vl.c2d_batch(MODEL, DT, R=LEVEL, **options))


@pytest.mark.parametrize("store", [False, True])
def test_each_chunk_is_computed_once_for_all_its_variables(monkeypatch, tmp_path, store):
    from vanloan._datasets import evaluate

    lazy = vl.c2d_batch(MODEL.assign(B=MODEL.L.rename(disturbance="input")).chunk(tau=4), 0.1)
    calls, sample = [], evaluate.sample
    monkeypatch.setattr(
        evaluate, "sample", lambda *given: calls.append(given[0].A.shape) or sample(*given)
    )
    if store:
        pytest.importorskip("zarr")
        lazy.to_zarr(tmp_path / "sweep.zarr", consolidated=False)
    else:
        lazy.compute()
    assert [shape for shape in calls if len(shape) > 2] == [(4, 3, 3)] * 3


def test_lazy_timedeltas_and_lazy_matrices_without_batch_dims_stay_lazy():
    dt = (DT * np.timedelta64(10**9, "ns")).chunk(2)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = vl.c2d_batch(MODEL.isel(tau=0).chunk(), dt)
    assert_same(lazy.compute(), vl.c2d_batch(MODEL.isel(tau=0), dt.compute()))


def test_a_bad_item_is_named_when_its_chunk_is_computed():
    dt = DT.where(DT.time != 40).chunk(2)
    lazy = vl.c2d_batch(MODEL, dt)
    with pytest.raises(ValueError, match=r"dt: .* at time=40"):
        lazy.compute()
    with pytest.warns(RuntimeWarning):
        marked = vl.c2d_batch(MODEL, dt, on_error="nan").compute(scheduler="sync")
    assert marked.Qd.isnull().any(["tau", "state", "state2"]).values.tolist() == [0, 0, 0, 0, 1, 0]


def test_what_is_in_memory_is_checked_at_once_and_copied():
    with pytest.raises(ValueError, match="R: expected a positive semidefinite"):
        vl.c2d_batch(MODEL, DT.chunk(2), R=-1)
    model = MODEL.copy(deep=True)
    lazy = vl.c2d_batch(model, DT.chunk(2))
    model.A.values[:] = 0
    assert_same(lazy.compute(), vl.c2d_batch(MODEL, DT))


def test_it_runs_on_a_distributed_cluster(engine):
    distributed = pytest.importorskip("distributed")
    # With no address, the scheduler would serve HTTP on port 8787 of every interface.
    no_dashboard = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(
            host="127.0.0.1", n_workers=2, threads_per_worker=1, **no_dashboard
        ) as cluster,
        distributed.Client(cluster),
    ):
        found = vl.c2d_batch(MODEL.chunk(tau=4), DT.chunk(3), R=1, engine=engine).compute()
    assert_same(found, vl.c2d_batch(MODEL, DT, R=1))


def test_a_lazy_model_has_the_variables_of_the_same_model_in_memory():
    B = MODEL.L.rename(disturbance="input")
    model = MODEL.drop_vars("L").assign(B=B, D=0 * MODEL.C @ B, Q=1)
    lazy, eager = (vl.c2d_batch(m, [0, 1], disturbance_indices=1) for m in (model.chunk(), model))
    assert_same(lazy.compute(), eager)


def test_steps_chunked_along_the_dim_dt_give_a_lazy_bundle():
    assert vl.c2d_batch(MODEL, xr.DataArray([1, 2, 3], dims="dt").chunk(2)).Ad.chunksizes["dt"] == (
        2,
        1,
    )
