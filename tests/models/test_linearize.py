import math

import control as ct
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import vanloan as vl
from vanloan.models import from_system, linearize


def swing(t, x, u, params):
    return [x[1], u[0] - params["g"] * np.sin(x[0]) - 0.2 * x[1]]


PENDULUM = ct.nlsys(
    swing,
    lambda t, x, u, params: [np.sin(x[0]) + t * u[0] ** 2],
    states=["angle", "rate"],
    inputs="torque",
    outputs="offset",
    params={"g": 9.81},
    name="pendulum",
)


def slope(function, x):
    system = ct.nlsys(lambda t, x, u, params: [function(x[0])], states=1, inputs=0)
    return linearize(system, [x]).A.item()


SMOOTH = {
    "sine": (np.sin, np.cos),
    "cancellation": (lambda x: np.exp(x) - 1 + x, lambda x: np.exp(x) + 1),
    "equilibrium": (lambda x: 9.81 - 30 * (x + 0.327) - x**3, lambda x: -30 - 3 * x**2),
    "bounded domain": (lambda x: math.log(x + 4), lambda x: 1 / (x + 4)),
    "friction": (lambda x: x + np.tanh(100 * x), lambda x: 1 + 100 / np.cosh(100 * x) ** 2),
    "saturation": (lambda x: np.clip(x, -1.1, 1.1) + 0.1 * x, lambda x: 0.1 + (abs(x) < 1.1)),
    "dead zone": (lambda x: x - np.clip(x, -0.1, 0.1), lambda x: float(abs(x) > 0.1)),
}


@pytest.mark.parametrize("unit", [1e-9, 1, 6e6])
@pytest.mark.parametrize("name", SMOOTH)
def test_a_jacobian_does_not_depend_on_the_units(name, unit):
    function, derivative = SMOOTH[name]
    for x in (0, 1e-17, 1e-9, 1, -2.3):
        assert_allclose(slope(lambda z: unit * function(z / unit), x * unit), derivative(x), 1e-9)


def test_a_large_state_may_matter_over_a_short_distance():
    assert slope(lambda x: np.hypot(x - 6e6 - 3, 4), 6e6) == pytest.approx(-0.6, rel=1e-10)


def test_a_tank_at_rest_keeps_its_input():
    tank = ct.nlsys(lambda t, x, u, params: (0.01 + u - 0.005 * np.sqrt(x)) / 2, states=1, inputs=1)
    model = linearize(tank, [4.0])
    assert_allclose([model.A.item(), model.B.item()], [-0.000625, 0.5], 1e-10)


@pytest.mark.parametrize("load", [1e-6, 0.3, 70, 2e5])
def test_a_term_that_small_steps_lose_is_kept_beside_one_they_do_not(load):
    assert slope(lambda x: (load + x) - load + 0.1 * x, 0) == pytest.approx(1.1, rel=1e-9)
    assert slope(lambda x: (load + x) - load + x**3, 0) == pytest.approx(1, rel=1e-9)
    assert slope(lambda x: (load + x) - load + np.exp(x) - 1, 0) == pytest.approx(2, rel=1e-8)


@pytest.mark.parametrize("power", [3e13, 3e15, 3e17, 3e19])
def test_an_input_is_kept_though_a_step_of_one_barely_moves_the_function(power):
    star = ct.nlsys(lambda t, x, u, params: power + u - power * x**4, states=1, inputs=1)
    assert linearize(star, [1.0]).B.item() == pytest.approx(1, rel=1e-7)


def test_a_coarsely_rounded_function_is_not_taken_for_flat():
    for x in np.random.default_rng(0).uniform(-1.2, 1.2, 30):
        with pytest.warns(vl.AccuracyWarning, match="noisy"):
            assert slope(lambda z: round(math.sin(z), 7), x) == pytest.approx(np.cos(x), rel=1e-2)


def test_one_rounding_of_the_argument_is_not_taken_for_a_jump():
    # As when the point's own value is a tie that rounds the other way than its neighbours.
    assert slope(lambda x: x - 3 + 2.0**-51 * (x == 3), 3) == pytest.approx(1, rel=1e-10)


KNOTS = np.array([-40, -9, -2, -0.5, -0.1, 0.1, 0.7, 3, 11, 50])
READINGS = np.array([3, -8, 5, -2, -0.1, 0.1, -4, 6, -7, 9])
NOT_NOISE = {
    "ripple on a spring": (lambda x: np.sin(x) + 3 * x, 4),
    "wrapped angle": (lambda x: (x + np.pi) % (2 * np.pi) - np.pi, 1),
    "table on a spring": (lambda x: np.interp(x, KNOTS, READINGS) + 3 * x, 4),
    "dead zone and limits": (lambda x: np.clip(x - np.clip(x, -0.01, 0.01), -1, 5), 0),
    "gap before contact": (lambda x: max(x - 0.01, 0) ** 1.5, 0),
}


@pytest.mark.parametrize("unit", [1e-9, 1, 1e3])
@pytest.mark.parametrize("name", NOT_NOISE)
def test_the_shape_of_a_function_further_away_is_not_taken_for_noise(name, unit):
    function, expected = NOT_NOISE[name]
    assert_allclose(slope(lambda z: unit * function(z / unit), 0), expected, 1e-9)


@pytest.mark.parametrize(
    ("function", "x", "expected", "words"),
    [
        (lambda x: 5 + max(x, 0), 0, 0.5, "kink"),
        (lambda x: -x - np.sign(x), 0, -1, "jump"),
        (lambda x: np.sin(np.float32(x)), 1, np.cos(1), "noisy"),
        (lambda x: round(np.sin(x), 6), 1, np.cos(1), "noisy"),
        (lambda x: 1e10 + np.sin(x), 1, np.cos(1), "noisy"),
    ],
)
def test_it_warns_where_there_is_no_accurate_slope(function, x, expected, words):
    with pytest.warns(vl.AccuracyWarning, match=rf"dx\[0\]/dt by x\[0\].*{words}"):
        assert slope(function, x) == pytest.approx(expected, rel=1e-3)


