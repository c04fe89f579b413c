"""A model's delays, its start and its unit of time, in every function that takes a model."""

import datetime

import control as ct
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import vanloan as vl
from vanloan.models import color, from_system, gauss_markov, linearize, parallel, sweep

NOISE = {"L": [0, 1], "Q": 0.5, "Rd": 0.01}
DELAYS = {"input_delay": {"push": 0.25}, "output_delay": 0.15}
START = {"x0": [1.0, 2.0], "P0": [np.inf, 3.0]}
CARRIED = ["input_delays", "output_delays", "x0", "P0"]


def cart(k=4.0):
    names = {"states": ["pos", "vel"], "inputs": ["push", "wind"], "outputs": "camera"}
    return ct.ss([[0, 1], [-k, -0.4]], [[0, 0.3], [1, 2]], [[1, 0]], [[0, 0.5]], **names)


@pytest.fixture
def model():
    return from_system(cart(), **NOISE, **DELAYS, **START)


def test_a_model_holds_its_delays_and_its_start(model):
    assert model.input_delays.to_series().to_dict() == {"push": 0.25, "wind": 0}
    assert model.output_delays.attrs["units"] == "s"
    assert model.x0.dims == ("state",)
    assert_array_equal(model.P0, np.diag([np.inf, 3]))
    xr.testing.assert_identical(from_system(model), model)
    xr.testing.assert_identical(linearize(model, 0), model)


def test_they_are_matched_by_label(model):
    shuffled = model.isel(input=[1, 0], state2=[1, 0]).assign(note=1.0)
    xr.testing.assert_identical(from_system(shuffled).isel(input=[1, 0]), model)


def test_an_argument_overrides_the_models_own(model):
    other = from_system(model, input_delay=0, x0=7)
    assert "input_delays" not in other
    assert_array_equal(other.x0, [7, 7])
    xr.testing.assert_identical(other.P0, model.P0)
    assert "steps_back" not in vl.c2d_batch(model, 0.1, input_delay=0, output_delay=0)


def test_discretizing_a_model_is_passing_its_delays(model):
    expected = vl.c2d(cart(), 0.1, **NOISE, **DELAYS).bundle
    xr.testing.assert_identical(vl.c2d(model, 0.1).bundle, expected)
    xr.testing.assert_identical(vl.c2d_batch(model, 0.1), expected)
    xr.testing.assert_identical(vl.kalmd(model, 0.1).gains, vl.kalman_gains(expected))


def test_a_delayed_lag_follows_its_closed_form():
    lag = from_system(ct.tf(2, [3, 1]), input_delay=0.7, time_unit="min")
    y = vl.simulate(vl.c2d_batch(lag, 30.0), u=np.ones((9, 1))).y.values.ravel()
    minutes = np.maximum(np.arange(len(y)) / 2 - 0.7, 0)
    assert_allclose(y, -2 * np.expm1(-minutes / 3), rtol=1e-12)


def test_a_float32_delay_of_whole_steps_stays_whole():
    lag = from_system((-1, 1, 1, 0), input_delay=np.float32(0.3))
    assert vl.c2d_batch(lag, 0.1).sizes["state"] == 4
    lag = from_system((-1, 1, 1, 0), input_delay=np.float32(0.3), time_unit="min")
    assert vl.c2d_batch(lag, 6.0).sizes["state"] == 4


def test_an_input_becomes_a_disturbance_only_without_a_delay():
    plain = from_system(cart(), input_delay={"push": 0.25})
    assert_array_equal(from_system(plain, disturbance_indices=["wind"]).input_delays, [0.25])
    with pytest.raises(ValueError, match=r"input_delays: .*'push'.*not delayed"):
        vl.c2d(plain, 0.1, disturbance_indices=["push"])


@pytest.mark.parametrize("input_delay", [0, 0.25])
def test_the_regulator_has_the_states_of_the_filter(input_delay):
    late = from_system(cart(), **NOISE, input_delay=input_delay, output_delay=0.15)
    K, S, poles = vl.lqrd(late, 0.1, 1, 1)
    expected = vl.lqrd(cart(), 0.1, 1, 1, input_delay=input_delay).K
    assert_array_equal(K, np.pad(expected, [(0, 0), (0, 2)]))
    bundle, cost = vl.c2d_batch(late, 0.1), vl.discretize_cost(late, 0.1, 1, 1)
    Ad, Bd = bundle.Ad.values, bundle.Bd.values
    Q, R, N = (cost[f"{name}_cost"].values for name in "QRN")
    assert_allclose(K, np.linalg.solve(R + Bd.T @ S @ Bd, Bd.T @ S @ Ad + N.T), atol=1e-10)
    assert Q.shape == Ad.shape == 2 * poles.shape
    gains = vl.lqr_gains(late, [0.1], 1, 1)
    assert_array_equal(gains.state, bundle.state)
    assert_allclose(gains.K[0], K, rtol=1e-9)


