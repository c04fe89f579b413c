"""The NumPy engine: stacked matrix products, in chunks that stay in cache."""

import numpy as np

from ..matrices import CACHE, chunks, nonfinite, symmetrize
from ..types import Array, Engine, Index, Mask, Stack, Triple
from . import scaling as plan
from .doubling import double, widen_covariance
from .one_model import single
from .series import short_step


def footprint(n: int, m: int, r: int) -> int:
    """Return how many numbers one item holds while its series is summed."""
    return n * (14 * n + 2 * m + (plan.TERMS + plan.MOMENTS) * r)


def advance(
    stack: Stack, items: Index, doublings: Index, results: Triple, risk: Array, settled: Mask
) -> None:
    """Write the results and the risk of ``items``: see `Engine`."""
    _, n, m = stack.B.shape
    r = stack.G.shape[2]
    for part in chunks(len(items), footprint(n, m, r), 3 * CACHE):
        chosen, s = items[part], doublings[part]
        A, B, G, dt = (_gather(values, chosen) for values in stack)
        Ad, Bd, S, settled[chosen] = short_step(A, B, G, np.ldexp(dt, -s))
        Qd = _gram(S) if r else np.empty((len(S), 0, 0))
        found = plan.risk(s, double(Ad, Bd, Qd, s, widen_covariance))
        Qd = symmetrize(Qd)
        found[nonfinite(Ad) | nonfinite(Bd) | nonfinite(Qd)] = np.inf
        risk[chosen] = found
        results[0][chosen] = Ad.swapaxes(1, 2)
        results[1][chosen] = Bd.swapaxes(1, 2)
        results[2][chosen] = Qd if r else 0


def _gather(values: Array, items: Index) -> Array:
    shared = values.strides[0] == 0
    return values[: len(items)] if shared else values.take(items, axis=0)


def _gram(S: Array) -> Array:
    # Given one buffer twice NumPy calls syrk, which is slower than gemm on small matrices.
    return S.swapaxes(1, 2) @ (S.copy() if S.shape[2] < 40 else S)


ENGINE = Engine(plan.reach, advance, single, threads=1)
