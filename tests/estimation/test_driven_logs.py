"""A log with known inputs: what is easy to leave out is warned of, and the advice works."""

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vanloan as vl


def room(tau=10.0):
    system = ct.ss(-1 / tau, 1 / tau, 1, 0, inputs="outside", outputs="inside")
    return vl.models.from_system(system, Q=1e-3, Rd=0.01)


# The room has long been at the outside's 20 degrees.
LOG = pd.DataFrame({"inside": 20.0, "outside": 20.0}, np.arange(30.0))
LATE = LOG.assign(inside=LOG.inside.where(LOG.index > 2))


@pytest.mark.parametrize("log", [LOG, LATE], ids=["first row", "later row"])
@pytest.mark.parametrize("noise", [{}, {"R": 0.01}], ids=["Rd", "R"])
def test_a_stationary_start_that_the_inputs_have_left_is_warned_of(log, noise):
    with pytest.warns(UserWarning, match="far from the start.*P0=np.inf"):
        vl.kalman_smoother(room(), log, u="outside", **noise)
    for start in ({"P0": np.inf}, {"x0": 20}):
        assert_allclose(vl.kalman_smoother(room(), log, u="outside", **noise, **start).x, 20)


def test_a_fit_warns_if_its_start_has_bent_it():
    bundle = vl.c2d_batch(room(), 1.0)
    outside = np.sin(np.arange(60) / 5)
    paths = vl.simulate(bundle, outside, x0=[[0.1], [20.0]], runs=2, rng=0)
    vl.fit_noise(room(), paths.y[0], Q=1e-9, Rd=1e-9, u=outside)
    with pytest.warns(UserWarning, match="the start moves the fit.*P0=np.inf"):
        vl.fit(room, paths.y[1], {"tau": 5.0}, u=outside)
    found = vl.fit(room, paths.y[1], {"tau": 5.0}, u=outside, P0=np.inf).estimates
    assert abs(found.value - 10) < 3 * found.std_error


def test_inputs_that_the_log_has_are_not_silently_zero():
    with pytest.warns(UserWarning, match=r"Pass u=\['outside'\] to use them, or u=0"):
        forgotten = vl.log_likelihood(room(), LOG, P0=np.inf)
    assert forgotten == vl.log_likelihood(room(), LOG, P0=np.inf, u=0)
    assert forgotten < vl.log_likelihood(room(), LOG, P0=np.inf, u=["outside"])
