"""parallel, and color with systems."""

import control as ct
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import vanloan as vl
from vanloan.models import color, from_system, gauss_markov, integrator_chain, matern, parallel

BIAS = gauss_markov(2, 5)


def response(model, through="B", direct="D", s=0.7j):
    A, B, C = (model[name].values for name in ("A", through, "C"))
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + np.asarray(model.get(direct, 0))


def spectrum(model):
    """Return the spectral density of y at one frequency."""
    G, M = response(model, "L", "H"), model.M.values
    cross = G @ model.N.values @ M.T if "N" in model else 0 * M @ M.T
    return G @ model.Q.values @ G.conj().T + M @ model.R.values @ M.T + cross + cross.conj().T


def test_the_spectra_of_independent_models_add(plant, noise):
    one = from_system(plant, **noise, N=[[0.1, 0], [0.2, 0.3]])
    other = from_system(plant, Q=3, M=[1, 2], R=2, disturbance_indices=["force"])
    total = parallel(one, other.isel(output=[1, 0]))
    assert_allclose(spectrum(total), spectrum(one) + spectrum(other), 1e-13)
    assert_allclose(response(total), response(one) + np.c_[[0, 0], response(other)], 1e-13)


def test_systems_add_as_in_python_control(plant):
    other = ct.ss(-1, [[1, 2]], [[3], [4]], [[0, 1], [2, 0]])
    total = parallel(other, plant)
    assert_allclose(response(total), ct.parallel(other, plant)(0.7j), 1e-13)
    assert list(total.output.values) == ["camera", "radar"]
    assert list(total.state.values) == ["x[0]", "pos", "vel"]


def test_a_model_adds_to_the_output_that_it_names(plant):
    total = parallel(BIAS.assign_coords(output=["radar"]), plant)
    assert_array_equal(total.C.sel(state="bias"), [0, 1])


def test_repeated_labels_are_told_apart():
    total = parallel(matern(0.5, 1, 1), matern(0.5, 1, 2), BIAS)
    assert list(total.state.values) == ["matern0_f", "matern1_f", "bias"]
    assert list(total.disturbance.values) == ["matern0_w", "matern1_w", "gauss_markov_w"]


def test_batch_dims_are_crossed_and_stay_where_they_matter():
    q, tau = xr.DataArray([1.0, 2], dims="q"), xr.DataArray([3.0, 4, 5], dims="tau")
    total = parallel(integrator_chain(2, q), gauss_markov(1, tau))
    assert (total.A.dims[:-2], total.Q.dims[:-2], total.C.ndim) == (("tau",), ("q", "tau"), 2)
    expected = parallel(integrator_chain(2, 2), gauss_markov(1, 4))
    xr.testing.assert_identical(total.sel(q=2, tau=4, drop=True), expected)


def test_sample_covariances_add():
    total = parallel(from_system(BIAS, Rd=2), from_system(BIAS, Rd=3), ct.tf(1, [1, 1]))
    assert vl.c2d_batch(total, 0.1).Rd_output.item() == 5


@pytest.mark.parametrize(
    ("models", "words"),
    [
        ((), "models: .*none"),
        (([BIAS, BIAS],), r"parallel\(\*models\)"),
        ((BIAS, integrator_chain(1, 1, axes=2)), r"models\[0\]: .*outputs"),
        ((from_system(BIAS, R=1), from_system(BIAS, Rd=1)), "one kind"),
        (((1, 1, 1, 0), (1, [[1, 1]], 1, 0)), r"models\[0\]: .*inputs"),
        ((BIAS, BIAS.assign(Q=-BIAS.Q)), r"models\[1\]: Q: "),
    ],
)
def test_parallel_refuses(models, words):
    with pytest.raises(ValueError, match=words):
        parallel(*models)


@pytest.mark.parametrize("shaping", [ct.tf(2, [1, 3]), ct.tf([1, 2], [1, 3])])
def test_a_shaping_filter_is_in_series_with_the_disturbance(plant, shaping):
    expected = plant(0.7j)[:, :1] * shaping(0.7j)
    for colored in (
        color(plant, shaping, disturbance_indices=["force"]),
        color(from_system(plant, Rd=1, disturbance_indices=[0]), shaping),
        color(plant[:, 0], (shaping.num[0][0], shaping.den[0][0])),
    ):
        assert_allclose(response(colored, "L", "H"), expected, 1e-13)
        assert colored.Q.item() == 1


def test_colouring_a_system_keeps_its_inputs_and_takes_an_l(plant):
    assert_allclose(response(color(plant, [BIAS, BIAS])), plant(0.7j), 1e-13)
    xr.testing.assert_identical(
        color(plant, BIAS, L=[0, 1]), color(from_system(plant, L=[0, 1]), BIAS)
    )


def test_outputs_that_their_user_named_differently_are_not_silently_added():
    top, bottom = (ct.tf(k, [1, 1], outputs=name) for k, name in ((2, "top"), (3, "bottom")))
    with pytest.warns(UserWarning, match=r"\['bottom'\] are added to \['top'\] by position"):
        vl.models.parallel(top, bottom)
    for ready_made in (vl.models.gauss_markov(1, 1), vl.models.matern(0.5, 1, 1)):
        assert vl.models.parallel(top, ready_made).output == "top"
