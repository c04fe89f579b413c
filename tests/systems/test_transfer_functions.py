"""Transfer functions, in every form that is taken."""

import io

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from outcomes import assert_figures_are_typical, assert_warns_by_the_rule, near, outcome
from responses import assert_near, exact_ratio, exact_response, matrices, residue_step, stepped
from scipy import linalg, signal
from scipy.io import loadmat, savemat

import vanloan as vl
from vanloan._systems.reading import read_continuous

MAINS = 2 * np.pi * np.array([49, 51])
ANALOG = {  # with a step, and a number of samples
    "butterworth": (lambda: signal.butter(120, 1, analog=True, output="zpk"), 0.5, 400),
    "high-pass": (lambda: signal.butter(101, 30, "highpass", True, "zpk"), 0.01, 400),
    "mains": (lambda: signal.butter(10, MAINS, "bandpass", True, "zpk"), 1e-3, 3000),
    "band-pass": (lambda: signal.butter(50, MAINS, "bandpass", True, "zpk"), 3e-3, 3000),
    "wide band": (lambda: signal.butter(10, [1e-3, 1e3], "bandpass", True, "zpk"), 1, 3000),
    "elliptic": (lambda: signal.ellip(100, 0.5, 600, 1, analog=True, output="zpk"), 1, 400),
}


