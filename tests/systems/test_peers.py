"""Our results run unchanged in other libraries."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import vanloan as vl

PLANT = ct.ss([[0, 1], [-4, -0.4]], [[0], [1]], [[1, 0]], 0)
SYSTEM, BUNDLE = vl.c2d(PLANT, 0.1, L=[0, 1], Q=0.5, R=1e-4, noise_inputs=True)
QD, RD, GAINS = BUNDLE.Qd.values, BUNDLE.Rd_output.values, vl.kalman_gains(BUNDLE)
U = np.sin(np.arange(200))
Y = vl.simulate(BUNDLE, U, rng=0).y.values.ravel()
ESTIMATES = ct.forced_response(vl.kalmd(PLANT, 0.1, L=[0, 1], Q=0.5, R=1e-4).system, U=[U, Y])


def test_dlqe():
    gain, P, _ = ct.dlqe(SYSTEM.A, np.eye(2), SYSTEM.C, QD, RD)
    assert_allclose(gain, GAINS.predictor_gain, 1e-10)
    assert_allclose(P, GAINS.P_prior, 1e-10)


def test_create_estimator_iosystem():
    P = GAINS.P_prior.values
    theirs = ct.create_estimator_iosystem(SYSTEM, QD, RD, P0=P, disturbance_indices=2)
    response = ct.input_output_response(theirs, 0.1 * np.arange(200), [Y, U], [0, 0, *P.ravel()])
    assert_allclose(response.outputs, ESTIMATES.states, 1e-8, 1e-12)


def test_forced_response_and_dlsim():
    inputs = np.random.default_rng(0).normal(size=(30, 3))
    ours = signal.dlsim(vl.to_scipy(BUNDLE, noise_inputs=True), inputs)[1]
    assert_allclose(ours.T, ct.forced_response(SYSTEM, U=inputs.T).outputs, 1e-12)


@pytest.mark.filterwarnings("ignore:::filterpy", "ignore:invalid escape sequence")
def test_filterpys_kalman_filter():
    kalman = pytest.importorskip("filterpy.kalman").KalmanFilter(2, 1, 1)
    kalman.F, kalman.B, kalman.H = (BUNDLE[name].values for name in ("Ad", "Bd", "Cd"))
    kalman.Q, kalman.R = QD, RD
    for u, y in zip(U, Y, strict=True):
        kalman.update(y)
        kalman.predict(np.array([[u]]))
    assert_allclose(kalman.K, GAINS.filter_gain, 1e-10)
    assert_allclose(kalman.x_post.ravel(), ESTIMATES.outputs[:, -1], 1e-9)


@pytest.mark.filterwarnings("ignore:::filterpy", "ignore:invalid escape sequence")
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("axes", [1, 3])
def test_chains_equal_filterpys_continuous_white_noise(order, axes):
    theirs = pytest.importorskip("filterpy.common").Q_continuous_white_noise(order, 0.3, 1.7, axes)
    assert_allclose(
        vl.c2d_batch(vl.models.integrator_chain(order, 1.7, axes=axes), 0.3).Qd, theirs, 1e-14
    )
