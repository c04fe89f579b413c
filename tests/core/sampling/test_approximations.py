"""Tustin's method and the others without noise, against python-control and SciPy."""

import control as ct
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import vanloan as vl

METHODS = [
    *((name, None) for name in ("tustin", "bilinear", "euler", "forward_diff", "backward_diff")),
    ("gbt", 0.3),
    ("gbt", 0),
    ("impulse", None),
]
POINTS = np.exp(1j * np.array([0.01, 0.3, 1.1, 2.5]))


def response(system, points=POINTS):
    shifted = points[:, None, None] * np.eye(len(system.A)) - system.A
    return (system.C @ np.linalg.inv(shifted) @ system.B + system.D).squeeze()


@pytest.mark.parametrize(("method", "alpha"), METHODS)
def test_the_matrices_and_labels_are_python_controls(plant, method, alpha):
    plant = ct.ss(plant, name="plant")
    plant.D *= method != "impulse"
    system, bundle = vl.c2d(plant, 0.3, method=method.upper(), alpha=alpha)
    expected = ct.c2d(plant, 0.3, method, alpha)
    for name in "ABCD":
        assert_allclose(getattr(system, name), getattr(expected, name), atol=1e-14)
    assert (system.name, system.dt, system.state_labels) == (expected.name, 0.3, ["pos", "vel"])
    assert_allclose(vl.to_scipy(bundle).C, expected.C, atol=1e-14)


@pytest.mark.parametrize(("method", "alpha"), METHODS)
def test_coefficients_and_roots_give_scipys_transfer_function(method, alpha):
    num, den = [2, 1], [1, 3, 7, 5]
    numd, dend, _ = signal.cont2discrete((num, den), 0.3, method, alpha)
    expected = np.polyval(numd[0], POINTS) / np.polyval(dend, POINTS)
    for plant in ((num, den), signal.tf2zpk(num, den)):
        assert_allclose(
            response(vl.c2d(plant, 0.3, method=method, alpha=alpha)[0]), expected, 1e-11
        )


@pytest.mark.parametrize(("method", "alpha"), METHODS)
def test_a_batch_is_scipys_item_by_item(method, alpha):
    rng = np.random.default_rng(3)
    A, B, C = (rng.normal(size=shape) for shape in ((3, 3, 3), (2, 3, 2), (1, 3)))
    model = xr.Dataset(
        {
            "A": (("a", "state", "state2"), A),
            "B": (("b", "state", "input"), B),
            "C": (("output", "state"), C),
        }
    )
    steps = [0, 0.1, 0.4]
    sweep = vl.c2d_batch(model, steps, method=method, alpha=alpha)
    assert sweep.Ad.dims == ("a", "dt", "state", "state2")
    for i, j, k in np.ndindex(3, 2, 3):
        expected = signal.cont2discrete((A[i], B[j], C, np.zeros((1, 2))), steps[k], method, alpha)
        for name, matrix in zip(("Ad", "Bd", "Cd", "Dd"), expected, strict=False):
            assert_allclose(sweep.isel(a=i, b=j, dt=k)[name], matrix, atol=1e-13)


@pytest.mark.parametrize(("method", "alpha"), [("tustin", None), ("gbt", 0.5), ("bilinear", 0.5)])
def test_prewarping_keeps_the_response_at_its_frequency(plant, method, alpha):
    system, bundle = vl.c2d(plant, 0.3, method=method, alpha=alpha, prewarp_frequency=7)
    assert_allclose(system(np.exp(2.1j)), plant(7j), rtol=1e-13)
    assert_allclose(system.B, ct.c2d(plant, 0.3, method, alpha, 7).B, rtol=1e-13)
    assert bundle.attrs["prewarp_frequency"] == 7


def test_prewarping_at_zero_is_plain_tustin_and_another_method_warns_of_it(plant):
    plain = vl.c2d_batch(plant, 0.3, method="tustin")
    xr.testing.assert_identical(
        vl.c2d_batch(plant, 0.3, method="tustin", prewarp_frequency=0), plain
    )
    with pytest.warns(UserWarning, match="prewarp_frequency ignored"):
        found = vl.c2d_batch(plant, 0.3, prewarp_frequency=1)
    xr.testing.assert_identical(found, vl.c2d_batch(plant, 0.3))