@pytest.mark.parametrize("name", ANALOG)
def test_an_analog_filter_of_high_order_keeps_its_step_response(name):
    design, dt, count = ANALOG[name]
    found = stepped(*matrices(vl.c2d(signal.ZerosPolesGain(*design()), dt).system), count)
    samples = np.arange(0, count, count // 15 + 1)
    assert_near(found[samples], residue_step(*design(), dt * samples), 1e-9)


def test_d2c_of_a_digital_band_pass_keeps_its_poles():
    z, p, k = signal.butter(5, [1, 2], "bandpass", fs=200, output="zpk")
    found = linalg.eigvals(vl.d2c(signal.ZerosPolesGain(z, p, k, dt=0.005)).system.A)
    assert_allclose(np.sort(found.imag), np.sort(200 * np.log(p).imag), 1e-9)
    assert_allclose(np.sort(found.real), np.sort(200 * np.log(p).real), 1e-9)


@pytest.mark.parametrize("make", [ct.tf, signal.lti, lambda *parts: parts])
@pytest.mark.parametrize("num", [[3, 1], [0.3, 2, 5, 7], [1, 1]])
def test_coefficients_get_the_states_of_tf2ss(make, num):
    den = [3, 9, 7, 1]
    wanted = signal.cont2discrete(signal.tf2ss(num, den), 0.2)[:4]
    for ours, theirs in zip(matrices(vl.c2d(make(num, den), 0.2).system), wanted, strict=True):
        assert_allclose(ours, theirs, 1e-13)


@pytest.mark.parametrize("make", [ct.tf, lambda *parts: parts])
def test_a_small_numerator_keeps_its_zero(make):
    t = 0.1 * np.arange(50)
    found = stepped(*matrices(vl.c2d(make([2e-16, 1e-16], [1, 3, 2]), 0.1).system), 50)
    assert_near(found, 1e-16 * (0.5 + np.exp(-t) - 1.5 * np.exp(-2 * t)), 1e-13)


def test_lags_of_hours_keep_their_gain():
    lags = ct.zpk([], [-1 / 3600] * 5, 3600.0**-5)
    assert_allclose(vl.c2d(lags, 600).system.dcgain(), 1, 1e-11)
    assert_allclose(
        vl.c2d(ct.tf([lags.num[0] * 2], [lags.den[0] * 2]), 600).system.dcgain(), 1, 1e-11
    )


@pytest.mark.parametrize(
    "gain", [ct.tf(6, 2), signal.lti(6, 2), signal.lti([], [], 3), (6, [0, 2]), ([], [], 3)]
)
def test_a_static_gain_has_no_state(gain):
    system = vl.c2d(gain, 0.1).system
    assert (system.A.shape, system.D.item()) == ((0, 0), 3)


def test_a_static_matrix_and_a_discrete_gain_have_no_state():
    system = vl.c2d(ct.tf([[[1], [0]], [[3], [4]]], [[[2], [1]], [[1], [8]]]), 1).system
    assert system.nstates == 0
    assert_array_equal(system.D, [[0.5, 0], [3, 0.5]])
    assert vl.d2c(signal.dlti(1, 1, dt=1)).system.A.shape == (0, 0)


def column():
    """Wood and Berry's distillation column, without its delays."""
    gain, lag = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
    names = {"inputs": ["reflux", "steam"], "outputs": ["top", "bottom"], "name": "column"}
    return gain, lag, ct.tf(gain[..., None].tolist(), [[[t, 1] for t in r] for r in lag], **names)


def test_a_matrix_keeps_its_response_its_labels_and_its_name():
    gain, lag, plant = column()
    system = vl.c2d(plant, 1).system
    pole, z = np.exp(-1 / lag), np.exp(0.3j)
    assert_allclose(system(z), gain * (1 - pole) / (z - pole), 1e-13)
    assert (system.input_labels, system.output_labels) == (plant.input_labels, plant.output_labels)
    assert system.name == "column$sampled"


def test_d2c_of_a_discrete_matrix_gives_the_continuous_one():
    gain, lag, plant = column()
    pole = np.exp(-1 / lag)
    sampled = ct.tf(
        (gain * (1 - pole))[..., None].tolist(), [[[1, -p] for p in r] for r in pole], 1
    )
    assert_allclose(vl.d2c(sampled).system(0.1j), plant(0.1j), 1e-12)


@pytest.mark.parametrize("siso", [False, True])
def test_the_result_is_the_same_with_slycot_and_without(monkeypatch, siso):
    plant = ct.zpk([], [-1 / 3600] * 5, 3600.0**-5) if siso else column()[2]
    as_installed = vl.c2d(plant, 600).bundle
    for installed in (False, True):  # python-control imports slycot if it is told it can
        monkeypatch.setattr(ct.statesp, "slycot_check", lambda installed=installed: installed)
        assert vl.c2d(plant, 600).bundle.identical(as_installed)


def test_a_disturbance_that_shares_an_integrator_gives_the_filter_of_the_physical_model():
    A, B = [[0, 1, 0], [0, -0.1, 1], [0, 0, -0.7]], [[0, 0], [2, 0], [0, 1]]
    physical = ct.ss(A, B, [[1, 0, 0], [0, 1, 0]], 0)
    lags = np.convolve([1, 0.1], [1, 0.7])
    transfer = ct.tf([[[2], [1]], [[2], [1]]], [[[1, 0.1, 0], [*lags, 0]], [[1, 0.1], lags]])
    noise = {"Q": 0.3, "Rd": 0.01, "disturbance_indices": 1}
    ours, theirs = (vl.c2d(plant, 0.1, **noise).bundle for plant in (transfer, physical))
    assert ours.sizes["state"] == 3
    on_outputs = [b.Cd.values @ vl.kalman_gains(b).filter_gain.values for b in (ours, theirs)]
    assert_allclose(*on_outputs, 1e-9)


def test_float32_coefficients_are_taken_at_their_value_and_still_share_poles():
    num, den = np.float32([0.1, 0.7]), np.float32([3, 0.9, 0.2])
    assert vl.c2d((num, den), 1).bundle.identical(vl.c2d((num.tolist(), den.tolist()), 1).bundle)
    dens = [np.float32(np.poly([0.3, other])) for other in (-1.1, -2.3)]
    plant = ct.tf([[np.float32([1])] * 2], [dens])
    if plant.den[0][0].dtype == np.float32:  # some versions of python-control widen them
        assert vl.c2d(plant, 0.1).system.nstates == 3


def from_a_file(*parts):
    file = io.BytesIO()
    savemat(file, {f"part{i}": part for i, part in enumerate(parts)})
    file.seek(0)
    return tuple(value for name, value in loadmat(file).items() if name.startswith("part"))


ROOTS = [-1 + 2j, -1 - 2j, -3]


@pytest.mark.parametrize(
    "system",
    [
        ([2, 6, 4], [1, 5, 11, 15]),
        ([0, 2, 6, 4], [1, 5, 11, 15]),
        [[0, 0, 2, 6, 4], [1, 5, 11, 15]],
        (np.poly1d([2, 6, 4]), np.poly1d([1, 5, 11, 15])),
        (np.array([2, 6, 4], complex), np.array([1, 5, 11, 15], np.uint8)),
        ([-1, -2], ROOTS, 2),
        ((-1, -2), np.array(ROOTS, object), 2),
        ([-1, -2], np.complex64(ROOTS), np.float32(2)),
        from_a_file([2, 6, 4], [1, 5, 11, 15]),
        from_a_file(np.c_[[2, 6, 4]], np.c_[[1, 5, 11, 15]]),
        from_a_file([-1, -2], ROOTS, 2),
        from_a_file(np.c_[[-1, -2]], np.c_[ROOTS], 2),
    ],
)
def test_the_short_tuples_of_cont2discrete_alone_and_in_collections(system):
    wanted = residue_step([-1, -2], ROOTS, 2, 0.2 * np.arange(20))
    bundles = [vl.c2d(system, 0.2).bundle, vl.c2d_batch(system, 0.2)]
    for several in [{"a": system}] + [[system] * count for count in range(1, 6)]:
        sweep = vl.c2d_batch(several, 0.2)
        assert sweep.sizes["system"] == len(several)
        bundles.append(sweep.isel(system=-1))
    for bundle in bundles:
        assert_near(stepped(*matrices(vl.to_scipy(bundle)), 20), wanted, 1e-13)


@pytest.mark.parametrize("system", [from_a_file([], -2, 3), from_a_file(3, [1, 2]), (3, (1, 2))])
def test_scalars_and_empty_matrices_are_parts_of_a_tuple(system):
    found = stepped(*matrices(vl.c2d(system, 1).system), 5)
    assert_near(found, -1.5 * np.expm1(-2.0 * np.arange(5)), 1e-14)


@pytest.mark.parametrize(
    "system",
    [
        ([[1, 4], [2, 10]], [1, 5, 11, 15]),
        ([[0, 1, 4], [2, 10]], [1, 5, 11, 15]),
        signal.lti([[1, 4], [2, 10]], [1, 5, 11, 15]),
        ([[-4], [-5]], ROOTS, [1, 2]),
        signal.ZerosPolesGain([[-4], [-5]], ROOTS, [1, 2]),
    ],
)
def test_rows_of_numerators_or_of_zeros_are_outputs_that_share_the_states(system):
    found = vl.to_scipy(vl.c2d_batch(system, 0.2))
    assert len(found.A) == 3
    wanted = [residue_step([z], ROOTS, k, 0.2 * np.arange(20)) for z, k in ((-4, 1), (-5, 2))]
    assert_near(stepped(*matrices(found), 20), np.transpose(wanted), 1e-13)


def test_four_transfer_functions_are_told_from_four_matrices():
    leads = [([1, zero], [1, 5]) for zero in range(4)]
    assert vl.c2d_batch(leads, 0.1).Ad.shape == (4, 1, 1)
    assert vl.c2d_batch([list(lead) for lead in leads], 0.1).Ad.shape == (2, 2)


@pytest.mark.parametrize("make", [ct.tf, signal.lti, lambda *parts: parts])
def test_a_stack_may_pass_through_a_lower_order(make):
    systems = [make([2], [1]), make([1], [1, 1]), make([1, 1], [1, 5, 6])]
    sweep = vl.c2d_batch(systems, 0.1)
    for i, system in enumerate(systems):
        found = vl.to_scipy(sweep.isel(system=i))
        wanted = stepped(*matrices(vl.c2d(system, 0.1).system), 9)
        assert_allclose(stepped(*matrices(found), 9), wanted, 1e-14)
        assert abs(linalg.eigvals(found.A)).max() < 1


def test_a_gain_stacks_with_a_state_space_system():
    sweep = vl.c2d_batch([signal.lti(2, 1), (-1, 1, 1, 0)], 0.1)
    assert_array_equal(sweep.Dd.values.ravel(), [2, 0])


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (([1, 0, 0], [1, 1]), "proper.*2 zeros and 1 pole"),
        (([1, 2], [1], 1), "proper"),
        (ct.tf([[[1], [1, 0]]], [[[1, 1], [1]]]), r"\[0, 1\]: .*proper"),
        (([1], [0, 0]), "denominator that is not zero"),
        (([1], []), "denominator that is not zero"),
        (([], [1, 1]), r"num=\[1\]"),
        (([np.nan], [1, 1]), "num: .*finite"),
        ((1, np.ma.masked_equal([1, -999], -999)), "den: .*masked"),
        (([], np.ma.masked_equal([-1, 9j], 9j), 1), "p: .*masked"),
        (([], [-1], np.inf), "k: .*finite"),
        (([1j], [1, 1]), "num: .*complex"),
        (([], [-1], 1j), "k: .*complex"),
        (([], [-1 + 1j, -1 - 1.001j], 1), r"p: .*no partner for -1\+1j"),
        (signal.ZerosPolesGain([1j], [-1], 1), "z: .*no partner"),
        ((["a"], [1, 1]), "num: .*text"),
        ((None, [1, 1]), "num: .*NoneType"),
        ((np.eye(2), np.eye(2)), r"den: .*\(A, B, C, D\)"),
        (([], [-1], [1, 2]), "one gain"),
        (([1], [1e-300, 1e300]), "float64"),
        (([], [-1e200] * 4, 1), "float64"),
    ],
)
def test_what_is_no_real_and_proper_transfer_function(system, words):
    with pytest.raises((TypeError, ValueError), match=f"^sys.*{words}"):
        vl.c2d(system, 1)


