"""The kernel against the NumPy engine, on arrays of every size and memory layout."""

import numpy as np
import pytest
from reference import assert_step, norm_error, variance_error
from scipy.linalg import solve_discrete_are

import vanloan as vl

kernel = pytest.importorskip("vanloan._kernel._compiled")

ODD = [np.nan, np.inf, -np.inf, 1.7e308, -1e200, 1e30, 5e-324, 1e-200, 0, -1]


def random_model(rng, n, *batch):
    m, r = rng.integers(0, 6), rng.integers(1, 6)
    A = (
        rng.normal(size=(*batch, n, n))
        * 10 ** rng.uniform(-2, 0.5, (*batch, 1, 1))
        / max(n, 1) ** 0.5
    )
    root = rng.normal(size=(r, 2 * r))
    Q = root @ root.T
    return A, rng.normal(size=(n, m)), rng.normal(size=(n, r)), Q + Q.T


def misaligned(values):
    copy = np.ndarray(values.shape, float, np.empty(values.nbytes + 1, np.uint8), offset=1)
    copy[...] = values
    return copy


LAYOUTS = [
    np.array,
    np.asfortranarray,
    misaligned,
    lambda values: np.flip(np.flip(values).copy()),
    lambda values: np.repeat(values, 3, axis=-1)[..., ::3],
    lambda values: values.astype(values.dtype.newbyteorder()),
    lambda values: np.broadcast_to(values, values.shape),
]


def in_any_layout(rng, *arrays):
    return [LAYOUTS[rng.integers(len(LAYOUTS))](values) for values in arrays]


@pytest.mark.parametrize("n", range(71))
def test_every_size_agrees_in_any_layout(n):
    rng = np.random.default_rng(n)
    count = 19 if n < 20 else 2
    A, B, L, Q = random_model(rng, n, count)
    steps = rng.uniform(0, 1.5, 6 * count + 3)
    for model, dt in ((A[0], 0.7), (A, steps[:count]), (A[0], steps)):
        expected = vl.discretize(model, B, dt, L=L, Q=Q, engine="numpy")
        a, b, l, q = in_any_layout(rng, model, B, L, Q)  # noqa: E741
        h = in_any_layout(rng, dt)[0] if np.ndim(dt) else dt
        assert_step(vl.discretize(a, b, h, L=l, Q=q, engine="compiled"), expected)

    last = [part[-1] for part in expected]
    assert_step(vl.Discretizer(a, b, L=l, Q=q)(steps[-1]), last)
    root = vl.discretize_sqrt(a, b, steps[-1], L=l, Q=q).Qd_sqrt
    assert np.array_equal(root, np.tril(root))
    assert variance_error(root @ root.T, last[2]) < 1e-12


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("columns", [(), (1,), (3,)])
@pytest.mark.parametrize("Q", [0.0, 2.5])
def test_vectors_and_a_scalar_q_go_the_quick_way_and_mean_the_same(n, columns, Q):
    rng = np.random.default_rng(n)
    A, B, L = rng.normal(size=(n, n)), rng.normal(size=2 * n)[::2], rng.normal(size=(n, *columns))
    found = kernel.one_model(A, B, 0.7, L, Q, False)
    assert_step(found, vl.discretize(A, B, 0.7, L=L, Q=Q, engine="numpy"))
    for bad in (-1.0, np.nan, np.inf):
        assert kernel.one_model(A, B, 0.7, L, bad, False) is None


def outcome(*arguments, **options):
    try:
        return vl.discretize(*arguments, **options)
    except (ValueError, OverflowError, vl.AccuracyWarning) as error:
        return type(error), str(error)


@pytest.mark.parametrize("seed", range(120))
def test_a_bad_entry_anywhere_is_refused_in_the_same_words(seed):
    rng = np.random.default_rng(seed)
    n, count = rng.choice([1, 2, 3, 5, 9, 17, 70]), rng.choice([1, 40])
    given = [*random_model(rng, n, *[count] * (seed % 2)), rng.uniform(0.1, 1, count)]
    spoiled = rng.choice([i for i, values in enumerate(given) if values.size])
    given[spoiled].flat[rng.integers(given[spoiled].size)] = rng.choice([np.nan, np.inf, -np.inf])
    A, B, L, Q, dt = in_any_layout(rng, *given)
    dt = float(dt[0]) if count == 1 else dt
    found = outcome(A, B, dt, L=L, Q=Q, engine="compiled")
    assert found == outcome(A, B, dt, L=L, Q=Q, engine="numpy")
    assert found[0] is ValueError


@pytest.mark.parametrize("seed", range(150))
def test_unchecked_numbers_give_finite_results_or_an_infinite_error(seed):
    """The kernel is called directly, so that what the checks would stop reaches it."""
    rng = np.random.default_rng(seed)
    n, count = rng.choice([1, 2, 3, 4, 7, 10]), rng.choice([1, 9, 40])
    A, B, G, _ = random_model(rng, n)
    dt = rng.uniform(0, 1, count)
    for values in (A, B, G, dt):
        if values.size and rng.random() < 0.4:
            values.flat[rng.integers(values.size)] = rng.choice(ODD)
    stack = [np.broadcast_to(values, (count, *values.shape)) for values in (A, B, G)]
    results, errors = (
        [np.empty(like.shape) for like in (stack[0], stack[1], stack[0])],
        np.empty(count),
    )
    kernel.fill(*stack, dt, *results, errors, seed % 3 == 0, None)
    assert (errors >= 0).all()
    assert all(np.isfinite(result[errors < np.inf]).all() for result in results)
    assert np.isinf(errors[~(dt >= 0)]).all()

    step = kernel.prepare(A, B, G)(float(dt[0]))
    assert step is None or all(np.isfinite(part).all() for part in step)