@pytest.mark.parametrize("method", ["tustin", "euler", "matched"])
def test_a_static_gain_stays(method):
    assert vl.c2d(([3], [2]), 0.1, method=method).system.D.item() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([1], [1, 1]),
        ([-3, 1], [1, 2, 5]),
        ([2, 1, 8], [1, 3, 2]),
        ([1, 2, 1], [1, 4, 6, 4, 1]),
        ([5, -2], [1, 1, -4, 3, 7]),
    ],
)
def test_matched_is_python_controls_in_any_coordinates(num, den):
    plant = ct.tf(num, den)
    expected = ct.c2d(plant, 0.3, "matched")(POINTS)
    A, B, C, D = signal.tf2ss(num, den)
    T = np.random.default_rng(1).normal(size=A.shape)
    mixed = (T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T), D)
    for form in (plant, signal.tf2zpk(num, den), (A.T, C.T, B.T, D), mixed):
        assert_allclose(response(vl.c2d(form, 0.3, method="Matched").system), expected, rtol=1e-10)


def test_matched_takes_no_rounding_for_a_zero():
    rng = np.random.default_rng(0)
    for _ in range(20):
        plant = ([], -(10 ** rng.uniform(-2, 1.5, 3)), 1)
        (A, B, C, D), T = signal.zpk2ss(*plant), np.linalg.qr(rng.normal(size=(3, 3)))[0]
        found = vl.c2d((T @ A @ T.T, T @ B, C @ T.T, D), 0.1, method="matched").system
        assert_allclose(response(found), response(vl.c2d(plant, 0.1, method="matched")[0]), 1e-6)


def test_matched_follows_the_asymptote_of_a_root_at_the_origin():
    def matched(num, den):
        return response(vl.c2d((num, den), 0.1, method="matched").system)

    z, pole = POINTS, np.exp(-0.1)
    assert_allclose(matched([1], [1, 0]), 0.1 / (z - 1), rtol=1e-12)
    assert_allclose(matched([1], [1, 0, 0]), 0.01 / (z - 1) ** 2, rtol=1e-12)
    assert_allclose(matched([1, 0], [1, 1]), (z - 1) / 0.1 * (1 - pole) / (z - pole), rtol=1e-12)
    assert_allclose(matched([-1e-6, 1], [1, 1]), (1 - pole) / (z - pole), rtol=1e-12)
    assert not matched([0], [1, 1]).any()


@pytest.mark.parametrize(
    "roots",
    [
        signal.butter(20, 3, analog=True, output="zpk"),
        signal.ellip(9, 1, 60, 3, analog=True, output="zpk"),
        signal.cheby2(4, 40, [2, 3], "bandpass", analog=True, output="zpk"),
    ],
)
def test_matched_maps_the_roots_of_a_high_order_filter(roots):
    z, p, k = roots
    system = vl.c2d(roots, 0.1, method="matched").system
    points = np.exp(0.1j * np.array([1e-7, 1, 2.5, 2.9]))
    shape = np.prod(points[:, None] - np.exp(0.1 * z), 1) / np.prod(
        points[:, None] - np.exp(0.1 * p), 1
    )
    expected = shape / abs(shape[0]) * abs(signal.freqs_zpk(z, p, k, [1e-6])[1])
    assert_allclose(response(system, points), expected, atol=1e-7)


def test_matched_does_not_keep_the_names_of_states_that_it_replaces():
    plant = ct.ss(-1, 1, 1, 0, states="heat", inputs="power", outputs="reading")
    system = vl.c2d(plant, 0.1, method="matched").system
    assert system.state_labels + system.input_labels == ["x[0]", "power"]


