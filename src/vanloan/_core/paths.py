"""Sample paths of a discrete system with Gaussian noise."""

from contextlib import nullcontext

import numpy as np

from .._kernel import kernel
from .exponential import Engine
from .factors import correlations, spectral_root
from .matrices import chunks, joint, transpose
from .models import DiscreteModel
from .types import Array

MOST_WORK_IN_KERNEL = 4096  # multiplications in a step; beyond, BLAS repays a call from Python
WORK_BETWEEN_REPORTS = 2**26


def sample_paths(
    model: DiscreteModel,
    x0: Array,
    u: Array,
    runs: int,
    rng: np.random.Generator,
    engine: Engine,
) -> tuple[Array, Array]:
    """Return x[k+1] = Ad x[k] + Bd u[k] + w[k] and y[k] = Cd x[k] + Dd u[k] + v[k].

    Each matrix of the model is constant, or has a leading axis of K steps. x0 is (runs or 1, n)
    and u is (K + 1, m). x is (runs, K + 1, n) and y is (runs, K + 1, p).
    """
    # The work is done on row vectors, over (sample, run, signal), so the matrices are transposed.
    samples, u = len(u), u[:, None]
    A, B, C, D = map(_for_each_sample, (model.Ad, model.Bd, model.Cd, model.Dd))
    w, v = _draw_noise(model, samples, runs, rng)

    input_to_x, input_to_y = u @ B, u @ D
    if model.hold_offset is not None:  # each step's matrices act on x - hold_offset u
        offset = _for_each_sample(model.hold_offset)
        input_to_x += np.roll(u, -1, axis=0) @ offset - u @ offset @ A
        input_to_y -= u @ offset @ C

    x = np.empty(w.shape)
    x[0], x[1:] = x0, w[:-1] + input_to_x[:-1]
    _propagate(np.broadcast_to(A, (samples, *A.shape[-2:]))[:-1], x, engine)
    y = x @ C + input_to_y + v
    return x.swapaxes(0, 1), y.swapaxes(0, 1)


def _propagate(transitions: Array, x: Array, engine: Engine) -> None:
    """Add x[k] F[k] to x[k + 1], for each k in turn. F is (K, n, n), and x is (K + 1, runs, n)."""
    _, runs, n = x.shape
    work = runs * n * n
    is_small = work <= MOST_WORK_IN_KERNEL
    in_kernel = is_small and engine.uses_kernel(n)
    timing = engine.kernel_work(n) if is_small else nullcontext()
    with timing, engine.progress(len(transitions)) as advance:
        for part in chunks(len(transitions), max(work, MOST_WORK_IN_KERNEL), WORK_BETWEEN_REPORTS):
            states = x[part.start : part.stop + 1]
            if in_kernel:
                kernel.propagate(transitions[part], states)
            else:
                for before, after, F in zip(states, states[1:], transitions[part], strict=False):
                    after += before @ F
            advance(part.stop - part.start)


def _draw_noise(
    model: DiscreteModel, samples: int, runs: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return w and v, with the joint covariance [Qd Nd; Nd' Rd_output]. What is absent is zero."""
    p, n = model.Cd.shape[-2:]
    Q = np.zeros((n, n)) if model.Qd is None else model.Qd
    R = np.zeros((p, p)) if model.Rd_output is None else model.Rd_output
    N = np.zeros((n, p)) if model.Nd is None else model.Nd
    factor = spectral_root(*correlations(joint(Q, N, R)))
    noise = rng.standard_normal((samples, runs, n + p)) @ _for_each_sample(factor)
    return noise[..., :n], noise[..., n:]


def _for_each_sample(matrices: Array) -> Array:
    """Transpose, and repeat the last step's matrix for the last sample."""
    whole = np.concatenate([matrices, matrices[-1:]]) if matrices.ndim == 3 else matrices
    return transpose(whole)
