"""Models that magnify rounding come out right, with no warning."""

from functools import cache

import numpy as np
import pytest
from plants import companion, hard_filter, rotated_triangle
from reference import assert_step, exact, norm_error, scaled_error
from scipy import signal

import vanloan as vl

ONE = np.eye(1)


@cache
def case(family, seed):
    A, B, dt = family(np.random.default_rng(seed))
    return A, B, float(dt), exact(A, B, dt, B, ONE, bits=1200)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("family", [hard_filter, rotated_triangle])
def test_each_state_is_right_in_its_own_deviation(family, seed, engine):
    A, B, dt, expected = case(family, seed)
    assert scaled_error(vl.discretize(A, B, dt, L=B, Q=ONE, engine=engine), expected) < 1e-12


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("family", [hard_filter, rotated_triangle])
def test_every_path_of_the_kernel_takes_the_same_care(family, seed):
    pytest.importorskip("vanloan._kernel._compiled")
    A, B, dt, expected = case(family, seed)
    Ad, Bd, root = vl.discretize_sqrt(A, B, dt, L=B, Q=ONE)
    for step in (
        (Ad, Bd, root @ root.T),
        vl.Discretizer(A, B, L=B, Q=ONE)(dt),
        [part[0] for part in vl.discretize(A, B, np.full(32, dt), L=B, Q=ONE)],
        [part[0] for part in vl.discretize(np.stack([A] * 9), B, dt, L=B, Q=ONE)],
    ):
        assert scaled_error(step, expected) < 1e-12


def test_a_band_pass_of_order_20_at_a_long_step(engine):
    A, B = companion(signal.butter(10, [0.9, 1.1], "bandpass", analog=True)[1])
    assert_step(vl.discretize(A, B, 100, L=B, Q=1, engine=engine), exact(A, B, 100, B, ONE), 1e-12)


def test_a_transient_that_cancels(engine):
    A, B = np.array([[-2999.0, 3000], [-3000, 3001]]), np.eye(2)
    assert_step(vl.discretize(A, B, 1.0, Q=B, engine=engine), exact(A, B, 1.0, B, B), 1e-14)


def test_a_huge_entry_that_cancels_in_a_triangular_model(engine):
    A = np.array([[0, 3e4, -4.5e8], [0, 0, 3e4], [0, 0, 0]]) + np.diag([-1.1, -1.1000001, -1.1])
    one = np.eye(3)
    assert_step(vl.discretize(A, one, 1.0, Q=one, engine=engine), exact(A, one, 1.0, one, one))


def test_a_model_too_large_for_the_kernel_is_still_refined_by_it():
    pytest.importorskip("vanloan._kernel._compiled")
    small, one = np.array([[-2999.0, 3000], [-3000, 3001]]), np.eye(2)
    Ad = vl.discretize(np.kron(np.eye(65), small), None, 1.0).Ad
    assert norm_error(Ad[:2, :2], exact(small, one, 1.0, one, one)[0]) < 1e-14
