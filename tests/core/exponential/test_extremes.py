"""Numbers at the ends of float64, and requests that are absurd."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from plants import MOTOR
from reference import assert_step, exact

import vanloan as vl

OSCILLATOR = np.array([[0, 1.0], [-1, 0]])


def each_path(A, B, dt, L, Q, engine):
    yield vl.discretize(A, B, dt, L=L, Q=Q, engine=engine)
    yield vl.Discretizer(A, B, L=L, Q=Q)(dt)
    yield [part[0] for part in vl.discretize(A, B, np.full(400, dt), L=L, Q=Q, engine=engine)]
    yield [part[0] for part in vl.discretize(np.stack([A] * 9), B, dt, L=L, Q=Q, engine=engine)]
    yield [part[0] for part in vl.discretize(A, B, dt, L=L, Q=np.stack([Q] * 99), engine=engine)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_entries_from_1e_minus_150_to_1e150_are_right_or_refused(seed, engine):
    rng = np.random.default_rng(seed)
    a, b, c, d, e, f, dt = 10.0 ** rng.choice([-150, -40, 0, 0, 40, 150], 7)
    A, B, L, Q = (
        np.array([[-a, b], [0, -3 * c]]),
        np.array([[0], [d]]),
        np.array([[0], [e]]),
        np.array([[f]]),
    )
    expected = exact(A, B, dt, L, Q)
    if all(np.isfinite(part).all() for part in expected):
        for step in each_path(A, B, dt, L, Q, engine):
            assert_step(step, expected, 1e-12)
    else:
        with pytest.raises(OverflowError):
            vl.discretize(A, B, dt, L=L, Q=Q, engine=engine)


@pytest.mark.parametrize("dt", [1e20, 1e300])
def test_a_stable_model_over_an_absurd_step_is_at_its_steady_state(dt, engine):
    A, B = np.diag([-2.0, -1e8]), np.ones((2, 1))
    expected = np.zeros((2, 2)), -B / A.diagonal()[:, None], -1 / np.add.outer(*[A.diagonal()] * 2)
    for step in each_path(A, B, dt, B, np.eye(1), engine):
        assert_step(step, expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::vanloan.AccuracyWarning")
@pytest.mark.parametrize("dt", [1e16, 1e19, 1e25, 3e40, 1e300])
@pytest.mark.parametrize("Q", [None, np.eye(2)])
def test_an_undamped_mode_over_an_absurd_step_is_never_silent(dt, Q, engine):
    for call in (
        lambda: vl.discretize(OSCILLATOR, None, dt, Q=Q, engine=engine),
        lambda: vl.discretize(OSCILLATOR, None, np.full(200, dt), Q=Q, engine=engine),
        lambda: vl.Discretizer(OSCILLATOR, Q=Q)(dt),
        lambda: vl.c2d((OSCILLATOR, None, None, None), dt, Q=Q),
    ):
        with pytest.raises((vl.AccuracyWarning, OverflowError)):
            call()


@pytest.mark.parametrize("dt", [1e4, 1e7, 1e14])
def test_a_long_step_of_an_undamped_mode_is_right_while_dt_still_fixes_its_phase(dt, engine):
    assert_allclose(vl.discretize(OSCILLATOR, None, dt, engine=engine).Ad[0, 1], np.sin(dt), 1e-14)


@pytest.mark.parametrize(
    "changes",
    [
        {"A": 1e3 * np.eye(2)},
        {"B": np.full((2, 1), 1e308), "A": np.zeros((2, 2))},
        {"dt": 1e300, "A": np.eye(2, k=1)},
    ],
)
def test_a_result_beyond_float64_raises(entry, changes):
    call, uses = entry
    if "dt" not in uses:
        pytest.skip("it measures errors")
    with pytest.raises(OverflowError, match="float64"):
        call(**changes)


@pytest.mark.parametrize("noise", [{"R": 1e300}, {"Rd": 1e300, "M": 1e10}])
def test_sensor_noise_beyond_float64_raises(noise):
    with pytest.raises(OverflowError, match="Rd"):
        vl.c2d((-1, 1, 1, 0), 1e-10, **noise)


def test_numpys_error_settings_change_nothing(engine):
    A, B = MOTOR
    with np.errstate(all="raise"):
        steps = list(each_path(A, B, 30.0, B, np.eye(1), engine))
        vl.c2d((A, B, None, None), 1e-200, L=B, Q=1, sqrt=True)
    for step in steps:
        assert_step(step, exact(A, B, 30.0, B, np.eye(1)))


def along(dim, count=10**6):
    return xr.DataArray(np.ones(count), dims=dim)


@pytest.mark.parametrize(
    "call",
    [
        lambda: vl.discretize(OSCILLATOR, None, np.broadcast_to(1, 10**13)),
        lambda: vl.discretize(OSCILLATOR, None, range(10**13)),
        lambda: vl.discretize_sqrt(np.ones((10**6, 1, 1, 1)), None, np.ones(10**6), Q=1),
        lambda: vl.single_exponential(np.broadcast_to(OSCILLATOR, (10**13, 2, 2)), None, 1),
        lambda: vl.c2d_batch((-1, 1, 1, 0), along("k"), Q=along("q")),
        lambda: vl.c2d_batch((-1, 1, 1, 0), xr.DataArray(np.broadcast_to(1.0, 10**13))),
        lambda: vl.c2d_batch((-1, 1, 1, 0), 1, Q=xr.DataArray(np.broadcast_to(1.0, 10**13))),
        lambda: vl.discretize_cost((-1, 1, 1, 0), along("k"), along("q"), 1),
        lambda: vl.simulate(vl.c2d_batch((-1, 1, 1, 0), 1), steps=10**9, runs=10**6),
        lambda: vl.models.integrator_chain(10**7, 1),
        lambda: vl.models.singer(along("a"), along("b")),
    ],
)
def test_a_result_that_cannot_fit_is_refused_with_its_size(call):
    with pytest.raises(MemoryError, match=r"needs .* GB, but only"):
        call()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is read on Linux only")
def test_a_memory_cap_is_respected():
    program = """if True:
        import resource, numpy as np, vanloan as vl
        size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + 10**9, size + 10**9))
        if resource.getrlimit(resource.RLIMIT_AS)[0] != size + 10**9:
            raise SystemExit("no cap")
        vl.discretize(np.eye(10), None, np.ones(10**6))
    """
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    if run.stderr == "no cap\n":
        pytest.skip("this system ignores the cap, as qemu does")
    assert "MemoryError: the result needs 1.61 GB" in run.stderr
    assert "dask" in run.stderr


def test_misaligned_arrays_do_not_crash_a_blas_that_needs_alignment():
    program = """if True:
        import numpy as np, vanloan as vl
        aligned = np.eye(6, k=1) - np.eye(6), np.ones((6, 2)), np.linspace(0.1, 3, 500)
        shifted = [np.frombuffer(b" " + M.tobytes(), offset=1).reshape(M.shape) for M in aligned]
        assert not any(M.flags.aligned for M in shifted)
        got, want = (vl.discretize(*model, engine="numpy") for model in (shifted, aligned))
        np.testing.assert_allclose(got.Bd, want.Bd, 1e-13)
    """
    environment = os.environ | {"OPENBLAS_CORETYPE": "Prescott"}  # other BLAS ignore this
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)


@pytest.mark.parametrize("dt", [1e-150, 1e-20, 1e150])
def test_a_mean_over_an_extreme_step_survives_where_its_integral_would_not(dt):
    walk, noise = (0, 1e-100, 1, 0), {"Q": 6, "R": 1e-300 * dt, "N": 1e-200 * dt**0.5}
    average = vl.c2d(walk, dt, **noise, sampling="average").bundle
    found = [average[name].item() for name in ("Dd", "Rd_output", "Nd")]
    assert_allclose(found, [1e-100 * dt / 2, 2 * dt, 3 * dt], 1e-13)
    assert_allclose(vl.c2d(walk, dt, method="foh").bundle.hold_offset, 1e-100 * dt / 2, 1e-13)
