"""Every path through the core, against ball arithmetic."""

from functools import cache

import numpy as np
import pytest
from plants import MODELS, MOTOR, dense, flexible_beam
from reference import assert_step, exact, norm_error, variance_error

import vanloan as vl


def item(step, index):
    return [matrix[index] for matrix in step]


def among_steps(low, count):
    def path(A, B, dt, L, Q, engine):
        steps = dt * np.random.default_rng(0).uniform(low, 1, count if len(A) < 10 else count // 10)
        steps[3] = dt
        return item(vl.discretize(A, B, steps, L=L, Q=Q, engine=engine), 3)

    return path


def among_models(A, B, dt, L, Q, engine):
    scales = np.r_[np.ones(9), np.geomspace(1e-5, 1, 11)]
    return item(vl.discretize(A * scales[:, None, None], B, dt, L=L, Q=Q, engine=engine), 3)


def among_noises(A, B, dt, L, Q, engine):
    levels = np.geomspace(1, 1e9, 100)[:, None, None]
    return item(vl.discretize(A, B, dt, L=L, Q=Q * levels, engine=engine), 0)


def among_inputs(A, B, dt, L, Q, engine):
    both = vl.discretize(A, np.stack([B, 2 * B]), dt, L=np.stack([L, L]), Q=Q, engine=engine)
    return item(both, 0)


def crossed(A, B, dt, L, Q, engine):
    steps = np.linspace(0, dt, 300)[:, None]
    return item(vl.discretize(np.stack([A / 2, A]), B, steps, L=L, Q=Q, engine=engine), (-1, 1))


PATHS = {
    "alone": lambda A, B, dt, L, Q, engine: vl.discretize(A, B, dt, L=L, Q=Q, engine=engine),
    "prepared": lambda A, B, dt, L, Q, engine: vl.Discretizer(A, B, L=L, Q=Q)(dt),
    "few steps": among_steps(0, 40),
    "scattered steps": among_steps(0, 3000),
    "jittered steps": among_steps(0.999, 1500),
    "models": among_models,
    "noises": among_noises,
    "inputs": among_inputs,
    "crossed": crossed,
}


@cache
def case(name, dt):
    A, B = MODELS[name]
    Q = np.eye(B.shape[1]) + 0.5
    return (A, B, dt, B, Q), exact(A, B, dt, B, Q)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("dt", [1e-3, 0.07, 2.3])
@pytest.mark.parametrize("name", MODELS)
def test_every_path_matches_ball_arithmetic(name, dt, path, engine):
    problem, expected = case(name, dt)
    step = PATHS[path](*problem, engine)
    assert_step(step, expected)
    assert np.linalg.eigvalsh(step[2])[0] >= -1e-14 * np.trace(step[2])


@pytest.mark.parametrize("path", PATHS)
def test_the_smallest_entries_of_ad_are_right_too(path, engine):
    problem, (Ad, Bd, _) = case("chain of 18", 1e-3)
    step = PATHS[path](*problem, engine)
    np.testing.assert_allclose(step[0], Ad, rtol=1e-13)
    np.testing.assert_allclose(step[1], Bd, rtol=1e-13)


@pytest.mark.parametrize("longest", [0.004, 1.0, 1e4])
def test_every_item_of_a_large_sweep_is_right(longest, engine):
    A, B = MOTOR
    rng = np.random.default_rng(1)
    dt = longest * np.r_[rng.uniform(0, 1, 20_000), 10 ** rng.uniform(-12, 0, 5000), 0]
    swept = vl.discretize(A, B, dt, L=B, Q=1, engine=engine)
    apart = vl.discretize(np.stack([A] * len(dt)), B, dt, L=B, Q=1, engine=engine)
    assert_step(swept, apart, 1e-12)
    for i in (0, 7, 20_001, 24_000):
        assert_step(item(swept, i), exact(A, B, dt[i], B, [[1]]), 1e-12)


@pytest.mark.parametrize("longest", [1e3, 1.7e308])
def test_scattered_steps_with_absurd_gaps_are_all_right(longest, engine):
    rng = np.random.default_rng(3)
    dt = np.r_[rng.uniform(0, 100, 3000), longest * rng.uniform(0, 1, 20), np.full(60, longest)]
    step = vl.discretize(np.diag([-1e4, -0.01]), [1, 1], dt, engine=engine)
    np.testing.assert_allclose(step.Bd[:, 1, 0], -100 * np.expm1(-0.01 * dt), 1e-13)


def test_one_stiff_item_does_not_change_a_bit_of_the_others(engine):
    rng = np.random.default_rng(2)
    A, (_, B) = rng.normal(size=(50, 3, 3)), MOTOR
    calm = vl.discretize(A, B, 0.3, L=B, Q=1, engine=engine)
    A[20] = 1e6 * MOTOR[0]
    mixed = vl.discretize(A, B, 0.3, L=B, Q=1, engine=engine)
    for before, after in zip(calm, mixed, strict=True):
        assert np.array_equal(np.delete(before, 20, axis=0), np.delete(after, 20, axis=0))


def test_one_absurd_gap_costs_the_short_steps_nothing(engine):
    dt = np.r_[np.geomspace(1e-30, 1, 500), 1e100]
    Qd = vl.discretize([[0, 1], [0, 0]], None, dt, L=[0, 1], Q=1, engine=engine).Qd
    np.testing.assert_allclose(Qd[:, 0, 0], dt**3 / 3, rtol=1e-14)


@pytest.mark.parametrize("n", [*range(1, 19), 33])
def test_each_size_is_right(n, engine):
    A, B = dense(n, seed=n)
    steps = vl.discretize(np.stack([A] * 11), B, 1.7, L=B, Q=[1, 3], engine=engine)
    assert_step(item(steps, 10), exact(A, B, 1.7, B, np.diag([1, 3])))


def test_a_large_model_satisfies_the_lyapunov_identity(engine):
    A, B = flexible_beam(150)
    Ad, Bd, Qd = vl.discretize(A, B, 0.05, L=B, Q=1, engine=engine)
    W = B @ B.T
    assert norm_error(A @ Qd + Qd @ A.T, Ad @ W @ Ad.T - W) < 1e-11
    assert norm_error(A @ Bd, Ad @ B - B) < 1e-11


@pytest.mark.parametrize("L", [[[1, -1 + 1e-7], [0, 1]], [[0.1 * 3, -0.3], [0, 1]]])
def test_common_mode_noise_cancels_in_a_sweep_as_it_does_alone(L, engine):
    Q = np.full((100, 2, 2), 4.0)
    Qd = vl.discretize(-np.eye(2), None, 1.0, L=L, Q=Q, engine=engine).Qd
    assert variance_error(Qd[0], exact(-np.eye(2), np.eye(2), 1, L, Q[0])[2]) < 1e-13


def test_a_sweep_of_q_may_span_all_of_float64(engine):
    Q = np.geomspace(1e-170, 1e170, 100)[:, None, None]
    np.testing.assert_allclose(vl.discretize(0, None, 2, Q=Q, engine=engine).Qd, 2 * Q, 1e-15)


def test_a_sweep_of_b_does_not_overflow_where_its_items_do_not(engine):
    Bd = vl.discretize([[0, 1], [0, 0]], [[[1], [0]]] * 2, 1e160, engine=engine).Bd
    np.testing.assert_allclose(Bd, [[[1e160], [0]]] * 2, 1e-15)
