"""The NumPy engine: stacked matrix products, in chunks that stay in cache."""

import numpy as np

from ..matrices import CACHE, chunks, nonfinite, symmetrize
from ..types import Array, Index, Mask, Triple
from . import scaling
from .batch import Engine, Stack
from .doubling import double, double_covariance
from .one_model import one_model
from .series import MOMENTS, TERMS, short_step

SQUARE_TEMPORARIES = 14  # n by n matrices of one item: powers, blocks and results
FEWEST_STATES_FOR_SYRK = 40  # on smaller matrices, BLAS's general product is the quicker one


def workspace_size(n: int, m: int, r: int) -> int:
    """Return how many numbers one item holds while its series is summed."""
    return n * (SQUARE_TEMPORARIES * n + 2 * m + (TERMS + MOMENTS) * r)


def compute(
    stack: Stack, items: Index, doublings: Index, results: Triple, growth: Array, converged: Mask
) -> None:
    """Write the results of ``items``: see `Engine`."""
    _, n, m = stack.B.shape
    r = stack.G.shape[2]
    for part in chunks(len(items), workspace_size(n, m, r), 3 * CACHE):
        chosen, s = items[part], doublings[part]
        A, B, G, dt = (_gather(values, chosen) for values in stack)
        Ad, Bd, S, converged[chosen] = short_step(A, B, G, np.ldexp(dt, -s))
        Qd = _gram(S) if r else np.empty((len(S), 0, 0))
        found = scaling.log2_error_growth(s, double(Ad, Bd, Qd, s, double_covariance))
        Qd = symmetrize(Qd)
        found[nonfinite(Ad) | nonfinite(Bd) | nonfinite(Qd)] = np.inf
        growth[chosen] = found
        results[0][chosen] = Ad.swapaxes(1, 2)
        results[1][chosen] = Bd.swapaxes(1, 2)
        results[2][chosen] = Qd if r else 0


def _gather(values: Array, items: Index) -> Array:
    shared = values.strides[0] == 0
    return values[: len(items)] if shared else values.take(items, axis=0)


def _gram(S: Array) -> Array:
    """Return S' S. Given one buffer twice NumPy calls syrk, so a copy selects gemm."""
    return S.swapaxes(1, 2) @ (S.copy() if S.shape[2] < FEWEST_STATES_FOR_SYRK else S)


ENGINE = Engine(scaling.log2_norm_dt, compute, one_model, threads=1)
