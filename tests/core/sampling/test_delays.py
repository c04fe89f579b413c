"""Delays, against known answers, a finely stepped plant and the continuous autocovariance."""

import control as ct
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

import vanloan as vl

DT, FINE = 0.1, 20  # every delay below is a whole number of fine steps
RNG = np.random.default_rng(12)
A = RNG.normal(size=(4, 4)) * 2 - 6 * np.eye(4)
B, C, D, L = (RNG.normal(size=shape) for shape in ((4, 3), (3, 4), (3, 3), (4, 2)))
Q = np.array([[2, 0.5], [0.5, 1]])
PLANT = (A, B, C, D)
POINTS = np.exp(1j * np.array([0.3, 1.1, 2.5]))

# Plant, dt, delay and method; then the power of 1/z, the numerator and the denominator.
KNOWN = [
    (
        (([10], [1, 3, 10]), 0.1, 0.25, "zoh"),
        3,
        [0.0118732358067534, 0.064083550227663, 0.00972065906352774],
        [1, -1.65514077558377, 0.740818220681718],
    ),
    (
        (([1, -1], [1, 4, 5]), 0.1, 0.35, "foh"),
        4,
        [0.0114964983493089, 0.0456035512437371, -0.0562037994657879, -0.00910405551286319],
        [1, -1.62928101910761, 0.670320046035639],
    ),
    (
        (([3], [1, 3]), 0.1, 1.95, "zoh"),
        20,
        [0.139292023574942, 0.11988975574334],
        [1, -0.740818220681718],
    ),
    ((([3], [1, 3]), 0.1, 2, "zoh"), 20, [0.259181779318282], [1, -0.740818220681718]),
    ((([1], [1, 0, 0]), 1, 0.5, "zoh"), 1, [0.125, 0.75, 0.125], [1, -2, 1]),
]
DELAYS = [
    ([0.025, 0.13, 0.3], [0, 0, 0]),
    ([0, 0, 0], [0.04, 0.2, 0.275]),
    ([0.07, 0, 0.235], [0.03, 0.165, 0]),  # some sums are whole steps, where D's input changes
    ([0.2, 0.095, 0.095], [0.185, 0.01, 0.185]),
]


def response(system):
    shifted = POINTS[:, None, None] * np.eye(len(system.A)) - system.A
    return system.C @ np.linalg.inv(shifted) @ system.B + system.D


