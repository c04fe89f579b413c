import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from outcomes import near
from plants import MODELS, MOTOR
from reference import exact, variance_error

import vanloan as vl

flint = pytest.importorskip("flint")

A, B = MOTOR
SYSTEM = A, B, None, None


def worst(errors):
    return errors.to_dataarray().max().item()


@pytest.mark.filterwarnings("ignore::vanloan.AccuracyWarning")
def test_it_exposes_the_single_exponential_on_the_motor():
    def verified(dt):
        Qd = vl.single_exponential(A, B, dt, L=B, Q=1).Qd
        theirs = vl.c2d(SYSTEM, dt).bundle.assign(Qd=(("state", "state2"), Qd))
        return Qd, vl.verify(theirs, SYSTEM, B, 1).Qd_error.item()

    assert worst(vl.verify(vl.c2d(SYSTEM, 0.02, L=B, Q=1).bundle, SYSTEM, B, 1)) < 1e-14
    errors = []
    for dt in near(0.02):
        Qd, error = verified(dt)
        assert_allclose(error, variance_error(Qd, exact(A, B, dt, B, [[1]])[2]), 1e-9, 1e-15)
        errors.append(error)
    assert max(errors) > 1e3  # any one of them may be small by luck
    assert verified(1.0)[1] == np.inf  # exp(2500) overflows


def test_it_measures_a_planted_error_even_in_the_smallest_variance():
    model = vl.models.integrator_chain(4, q=1)
    bundle = vl.c2d_batch(model, 1e-3)
    bundle.Qd.values[0, 0] *= 1 + 1e-6
    bundle.Ad.values[:] *= 1 + 1e-9
    errors = vl.verify(bundle.isel(state=[3, 1, 0, 2]), model)
    assert_allclose([errors.Ad_error, errors.Qd_error], [1e-9, 1e-6], 1e-6)
    assert "Bd_error" not in errors


@pytest.mark.parametrize("name", ["slow behind fast", "huge coupling", "undamped", "heat rod"])
def test_it_is_certain_on_hard_models_and_restores_the_precision(name):
    (A, B), before = MODELS[name], flint.ctx.prec
    assert (
        worst(
            vl.verify(vl.c2d_batch((A, B, None, None), [0, 3], L=B, Q=1), (A, B, None, None), B, 1)
        )
        < 1e-13
    )
    assert flint.ctx.prec == before


@pytest.mark.parametrize(
    "options", [{"method": "foh", "L": [0, 1]}, {"disturbance_indices": ["force"]}]
)
def test_it_follows_holds_disturbances_and_sweeps(plant, options):
    Q = xr.DataArray([1, 2], dims="q")
    bundle = vl.c2d_batch(plant, [0.1, 1, 2], Q=Q, **options)
    for some in (bundle, bundle[["Ad", "Qd"]], bundle[["Ad", "Bd"]]):
        assert worst(vl.verify(some, plant, L=plant.B[:, 0], Q=Q)) < 1e-14
    assert vl.verify(bundle, plant, L=[0, 1], Q=Q).Qd_error.dims == ("q", "dt")


def test_it_refuses_at_once_what_would_take_too_long():
    for system, dt in (((-np.eye(101), None, None, None), 1), (SYSTEM, np.ones(30_000))):
        with pytest.raises(ValueError, match="too long"):
            vl.verify(vl.c2d_batch(system, dt), system)


def test_it_needs_the_noise_that_qd_came_from():
    with pytest.raises(ValueError, match="Q: "):
        vl.verify(vl.c2d_batch(SYSTEM, 1, L=B, Q=1), SYSTEM)


def test_a_long_run_shows_progress(terminal):
    bundle = vl.c2d_batch(SYSTEM, [1, 2])
    assert "verify: 100%" in terminal(lambda: vl.verify(bundle, SYSTEM))
