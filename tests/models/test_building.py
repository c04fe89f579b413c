"""from_system and sweep, and the functions that take their models."""

import collections
import datetime
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import vanloan as vl
from vanloan.models import from_system, gauss_markov, sweep

LAG = ct.tf([1, 3], [1, 2, 5])


def spring(m=1.0, k=4.0):
    A = [[0, 1], [-k / m, -0.4 / m]]
    return ct.ss(A, [[0], [1 / m]], [[1, 0]], 0, states=["pos", "vel"], name="spring")


def noisy(m=1.0, k=4.0):
    return from_system(spring(m, k), L=[0, 1 / m], Q=0.5, Rd=0.01)


def batch_dims(model):
    return {name: matrix.dims[:-2] for name, matrix in model.items() if matrix.ndim > 2}


@pytest.mark.parametrize("sampling", ["point", "average"])
@pytest.mark.parametrize(
    "noise",
    [
        {},
        {"Q": [1, 2], "Rd": 3},
        {"L": [0, 1], "Q": 2, "M": [1, 2], "R": 3, "N": 0.5},
        {"Q": [1, 2], "R": [3, 4], "N": [[0.5, 0], [0.25, 0]]},
        {"disturbance_indices": ["force"], "Q": 2, "Rd": 1},
        {"disturbance_indices": 2, "Q": xr.DataArray([1, 2], {"q": [1, 2]})},
    ],
)
def test_a_model_discretizes_as_its_system_and_noise_do(plant, noise, sampling):
    expected = vl.c2d_batch(plant, 0.1, sampling=sampling, **noise)
    found = vl.c2d_batch(from_system(plant, **noise), 0.1, sampling=sampling)
    xr.testing.assert_identical(found, expected)


def test_the_feed_through_of_a_disturbance_follows_a_new_q_and_refuses_a_new_l(plant):
    model = from_system(plant, Q=1, disturbance_indices=["force"])
    assert_allclose(vl.c2d_batch(model, 0.5, Q=8).Rd_output, [[0, 0], [0, 0.75**2 * 8 / 0.5]])
    with pytest.raises(ValueError, match=r"L: .*drop_vars\('H'\)"):
        from_system(model, L=[1, 0], Q=1)
    assert "H" not in from_system(model.drop_vars("H"), L=[1, 0], Q=1)


def test_an_h_of_the_users_own_is_ignored():
    model = noisy()
    assert "Nd" not in vl.c2d_batch(model.assign(H=model.C), 0.1)


def test_a_model_of_a_transfer_function_keeps_its_states_arbitrary():
    for model in (from_system(LAG), sweep(lambda g: g * LAG, g=[1, 2])):
        with pytest.raises(ValueError, match="arbitrary"):
            vl.c2d_batch(model, 0.1, L=[0, 1], Q=1)
    driven = from_system(LAG, disturbance_indices=1)
    assert_array_equal(
        vl.c2d_batch(driven, 0.1, Q=2).Qd, vl.c2d_batch(LAG, 0.1, Q=2, disturbance_indices=1).Qd
    )


def test_a_model_without_states_is_still_a_model():
    for noise in ({"Rd": 1}, {"Q": 1, "disturbance_indices": 1}):
        found = vl.c2d_batch(from_system(ct.tf(2, 1), **noise), 0.1)
        xr.testing.assert_identical(found, vl.c2d_batch(ct.tf(2, 1), 0.1, **noise))
    lags = sweep(lambda tau: from_system(ct.tf(1, [tau, 1])), tau=[0, 2])
    assert_array_equal(lags.D.values.ravel(), [1, 0])


def test_draws_are_labelled_by_the_values_that_were_used():
    draws = xr.Dataset(coords={"m": ("draw", [1.0, 2.0]), "k": ("draw", [3.0, 4.0])})
    assert_array_equal(sweep(spring, k=draws.k, m=2 * draws.m).m, [2, 4])


def test_a_model_shares_no_memory_and_is_checked():
    model = noisy()
    assert not np.shares_memory(from_system(model).A.values, model.A.values)
    with pytest.raises(ValueError, match=r"Q: .*semidefinite"):
        from_system(model, Q=-1)