def finely_stepped(u, input_delay, output_delay, method):
    """Return x and y at the samples, from SciPy's simulation of the plant without delays."""
    fine = np.arange((len(u) - 1) * FINE + 1)
    late_u, late_y = (
        np.round(np.array(d) / DT * FINE).astype(int) for d in (input_delay, output_delay)
    )
    if method == "zoh":
        seen = [u[np.maximum(fine - late, 0) // FINE, j] for j, late in enumerate(late_u)]
    else:
        seen = [np.interp(fine - late, fine[::FINE], u[:, j]) for j, late in enumerate(late_u)]
    _, y, x = signal.lsim(PLANT, np.transpose(seen), fine * DT / FINE, interp=method == "foh")
    read = [y[np.maximum(fine[::FINE] - late, 0), i] for i, late in enumerate(late_y)]
    return x[::FINE], np.transpose(read)


def from_rest(samples=25):
    u = np.random.default_rng(0).normal(size=(samples, 3))
    u[0] = 0
    return u


@pytest.mark.parametrize("make", [ct.tf, signal.lti, lambda *parts: parts])
@pytest.mark.parametrize(("case", "power", "num", "den"), KNOWN)
def test_the_known_answers(make, case, power, num, den):
    plant, dt, delay, method = case
    expected = POINTS**-power * np.polyval(num, POINTS) / np.polyval(den, POINTS)
    for side in ["input_delay", "output_delay"][: 1 if method == "foh" else 2]:
        system = vl.c2d(make(*plant), dt, method=method, **{side: delay}).system
        assert_allclose(response(system).ravel(), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("input_delay", "output_delay", "method"),
    [(*delays, "zoh") for delays in DELAYS] + [(late, [0] * 3, "foh") for late, _ in DELAYS],
)
def test_the_samples_are_those_of_a_finely_stepped_plant(input_delay, output_delay, method, engine):
    u, delays = from_rest(), {"input_delay": input_delay, "output_delay": output_delay}
    paths = vl.simulate(vl.c2d_batch(PLANT, DT, method=method, engine=engine, **delays), u)
    x, y = finely_stepped(u, input_delay, output_delay, method)
    assert_allclose(paths.x[0, :, :4], x, atol=1e-12 * abs(x).max())
    assert_allclose(paths.y[0], y, atol=1e-12 * abs(y).max())


@pytest.mark.parametrize(("input_delay", "output_delay"), DELAYS)
def test_states_and_outputs_have_the_continuous_autocovariance(input_delay, output_delay):
    system, bundle = vl.c2d(PLANT, DT, L, Q, input_delay=input_delay, output_delay=output_delay)
    assert_array_equal(bundle.Qd, bundle.Qd.values.T)
    continuous = linalg.solve_continuous_lyapunov(A, -L @ Q @ L.T)
    discrete = linalg.solve_discrete_lyapunov(system.A, bundle.Qd.values)
    rows, late = np.vstack([np.eye(4), C]), np.r_[np.zeros(4), output_delay]
    read = np.vstack([np.eye(4, len(system.A)), system.C])
    for lag in range(5):
        found = read @ np.linalg.matrix_power(system.A, lag) @ discrete @ read.T
        for i, j in np.ndindex(found.shape):
            apart = lag * DT - late[i] + late[j]
            moved = linalg.expm(A * abs(apart)) @ continuous
            expected = rows[i] @ (moved if apart > 0 else moved.T) @ rows[j]
            assert found[i, j] == pytest.approx(expected, abs=1e-12 * continuous.max())


def test_the_factor_of_the_noise_is_triangular_and_exact(engine):
    delays = xr.DataArray([late for _, late in DELAYS], dims=("case", "output"))
    for late in (delays, [0.185, 0.01, 0.185]):
        options = {"input_delay": 0.05, "output_delay": late, "sqrt": True, "engine": engine}
        bundle = vl.c2d_batch(PLANT, [DT, 0.07], L, Q, **options)
        S = bundle.Qd_sqrt.values
        assert_array_equal(S, np.tril(S))
        assert_allclose(S @ S.swapaxes(-1, -2), bundle.Qd, atol=1e-13)


def test_the_added_states_follow_the_plants_and_say_what_they_hold(plant):
    system, bundle = vl.c2d(plant, DT, input_delay={"wind": 0.15}, output_delay=[0.1, 0])
    labels = ["pos", "vel", "wind_delay1", "wind_delay2", "camera_delay1"]
    assert system.state_labels == list(bundle.state.values) == labels
    assert vl.to_control(bundle).state_labels == labels
    assert bundle.steps_back.values.tolist() == [0, 0, 1, 2, 1]
    assert bundle.input_delays.values.tolist() == [0, 0.15]
    x = vl.simulate(bundle, [[0, 1], [0, 2], [0, 3], [0, 4]]).x[0]
    assert x.sel(state="wind_delay2").values.tolist() == [0, 0, 1, 2]
    assert_allclose(x.sel(state="camera_delay1")[1:], x.sel(state="pos")[:-1], rtol=1e-14)


def test_labels_stay_distinct_when_names_collide():
    plant = ct.ss(-1, 1, 1, 0, inputs="a", outputs="a", states="a_delay1")
    assert len(set(vl.c2d(plant, 1, input_delay=1, output_delay=1).system.state_labels)) == 3


@pytest.mark.parametrize(
    ("delay", "added"), [(0.3, 3), (0.1 * 3, 3), (0.7, 7), (0.1 + 0.2 - 0.3, 0), (0.3 + 1e-9, 4)]
)
def test_a_delay_within_rounding_of_whole_steps_is_whole(delay, added):
    for side in ("input_delay", "output_delay"):
        system = vl.c2d((-1, 1, 1, 1), DT, Q=1, **{side: delay}).system
        assert len(system.A) == 1 + added
        assert np.flatnonzero(signal.dimpulse(system, n=9)[1][0])[0] == added


def test_a_delay_of_zero_changes_nothing(plant, noise):
    found = vl.c2d(plant, DT, **noise, sampling="average", input_delay=0, output_delay=[0, 0])
    xr.testing.assert_identical(found.bundle, vl.c2d(plant, DT, **noise, sampling="average").bundle)


def test_a_static_gain_becomes_a_delay_line():
    system = vl.c2d(([2], [1]), 1, input_delay=0.6, output_delay=0.7).system
    assert_allclose(response(system).ravel(), 2 * POINTS**-2, rtol=1e-14)


def test_a_stiff_model_keeps_the_small_weights_of_a_linear_input():
    # For x' = a (u - x), x is u(t - 1/a) to rounding, so 1/a adds to the delay of one step.
    bundle = vl.c2d_batch((-1e9, 1e9, 1, 0), 1.0, method="foh", input_delay=1)
    assert_allclose(bundle.Ad[0, 1], 1e-9, rtol=1e-12)


@pytest.mark.parametrize("method", ["zoh", "foh"])
def test_an_input_delay_leaves_correlated_noise_and_the_factor_as_they_are(plant, noise, method):
    options = {**noise, "N": 0.1 * np.eye(2), "sqrt": True, "method": method}
    plain, late = (vl.c2d_batch(plant, DT, **options, input_delay=d) for d in (None, 0.13))
    for name in ("Qd", "Qd_sqrt", "Nd", "Rd_output"):
        assert_array_equal(late[name], plain[name].reindex_like(late[name], fill_value=0))


@pytest.mark.parametrize("method", ["zoh", "foh"])
def test_each_item_of_a_sweep_is_the_single_system_with_unread_states(method):
    late_u = xr.DataArray([0, 0.04, 0.25], dims="input_delay")
    late_y = xr.DataArray([[0, 0.02, 0.17], [0.1, 0.19, 0.01]], dims=("case", "output"))
    late_y = late_y if method == "zoh" else 0 * late_y[0]
    steps, gains = [0.1, 0.07], xr.DataArray([1, 3], dims="q")
    delays = {"input_delay": {0: late_u, 2: 0.1}, "output_delay": late_y}
    sweep = vl.c2d_batch(PLANT, steps, L, gains, Rd=0.01, method=method, **delays)
    assert "q" not in sweep.Ad.dims
    assert "input_delay" not in sweep.Qd.dims
    filters = vl.kalman_gains(sweep.isel(q=1))
    for i, j, k in np.ndindex(3, sweep.sizes.get("case", 1), 2):
        where = {"input_delay": i, "case": j, "dt": k, "q": 1}
        item, padded = (found.isel(where, missing_dims="ignore") for found in (sweep, filters))
        own = {
            "input_delay": [late_u[i], 0, 0.1],
            "output_delay": late_y[j] if late_y.ndim > 1 else 0,
        }
        system, bundle = vl.c2d(PLANT, steps[k], L, 3, Rd=0.01, method=method, **own)
        assert_allclose(response(vl.to_scipy(item)), response(system), atol=1e-12)
        shared = {"state": bundle.state.values, "state2": bundle.state.values}
        assert_allclose(item.Qd.sel(shared), bundle.Qd, atol=1e-13)
        for name, expected in vl.kalman_gains(bundle).items():
            assert_allclose(padded.sel(shared)[name], expected, atol=1e-9)


def test_a_late_sensor_gives_the_prediction_of_a_prompt_one():
    late = vl.kalmd(PLANT, DT, L, Q, Rd=0.01, output_delay=0.23).gains.P_posterior
    prompt = vl.kalmd(PLANT, DT, L, Q, Rd=0.01).gains.P_posterior.values
    Ad, _, Qd = vl.discretize(A, None, 0.23, L=L, Q=Q)
    assert_allclose(late[:4, :4], Ad @ prompt @ Ad.T + Qd, rtol=1e-10)


@pytest.mark.parametrize(("method", "late_y"), [("zoh", [0.03, 0.165, 0]), ("foh", [0] * 3)])
def test_the_filter_follows_the_present_state_of_a_plant_without_noise(method, late_y):
    u, late_u = from_rest(), [0.07, 0, 0.235]
    x, y = finely_stepped(u, late_u, late_y, method)
    options = {"method": method, "input_delay": late_u, "output_delay": late_y, "sqrt": True}
    estimator = vl.kalmd(PLANT, DT, L, Q, Rd=0.01, **options).system
    assert_allclose(signal.dlsim(estimator, np.hstack([u, y]))[1][:, :4], x, atol=1e-12)
