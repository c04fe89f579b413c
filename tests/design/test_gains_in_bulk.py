"""The gains of a sweep: equal to its items', with failures marked, and lazy."""

import control as ct
import numpy as np
import pytest
import xarray as xr
from plants import MODELS
from reference import norm_error, variance_error

import vanloan as vl
from vanloan._core import riccati

STEPS = np.geomspace(1e-4, 1, 5)


def careful(item):
    """The solver for hard items, which shares no code with the kernel's."""
    A, C, Q, R = (item[name].values for name in ("Ad", "Cd", "Qd", "Rd_output"))
    N = item.Nd.values if "Nd" in item else np.zeros(C.T.shape)
    return riccati.solve(riccati.Equation(A, C, Q, R, N))


@pytest.mark.parametrize("noise", [{"R": 1e-3}, {"Rd": 0}, {"R": 1, "sampling": "average"}])
@pytest.mark.parametrize("name", ["motor in wild units", "unstable", "chain of 4", "dense"])
def test_a_batch_equals_its_items_and_the_careful_solver(name, noise):
    A, B = MODELS[name]
    steps = STEPS[2:] if "Rd" in noise else STEPS
    sweep = vl.c2d_batch((A, None, np.eye(len(A))[0], None), steps, L=B, Q=1, **noise)
    gains = vl.kalman_gains(sweep)
    for k in range(len(steps)):
        found, expected = gains.isel(dt=k), careful(sweep.isel(dt=k))
        xr.testing.assert_equal(found, vl.kalman_gains(sweep.isel(dt=k)))
        tolerance = max(1e-12, 30 * expected.errors.worst, 30 * expected.errors.update)
        assert variance_error(found.P_prior, expected.P_prior) < tolerance
        for variable in ("predictor_gain", "filter_gain", "P_posterior"):
            assert norm_error(found[variable], getattr(expected, variable)) < tolerance


def test_the_kernel_solves_ordinary_items_and_those_with_known_states(monkeypatch):
    pytest.importorskip("vanloan._kernel._compiled")
    monkeypatch.delattr(riccati, "solve")
    lagged_input = ([[0, 1, 0], [-4, -0.4, 1], [0, 0, -9]], [0, 0, 9], [1, 0, 0], 0)
    gains = vl.kalman_gains(vl.c2d_batch(lagged_input, STEPS, L=[0, 1, 0], Q=1, R=1))
    assert not gains.P_prior[:, 2].any()
    assert (gains.P_prior[:, 0, 0] > 0).all()


def with_a_hidden_mode():
    """At the step 1 the oscillator turns by pi, and its velocity is never seen."""
    oscillator = ([[0, np.pi], [-np.pi, 0]], None, [1, 0], None)
    with pytest.warns(RuntimeWarning):
        return vl.c2d_batch(
            oscillator, xr.DataArray([0.5, 1, np.nan, 0.7], dims="k"), Q=[1, 1], R=1, on_error="nan"
        )


def test_on_error_marks_unsolvable_and_missing_items_and_warns_once():
    sweep = with_a_hidden_mode()
    with pytest.warns(RuntimeWarning, match="2 items of 4 failed") as caught:
        gains = vl.kalman_gains(sweep, on_error="NaN")
    assert len(caught) == 1
    assert all(gains[name][1:3].isnull().all() for name in gains)
    xr.testing.assert_equal(gains.isel(k=[0, 3]), vl.kalman_gains(sweep.isel(k=[0, 3])))
    with pytest.warns(RuntimeWarning, match="not detectable at k=1"):
        vl.kalman_gains(sweep.isel(k=[0, 1]), on_error="nan")


def test_on_error_hides_neither_a_wrong_option_nor_the_failure_of_a_single_item():
    sweep = with_a_hidden_mode()
    with pytest.raises(ValueError, match="on_error: "):
        vl.kalman_gains(sweep, on_error="ignore")
    with pytest.raises(ValueError, match="not detectable"):
        vl.kalman_gains(sweep.isel(k=1), on_error="nan")


def test_an_empty_sweep_has_empty_gains(plant, noise):
    assert vl.kalman_gains(vl.c2d_batch(plant, [], **noise)).P_prior.shape == (0, 2, 2)


def test_a_chunked_bundle_gives_lazy_gains(plant, noise):
    dask = pytest.importorskip("dask")
    pytest.importorskip("dask.array")
    level = xr.DataArray([1.0, 2, 3], dims="level")
    sweep = vl.c2d_batch(plant, STEPS, L=noise["L"], Q=level, R=noise["R"])
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        lazy = vl.kalman_gains(sweep.chunk(dt=2, state=1))
    assert lazy.P_prior.chunksizes["dt"] == (2, 2, 1)
    xr.testing.assert_identical(lazy.compute(), vl.kalman_gains(sweep))

    marked = vl.kalman_gains(with_a_hidden_mode().chunk(k=2), on_error="nan")
    with pytest.warns(RuntimeWarning, match="in a chunk"):
        assert marked.P_prior[:, 0, 0].isnull().compute(scheduler="sync").values.tolist() == [
            0,
            1,
            1,
            0,
        ]


def test_a_long_sweep_shows_progress(plant, noise, terminal):
    sweep = vl.c2d_batch(plant, np.geomspace(0.1, 1, 20), **noise)
    assert "20/20" in terminal(lambda: solve_in_blocks(sweep))


