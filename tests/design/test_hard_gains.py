"""Equations at the edge of float64, or with no solution: right, warned of truly, or refused."""

import re
import sys
import warnings

import control as ct
import numpy as np
import pytest
from exact_gains import exact_filter, exact_regulator
from numpy.testing import assert_allclose
from outcomes import (
    LIMIT,
    MARGIN,
    assert_figures_are_typical,
    assert_no_figure_is_too_small,
    assert_warns_by_the_rule,
    near,
    outcome,
)
from reference import norm_error, variance_error

import vanloan as vl

SADDLE = np.diag([1.0, -1.0])
TANKS = np.array([[-1.0, 1], [1, -1]])
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]


def designed(design, truth):
    """Return the outcome of a design, with the true error of its P and K."""
    return outcome(design, lambda found: max(map(norm_error, found, truth)), refusal="Shorten dt")


def filter_of(A, C, L, dt):
    gains = vl.kalmd((A, None, C, None), dt, L=L, Q=1, R=1).gains
    return gains.P_prior, gains.predictor_gain


def assert_truthful(groups):
    """The groups go from easy to hopeless."""
    assert_warns_by_the_rule(groups, "wrong by")
    assert_figures_are_typical(groups)
    assert_no_figure_is_too_small(groups)
    assert all(one.refused or one.error < 0.1 for group in groups for one in group)
    assert all(one.refused for one in groups[-1])


@pytest.mark.parametrize("basis", [np.eye(2), np.diag([1e20, 1e-9]), ROTATION])
@pytest.mark.parametrize("dt", [1e-3, 0.1, 3])
def test_an_unstable_mode_needs_no_noise_and_a_stable_one_no_sensor(basis, dt):
    inverse = np.linalg.inv(basis)
    P, K = filter_of(basis @ SADDLE @ inverse, inverse[0], basis[:, 1], dt)
    wanted = np.diag([np.expm1(2 * dt) / dt, 0.5])
    assert variance_error(inverse @ P.values @ inverse.T, wanted) < 1e-10
    assert norm_error(K, basis @ [[2 * np.sinh(dt)], [0]]) < 1e-10


def test_an_unstable_mode_needs_no_weight_and_a_stable_one_no_actuator():
    K = vl.lqrd((SADDLE, [1, 0], None, None), 0.1, [0, 1], 1).K
    assert norm_error(K, [[1 + np.exp(-0.1), 0]]) < 1e-13


def test_a_variance_that_cancels_to_zero_gives_no_warning():
    A = [[-1, 0, 0], [0, -1, 0], [1, -1, -2]]
    assert abs(filter_of(A, [1, 0, 1], [1, 1, 0], 0.1)[0][2, 2]) < 1e-15


def test_a_regulator_under_huge_growth_is_right_or_says_how_wrong():
    """The true error is partly luck, which differs between engines. So this takes many plants."""

    def of(a, b, dt):
        truth = exact_regulator(np.array([[a]]), np.array([[b]]), dt)
        return designed(lambda: vl.lqrd((a, b, 1, 0), dt, 1, 1)[1::-1], truth)

    plants = [(1.0, 1.0), *np.random.default_rng(0).uniform(0.5, 2, (7, 2))]
    assert_truthful(
        [[of(a, b, x / a) for a, b in plants] for x in (25, 28, 32, 33.5, 35, 38.5, 50)]
    )


def test_a_filter_under_huge_growth_is_right_or_says_how_wrong():
    A, C, L = np.array([[0, 1.0], [1.3, -0.3]]), np.array([[1.0, 0]]), np.array([[0], [1.0]])

    def at(dt):
        return designed(lambda: filter_of(A, C, L, dt), exact_filter(A, C, L, dt))

    steps = (8, 10.7, 13.3, 14.1, 14.9, 15.7, 18.3, 30)
    assert_truthful([[at(dt) for dt in near(step, 4)] for step in steps])