def test_a_sweep_equals_its_items_and_has_only_the_dims_that_vary():
    model = sweep(lambda m, k, idle: noisy(m, k), m=[0.5, 1], k=np.array([1, 4, 9]), idle=[7, 8])
    assert batch_dims(model) == {"A": ("m", "k"), "B": ("m",), "L": ("m",)}
    for m, k in [(0.5, 9), (1, 4)]:
        xr.testing.assert_identical(model.sel(m=m, k=k, idle=8, drop=True), noisy(m, k))


def test_a_dim_of_one_value_reaches_the_bundle():
    assert vl.c2d_batch(sweep(spring, m=[2.0], k=3.0), 0.1).Ad.sel(m=2.0).k == 3


def test_draws_go_together_and_cross_the_rest():
    m, k = (xr.DataArray(values, dims="draw") for values in ([1.0, 2, 4], [3.0, 5, 7]))
    model = sweep(lambda m, k, q: from_system(noisy(m, k), Q=q), m=m, k=k, q={"low": 1, "high": 9})
    assert_allclose(model.A[:, 1, 0], -model.k / model.m)
    assert model.Q.dims[:-2] == ("q",)
    assert model.Q.sel(q="high").item() == 9


def test_items_are_matched_by_their_labels():
    def build(flip):
        return noisy().isel(state=[1, 0], state2=[1, 0]) if flip else noisy()

    assert batch_dims(sweep(build, flip=[False, True, True, False])) == {}


def test_a_function_may_reuse_its_arrays():
    A = np.zeros((1, 1))

    def build(a):
        A[:] = a
        return A, 1, 1, 0

    assert_array_equal(sweep(build, a=[-1, -2, -3]).A.values.ravel(), [-1, -2, -3])


def test_items_may_have_batch_dims_of_their_own():
    tau, sigma = xr.DataArray([1.0, 2.0], dims="tau"), xr.DataArray([3.0, 4, 5], dims="sigma")
    found = sweep(lambda sigma: gauss_markov(sigma, tau), sigma=sigma)
    xr.testing.assert_allclose(found, gauss_markov(sigma, tau))


def test_a_sweep_may_pass_through_zero_correlation_and_lower_orders():
    correlated = sweep(lambda n: from_system(noisy(), R=1, N=n), n=[0, 0.5])
    assert_array_equal(correlated.N.values.ravel(), [0, 0.5])

    def lead(a):
        return from_system(
            ct.tf([a, 1], [a * a, 1, 1] if a else [1, 1]), Q=1, disturbance_indices=1
        )

    bundle = vl.c2d_batch(sweep(lead, a=[0, 2]), 200.0).sel(a=0)
    assert (bundle.Cd.values @ bundle.Qd.values @ bundle.Cd.values.T).item() == pytest.approx(0.5)


