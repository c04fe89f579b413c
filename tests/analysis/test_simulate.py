import control as ct
import numpy as np
import pytest
import xarray as xr
from continuous import assert_covariance
from numpy.testing import assert_allclose

import vanloan as vl


def test_without_noise_it_is_the_forced_response(plant):
    system, bundle = vl.c2d(plant, 0.25)
    u = np.random.default_rng(0).normal(size=(9, 2))
    path, expected = vl.simulate(bundle, u, x0=[1, 2]), ct.forced_response(system, U=u.T, X0=[1, 2])
    assert (path.x.dims, path.y.dims) == (("run", "step", "state"), ("run", "step", "output"))
    assert list(path.state.values) == plant.state_labels
    assert_allclose(path.x[0], expected.states.T, 1e-13)
    assert_allclose(path.y[0], expected.outputs.T, 1e-13)
    assert_allclose(path.time, expected.time, 1e-15)


def test_irregular_steps_spread_as_the_continuous_process_does():
    bundle = vl.c2d_batch(vl.models.integrator_chain(2, q=3), [0.1, 0, 2.4, 0.5], Rd=4)
    paths = vl.simulate(bundle, along="dt", runs=50_000, rng=0)
    assert_allclose(paths.time, [0, 0.1, 0.1, 2.5, 3], 1e-15)
    for step in range(5):
        t, now = paths.time[step].item(), paths.isel(step=step)
        assert_covariance(now.x, [[t**3, 1.5 * t**2], [1.5 * t**2, 3 * t]])
        assert_covariance(now.y, [[t**3 + 4]])


def test_a_sample_is_correlated_with_the_step_that_follows_it():
    bundle = vl.c2d_batch((0, 1, 1, 1), 0.5, Q=2, disturbance_indices=1)
    paths = vl.simulate(bundle, steps=6, runs=3, rng=0)
    x, y = paths.x.values, paths.y.values
    assert np.abs(x[:, 1:]).all()
    assert_allclose((y - x)[:, :-1], np.diff(x, axis=1) / 0.5, 1e-12)


def test_singular_noise_stays_in_its_subspace():
    bundle = vl.c2d_batch((-np.eye(3), None, None, None), 0.3, L=[0.7, -1e-9, 0], Q=1)
    paths = vl.simulate(bundle, steps=20, rng=0)
    x = paths.x.values[0].T
    assert_allclose(x[0] / 0.7, x[1] / -1e-9, 1e-12)
    assert x[0, 1:].all()
    assert not x[2].any()
    assert "y" not in paths


def test_a_seed_repeats_and_a_generator_moves_on(plant, noise):
    bundle, rng = vl.c2d_batch(plant, 0.1, **noise), np.random.default_rng(7)
    first, second, seeded = (vl.simulate(bundle, steps=3, rng=source) for source in (rng, rng, 7))
    assert first.identical(seeded)
    assert not first.equals(second)


def test_inputs_and_starts_in_any_form(plant):
    bundle = vl.c2d_batch(plant, xr.DataArray([0.1, 0.2], dims="time"))
    expected = vl.simulate(bundle, [[1, 2]] * 3, along="time", x0=[[3, 4], [3, 4]], runs=2)
    labelled = xr.DataArray([[2, 2], [1, 1]], {"input": ["wind", "force"], "time": [5, 6]})
    for u in ([1, 2], [[1, 2]] * 2, labelled, labelled.isel(time=0)):
        for x0 in (
            [3, 4],
            xr.DataArray([4, 3], {"state": ["vel", "pos"]}),
            expected.x.isel(step=0),
        ):
            xr.testing.assert_identical(
                vl.simulate(bundle, u, along="time", x0=x0, runs=2), expected
            )


def test_one_input_may_be_a_vector_or_a_scalar():
    bundle = vl.c2d_batch((0, 1, 1, 0), 1)
    assert vl.simulate(bundle, [1, 2, 3]).x.values.ravel().tolist() == [0, 1, 3]
    assert vl.simulate(bundle, 2, steps=2).x.values.ravel().tolist() == [0, 2, 4]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "steps: "),
        ({"steps": -1}, "steps: "),
        ({"steps": 2.5}, "steps: "),
        ({"steps": 2, "runs": 0}, "runs: "),
        ({"steps": 2, "rng": "seed"}, "rng: "),
        ({"steps": 2, "x0": [1, 2, 3]}, "x0: "),
        ({"steps": 2, "x0": np.ones((3, 2))}, "x0: .*runs=3"),
        ({"steps": 2, "u": np.ones((9, 2))}, "u: .*2 or 3 rows"),
        ({"u": np.ones((2, 9))}, "u: .*a row for each step"),
        ({"u": [[1, 1], [1, np.nan]]}, "u: .*finite"),
        ({"along": "time"}, "along: "),
    ],
)
def test_bad_arguments(plant, arguments, words):
    with pytest.raises(ValueError, match=words):
        vl.simulate(vl.c2d_batch(plant, 0.1), **arguments)


def test_a_sweep_is_not_taken_for_consecutive_steps(plant):
    sweep = vl.c2d_batch(plant, [0.1, 0.2])
    with pytest.raises(ValueError, match="along="):
        vl.simulate(sweep, steps=2)
    with pytest.raises(ValueError, match="steps: "):
        vl.simulate(sweep, steps=5, along="dt")


def test_a_path_that_overflows_raises():
    with pytest.raises(OverflowError):
        vl.simulate(vl.c2d_batch((1, 1, 1, 0), 100), steps=10, x0=1)


def test_an_input_must_run_the_way_that_the_steps_do():
    bundle = vl.c2d_batch((0, 1, 1, 0), xr.DataArray([1, 1, 1], {"time": [1, 2, 3]}))
    u = xr.DataArray([1, 2, 4, 0], {"time": [0, 1, 2, 3]})
    assert vl.simulate(bundle, u, along="time").x.values.ravel().tolist() == [0, 1, 3, 7]
    with pytest.raises(ValueError, match=r"u: .*order"):
        vl.simulate(bundle, u[::-1], along="time")
