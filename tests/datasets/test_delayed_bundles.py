"""Bundles with delays: lazy, with failed items, stored, sliced, and given to their readers."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import vanloan as vl

TAU = xr.DataArray([0.0, 0.04, 0.25], dims="tau")


def along(steps):
    return xr.DataArray(steps, dims="k")


@pytest.mark.parametrize("chunked", ["dt", "Q", "input_delay"])
@pytest.mark.parametrize("options", [{"output_delay": [0.03, 0.12]}, {"method": "foh"}])
def test_a_lazy_sweep_is_the_eager_one(plant, chunked, options):
    pytest.importorskip("dask")
    given = {"dt": along([0.1, 0.2, 0.05]), "Q": xr.DataArray([1, 2], dims="q"), "input_delay": TAU}
    eager = vl.c2d_batch(plant, L=[0, 1], R=1, **given, **options)
    lazy = vl.c2d_batch(
        plant, L=[0, 1], R=1, **given | {chunked: given[chunked].chunk(2)}, **options
    )
    assert (lazy.Qd.chunks is None) == (chunked == "input_delay")
    xr.testing.assert_allclose(lazy.compute(), eager, rtol=1e-12)


def test_a_bad_delay_or_step_can_become_nan(plant):
    delays = xr.DataArray([0.04, -1, np.nan, 0.25], dims="tau")
    options = {"L": [0, 1], "Q": 1, "input_delay": 0.1}
    with pytest.warns(RuntimeWarning, match="6 items of 8 .*output_delay"):
        sweep = vl.c2d_batch(plant, [0.1, 0], **options, output_delay=delays, on_error="nan")
    assert sweep.Qd.notnull().any(["state", "state2"]).sum() == 2
    good = vl.c2d_batch(plant, [0.1], **options, output_delay=delays[[0, 3]])
    xr.testing.assert_allclose(sweep.isel(tau=[0, 3], dt=[0]), good)
    with pytest.raises(ValueError, match="input_delay"):
        vl.c2d_batch(plant, [0.1, 0.2], input_delay=-1, on_error="nan")


def test_an_overflow_is_not_hidden_by_the_delays():
    with pytest.raises(OverflowError):
        vl.c2d((1, 1, 1, 0), 1000, Q=1, input_delay=500, output_delay=500)


def through_netcdf(bundle, folder):
    bundle.to_netcdf(folder / "bundle.nc", engine="scipy")
    return xr.load_dataset(folder / "bundle.nc", engine="scipy")


def through_zarr(bundle, folder):
    pytest.importorskip("zarr")
    bundle.to_zarr(folder / "bundle.zarr", consolidated=False)
    return xr.open_zarr(folder / "bundle.zarr", consolidated=False)


HANDLED = {
    "as it is": lambda bundle, _: bundle,
    "netCDF": through_netcdf,
    "zarr": through_zarr,
    "reordered": lambda bundle, _: bundle.isel(state=slice(None, None, -1)).transpose(),
    "without attrs": lambda bundle, _: bundle.drop_attrs(),
    "without the marks": lambda bundle, _: bundle.drop_vars("steps_back"),
    "matrices only": lambda bundle, _: bundle[["Ad", "Bd", "Cd", "Dd"]],
    "concatenated": lambda bundle, _: xr.concat(
        [bundle.isel(k=0), bundle.isel(k=1)], "k", data_vars="all", coords=["dt"], compat="equals"
    ),
}


@pytest.mark.parametrize("handle", HANDLED.values(), ids=HANDLED)
def test_readers_refuse_what_would_be_wrong_however_it_was_handled(plant, handle, tmp_path):
    bundle = handle(vl.c2d_batch(plant, along([0.1, 0.2]), output_delay=0.15), tmp_path)
    with pytest.raises(ValueError, match="delay"):
        vl.simulate(bundle, along="k")
    with pytest.raises(ValueError, match="delay"):
        vl.compose(bundle, "k")


def test_verify_refuses_delays_and_methods_without_a_hold(plant):
    pytest.importorskip("flint")
    with pytest.raises(ValueError, match="expected no delays"):
        vl.verify(vl.c2d_batch(plant, 0.1, input_delay=0.1), plant)
    with pytest.raises(ValueError, match="method='zoh'"):
        vl.verify(vl.c2d_batch(plant, 0.1, method="tustin"), plant)


def test_a_state_that_is_only_named_like_a_delay_is_none():
    model = xr.Dataset({"A": (("state", "state2"), [[-1]])}, {"state": ["u_delay1"]})
    assert vl.compose(vl.c2d_batch(model, [1, 2]), "dt").Ad.item() == pytest.approx(np.exp(-3))


@pytest.mark.parametrize("handle", [HANDLED[name] for name in ("netCDF", "zarr", "reordered")])
def test_equal_steps_simulate_as_one_item_does(plant, handle, tmp_path):
    u, delays = np.arange(12).reshape(6, 2), {"input_delay": 0.25, "output_delay": [0.13, 0]}
    steps = along(np.diff(1000 + 0.1 * np.arange(6)))
    found = vl.simulate(handle(vl.c2d_batch(plant, steps, **delays), tmp_path), u, along="k")
    assert_allclose(found.y, vl.simulate(vl.c2d_batch(plant, 0.1, **delays), u).y, atol=1e-9)


def test_delays_within_the_shortest_of_irregular_steps_are_exact(plant):
    ticks = np.array([0, 10, 17, 30, 36, 45])  # in hundredths of a second
    u = np.random.default_rng(0).normal(size=(6, 2)) * (ticks > 0)[:, None]
    bundle = vl.c2d_batch(plant, along(np.diff(ticks) / 100), input_delay=0.04, output_delay=0.05)
    fine = np.arange(46)
    seen = u[np.searchsorted(ticks, np.maximum(fine - 4, 0), "right") - 1]
    y = signal.lsim((plant.A, plant.B, plant.C, plant.D), seen, fine / 100, interp=False)[1]
    assert_allclose(vl.simulate(bundle, u, along="k").y[0], y[np.maximum(ticks - 5, 0)], atol=1e-13)


def test_a_changing_delay_and_a_linear_input_over_irregular_steps_are_refused(plant):
    with pytest.raises(ValueError, match="same delays at every step"):
        vl.simulate(vl.c2d_batch(plant, 0.1, input_delay=TAU), along="tau")
    with pytest.raises(ValueError, match="equal steps"):
        vl.simulate(vl.c2d_batch(plant, [0.1, 0.2], input_delay=0.04, method="foh"), along="dt")
