"""Delays of whole steps, with the methods that take no others."""

import control as ct
import numpy as np
import pytest
import xarray as xr

import vanloan as vl

METHODS = ["foh", "tustin", "euler", "backward_diff", "impulse"]
Z = np.exp(0.7j)


def plant(direct=1.0):
    A, B = [[-1, 2], [-3, -0.5]], [[1, 0.3], [0.2, 2]]
    D = direct * np.array([[1, 2], [3, 4]])
    return ct.ss(A, B, [[1, 2], [0.5, -1]], D, states=["a", "b"], inputs=["f", "g"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("inputs", [(0, 0), (3, 0), (1, 2)])
@pytest.mark.parametrize("outputs", [(0, 0), (0, 1), (3, 2)])
def test_each_step_of_delay_divides_the_response_by_z(method, inputs, outputs):
    system = plant(method != "impulse")
    delays = {"input_delay": 0.1 * np.array(inputs), "output_delay": 0.1 * np.array(outputs)}
    sysd = vl.c2d(system, 0.1, method=method, **delays).system
    expected = system.sample(0.1, method)(Z) / Z ** np.add.outer(outputs, inputs)
    np.testing.assert_allclose(sysd(Z), expected, rtol=1e-12)
    assert sysd.state_labels == vl.c2d(system, 0.1, **delays).system.state_labels


def test_matched_keeps_the_labels_of_a_models_own_delays():
    lead = ct.ss(-20, 1, -18, 1, states="lag", inputs="e", outputs="u")
    model = vl.models.from_system(lead, input_delay=0.2, output_delay=0.1)
    sysd = vl.to_control(vl.c2d(model, 0.1, method="matched").bundle)
    assert sysd.state_labels == ["x[0]", "e_delay1", "e_delay2", "u_delay1"]
    prompt = vl.c2d(lead, 0.1, method="matched").system
    np.testing.assert_allclose(sysd(Z), prompt(Z) / Z**3, rtol=1e-12)


def test_a_late_output_of_a_first_order_hold_gets_no_process_noise():
    noise = {"L": np.eye(2), "Q": 1, "R": 1, "method": "foh", "input_delay": 0.03}
    late = vl.c2d(plant(), 0.1, output_delay=0.1, **noise)
    prompt = vl.c2d(plant(), 0.1, **noise)
    np.testing.assert_allclose(late.bundle.Qd, np.pad(prompt.bundle.Qd, (0, 2)), rtol=1e-12)
    np.testing.assert_allclose(late.system(Z), prompt.system(Z) / Z, rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_batch_loses_only_the_items_with_a_fraction_of_a_step(method, lazy):
    system = plant(method != "impulse")
    delay = xr.DataArray([0, 0.1, 0.2], dims="late")
    dt = xr.DataArray([0.1, 0.2], dims="step")
    if lazy:
        pytest.importorskip("dask")
        dt = dt.chunk()
    with pytest.warns(RuntimeWarning):
        sweep = vl.c2d_batch(system, dt, method=method, output_delay=delay, on_error="nan").load()
    assert sweep.Ad.isel(late=1, step=1).isnull().all()
    for late, step, steps in [(0, 0, 0), (1, 0, 1), (2, 0, 2), (2, 1, 1)]:
        expected = system.sample(0.1 * (step + 1), method)(Z) / Z**steps
        item = vl.to_control(sweep.isel(late=late, step=step))
        np.testing.assert_allclose(item(Z), expected, rtol=1e-12)


def test_a_lazy_step_is_not_needed_for_the_sensor_noise():
    pytest.importorskip("dask")
    dt = xr.DataArray([0.1, 0.3], dims="step").chunk()
    sweep = vl.c2d_batch(plant(), dt, Rd=2.0, method="foh", output_delay=0.3).load()
    np.testing.assert_array_equal(sweep.Rd, 2 * np.eye(2))


@pytest.mark.parametrize(
    ("method", "name"),
    [("foh", "output_delay"), ("tustin", "input_delay"), ("matched", "output_delay")],
)
def test_a_fraction_of_a_step_is_refused_by_name(method, name):
    with pytest.raises(ValueError, match=f"^{name}: expected whole steps.*1.5 steps.*'zoh'"):
        vl.c2d(([1], [1, 1]), 0.1, method=method, **{name: 0.15})


@pytest.mark.parametrize("method", ["zoh", "foh", "tustin", "impulse"])
@pytest.mark.parametrize("swept", "ABCD")
@pytest.mark.parametrize(
    "delays",
    [{"input_delay": 0.2}, {"output_delay": 0.2}, {"input_delay": 0.1, "output_delay": 0.2}],
)
def test_each_item_of_a_sweep_of_any_matrix_is_that_of_its_own_call(method, swept, delays):
    plant = ct.ss([[0, 1], [-4, -0.4]], [[0], [1]], [[1, 0]], 0 if method == "impulse" else 0.5)
    model = vl.models.from_system(plant)
    model[swept] = model[swept] * xr.DataArray([1.0, 2.0, 3.0], dims="gain")
    sweep = vl.c2d_batch(model, 0.1, method=method, **delays)
    last = vl.c2d_batch(model.isel(gain=-1), 0.1, method=method, **delays)
    xr.testing.assert_allclose(sweep.isel(gain=-1, missing_dims="ignore"), last, rtol=1e-13, atol=0)