def test_one_point_has_all_four_matrices_and_the_systems_labels():
    model = linearize(PENDULUM, pd.Series({"rate": 0, "angle": 1}), 3, time=2, params={"g": 1.62})
    assert_allclose(model.A, [[0, 1], [-1.62 * np.cos(1), -0.2]], 1e-10)
    assert_allclose(np.c_[model.B.T, model.C, model.D], [[0, 1, np.cos(1), 0, 12]], 1e-10)
    assert (model.attrs["name"], model.output.item()) == ("pendulum", "offset")


def test_a_response_gives_its_inputs_times_and_parameters():
    t = np.array([0, 0.1, 0.2, 0.3])
    response = ct.input_output_response(PENDULUM, t, 1 + t, [2, 0], params={"g": 1.62})
    model = linearize(PENDULUM, response)
    assert_allclose(model.A[:, 1, 0], -1.62 * np.cos(response.x[0]), 1e-10)
    assert_allclose(model.D[:, 0, 0], 2 * t * (1 + t), 1e-10)
    assert model.B.ndim == 2
    labelled = xr.DataArray(response.x[::-1], {"state": ["rate", "angle"], "time": t})
    for x, time in ((response.x.T, t), (labelled, None), (labelled.T.to_pandas(), None)):
        xr.testing.assert_equal(linearize(PENDULUM, x, 1 + t, time=time, params={"g": 1.62}), model)


def test_timestamps_go_straight_to_c2d_batch():
    time = pd.Timestamp("2025-01-01") + pd.to_timedelta([0, 1, 3], "s")
    model = linearize(PENDULUM, [[0, 0], [1, 0], [2, 0]], 1, time=time)
    assert_allclose(model.D[:, 0, 0], [0, 2, 6], 1e-10)
    assert_array_equal(vl.c2d_batch(model, model.time)["dt"], [1, 2])


def test_linear_and_interconnected_systems(plant):
    xr.testing.assert_identical(linearize(plant, 0), from_system(plant))
    assert linearize(plant, np.zeros((3, 2))).A.sizes["time"] == 3
    loop = ct.feedback(PENDULUM, ct.ss([], [], [], 2.0))
    assert_allclose(linearize(loop, [1, 0]).A[1], [-11.81 * np.cos(1), -0.2], 1e-10)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: linearize(PENDULUM, np.zeros((2, 5))), r"x: .*\.T"),
        (lambda: linearize(PENDULUM, [0, np.nan]), "x: .*finite"),
        (lambda: linearize(PENDULUM, np.zeros((3, 2)), time=[0, 1]), "time: .*lengths"),
        (lambda: linearize(PENDULUM, np.zeros((3, 2)), [0, 1]), "u: .*lengths"),
        (lambda: linearize(swing, 0), "control.nlsys"),
        (lambda: linearize(ct.nlsys(swing, states=2, inputs=1, dt=0.1), 0), "discrete"),
        (lambda: slope(np.sqrt, 0), "both sides"),
        (lambda: slope(math.log, -1), r"x=\[-1.0\]"),
        (lambda: slope(lambda x: np.nan, 0), "finite real"),
    ],
)
def test_linearize_refuses(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_long_trajectory_shows_its_progress(terminal):
    assert "linearize" in terminal(lambda: linearize(PENDULUM, np.zeros((3, 2))))


def test_the_covariance_along_a_swing_agrees_with_the_nonlinear_plant():
    q, runs, t = 1e-5, 20_000, np.linspace(0, 1.5, 301)
    tight = {"rtol": 1e-9, "atol": 1e-9}
    response = ct.input_output_response(PENDULUM, t, 0, [2.5, 0], solve_ivp_kwargs=tight)
    model = from_system(linearize(PENDULUM, response), L=[0, 1], Q=q)
    steps = model.time.diff("time", label="lower")
    found = vl.compose(vl.c2d_batch(model.isel(time=slice(-1)), steps), "time").Qd.values

    rng, x = np.random.default_rng(0), np.tile([[2.5], [0.0]], runs)
    for h in np.diff(t):  # Heun's method
        torque = [np.sqrt(q / h) * rng.standard_normal(runs)]
        first = np.array(swing(0, x, torque, PENDULUM.params))
        x = x + h / 2 * (first + swing(0, x + h * first, torque, PENDULUM.params))
    sampled = np.cov(x)
    scale = np.sqrt(np.outer(sampled.diagonal(), sampled.diagonal()))
    assert abs((found - sampled) / scale).max() < 0.04  # four standard errors
    frozen = vl.c2d_batch(model.isel(time=0), 1.5).Qd.values
    assert abs((frozen - sampled) / scale).max() > 1


@pytest.mark.skipif(not hasattr(ct, "find_operating_point"), reason="it came with control 0.10.2")
@pytest.mark.parametrize("return_result", [False, True])
def test_an_operating_point_that_was_not_found_is_refused(return_result):
    too_heavy = ct.find_operating_point(PENDULUM, [1, 0], [50], return_result=return_result)
    with pytest.raises(ValueError, match="find_operating_point found none"):
        linearize(PENDULUM, too_heavy)


def test_labelled_states_keep_their_units():
    units = pytest.importorskip("pint").get_application_registry()
    state = xr.DataArray([60.0, 0] * units.deg, dims="state")
    for x in (state, {"angle": 60 * units.deg, "rate": 0}):
        with pytest.raises(ValueError, match="expected SI units"):
            linearize(PENDULUM, x)
