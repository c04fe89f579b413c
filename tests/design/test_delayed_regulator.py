"""Regulators for plants with late inputs and disturbances, and the loops that they close."""

import control as ct
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, linalg, signal

import vanloan as vl

Q, R, N = np.diag([3.0, 1]), np.array([[0.5, 0.1], [0.1, 2]]), np.array([[0.2, 0], [0.1, -0.3]])


@pytest.mark.parametrize("delay", [0.04, 0.1, 0.25, 2.03])
def test_one_delay_on_all_inputs_multiplies_the_gain_by_the_transition(plant, delay):
    K = vl.lqrd(plant, 0.1, Q, R, N, input_delay=delay).K
    assert_allclose(K[:, :2], vl.lqrd(plant, 0.1, Q, R, N).K @ linalg.expm(plant.A * delay), 1e-12)


def test_that_holds_where_growth_needs_more_digits():
    plant = ([[1.0, 1], [0, -1]], [[0], [1]], None, None)
    K = vl.lqrd(plant, 14, np.eye(2), 1, input_delay=3).K
    expected = vl.lqrd(plant, 14, np.eye(2), 1).K @ linalg.expm(3 * np.array(plant[0]))
    assert_allclose(K[:, :2], expected, rtol=1e-8)


@pytest.mark.parametrize("ticks", [(4, 25), (0, 17), (20, 10), (7, 3)])
def test_the_weights_are_the_integral_of_the_cost_of_the_input_that_arrives(plant, ticks):
    cost = vl.discretize_cost(plant, 0.1, Q, R, N, input_delay=np.array(ticks) / 100)
    rng = np.random.default_rng(5)
    x, sent = rng.normal(size=2), rng.normal(size=(4, 2))  # row i was sent i steps ago
    past = [sent[int(label[-1]), int("wind" in label)] for label in cost.state.values[2:]]
    v, u, total = np.r_[x, past], sent[0], 0.0
    for tick in range(10):
        seen = np.array([sent[-((tick - late) // 10), j] for j, late in enumerate(ticks)])
        times = np.linspace(0, 0.01, 33)
        held = np.tile(seen, (33, 1))
        path = signal.lsim((plant.A, plant.B, plant.C, plant.D), held, times, x)[2]
        rate = ((path @ Q) * path).sum(1) + seen @ R @ seen + 2 * path @ N @ seen
        x, total = path[-1], total + integrate.romb(rate, times[1])
    found = v @ cost.Q_cost.values @ v + u @ cost.R_cost.values @ u + 2 * v @ cost.N_cost.values @ u
    assert found == pytest.approx(total, rel=1e-12)


def test_the_gain_is_scipys_on_the_states_of_c2d(plant):
    delay = {"input_delay": {"force": 0.04, "wind": 0.27}}
    system, bundle = vl.c2d(plant, 0.1, **delay)
    cost = vl.discretize_cost(plant, 0.1, Q, R, N, **delay)
    assert list(cost.state.values) == list(bundle.state.values)
    A, B, (Qd, Rd, Nd) = system.A, system.B, (cost[f"{k}_cost"].values for k in "QRN")
    S = linalg.solve_discrete_are(A, B, Qd, Rd, s=Nd)
    found = vl.lqrd(plant, 0.1, Q, R, N, **delay)
    assert_allclose(found.S, S, atol=1e-10)
    assert_allclose(found.K, np.linalg.solve(Rd + B.T @ S @ B, B.T @ S @ A + Nd.T), atol=1e-10)


def test_a_sweep_of_costs_has_no_weight_on_the_states_that_an_item_does_not_need(plant):
    delays = xr.DataArray([[0, 0], [0.04, 0.17], [0.19, 0.02]], dims=("case", "input"))
    sweep = vl.discretize_cost(plant, [0.1, 0.07], Q, R, N, input_delay=delays)
    for i, k in np.ndindex(3, 2):
        item = sweep.isel(case=i, dt=k)
        one = vl.discretize_cost(plant, item["dt"], Q, R, N, input_delay=delays[i])
        for name in ("Q_cost", "R_cost", "N_cost"):
            assert_allclose(item[name], one[name].reindex_like(item, fill_value=0), atol=1e-14)


def test_a_delay_over_which_the_plant_grows_too_much_is_blamed():
    with pytest.raises(ValueError, match="shorten input_delay"):
        vl.lqrd((3, 1, 1, 0), 1, 1, 1, input_delay=25)


def test_the_wind_is_no_actuator(plant):
    K = vl.lqrd(plant, 0.1, Q, 2, disturbance_indices=["wind"]).K
    assert_allclose(K, vl.lqrd((plant.A, plant.B[:, :1], None, None), 0.1, Q, 2).K)
    cost = vl.discretize_cost(plant, 0.1, Q, 2, disturbance_indices=1)
    assert list(cost.input.values) == ["force"]
    with pytest.raises(ValueError, match="states and inputs to regulate"):
        vl.lqrd(plant, 0.1, Q, 2, disturbance_indices=2)


@pytest.mark.parametrize("named", [True, False])
def test_an_lqg_loop_with_a_delay_has_the_poles_of_its_design(plant, named):
    plant = plant if named else ct.ss(plant.A, plant.B, plant.C, plant.D)
    shared = {"input_delay": 0.04, "disturbance_indices": 1}
    sysd, _ = vl.c2d(plant, 0.1, **shared)
    estimator, _ = vl.kalmd(plant, 0.1, Q=1, Rd=0.01, **shared)
    K, _, poles = vl.lqrd(plant, 0.1, Q, 0.1, **shared)
    gain = ct.ss([], [], [], -K, 0.1, inputs=estimator.output_labels, outputs=sysd.input_labels)
    loop = ct.interconnect(
        [sysd, estimator, gain], inplist=sysd.input_labels, outlist=sysd.output_labels
    )
    assert_allclose(np.poly(loop.poles()), np.poly(np.r_[poles, estimator.poles()]), atol=1e-11)
    assert abs(loop.poles()).max() < 1
