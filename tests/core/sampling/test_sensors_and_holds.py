"""Correlated noise, averaging sensors and the first-order hold, against quadrature and ODEs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plants import MOTOR
from reference import exact, norm_error
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm

import vanloan as vl

DT = 0.7
Q, R, M, N = (
    np.array([[2.0]]),
    np.diag([1.0, 3]),
    np.array([[1, 0.5], [0, 2]]),
    np.array([[0.5, -0.8]]),
)


def integral(function, end=DT):
    return quad_vec(function, 0, end, epsrel=1e-12)[0]


@pytest.mark.parametrize("sampling", ["point", "average"])
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("disturbance", [0, 1])
def test_a_sensor_equals_the_integrals_that_define_it(plant, sampling, correlated, disturbance):
    A, C = plant.A, plant.C
    L, H, B, D = (X[:, [k]] for k in (disturbance, 1 - disturbance) for X in (plant.B, plant.D))
    average = sampling == "average"
    options = {"N": N if correlated else None, "disturbance_indices": [disturbance]}
    bundle = vl.c2d(plant, DT, Q=Q, M=M, R=R, sampling=sampling, **options).bundle

    def held(s):
        return expm(np.block([[A, np.eye(2)], [np.zeros((2, 4))]]) * s)[:2, 2:]

    def spread(s):
        """The covariance that noise adds to x and to the sample, s before the step ends."""
        effect = np.block(
            [[expm(A * s) @ L, 0 * M], [(average * C @ held(s) @ L + H) / DT, M / DT]]
        )
        return effect @ np.block([[Q, correlated * N], [correlated * N.T, R]]) @ effect.T

    joint = integral(spread)
    assert_allclose(bundle.Qd, joint[:2, :2], 1e-11)
    assert_allclose(bundle.Rd_output, joint[2:, 2:], 1e-11)
    assert np.array_equal(bundle.Rd_output, bundle.Rd_output.values.T)
    assert ("Nd" in bundle) == joint[:2, 2:].any()
    assert_allclose(bundle.get("Nd", 0), joint[:2, 2:], 1e-11)
    assert_allclose(bundle.Cd, C @ held(DT) / DT if average else C, 1e-12)
    assert_allclose(bundle.Dd, D + average * C @ integral(held) @ B / DT, 1e-11)
    assert bundle.attrs["sampling"] == sampling


def test_noise_per_sample_adds_to_what_feeds_through(plant):
    bundle = vl.c2d(plant, 0.5, Q=2, Rd=[1, 3], disturbance_indices=["force"]).bundle
    assert_allclose(bundle.Rd_output, np.diag([1, 3 + 2 * 0.75**2 / 0.5]), 1e-15)


def test_averaged_process_noise_reaches_an_otherwise_perfect_sensor():
    bundle = vl.c2d_batch(vl.models.integrator_chain(1, q=6), [0, 2], sampling="average")
    assert_allclose(bundle.Rd_output.values.ravel(), [0, 6 * 2 / 3], 1e-15)
    assert_allclose(bundle.Nd.values.ravel(), [0, 6 * 2 / 2], 1e-15)
    assert_allclose(bundle.Cd, 1, 1e-15)
    assert "Rd" not in bundle


def test_a_first_order_hold_follows_a_piecewise_linear_input(plant):
    dt = np.array([0.3, 0.05, 0.6, 0.2])
    time, u = np.r_[0, np.cumsum(dt)], np.random.default_rng(0).normal(size=(5, 2))
    path = vl.simulate(vl.c2d_batch(plant, dt, method="foh"), u, along="dt", x0=[1, -1]).isel(run=0)

    def rate(t, x):
        return plant.A @ x + plant.B @ [np.interp(t, time, column) for column in u.T]

    x = solve_ivp(rate, (0, time[-1]), [1, -1], t_eval=time, rtol=1e-12, atol=1e-12).y.T
    assert_allclose(path.x, x, 1e-8)
    assert_allclose(path.y, x @ plant.C.T + u @ plant.D.T, 1e-8)


def test_a_first_order_hold_is_right_on_a_stiff_model_and_leaves_qd_alone():
    bundle = vl.c2d((-1e9, 1, 1, 0), 1, Q=1, method="foh").bundle
    assert_allclose([bundle.Bd, bundle.hold_offset], [[[1e-18]], [[1e-9 - 1e-18]]], 1e-14)
    A, B = MOTOR
    bundle = vl.c2d((A, B, None, None), 0.5, L=B, Q=1, method="foh", sqrt=True).bundle
    Qd, S = exact(A, B, 0.5, B, [[1]])[2], bundle.Qd_sqrt.values
    assert max(norm_error(bundle.Qd, Qd), norm_error(S @ S.T, Qd)) < 1e-13


def test_the_factor_of_a_singular_qd():
    S = vl.discretize_sqrt(-np.eye(3), None, [0, 1e3], L=[0, 2, 1], Q=2).Qd_sqrt
    assert not S[0].any()
    assert_allclose(S[1] @ S[1].T, np.outer([0, 2, 1], [0, 2, 1]), 1e-14)
    assert np.array_equal(S[1], np.tril(S[1]))
