"""The matrices of a realization, and how several are joined."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..types import Array


class Realization(NamedTuple):
    """G(s) = C (sI - A)⁻¹ B + D, with A (n, n), B (n, m), C (p, n) and D (p, m)."""

    A: Array
    B: Array
    C: Array
    D: Array
    error: float = 0.0  # of its frequency response, relative to that of the transfer function


def static_gain(D: Array) -> Realization:
    outputs, inputs = D.shape
    return Realization(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D)


def parallel(parts: Sequence[Realization]) -> Realization:
    """Return the sum of systems that have the same inputs and outputs."""
    A, B, C, D, _ = zip(*parts, strict=True)
    return Realization(block_diag(*A), np.vstack(B), np.hstack(C), np.sum(D, axis=0))


def dual(system: Realization) -> Realization:
    """Return a realization of the transposed transfer function."""
    return Realization(system.A.T, system.C.T, system.B.T, system.D.T, system.error)
