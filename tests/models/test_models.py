import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import gamma, kv

import vanloan as vl
from vanloan import models

LAGS = np.array([0.01, 0.5, 2, 9])


def autocovariance(model):
    """Return that of the first state, in steady state, at 0 and at LAGS."""
    steady = vl.c2d_batch(model, 1e4).Qd.values
    return (vl.c2d_batch(model, np.r_[0, LAGS]).Ad.values @ steady)[:, 0, 0]


def test_gauss_markov_reaches_its_autocovariance():
    model = models.gauss_markov(3, datetime.timedelta(seconds=2))
    assert_allclose(autocovariance(model), 9 * np.exp(-np.r_[0, LAGS] / 2), 1e-13)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, 3.5, 8.5])
def test_matern_reaches_its_autocovariance(nu):
    z = np.sqrt(2 * nu) * LAGS / 2
    expected = 9 * np.r_[1, 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z)]
    assert_allclose(autocovariance(models.matern(nu, 3, 2)), expected, 1e-11)


def test_a_model_is_continuous_and_has_meaningful_labels():
    model = models.singer(1, 20, axes=2)
    assert set(model) == {"A", "C", "L", "Q"}
    assert list(model.state.values) == ["pos_x", "vel_x", "acc_x", "pos_y", "vel_y", "acc_y"]
    assert list(model.output.values) == ["pos_x", "pos_y"]
    assert list(models.matern(2.5, 1, 1).state.values) == ["f", "df", "d2f"]
    assert list(models.integrator_chain(6, 1, axes=4).state.values[-2:]) == ["snap_3", "d5_3"]


@pytest.mark.parametrize(
    "make", [models.gauss_markov, models.singer, lambda *p: models.matern(1.5, *p)]
)
def test_dataarray_parameters_give_a_sweep(make):
    sweep = make(xr.DataArray([1, 2], dims="sigma"), xr.DataArray([3, 4, 5], {"case": list("abc")}))
    assert sweep.A.dims == ("case", "state", "state2")
    xr.testing.assert_identical(sweep.sel(sigma=2, case="b", drop=True), make(2, 4))


def test_colouring_a_chain_with_gauss_markov_gives_singer():
    tau = xr.DataArray([5, 20], dims="tau")
    drifts = [models.gauss_markov(2, tau)] * 2
    colored = models.color(models.integrator_chain(2, 99, axes=2), drifts)
    assert list(colored.state.values[-2:]) == ["w_x_bias", "w_y_bias"]
    order = [0, 1, 4, 2, 3, 5]
    found = vl.c2d_batch(colored, 1).isel(state=order, state2=order)
    expected = vl.c2d_batch(models.singer(2, tau, axes=2), 1)
    for name in ("Ad", "Cd", "Qd"):
        assert_allclose(found[name], expected[name], 1e-14)


def test_colouring_keeps_inputs_and_sensor_noise():
    lag = xr.Dataset({"A": -2, "B": 3, "C": 1, "D": 4, "L": 1, "R": 5})
    bundle = vl.c2d_batch(models.color(lag, models.gauss_markov(3, 1)), 100)
    # A first-order lag with pole a, driven by correlation rate b, has variance s^2 / (a (a + b)).
    assert_allclose(bundle.Qd[0, 0], 9 / (2 * 3), 1e-14)
    assert_allclose([bundle.Bd[0, 0], bundle.Dd.item(), bundle.Rd.item()], [1.5, 4, 0.05], 1e-14)


def test_psd_makes_the_noise_that_was_described():
    walk = vl.c2d_batch(
        models.integrator_chain(1, vl.psd(density=0.5)), 9, R=vl.psd(sample_std=3, dt=9)
    )
    assert_allclose([walk.Qd.item() ** 0.5, walk.Rd.item() ** 0.5], [0.5 * 3, 3], 1e-15)
    assert type(vl.psd(density=2)) is float
    assert vl.psd(sample_std=[1, 2], dt=pd.Timedelta("500ms")).tolist() == [0.5, 2]
    assert vl.psd(density=pd.Series({"gyro": 3}))["gyro"] == 9
    swept = vl.psd(
        sample_std=xr.DataArray([1, 2], dims="grade"), dt=xr.DataArray([1, 2], dims="rate")
    )
    assert swept.dims == ("grade", "rate")


ONE, OTHER = xr.DataArray([1, 2], {"k": [0, 1]}), xr.DataArray([1, 2], {"k": [1, 2]})
BIAS = models.gauss_markov(1, 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        *[
            (lambda tau=tau: models.singer(1, tau), "tau: ")
            for tau in (0, -1, np.inf, np.nan, None)
        ],
        (lambda: models.gauss_markov(-1, 1), "sigma: .*non-negative"),
        (lambda: models.gauss_markov([1, 2], 1), "sigma: .*DataArray"),
        (lambda: models.gauss_markov(ONE, OTHER), "sigma, tau: .*coordinates"),
        *[
            (lambda nu=nu: models.matern(nu, 1, 1), "nu: .*half-integer")
            for nu in (1, 0, -0.5, np.inf, "1.5")
        ],
        (lambda: models.matern(1.5, 1, 0), "length: "),
        *[
            (lambda order=order: models.integrator_chain(order, 1), "order: ")
            for order in (0, 2.5, True)
        ],
        (lambda: models.integrator_chain(2, -1), "q: "),
        (lambda: models.singer(1, 1, axes=0), "axes: "),
        (lambda: models.color(models.singer(1, 1, axes=2), BIAS), r"\[shaping\] \* 2"),
        (lambda: models.color(BIAS, BIAS.drop_vars("Q")), "shaping: "),
        (lambda: models.color(BIAS[["A"]], BIAS), "model: .*L"),
        (lambda: vl.psd(density=1, sample_std=1, dt=1), "both"),
        (lambda: models.singer(1, xr.DataArray(1, attrs={"units": "Hz"})), "tau: .*units='Hz'"),
        (lambda: vl.psd(sample_std=[1, 2], dt=[1, 2, 3]), "dt: "),
        (
            lambda: vl.psd(sample_std=pd.Series({"a": 1, "b": 2}), dt=pd.Series({"b": 1, "a": 2})),
            "dt: ",
        ),
        (lambda: vl.psd(), "neither"),
        (lambda: vl.psd(sample_std=1), "dt: "),
        (lambda: vl.psd(density=1, dt=1), "dt: "),
        (lambda: vl.psd(sample_std=1, dt=0), "dt: "),
        (lambda: vl.psd(density=-1), "density: "),
        (lambda: vl.psd(sample_std=ONE, dt=OTHER), "coordinates"),
    ],
)
def test_bad_parameters(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: vl.psd(density=1e200),
        lambda: models.singer(1e150, 1e-150),
        lambda: models.matern(2.5, 1, 1e150),
    ],
)
def test_a_density_beyond_float64_raises(call):
    with pytest.raises(OverflowError):
        call()