def test_a_sweep_varies_them_through_a_delay_of_zero():
    def build(input_delay, first):
        return from_system(cart(), **NOISE, input_delay=input_delay, x0=[first, 0], P0=np.inf)

    swept = sweep(build, input_delay=[0, 0.1, 0.25], first=[1.0, 2.0])
    assert swept.input_delays.dims == ("input_delay", "input")
    assert swept.x0.dims == ("first", "state")
    assert_array_equal(swept.x0, [[1, 0], [2, 0]])
    assert_array_equal(swept.P0, np.diag([np.inf] * 2))
    delays = xr.DataArray([0, 0.1, 0.25], dims="input_delay")
    expected = vl.c2d_batch(cart(), 0.1, **NOISE, input_delay=delays)
    assert_array_equal(vl.c2d_batch(swept, 0.1).Ad, expected.Ad)
    assert vl.c2d(swept.isel(input_delay=0, first=0), 0.1).bundle.sizes["state"] == 2


def test_lists_and_dicts_of_models_keep_them(model):
    prompt = from_system(model, input_delay=0, x0=0)
    both = from_system({"prompt": prompt, "late": model.isel(input=[1, 0])})
    assert_array_equal(both.input_delays, [[0, 0], [0.25, 0]])
    assert_array_equal(both.x0, [[0, 0], [1, 2]])
    with pytest.raises(ValueError, match=r"sys\[1\].*x0"):
        from_system([model, model.drop_vars("x0")])


def test_the_start_of_a_lower_order_is_padded():
    both = from_system([from_system(([1], den), x0=1, P0=2) for den in ([1, 1], [1, 2, 1])])
    assert_array_equal(both.x0, [[1, 0], [1, 1]])
    assert_array_equal(both.P0[0], np.diag([2, 0]))


def test_a_parameter_may_be_named_x0_unless_the_model_has_one():
    swept = sweep(lambda x0: cart(x0), x0=[1.0, 2.0])
    assert "x0" not in from_system(swept).data_vars
    assert "x0" not in from_system(swept.isel(x0=0)).data_vars
    with pytest.raises(ValueError, match=r"x0: .*Rename the parameter"):
        sweep(lambda x0: from_system(cart(), x0=x0), x0=[1.0, 2.0])


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("engine", ["scipy", "zarr"])
def test_they_survive_a_file(model, engine, tmp_path):
    pytest.importorskip(engine)
    path = tmp_path / "model"
    model.to_zarr(path) if engine == "zarr" else model.to_netcdf(path, engine=engine)
    with xr.open_dataset(path, engine=engine) as stored:
        xr.testing.assert_identical(from_system(stored), model)


def test_a_delay_written_by_hand_may_be_one_time_with_a_unit():
    written = from_system(cart()).assign(input_delays=((), 250, {"units": "ms"}))
    assert_array_equal(from_system(written).input_delays, [0.25, 0.25])


@pytest.mark.parametrize(
    "call",
    [
        vl.Discretizer,
        vl.to_control,
        vl.to_scipy,
        lambda model: color(cart(), model),
        lambda model: vl.c2d(model.drop_vars(["L", "Q", "M", "Rd"]), 0.1, method="tustin"),
    ],
)
def test_a_function_that_cannot_use_delays_names_them(model, call):
    with pytest.raises(ValueError, match="input_delay"):
        call(model.assign(input_delays=model.input_delays + 0.01))


def test_verify_refuses_a_model_with_delays(model):
    pytest.importorskip("flint")
    with pytest.raises(ValueError, match="input_delays and output_delays"):
        vl.verify(vl.c2d_batch(model.drop_vars(CARRIED), 0.1), model)


@pytest.mark.parametrize(
    "extra", [{"input_delay": 0.5}, {"OutputDelay": 0.5}, {"X0": ("state", [1, 2])}]
)
def test_a_near_miss_is_refused(extra):
    with pytest.raises(ValueError, match=f"found {next(iter(extra))}, which would be ignored"):
        vl.c2d(from_system(cart()).assign(extra), 0.1)
    vl.c2d(from_system(cart()).assign(p0=1e5, delay=3), 0.1)


