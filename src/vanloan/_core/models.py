"""The models that pass between the layers, once their entries have been checked.

Each matrix has batch axes that broadcast, and then its rows and columns. There are n states, m
inputs, p outputs, r disturbances and q sensor noises.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .matrices import no_noise
from .types import Array, Index


class ContinuousModel(NamedTuple):
    """dx/dt = A x + B u + L w and y = C x + D u + H w + M v. None is what was not given."""

    A: Array
    B: Array
    C: Array
    D: Array
    L: Array  # (n, r), with no columns if it was not given
    M: Array  # (p, q), likewise
    Q: Array | None = None  # the density of w
    H: Array | None = None  # None without Q, since w is then zero
    R: Array | None = None  # the density of v
    Rd: Array | None = None  # or the covariance of one sample of v
    N: Array | None = None  # the cross density of w and v
    input_delay: Array | None = None  # (1, m)
    output_delay: Array | None = None  # (1, p)

    @classmethod
    def of(cls, matrices: Mapping[str, Array]) -> "ContinuousModel":
        """Pick the model out of the arguments of a call."""
        fields = {name: matrices[name] for name in cls._fields if name in matrices}
        for name, rows in (("L", "A"), ("M", "C")):
            if name not in fields:
                fields[name] = np.empty((matrices[rows].shape[-2], 0))
        if "Q" not in fields:
            fields.pop("H", None)
        return cls(**fields)

    def at(self, rows: int | slice | Index) -> "ContinuousModel":
        """Return some rows of a model whose matrices have one batch axis, or none."""
        return self._replace(**{name: one[rows] for name, one in self.varying.items()})

    @property
    def varying(self) -> dict[str, Array]:
        """Return the matrices that have batch axes."""
        matrices = zip(self._fields, self, strict=True)
        return {name: one for name, one in matrices if one is not None and one.ndim > 2}

    @property
    def process_noise(self) -> tuple[Array, Array]:
        """Return L and Q, which are empty if there is no Q."""
        return no_noise(self.A) if self.Q is None else (self.L, self.Q)

    @property
    def has_white_noise_on_y(self) -> bool:
        return self.R is not None or self.H is not None

    @property
    def has_correlated_noise(self) -> bool:
        """Return whether the noise on y is correlated with that on the states."""
        return self.N is not None or self.H is not None


class DiscreteModel(NamedTuple):
    """The variables of a bundle that describe its system and its noise."""

    Ad: Array
    Bd: Array
    Cd: Array
    Dd: Array
    Qd: Array | None = None
    Rd_output: Array | None = None
    Nd: Array | None = None
    hold_offset: Array | None = None

    @classmethod
    def of(cls, matrices: Mapping[str, Array]) -> "DiscreteModel":
        return cls(**{name: matrices[name] for name in cls._fields if name in matrices})
