import numpy as np
import pytest
import scipy.linalg
from plants import MOTOR, chain, dense
from reference import assert_step

import vanloan as vl


def test_it_is_the_papers_formula():
    (A, B), Z, z = dense(3), np.zeros((3, 3)), np.zeros((3, 2))
    Xi = np.block([[A, B @ B.T, Z, z], [Z, -A.T, Z, z], [Z, Z, A, B], [np.zeros((2, 11))]])
    Y = scipy.linalg.expm(Xi * 0.4)
    expected = Y[:3, :3], Y[6:9, 9:], Y[:3, 3:6] @ Y[:3, :3].T
    assert_step(vl.single_exponential(A, B, 0.4, L=B, Q=1), expected, 1e-15)


@pytest.mark.parametrize("model", [dense(2), dense(6), chain(2)])
def test_it_agrees_with_discretize_where_it_does_not_warn(model):
    A, B = model
    dt = [3.0, 0.1, 0.0]  # SciPy 1.18.0 gets a small matrix wrong when it follows a large one
    assert_step(vl.single_exponential(A, B, dt, L=B, Q=1), vl.discretize(A, B, dt, L=B, Q=1), 1e-12)


@pytest.mark.parametrize(("model", "dt"), [(MOTOR, 0.02), (MOTOR, 1.0), (chain(8), 1e-3)])
def test_it_warns_where_it_is_wrong(model, dt):
    A, B = model
    with pytest.warns(vl.AccuracyWarning, match=r"index 1 .*vanloan\.discretize") as caught:
        vl.single_exponential(A, B, [0, dt], L=B, Q=1)
    assert [warning.filename for warning in caught] == [__file__]
