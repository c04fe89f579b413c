"""to_control and to_scipy of a model and of an estimator."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import signal

import vanloan as vl

NAMES = {"states": ["pos", "vel"], "inputs": ["push", "wind"], "outputs": "camera", "name": "cart"}
CART = ct.ss([[0, 1], [-4, -0.4]], [[0, 0.3], [1, 2]], [[1, 0]], [[0, 0.5]], **NAMES)
NOISE = {"disturbance_indices": ["wind"], "Q": 0.5, "Rd": 0.01}


def assert_same(found, expected):
    for name in "ABCD":
        assert_array_equal(getattr(found, name), getattr(expected, name))
    if isinstance(found, ct.StateSpace):
        for name in ("dt", "name", "state_labels", "input_labels", "output_labels"):
            assert getattr(found, name) == getattr(expected, name)


def test_a_model_gives_its_continuous_system():
    model = vl.models.from_system(CART, x0=1)
    assert_same(vl.to_control(model), CART)
    system = vl.to_scipy(model)
    assert_same(system, CART)
    assert isinstance(system, signal.lti)
    assert not np.shares_memory(system.A, model.A.values)


def test_noise_inputs_undoes_disturbance_indices():
    model = vl.models.from_system(CART, **NOISE)
    assert vl.to_control(model).input_labels == ["push"]
    assert_same(vl.to_control(model, noise_inputs=True), CART)


def test_noise_on_the_states_gets_names_of_its_own():
    system = vl.to_control(vl.models.from_system(CART, Q=[1, 2]), noise_inputs=True)
    assert system.input_labels == ["push", "wind", "w[0]", "w[1]"]


@pytest.mark.parametrize("delay", [None, 0.15])
def test_the_filter_of_a_model_has_the_labels_of_the_systems(delay):
    expected = vl.kalmd(CART, 0.1, **NOISE, input_delay=delay)
    estimator = vl.kalmd(vl.models.from_system(CART, **NOISE, input_delay=delay), 0.1)
    for given in (expected, estimator, pickle.loads(pickle.dumps(estimator))):
        assert_same(vl.to_control(given), expected.system)
        assert_same(vl.to_scipy(given), expected.system)
        assert vl.to_scipy(given).dt == 0.1
    assert vl.to_control(estimator, name="observer").name == "observer"


def test_a_filter_that_kept_no_names_has_those_of_its_gains():
    system, gains = vl.kalmd(CART, 0.1, **NOISE)
    bare = signal.StateSpace(system.A, system.B, system.C, system.D, dt=0.1)
    found = vl.to_control(vl.Estimator(bare, gains))
    assert found.input_labels == ["u[0]", "camera"]
    assert found.output_labels == ["pos_hat", "vel_hat"]


def test_noise_inputs_is_refused_where_there_are_none():
    for given in (vl.kalmd(CART, 0.1, **NOISE), vl.models.from_system(CART)):
        with pytest.raises(ValueError, match="noise_inputs: expected"):
            vl.to_scipy(given, noise_inputs=True)


def test_a_sweep_of_models_is_refused():
    with pytest.raises(ValueError, match="Select one model"):
        vl.to_control(vl.models.from_system([CART, CART]))
