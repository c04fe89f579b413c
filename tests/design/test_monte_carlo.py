"""The noise model and the filter, against a finely simulated continuous plant."""

import control as ct
import numpy as np
import pytest
from continuous import assert_covariance, fine_paths
from scipy.stats import chi2

import vanloan as vl

pytestmark = pytest.mark.slow

A, L, C = np.array([[0, 1], [-4, -0.4]]), np.array([[0], [1.0]]), np.array([[1.0, 0]])
Q, R, DT = 0.5, 0.01, 0.5

# name: (C, the disturbance's column of D, N, sampling)
SENSORS = {
    "point": (C, 0, 0, "point"),
    "correlated": (C, 0, 0.05, "point"),
    "accelerometer": (A[1:], 1, 0, "point"),
    "averaging": (C, 0, 0, "average"),
    "all at once": (A[1:], 1, -0.05, "average"),
}


def experiment(name, steps, runs):
    sensor, through, N, sampling = SENSORS[name]
    plant = ct.ss(A, L, sensor, through)
    options = {"N": N or None, "disturbance_indices": 1, "sampling": sampling}
    system = A, np.hstack([L, 0 * L]), sensor, [[through, 1]]
    paths = fine_paths(
        system,
        [[Q, N], [N, R]],
        DT,
        steps,
        runs,
        np.random.default_rng(0),
        average=sampling == "average",
    )
    return vl.c2d_batch(plant, DT, Q=Q, R=R, **options), *paths


@pytest.mark.parametrize("name", SENSORS)
def test_the_noise_of_one_step_has_the_bundles_covariances(name):
    bundle, x, y = experiment(name, 1, 40_000)
    Nd = bundle.Nd.values if "Nd" in bundle else np.zeros((2, 1))
    joint = np.block([[bundle.Qd.values, Nd], [Nd.T, bundle.Rd_output.values]])
    assert_covariance(np.hstack([x[1], y[0]]), joint)


def consistent(bundle, x, y):
    """Return whether NEES before and after the last sample, and its NIS, are in 99.9% bounds."""
    gains = {name: gain.values for name, gain in vl.kalman_gains(bundle).items()}
    Ad, Cd, runs = bundle.Ad.values, bundle.Cd.values, x.shape[1]
    ahead = np.zeros_like(x[0])
    for sample in y:
        prior, innovation = ahead, sample - ahead @ Cd.T
        ahead = prior @ Ad.T + innovation @ gains["predictor_gain"].T
    verdicts = []
    for error, covariance in (
        (x[-2] - prior, gains["P_prior"]),
        (x[-2] - prior - innovation @ gains["filter_gain"].T, gains["P_posterior"]),
        (innovation, Cd @ gains["P_prior"] @ Cd.T + bundle.Rd_output.values),
    ):
        low, high = chi2.interval(0.999, runs * len(covariance))
        verdicts.append(low < np.sum(error @ np.linalg.inv(covariance) * error) < high)
    return verdicts


@pytest.mark.parametrize("name", SENSORS)
def test_the_filter_is_consistent(name):
    assert all(consistent(*experiment(name, 40, 3000)))


def test_the_same_test_rejects_the_shortcut_for_qd():
    bundle, x, y = experiment("point", 40, 3000)
    assert not all(consistent(bundle.assign(Qd=bundle.Qd.copy(data=L @ L.T * Q * DT)), x, y))


def test_the_same_test_rejects_a_filter_that_ignores_the_correlation():
    bundle, x, y = experiment("accelerometer", 40, 3000)
    assert not all(consistent(bundle.drop_vars("Nd"), x, y))