@pytest.mark.parametrize("function", [vl.c2d, vl.c2d_batch])
@pytest.mark.parametrize(
    ("plant", "options", "words"),
    [
        (([1], [1, -20]), {"method": "tustin"}, "pole at s = 20, .*singular"),
        (([1], np.poly([20, 20, -0.3])), {"method": "tustin"}, "singular"),
        (([1], [1, -1 / 0.03]), {"method": "gbt", "alpha": 0.3}, "singular"),
        (([1], [1, -10]), {"method": "backward_diff"}, "pole at s = 10, "),
        (([1], [1, -5 / np.tan(0.25)]), {"method": "tustin", "prewarp_frequency": 5}, "singular"),
        (([1], [1, 0, (20 * np.pi) ** 2]), {"method": "matched"}, "sampling frequency"),
        (([1, 0], [1, 1]), {"method": "impulse"}, "strictly proper"),
        (([[1], [2]], [1, 1]), {"method": "matched"}, "one input and one output"),
        *(
            ((-1, 1, 1, 0), options, words)
            for options, words in [
                ({"method": "tustin", "prewarp_frequency": np.pi / 0.1}, "Nyquist"),
                ({"method": "tustin", "prewarp_frequency": 70}, "Nyquist"),
                ({"method": "tustin", "prewarp_frequency": -1}, "prewarp_frequency: "),
                ({"method": "tustin", "prewarp_frequency": np.nan}, "prewarp_frequency: "),
                ({"method": "gbt"}, "alpha: .*from 0 to 1"),
                ({"method": "gbt", "alpha": 1.5}, "alpha: .*from 0 to 1"),
                ({"method": "gbt", "alpha": [0.1, 0.2]}, "alpha: expected one number"),
                ({"method": "tustin", "alpha": 0.2}, "alpha: .*'gbt'"),
                ({"alpha": 0.5}, "alpha: .*'gbt'"),
                ({"method": "euler", "Q": 1}, "with Q, .*Use method='zoh'"),
                ({"method": "matched", "Rd": 1}, "with Rd, .*Use method='zoh'"),
                ({"method": "impulse", "disturbance_indices": 1}, "disturbance_indices.*'zoh'"),
                ({"method": "tustin", "sqrt": True}, "sqrt.*'zoh'"),
                ({"method": "tustin", "sampling": "average"}, "average.*'zoh'"),
                ({"method": "tustin", "input_delay": 0.15}, "input_delay.*'zoh'"),
                ({"method": "euler", "output_delay": 0.15}, "output_delay.*'zoh'"),
            ]
        ),
    ],
)
def test_what_has_no_answer_is_refused(function, plant, options, words):
    with pytest.raises(ValueError, match=words):
        function(plant, 0.1, **options)


def test_what_needs_noise_or_a_held_input_refuses_these_methods(plant):
    sweep = vl.c2d_batch(plant, [0.1, 0.2], method="tustin")
    for call in (
        lambda: vl.c2d(plant, 0.1, method="tustin", noise_inputs=True),
        lambda: vl.kalmd(plant, 0.1, method="tustin"),
        lambda: vl.c2d_batch(vl.models.singer(1, 1), 0.1, method="tustin"),
        lambda: vl.simulate(sweep, along="dt"),
        lambda: vl.compose(sweep, "dt"),
    ):
        with pytest.raises(ValueError, match="method='zoh'"):
            call()


def test_matched_refuses_a_batch_no_step_and_an_overflow():
    with pytest.raises(ValueError, match="positive step"):
        vl.c2d_batch(([1], [1, 1]), 0, method="matched")
    with pytest.raises(ValueError, match="one system and one step"):
        vl.c2d_batch(([1], [1, 1]), [0.1, 0.2], method="matched")
    with pytest.raises(OverflowError):
        vl.c2d(([1], [1, -1]), 1000, method="matched")


def test_a_prewarp_in_hertz_is_refused(plant):
    hertz = pytest.importorskip("astropy.units").Hz
    with pytest.raises(ValueError, match="2π"):
        vl.c2d(plant, 0.1, method="tustin", prewarp_frequency=2 * hertz)


def test_a_pole_near_the_singular_one_is_warned_of():
    with pytest.warns(vl.AccuracyWarning):
        vl.c2d(([1], [1, -20 * (1 + 1e-12)]), 0.1, method="tustin")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("prewarp", "failed", "cause"), [(None, 0, "singular"), (5, 2, "Nyquist")])
def test_an_item_without_an_answer_can_become_nan(lazy, prewarp, failed, cause):
    steps, plant = xr.DataArray([0.1, 0.2, 0.9], dims="k"), (20, 1, 1, 0)
    if lazy:
        pytest.importorskip("dask")
    options = {"method": "tustin", "prewarp_frequency": prewarp}
    with pytest.warns(RuntimeWarning, match=cause):
        sweep = vl.c2d_batch(
            plant, steps.chunk(2) if lazy else steps, **options, on_error="nan"
        ).compute()
    for name in ("Ad", "Bd", "Cd", "Dd"):
        assert np.flatnonzero(sweep[name].isnull()).tolist() == [failed]
    xr.testing.assert_allclose(sweep.isel(k=1), vl.c2d_batch(plant, 0.2, **options))
