"""Realizations match their transfer functions, with no more states than those need."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from responses import assert_near, exact_ratio, exact_response, stepped
from scipy import linalg, signal

from vanloan._core import realization
from vanloan._core.tolerances import EPSILON

s, z = ct.tf("s"), ct.tf([1, 0], 1, 1)


def from_roots(zeros, poles, gains, discrete=False):
    zeros = [realization.conjugate_pairs(np.array(own))[0] for own in zeros]
    poles = realization.conjugate_pairs(np.array(poles))[0]
    return realization.realize_roots(zeros, poles, np.array(gains, float), discrete)


def product(zeros, poles, gain, point):
    return gain * np.exp(np.log(point - np.array(zeros)).sum() - np.log(point - poles).sum())


DIGITAL = {
    "butterworth": lambda: signal.butter(200, 0.3, output="zpk"),
    "high-pass": lambda: signal.butter(101, 0.05, "highpass", output="zpk"),
    "band-pass": lambda: signal.butter(60, [0.2, 0.3], "bandpass", output="zpk"),
    "elliptic": lambda: signal.ellip(100, 0.5, 600, 0.3, output="zpk"),
    "band-stop": lambda: signal.cheby2(50, 80, [0.1, 0.4], "bandstop", output="zpk"),
}


@pytest.mark.parametrize("name", DIGITAL)
def test_a_digital_filter_of_high_order_simulates_to_its_exact_step_response(name):
    flint = pytest.importorskip("flint")
    zeros, poles, gain = DIGITAL[name]()
    with flint.ctx.workprec(3000):  # the power series in 1/z, as a quotient of polynomials
        num, den = (flint.acb_poly.from_roots(list(map(complex, r))) for r in (zeros, poles))
        quotient = (num * flint.acb_poly([0] * 599 + [gain])) // den
        wanted = np.cumsum([float(term.real) for term in quotient.coeffs()[::-1]])
    found = from_roots([zeros], poles, [gain], discrete=True)
    assert len(found.A) == len(poles)
    assert_near(stepped(*found[:4], 600), wanted, 1e-10)


@pytest.mark.parametrize("seed", range(25))
def test_any_mixture_of_real_and_complex_roots_is_paired(seed):
    rng = np.random.default_rng(seed)

    def roots(count):
        upper = rng.normal(size=(rng.integers(count // 2 + 1), 2)) @ [1, 1j]
        return np.r_[upper, upper.conj(), rng.integers(-3, 2, count - 2 * len(upper))]

    order = rng.integers(1, 9)
    poles, count = roots(order), max(order - seed % 3, 0)
    for zeros in ([roots(count)], [roots(count), roots(count)]):
        found = from_roots(zeros, poles, [3, -2][: len(zeros)])
        assert len(found.A) == order
        wanted = [product(own, poles, k, 0.3 + 2j) for own, k in zip(zeros, [3, -2], strict=False)]
        assert_allclose(exact_response(*found[:4], 0.3 + 2j)[:, 0], wanted, 1e-12)


def test_a_nearly_real_pair_of_poles_loses_no_digits():
    poles = np.array([-1 + 1e-9j, -1 - 1e-9j])
    found = from_roots([[-3]], poles, [1])
    assert_allclose(exact_response(*found[:4], 1j), (1j + 3) / (1j + 1) ** 2, 1e-15)


def test_outputs_that_one_chain_cannot_serve_are_still_right():
    zeros, poles, gain = signal.cheby2(50, 80, [0.1, 0.4], "bandstop", True, "zpk")
    found = from_roots([zeros, 0.9 * zeros], poles, [gain, gain])
    wanted = [product(own, poles, gain, 0.05j) for own in (zeros, 0.9 * zeros)]
    assert_allclose(exact_response(*found[:4], 0.05j)[:, 0], wanted, 1e-12)


HOURS = 1 / (s**2 * (3600 * s + 1) ** 3)
FILTER = ct.tf(*signal.butter(20, 1, analog=True))
ORBIT = s**2 + 1.1e-3**2
MATRICES = {  # with the McMillan degree
    "a disturbance with the plant's poles": ([[1 / (s * (s + 1)), 2 / (s * (s + 1))]], 2),
    "some factors shared": (
        [[1 / (s * (s + 0.1) * (s + 0.3)), 2 / (s * (s + 0.1) * (s + 0.7))]],
        4,
    ),
    "one integrator": ([[1 / s, 2 / s], [3 / s, 6 / s]], 1),
    "two integrators, barely": ([[1 / s, 2 / s], [3 / s, 6.00000001 / s]], 2),
    "Kailath's": (
        [
            [s / ((s + 1) ** 2 * (s + 2) ** 2), s / (s + 2) ** 2],
            [-s / (s + 2) ** 2, -s / (s + 2) ** 2],
        ],
        5,
    ),
    "feedthrough": (
        [
            [(4 * s - 10) / (2 * s + 1), 3 / (s + 2)],
            [1 / ((2 * s + 1) * (s + 2)), (s + 1) / (s + 2) ** 2],
        ],
        3,
    ),
    "hours": ([[HOURS], [1 / (s * (3600 * s + 1) ** 2 * (7200 * s + 1))]], 6),
    "hours and seconds": (
        [
            [HOURS, 2 * HOURS / (1800 * s + 1)],
            [HOURS / (s + 1), 2 * HOURS / ((1800 * s + 1) * (s + 1))],
        ],
        7,
    ),
    "an orbit": (
        [
            [1 / ORBIT, 2.2e-3 / (s * ORBIT)],
            [-2.2e-3 / (s * ORBIT), (s**2 - 3 * 1.1e-3**2) / (s**2 * ORBIT)],
        ],
        4,
    ),
    "a repeated pair": (
        [[1 / (s**2 + 0.3) ** 2, s / (s**2 + 0.3)], [1 / ((s**2 + 0.3) * (s + 0.1)), 0 * s]],
        5,
    ),
    "close multiple poles": ([[1 / ((s + 1) ** 3 * (s + 1.01) ** 2), 1 / (s + 1) ** 3]], 5),
    "poles around a double one": ([[1 / ((s + 2) ** 2 * (s + 1) * (s + 3)), 1 / (s + 3)]], 4),
    "a weak integrator": ([[(s + 1e-6) / (s * (s + 1e9)), 0 * s], [0 * s, 1 / (s + 1e9)]], 3),
    "a cancelled integrator": ([[s / (s * (s + 1)), 1 / (s + 2)]], 2),
    "a static column": ([[1 / s, 0 * s + 2], [3 / s, 0 * s]], 1),
    "a shared filter": ([[FILTER / s, 2 * FILTER / s], [3 * FILTER / s, 6 * FILTER / s]], 21),
    "discrete": (
        [
            [1 / ((z - 1) ** 2 * (z - 0.9)), 1 / ((z - 1) * z**3)],
            [z / ((z - 1) * (z - 0.99)), 0.3 / ((z - 1) * (z - 0.9))],
        ],
        9,
    ),
}


def assert_realizes(nums, dens, discrete, degree, points, tolerance):
    found = realization.realize_matrix(nums, dens, discrete, EPSILON)
    assert len(found.A) == degree
    for point in points:
        wanted = [
            [exact_ratio(*entry, point) for entry in zip(*rows, strict=True)]
            for rows in zip(nums, dens, strict=True)
        ]
        sizes = np.abs(wanted)  # an entry that is zero takes the size of its row and its column
        sizes = np.where(sizes, sizes, np.minimum.outer(sizes.max(axis=1), sizes.max(axis=0)))
        assert (abs(exact_response(*found[:4], point) - wanted) <= tolerance * sizes).all()


@pytest.mark.parametrize("units", [0, 9], ids=["as typed", "in wild units"])
@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_has_as_many_states_as_its_mcmillan_degree(name, units):
    rows, degree = MATRICES[name]
    nums = [
        [g.num[0][0] * 10.0 ** (units * (i - 2 * j)) for j, g in enumerate(row)]
        for i, row in enumerate(rows)
    ]
    dens = [[1.0 * g.den[0][0] for g in row] for row in rows]
    points = [1e-4 + 3e-4j, 1e-3 + 1e-2j] if "hours" in name else [0.2 + 0.01j, 0.1 + 0.9j]
    assert_realizes(nums, dens, name == "discrete", degree, points, 1e-9)


@pytest.mark.parametrize("kind", ["integrator", "unseen integrator", "slow", "discrete"])
@pytest.mark.parametrize("seed", range(3))
def test_a_matrix_that_came_from_state_space_gets_its_order_back(kind, seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(6, 6)) - np.eye(6), rng.normal(size=(6, 3)), rng.normal(size=(2, 6))
    A[:, 0] = 0
    if kind == "unseen integrator":
        C[1, 0] = 0
    rate = 1e-4 if kind == "slow" else 1
    A = linalg.expm(A / 2) if kind == "discrete" else rate * A
    columns = [signal.ss2tf(A, rate * B, C, np.zeros((2, 3)), j) for j in range(3)]
    nums = [[num[i] for num, _ in columns] for i in range(2)]
    dens = [[den for _, den in columns]] * 2
    assert_realizes(nums, dens, kind == "discrete", 6, [rate * (0.3 + 1j)], 1e-8)


@pytest.mark.parametrize("damping", [1e-3, 0.7, 1e4])
@pytest.mark.parametrize("rate", [3e-7, 1.3, 7e8])
def test_a_damped_pair_is_realized_to_rounding(damping, rate):
    num, den = np.array([0, 0.3, 0.7]), 3 * np.array([1, 2.1 * damping * rate, rate**2])
    found = realization.realize_coefficients(num[None], den, False)
    wanted = exact_ratio(num, den, 1j * rate)
    assert_allclose(exact_response(*found[:4], 1j * rate).item(), wanted, 1e-12)


def test_poles_that_the_coefficients_do_not_determine_are_not_joined_wrongly():
    den = signal.butter(24, 1, analog=True)[1]
    dens = [np.r_[den, 0], np.convolve(den, [1, 3, 0])]
    found = realization.realize_matrix([[np.ones(1)] * 2], [dens], False, EPSILON)
    assert np.count_nonzero(abs(linalg.eigvals(found.A)) < 1e-6) == 1
    wanted = [exact_ratio([1], own, 0.1 + 0.8j) for own in dens]
    assert_allclose(exact_response(*found[:4], 0.1 + 0.8j)[0], wanted, 1e-6)