@pytest.mark.parametrize("wrong", range(8))
def test_arrays_that_do_not_fit_together_are_never_touched(wrong):
    arrays = [np.zeros(shape) for shape in [(5, 3, 3), (5, 3, 2), (5, 3, 1), (5,)]]
    arrays += [np.zeros(shape) for shape in [(5, 3, 3), (5, 3, 2), (5, 3, 3), (5,)]]
    right = arrays[wrong]
    misfits = [right[:-1], right[..., None], right.astype(np.float32), right.tolist()]
    misfits += [right[:, :-1]] if right.ndim == 3 else []
    misfits += [right[::-1], misaligned(right), np.broadcast_to(right, right.shape)] * (wrong >= 4)
    for arrays[wrong] in misfits:
        with pytest.raises(TypeError, match="fit together"):
            kernel.fill(*arrays, False, None)


@pytest.mark.parametrize("A", [np.eye(2), np.ones((2, 3)), np.ones((0, 0)), np.ones(2), None])
@pytest.mark.parametrize("other", [np.ones((3, 1)), np.broadcast_to(1.0, (2, 10**15)), "text"])
def test_the_quick_way_declines_what_does_not_fit(A, other):
    assert kernel.one_model(A, other, 1.0, None, None, False) is None
    assert kernel.one_model(A, None, 1.0, other, np.eye(1), False) is None
    assert kernel.one_model(A, None, 1.0, None, other, False) is None
    assert kernel.one_model(A, None, other, None, None, False) is None
    assert kernel.prepare(A, other, np.ones((2, 1))) is None
    assert kernel.prepare(A, None, other) is None


def random_equation(rng, n, p, count):
    root = rng.normal(size=(count, n + p, 2 * (n + p)))
    noise = root @ root.swapaxes(1, 2)
    A, C = rng.normal(size=(count, n, n)) / (2 * n) ** 0.5, rng.normal(size=(count, p, n))
    return [A, C, noise[:, :n, :n], noise[:, n:, n:], noise[:, :n, n:]]


def solved(equation):
    count, n, p = equation[-1].shape
    results = [np.empty((count, n, columns)) for columns in (p, p, n, n)] + [np.empty(count)]
    kernel.riccati(*equation, *results, None)
    return results


@pytest.mark.parametrize("n", [*range(1, 18), 24, 33, 70])
def test_gains_of_every_size_agree_with_scipy(n):
    rng = np.random.default_rng(n)
    equation = random_equation(rng, n, rng.choice([1, 2, 5, 9, n + 3]), 2)
    native = [LAYOUTS[rng.integers(5)](matrix) for matrix in equation]
    predictor, now, prior, posterior, errors = (result[1] for result in solved(native))
    A, C, Q, R, N = (matrix[1] for matrix in equation)
    P = solve_discrete_are(A.T, C.T, Q, R, s=N)
    S_inverse = np.linalg.inv(C @ P @ C.T + R)
    assert errors < 1e-8
    assert variance_error(prior, P) < 1e-10
    assert variance_error(posterior, P - P @ C.T @ S_inverse @ C @ P) < 1e-9
    assert norm_error(predictor, (A @ P @ C.T + N) @ S_inverse) < 1e-10
    assert norm_error(now, P @ C.T @ S_inverse) < 1e-10


@pytest.mark.parametrize("seed", range(40))
def test_unchecked_equations_give_finite_gains_or_an_infinite_error(seed):
    rng = np.random.default_rng(seed)
    equation = random_equation(rng, rng.integers(1, 7), rng.integers(1, 4), 30)
    for matrices in equation:
        matrices.flat[rng.integers(matrices.size, size=8)] = rng.choice(ODD, 8)
    *results, errors = solved(equation)
    assert (errors >= 0).all()
    assert all(np.isfinite(result[errors < np.inf]).all() for result in results)


def test_equations_and_paths_that_do_not_fit_are_never_touched():
    equation = random_equation(np.random.default_rng(0), 3, 2, 4)
    arrays = [*equation, *solved(equation)]
    for i, right in enumerate(arrays):
        for misfit in (right[1:], right[..., 1:], None):
            with pytest.raises(TypeError, match="fit together"):
                kernel.riccati(*arrays[:i], misfit, *arrays[i + 1 :], None)
    for shape in [(4, 1, 3), (5, 1, 2), (6, 1, 3)]:
        with pytest.raises(TypeError, match="fit together"):
            kernel.propagate(equation[0], np.zeros(shape))


@pytest.mark.parametrize(("runs", "n"), [(1, 1), (3, 4), (2, 9), (0, 2), (2, 0)])
def test_paths_agree_with_a_plain_loop(runs, n):
    rng = np.random.default_rng(n)
    F, x = rng.normal(size=(20, n, n)).swapaxes(1, 2) / 3, rng.normal(size=(21, runs, n))
    expected = x.copy()
    for k in range(20):
        expected[k + 1] += expected[k] @ F[k]
    kernel.propagate(F, x)
    np.testing.assert_allclose(x, expected, atol=1e-13)