@pytest.mark.parametrize("store", ["netCDF4", "zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:numpy.ndarray size changed")
def test_a_sweep_of_any_values_survives_a_file(store, tmp_path, plant):
    pytest.importorskip(store)
    model = sweep(
        lambda g, **_: from_system(g * LAG + 1, Q=1, Rd=2, disturbance_indices=1),
        g=[1, 2],
        kind=["a", None],
        pair=[(np.float64(0.5), 1)],
        matrix=[np.eye(2)],
        lag=pd.to_timedelta([1], "s"),
        flag=[True],
        note="fixed",
    )
    assert list(model.pair.values) == ["(0.5, 1)"]
    path = tmp_path / "model"
    (model.to_zarr if store == "zarr" else model.to_netcdf)(path)
    stored = xr.load_dataset(path, engine=store.lower(), decode_timedelta=True)
    xr.testing.assert_identical(stored, model)
    xr.testing.assert_equal(vl.c2d_batch(stored, 0.1), vl.c2d_batch(model, 0.1))


@pytest.mark.parametrize("name", ["R", "C", "Q", "Rd", "Ad", "state", "input"])
def test_a_parameter_named_as_a_matrix_is_refused_with_advice_that_works(name):
    def build(**given):
        return spring(k=given[name])

    with pytest.raises(ValueError, match=f"{name}: .*dims='{name}_value'"):
        sweep(build, **{name: [1, 2]})
    model = sweep(build, **{name: xr.DataArray([1, 2], dims=f"{name}_value")})
    assert model.A.sel({f"{name}_value": 2})[1, 0] == -2
    assert list(vl.c2d_batch(sweep(build, **{name: 2}), 0.1)) == ["Ad", "Bd", "Cd", "Dd"]


@pytest.mark.parametrize(
    ("build", "kind", "words"),
    [
        (spring, ZeroDivisionError, r"build\(m=0.0\)"),
        (lambda m: {1: spring()}[m], KeyError, "0.0"),
        (lambda m: None, TypeError, r"build: .*NoneType.*m=1.0"),
        (lambda m: (spring(), 1), TypeError, "from_system"),
        (lambda m: ct.ss(1, 1, 1, 0, 0.1), ValueError, r"discrete.*m=1.0"),
        (lambda m: noisy() if m else spring(), ValueError, r"build\(m=0.0\): .*matrices"),
        (lambda m: (m or np.nan, 1, 1, 0), ValueError, r"A: .*nan.*m=0"),
        (spring(), TypeError, "build: .*function"),
    ],
)
def test_a_failure_says_where_it_happened(build, kind, words):
    with pytest.raises(kind, match=words) as caught:
        sweep(build, m=np.array([1.0, 0.0]))
    assert kind is not KeyError or "build(m=0.0)" in caught.value.__notes__[0]


@pytest.mark.parametrize("values", [[], {1.0, 2.0}])
def test_values_must_exist_and_have_an_order(values):
    with pytest.raises(ValueError, match="m: "):
        sweep(spring, m=values)


def test_a_long_sweep_shows_its_progress(terminal):
    assert "sweep" in terminal(lambda: sweep(spring, m=[1, 2, 3]))


def test_keys_are_labelled_as_python_writes_them():
    Key = collections.namedtuple("Key", "m k")
    keys = [(np.float64(0.5), np.int64(1)), (np.str_("a"), (np.float32(0.1),)), Key(np.True_, 2)]
    found = vl.c2d_batch(dict.fromkeys(keys, spring()), 0.1).system.values
    assert list(found) == ["(0.5, 1)", "('a', (0.1,))", "Key(m=True, k=2)"]


def test_a_discretizer_takes_any_system(plant):
    parts = plant.A, plant.B, plant.C, plant.D
    expected = vl.Discretizer(plant.A, plant.B, L=[0, 1], Q=2)(0.3)
    for system in (plant, parts, [part.tolist() for part in parts], signal.StateSpace(*parts)):
        assert_array_equal(vl.Discretizer(system, L=[0, 1], Q=2)(0.3), expected)
    stored = pickle.dumps(vl.Discretizer(from_system(plant, L=[0, 1], Q=9, R=1), Q=2))
    assert_array_equal(pickle.loads(stored)(0.3), expected)
    found = vl.Discretizer(LAG, Q=2, disturbance_indices=1)(0.3).Qd
    assert_allclose(found, vl.c2d_batch(LAG, 0.3, Q=2, disturbance_indices=1).Qd, 1e-13)


def test_a_discretizer_still_reads_four_rows_as_a_matrix():
    for rows in (tuple(map(tuple, np.eye(4))), list(np.eye(4))):
        assert_allclose(vl.Discretizer(rows)(1.0).Ad, np.e * np.eye(4))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: vl.Discretizer(spring(), 0.1), "B: "),
        (lambda: vl.Discretizer(LAG, L=[0, 1], Q=1), "arbitrary"),
        (lambda: vl.Discretizer(sweep(spring, m=[1, 2])), "Select one"),
        (lambda: vl.Discretizer(1, 1, disturbance_indices=1), "disturbance_indices: "),
    ],
)
def test_a_discretizer_refuses(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_values_that_a_plain_coordinate_cannot_hold_still_label_a_sweep():
    for values in (
        [datetime.timedelta(3e6), datetime.timedelta(1)],
        [datetime.datetime(1600, 1, 1)],
    ):
        found = sweep(lambda when: spring(), when=values)
        assert found.when.values.tolist() == list(map(str, values))
    celsius = pytest.importorskip("pint").Quantity([10.0, 20], "degC")
    assert_array_equal(sweep(lambda heat: spring(), heat=celsius).heat, [10, 20])
