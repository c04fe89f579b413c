"""Published values, closed forms, and failures that people reported in other libraries."""

from math import factorial, sqrt

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import variance_error

import vanloan as vl


def upper(matrix):
    return np.asarray(matrix)[np.triu_indices(len(matrix))]


def test_the_robot_elevator_of_wpilib_issue_5339(engine):
    A, Q = [[0, 1], [0, -1347.907930781259]], [0.0508**2, 1.016**2]
    Qd = vl.discretize(A, None, 0.02, Q=Q, engine=engine).Qd
    assert_allclose(
        upper(Qd), [5.16235308399658e-5, 2.84077582204194e-7, 3.82910426011699e-4], 1e-13
    )


def test_the_fast_pole_of_wpilibs_tests(engine):
    Qd = vl.discretize([[0, 1], [0, -1406.29]], None, 0.05, Q=[0.0025, 1], engine=engine).Qd
    assert_allclose(
        upper(Qd), [1.25024743167382e-4, 2.5282512302795e-7, 3.55545442262976e-4], 1e-13
    )


def test_the_oscillator_of_filterpys_docs(engine):
    Qd = vl.discretize([[0, 1], [-1, 0]], None, 0.1, L=[0, 2], Q=1, engine=engine).Qd
    assert_allclose(upper(Qd), [0.00133066920493878, 0.0199334221587584, 0.398669330795061], 1e-13)


def test_van_loans_example_of_1978():
    A, B = [[2, -8, -6], [10, -19, -12], [-10, 15, 8]], [[5, 1], [1, 4], [3, 2]]
    cost = vl.discretize_cost((A, B, None, None), 1, [[4, 1, 2], [1, 3, 1], [2, 1, 5]], 0)
    first_row = [9.93487777994518, -11.0856896455647, -9.12302394685032]
    rest = [13.6687075386973, 11.5045151568502, 10.2917955703981]
    assert_allclose(upper(cost.Q_cost), first_row + rest, 1e-12)
    assert_allclose(
        upper(cost.R_cost), [12.2964864838139, -5.37342568663707, 105.999670154196], 1e-12
    )


def test_the_singer_model_takes_a_deviation_not_a_density():
    Qd = vl.c2d_batch(vl.models.singer(1, 20), 1).Qd
    first_row = [0.00486355695333613, 0.0120918768236471, 0.0158558055876104]
    rest = [0.0321119867585853, 0.0475713806906311, 0.0951625819640404]
    assert_allclose(upper(Qd), first_row + rest, 1e-13)


def test_the_singer_variance_whose_closed_form_cancels():
    Qd = vl.c2d_batch(vl.models.singer(sqrt(10), 20), 0.01).Qd
    assert_allclose(Qd[0, 0], 4.998611359092267e-12, 1e-14)


@pytest.mark.parametrize("n", [3, 15])
def test_the_factor_of_a_chain_of_integrators(n):
    expected = np.zeros((n, n))
    for i, j in zip(*np.tril_indices(n), strict=True):
        expected[i, j] = sqrt(2 * j + 1) * factorial(i) / (factorial(i - j) * factorial(i + j + 1))
    S = vl.discretize_sqrt(np.eye(n, k=-1), None, 1, L=np.eye(n)[0], Q=1).Qd_sqrt
    assert_allclose(S.diagonal(), expected.diagonal(), 1e-6)
    assert_allclose(S, expected, 1e-6)
    assert variance_error(S @ S.T, expected @ expected.T) < 1e-12


@pytest.mark.parametrize("n", [1, 6, 40])
def test_a_laguerre_network_is_lossless(n, engine):
    rate = 1.7
    A, L = rate * (np.eye(n) - 2 * np.tri(n)), sqrt(2 * rate) * np.ones(n)
    Ad, _, Qd = vl.discretize(A, None, 0.8, L=L, Q=1, engine=engine)
    assert variance_error(Qd, np.eye(n) - Ad @ Ad.T) < 1e-12


def test_the_cost_of_a_double_integrator():
    cost = vl.discretize_cost(([[0, 1], [0, 0]], [0, 1], None, None), 1, np.eye(2), 1)
    assert_allclose(upper(cost.Q_cost), [1, 1 / 2, 4 / 3], 1e-14)
    assert_allclose(cost.N_cost, [[1 / 6], [5 / 8]], 1e-14)
    assert_allclose(cost.R_cost, [[83 / 60]], 1e-14)


def test_a_first_order_hold():
    bundle = vl.c2d(ct.ss(-5, 2, 3, 0), 0.01, method="foh").bundle
    found = [bundle[name].item() for name in ("Bd", "Dd", "hold_offset")]
    assert_allclose(found, [0.01902855227625244, 0.029506188017136226, 0.009835396005712075], 1e-13)


def test_r_is_divided_by_dt_once_and_rd_never(plant):
    assert_allclose(vl.c2d(plant, 0.5, R=np.diag([2, 1])).bundle.Rd, np.diag([4, 2]), 0)
    assert_allclose(vl.c2d(plant, 0.5, Rd=np.diag([2, 1])).bundle.Rd, np.diag([2, 1]), 0)