@pytest.mark.parametrize("dt", [12, 18, 25, 33])
@pytest.mark.parametrize("A", [np.ones((1, 1)), ROTATION @ SADDLE @ ROTATION.T])
def test_two_sensors_on_a_plant_that_grows_hugely_are_not_silently_wrong(A, dt):
    C, L = np.array([[1, 0.3], [0.7, -1]])[:, : len(A)], np.ones((len(A), 1))
    found = designed(lambda: filter_of(A, C, L, dt), exact_filter(A, C, L, dt))
    assert found.refused or found.error < MARGIN * max(found.figure, LIMIT)


def named(A, B, C):
    return ct.ss(A, B, C, 0, states=["speed", "drift"])


def test_an_unseen_state_is_named_and_a_sensor_on_it_mends_that():
    A = np.diag([-1.0, 0.5])
    with pytest.raises(ValueError, match=r"not detectable.*\['drift'\].*Add sensors") as refusal:
        vl.kalmd(named(A, [1, 1], [1, 0]), 0.1, Q=[1, 1], R=1)
    assert "dt" not in str(refusal.value)
    assert (abs(vl.kalmd(named(A, [1, 1], np.eye(2)), 0.1, Q=[1, 1], R=1).system.poles()) < 1).all()


def test_an_unmoved_state_is_named_and_an_actuator_on_it_mends_that():
    A = [[-1, 1], [0, 0]]
    with pytest.raises(ValueError, match=r"not stabilizable.*\['drift'\].*Add actuators"):
        vl.lqrd(named(A, [1, 0], [1, 0]), 0.1, 1, 1)
    assert (abs(vl.lqrd(named(A, np.eye(2), [1, 0]), 0.1, 1, 1).E) < 1).all()


@pytest.mark.parametrize("dt", [0.01, 0.1, 1])
@pytest.mark.parametrize(
    ("A", "direction", "states", "added"),
    [
        (np.diag([-1.0, 0]), [1, 0], "['drift']", [0, 1e-6]),
        (TANKS, [1, -1], "['speed', 'drift']", [1e-6, 1e-6]),
    ],
)
def test_states_without_noise_or_weight_are_named_and_a_little_mends_that(
    A, direction, states, added, dt
):
    plant, Q = named(A, np.eye(2), np.eye(2)), np.outer(direction, direction)
    with pytest.raises(ValueError, match=re.escape(states) + ".*no noise"):
        vl.kalmd(plant, dt, Q=Q, R=1)
    with pytest.raises(ValueError, match=re.escape(states) + ".*no weight"):
        vl.lqrd(plant, dt, Q, 1)
    assert (abs(vl.kalmd(plant, dt, Q=Q + np.diag(added), R=1).system.poles()) < 1).all()
    assert (abs(vl.lqrd(plant, dt, Q + np.diag(added), 1).E) < 1).all()


@pytest.mark.parametrize("growth", [0, 0.3])
@pytest.mark.parametrize("dt", [1, 2])
def test_an_oscillation_that_the_step_hides_is_refused_and_another_step_mends_that(growth, dt):
    plant = named([[growth, np.pi], [-np.pi, growth]], [0, 1], [1, 0])
    with pytest.raises(ValueError, match=r"not detectable.*\['drift'\].*change dt"):
        vl.kalmd(plant, dt, Q=[1, 1], R=1)
    assert (abs(vl.kalmd(plant, 0.9 * dt, Q=[1, 1], R=1).system.poles()) < 1).all()


def test_free_inputs_that_cancel_are_named_and_a_little_weight_mends_that():
    plant = ct.ss(-1, [[1, 1]], 1, 0, inputs=["left", "right"])
    with pytest.raises(ValueError, match=r"\['left', 'right'\].*R's diagonal"):
        vl.lqrd(plant, 0.1, 1, 0)
    assert_allclose(vl.lqrd(plant, 0.1, 1, 1e-7).K.sum(), vl.lqrd((-1, 1, 1, 0), 0.1, 1, 0).K, 1e-3)


def test_the_warning_filters_are_never_touched(monkeypatch, plant, noise):
    bundle = vl.c2d_batch(plant, 0.1, **noise)
    callers = []
    real = warnings.catch_warnings.__enter__

    def watched(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return real(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    vl.kalman_gains(bundle)
    vl.lqrd((1, 1, 1, 0), 20, 1, 1)
    assert not [name for name in callers if name.startswith(("vanloan", "scipy"))]