def test_coefficients_that_one_rounding_changes_give_a_warning_and_then_a_refusal():
    words, points = "frequency response.*zeros and poles", 1j * np.linspace(*MAINS, 9)

    def band_pass(order, leading):  # dividing by the leading coefficient rounds the others
        num, den = signal.butter(order, MAINS, "bandpass", True)
        den = leading * den

        def error_of(plant):
            parts = [plant.matrices[name].values for name in "ABCD"]
            found = np.array([exact_response(*parts, point).item() for point in points])
            return np.abs(found / [exact_ratio(num, den, point) for point in points] - 1).max()

        return outcome(lambda: read_continuous("sys", (num, den)), error_of, refusal=words)

    groups = [[band_pass(order, leading) for leading in near(0.7)] for order in (4, 7, 8, 9, 13)]
    assert_warns_by_the_rule(groups, words)
    assert_figures_are_typical(groups)
    assert all(one.refused or one.error < 0.1 for group in groups for one in group)
    assert any(one.refused for one in groups[-1])


def test_rounding_next_to_discrete_integrators_is_no_inaccuracy():
    den = 3 * np.poly([1, 1, 0.9])
    assert_allclose(vl.d2d(ct.tf([1, 2, 3, 4], den, 1), 1).system(2), 26 / np.polyval(den, 2), 1e-9)


def test_roots_in_hertz_are_not_taken_for_radians_per_second():
    hertz = pytest.importorskip("pint").Quantity(-50.0, "kHz")
    for poles in ([hertz], hertz * np.ones(2)):
        with pytest.raises(ValueError, match="p: expected roots in radians"):
            vl.c2d(([], poles, 1), 1e-6)
