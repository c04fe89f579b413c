"""Laws that hold for every model."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_step, variance_error

import vanloan as vl


@st.composite
def problems(draw):
    """Return a generator, and a sparse model whose poles are up to six decades apart."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m, r = draw(st.integers(1, 7)), draw(st.integers(0, 3)), draw(st.integers(1, 3))
    rates = 10 ** rng.uniform(-2, draw(st.sampled_from([0, 4])), n)
    rates[0] = 0.1
    A = rng.normal(size=(n, n)) * (rng.random((n, n)) < draw(st.sampled_from([0.3, 1])))
    A = A / n - np.diag(rates)
    factor = rng.normal(size=(r, draw(st.integers(1, 3))))
    noise = {"L": rng.normal(size=(n, r)), "Q": factor @ factor.T}
    return rng, A, rng.normal(size=(n, m)), noise


steps = st.floats(1e-4, 3)


@given(problems(), steps, steps)
def test_two_steps_make_one_longer_step(engine, problem, first, second):
    _, A, B, noise = problem
    (A1, B1, Q1), (A2, B2, Q2), whole = (
        vl.discretize(A, B, dt, **noise, engine=engine) for dt in (first, second, first + second)
    )
    assert_step(whole, (A2 @ A1, B2 + A2 @ B1, Q2 + A2 @ Q1 @ A2.T), 1e-12)


@given(problems(), steps)
def test_results_follow_the_units_of_the_states_and_of_time(engine, problem, dt):
    rng, A, B, noise = problem
    T, clock = 10 ** rng.uniform(-12, 12, (len(A), 1)), 10 ** rng.uniform(-9, 9)
    Ad, Bd, Qd = vl.discretize(A, B, dt, **noise, engine=engine)
    L, Q = T * noise["L"], noise["Q"] / clock
    found = vl.discretize(T * A / T.T / clock, T * B / clock, dt * clock, L=L, Q=Q, engine=engine)
    assert_step((found.Ad / T * T.T, found.Bd / T, found.Qd / (T * T.T)), (Ad, Bd, Qd), 1e-12)


@given(problems(), steps)
def test_results_follow_the_order_of_the_states(engine, problem, dt):
    rng, A, B, noise = problem
    p = rng.permutation(len(A))
    Ad, Bd, Qd = vl.discretize(A, B, dt, **noise, engine=engine)
    found = vl.discretize(A[p][:, p], B[p], dt, L=noise["L"][p], Q=noise["Q"], engine=engine)
    assert_step(found, (Ad[p][:, p], Bd[p], Qd[p][:, p]), 1e-12)


@given(problems(), steps, st.floats(1e-6, 1e6))
def test_qd_is_linear_in_q(engine, problem, dt, weight):
    rng, A, B, noise = problem
    L, first, second = noise["L"], noise["Q"], np.diag(rng.random(len(noise["Q"])))
    a, b, both = (
        vl.discretize(A, B, dt, L=L, Q=Q, engine=engine).Qd
        for Q in (first, second, first + weight * second)
    )
    assert variance_error(both, a + weight * b) < 1e-11


@given(
    problems(),
    st.sets(st.sampled_from(["A", "B", "L", "Q", "dt"]), min_size=1),
    st.sampled_from([3, 400]),
)
def test_a_batch_equals_its_items_in_any_order(engine, problem, varied, count):
    rng, A, B, noise = problem
    given = {"A": A, "B": B, **noise, "dt": np.array(0.7)}
    for name in sorted(varied):
        given[name] = np.multiply.outer(10 ** rng.uniform(-2, 0.3, count), given[name])

    def run(which):
        return vl.discretize(
            **{k: v[which] if k in varied else v for k, v in given.items()}, engine=engine
        )

    batch, order = run(slice(None)), rng.permutation(count)
    assert_step(run(order), [matrix[order] for matrix in batch], 1e-12)
    for i in order[:3]:
        assert_step([matrix[i] for matrix in batch], run(i), 1e-12)


@given(problems(), steps)
def test_the_factor_is_triangular_and_squares_to_qd(problem, dt):
    _, A, B, noise = problem
    S, Qd = vl.discretize_sqrt(A, B, dt, **noise).Qd_sqrt, vl.discretize(A, B, dt, **noise).Qd
    assert np.array_equal(S, np.tril(S))
    assert (S.diagonal() >= 0).all()
    assert variance_error(S @ S.T, Qd) < 1e-12