def solve_in_blocks(sweep):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vanloan._core.riccati.solver.BLOCK_WORK", 1)
        vl.kalman_gains(sweep)


@pytest.mark.parametrize("options", [{}, {"input_delay": 0.25}, {"disturbance_indices": ["wind"]}])
def test_each_regulator_of_a_sweep_is_the_one_that_lqrd_gives(plant, options):
    effort = xr.DataArray([1e-3, 5.0], {"effort": ["cheap", "dear"]})
    gains = vl.lqr_gains(plant, [0.1, 0.11], [3, 1], effort, **options)
    assert gains.K.dims == ("effort", "dt", "input", "state")
    assert gains.S.dims == ("effort", "dt", "state", "state2")
    assert list(gains.state.values) == vl.c2d(plant, 0.1, **options).system.state_labels
    for i, dt in [(0, 0.1), (1, 0.11)]:
        K, S, _ = vl.lqrd(plant, dt, [3, 1], effort[i].item(), **options)
        assert norm_error(gains.K[i].sel(dt=dt), K) < 1e-11
        assert variance_error(gains.S[i].sel(dt=dt), S) < 1e-11


def test_the_kernel_solves_a_sweep_of_delays_and_exact_sensors(plant, noise, monkeypatch):
    pytest.importorskip("vanloan._kernel._compiled")
    delays = xr.DataArray([0, 0.04, 0.1, 0.33], dims="delay")
    expected = vl.lqrd(plant, 0.1, 1, 1, input_delay=0.04).K
    monkeypatch.delattr(riccati, "solve")
    K = vl.lqr_gains(plant, 0.1, 1, 1, input_delay=delays).K
    assert (
        norm_error(K[1].sel(state=["pos", "vel", "force_delay1", "wind_delay1"]), expected) < 1e-11
    )
    for delay in ("input_delay", "output_delay"):
        assert (
            vl.kalman_gains(vl.c2d_batch(plant, 0.1, **noise, **{delay: delays}))
            .P_prior.notnull()
            .all()
        )
    walk = vl.c2d_batch(vl.models.integrator_chain(2, q=1), STEPS[2:], Rd=0)
    assert norm_error(vl.kalman_gains(walk).P_posterior[:, 1, 1], STEPS[2:] / 12**0.5) < 1e-12


def test_regulators_that_grow_hugely_are_right_or_marked():
    with pytest.warns(RuntimeWarning, match="3 items of 5 failed") as caught:
        S = vl.lqr_gains((1, 1, 1, 0), [1, 25, 45, 1000, -1], 1, 1, on_error="nan").S.values.ravel()
    assert len(caught) == 1
    assert np.isnan(S[2:]).all()
    np.testing.assert_allclose(
        S[:2], [vl.lqrd((1, 1, 1, 0), dt, 1, 1).S.item() for dt in (1, 25)], 1e-12
    )
    with pytest.raises(ValueError, match=r"at dt=45.*Shorten dt"):
        vl.lqr_gains((1, 1, 1, 0), [1, 45], 1, 1)


def test_the_inaccurate_items_of_a_sweep_give_one_warning():
    with pytest.warns(vl.AccuracyWarning, match="1 other item") as caught:
        vl.lqr_gains((1, 1, 1, 0), [1, 34, 34.5], 1, 1)
    assert len(caught) == 1


def test_chunked_steps_give_lazy_regulators(plant):
    pytest.importorskip("dask.array")
    steps = xr.DataArray(STEPS, dims="k")
    lazy = vl.lqr_gains(plant, steps.chunk(2), 1, 1)
    assert lazy.K.chunksizes["k"] == (2, 2, 1)
    xr.testing.assert_identical(lazy.compute(), vl.lqr_gains(plant, steps, 1, 1))


def test_a_study_goes_from_physical_parameters_to_a_file_and_back(tmp_path):
    def spring(m, k):
        return ct.ss([[0, 1], [-k / m, -0.4 / m]], [[0], [1 / m]], [[1, 0]], 0, states=["x", "v"])

    plants = vl.models.sweep(spring, m=[0.5, 1.0, 2.0], k=[1.0, 4.0])
    filters = vl.kalman_gains(vl.c2d_batch(plants, STEPS, L=[0, 1], Q=0.5, R=1e-4))
    gains = xr.merge([filters, vl.lqr_gains(plants, STEPS, Q=1, R=0.1)], compat="equals")
    gains.to_netcdf(tmp_path / "gains.nc", engine="scipy")
    one = xr.load_dataset(tmp_path / "gains.nc", engine="scipy").sel(m=2.0, k=4.0, dt=STEPS[3])

    system, bundle = vl.c2d(spring(2, 4), STEPS[3], L=[0, 1], Q=0.5, R=1e-4)
    noise = bundle.Qd.values, bundle.Rd_output.values
    assert norm_error(one.predictor_gain, ct.dlqe(system.A, np.eye(2), system.C, *noise)[0]) < 1e-10
    cost = [part.values for part in vl.discretize_cost(spring(2, 4), STEPS[3], 1, 0.1).values()]
    assert norm_error(one.K, ct.dlqr(system, *cost)[0]) < 1e-10