def test_parallel_and_color_keep_them(model):
    bias = from_system(gauss_markov(2.0, 5.0), P0=4.0)
    summed = parallel(model, from_system(bias, output_delay=0.15))
    for joined in (summed, color(model, bias)):
        assert_array_equal(joined.x0, [1, 2, 0])
        assert_array_equal(joined.P0, np.diag([np.inf, 3, 4]))
        assert_array_equal(joined.input_delays, [0.25, 0])
        assert_array_equal(joined.output_delays, [0.15])
    with pytest.raises(ValueError, match=r"models\[1\].*output_delays.*'camera'"):
        parallel(model, bias)
    with pytest.raises(ValueError, match=r"shaping\[0\]: expected P0"):
        color(model, gauss_markov(2.0, 5.0))


def test_parallel_keeps_swept_delays_of_separate_inputs():
    late = xr.DataArray([0.0, 0.5], dims="late")
    first = from_system(
        ct.ss(-1, 1, 1, 0, inputs="a"), input_delay=late, x0=late.expand_dims(state=1)
    )
    second = from_system(ct.ss(-2, 1, 1, 0, inputs="b"), input_delay=2.0, x0=3)
    summed = parallel(first, second)
    assert_array_equal(summed.input_delays, [[0, 2], [0.5, 2]])
    assert_array_equal(summed.x0, [[0, 3], [0.5, 3]])


@pytest.mark.parametrize(
    ("noise", "options"),
    [
        ({"L": [0, 1], "Q": 0.5, "R": 0.2, "N": 0.1, "input_delay": [0.3, 0]}, {}),
        ({"Q": [0.5, 1], "R": 0.2, "N": [0.1, 0.2]}, {"sampling": "average"}),
        ({"disturbance_indices": ["wind"], "Q": 0.5, "R": 0.2, "N": 0.1}, {}),
        (NOISE | DELAYS, {}),
    ],
)
def test_a_model_in_hours_is_the_same_problem_worked_in_hours(noise, options):
    expected = vl.c2d_batch(cart(), 0.2, **noise, **options)
    found = vl.c2d_batch(from_system(cart(), **noise, time_unit="h"), 720.0, **options)
    assert list(found) == list(expected)
    for name in expected.data_vars:
        wanted = expected[name].values * (3600 if name in CARRIED else 1)
        assert abs(found[name].values - wanted).max() <= 1e-12 * abs(wanted).max(), name


@pytest.mark.parametrize(
    "delay",
    [
        [2, datetime.timedelta(seconds=30)],
        {"push": 2, "wind": xr.DataArray(30, attrs={"units": "s"})},
        pd.Series({"wind": 0.5, "push": 2}),
        xr.DataArray([0.5, 2], {"input": ["wind", "push"]}),
    ],
)
def test_only_plain_delays_are_in_the_time_unit(delay):
    assert_array_equal(
        from_system(cart(), input_delay=delay, time_unit="min").input_delays, [120, 30]
    )


def test_the_time_unit_of_a_models_own_delays_is_never_guessed(model):
    written = from_system(cart()).assign(input_delays=("input", [2, 0]))
    assert_array_equal(from_system(written, time_unit="min").input_delays, [120, 0])
    with pytest.raises(ValueError, match=r"time_unit: .*put_delays have a unit"):
        from_system(model, time_unit="min")


def test_the_times_of_a_trajectory_are_converted_too():
    moving = linearize(cart(), np.zeros((3, 2)), time=[0, 1, 2])
    with pytest.raises(ValueError, match="time_unit: expected a model whose times"):
        from_system(moving, time_unit="min")
    moving = moving.assign_coords(time=moving.time.values)
    assert_array_equal(from_system(moving, time_unit="min").time, [0, 60, 120])


def test_a_quantity_is_not_converted_twice():
    units = pytest.importorskip("astropy.units")
    with pytest.raises(ValueError, match="Q, time_unit"):
        from_system((-1, 1, 1, 0), Q=1 / units.h, time_unit="h")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"input_delay": -1}, "input_delay: expected a finite delay of zero or more"),
        ({"output_delay": [1, 2]}, "output_delay: expected one delay"),
        ({"x0": [1, 2, 3]}, "x0: .*an entry for each state"),
        ({"x0": xr.DataArray([1, 2], dims="run")}, "x0: expected the dim 'state'"),
        ({"x0": [1, np.inf]}, "x0: expected finite"),
        ({"P0": [np.inf, -1]}, "P0: expected a positive semidefinite"),
        ({"P0": np.full((2, 2), np.inf)}, "P0: expected infinite entries only on the diagonal"),
        ({"time_unit": "month"}, "time_unit: .*'month'. Pass"),
        ({"time_unit": 60}, "time_unit: .*60. Pass"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        from_system(cart(), **keywords)
