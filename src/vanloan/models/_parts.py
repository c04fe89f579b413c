"""Block matrices from the matrices of several models, each of which has its own batch dims."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._core.matrices import block
from .._core.types import Array, Dims
from .._inputs.problem.model import MODEL
from .._inputs.problem.problem import BatchDims, Matrix, Problem, align, labelled_axis, named_batch
from .._inputs.problem.shapes import merged_batch
from .._inputs.values.matrix import Argument, Labels

Block = tuple[Array, Dims]  # values that broadcast over the whole batch, and the dims they vary on


def shared_batch(parts: Mapping[str, Problem]) -> BatchDims:
    """Return the batch dims of them all, which must agree."""
    joint = named_batch()
    for name, part in parts.items():
        sizes, coords = part.batch
        if sizes or coords is not None:
            values = np.broadcast_to(0.0, tuple(sizes.values()))
            argument = Argument(values, 0, batch=tuple(sizes), source=coords)
            joint = joint.with_batch(merged_batch(joint, name, argument))
    return joint.batch


def block_of(part: Problem, name: str, batch: BatchDims) -> Block:
    """Return a model's matrix, or zeros if it has none."""
    if name not in part:
        return np.zeros((part.size(MODEL[name].rows), part.size(MODEL[name].columns))), ()
    values, _, dims, *_ = part[name]
    return align(values, dims, tuple(batch.sizes)), dims


def joined(rows: Sequence[Sequence[Block | None]]) -> Block:
    """Join blocks. None is a block of zeros."""
    dims = tuple(dim for row in rows for part in row if part is not None for dim in part[1])
    return block([[None if part is None else part[0] for part in row] for row in rows]), dims


def diagonal(parts: Sequence[Block]) -> Block:
    count = len(parts)
    return joined(
        [[part if i == j else None for j in range(count)] for i, part in enumerate(parts)]
    )


def product(left: Block, right: Block) -> Block:
    return left[0] @ right[0], (*left[1], *right[1])


def assembled(
    blocks: Mapping[str, Block], labels: Mapping[str, Labels], batch: BatchDims
) -> Problem:
    """Return the model that has these matrices."""
    matrices = {}
    for name, (values, used) in blocks.items():
        dims = tuple(dim for dim in batch.sizes if dim in used)
        shape = (*(batch.sizes[dim] for dim in dims), *values.shape[-2:])
        matrices[name] = Matrix(values.reshape(shape), MODEL[name], dims)
    axes = {axis: labelled_axis(names, "the model") for axis, names in labels.items()}
    return named_batch().with_batch(batch).with_matrices(**matrices).with_axes(**axes)
