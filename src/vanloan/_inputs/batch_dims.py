"""The batch dims and coordinates that the arguments of a call share. None is ever joined."""

import xarray as xr

from .errors import listing
from .matrix import MATRIX_DIMS, Argument, Dims
from .problem import BatchDims, Problem


def merged_batch(problem: Problem, name: str, argument: Argument) -> BatchDims:
    """Return the problem's batch dims, with those of one more argument."""
    shape, kind = (
        argument.values.shape[: argument.values.ndim - argument.rank],
        problem.batching.kind,
    )
    if not shape and argument.source is None:
        return problem.batch
    if shape and kind == "none":
        found = (
            f"the batch dims {argument.batch}"
            if argument.batch
            else f"shape {argument.values.shape}"
        )
        one = "one step" if name == "dt" else "one matrix"
        raise ValueError(f"{name}: expected {one}, but found {found}. {problem.batching.remedy}")
    if len(shape) > len(argument.batch) and kind == "named":
        raise ValueError(
            f"{name}: expected a name for each batch axis, but found a plain array of shape "
            f"{argument.values.shape}. Wrap it in an xarray.DataArray with named dims."
        )
    sizes, coords = dict(problem.batch.sizes), problem.batch.coords
    for dim, size in zip(argument.batch, shape, strict=False):
        if dim in MATRIX_DIMS:
            raise ValueError(f"{name}: expected batch dims only, but found {dim!r}. Rename it.")
        if sizes.setdefault(dim, size) != size:
            raise ValueError(
                f"{name}: expected length {sizes[dim]} along {dim!r}, as in the other "
                f"arguments, but found {size}. To cross two sweeps, rename one's dim."
            )
    if argument.source is not None:
        coords = _merged_coords(coords, name, argument.source, argument.batch)
    return BatchDims(sizes, coords)


def _merged_coords(
    coords: xr.Dataset | None, name: str, source: xr.DataArray | xr.Dataset, batch: Dims
) -> xr.Dataset | None:
    """Add those coordinates of the source that lie along its batch dims."""
    new = {
        key: coord
        for key, coord in source.coords.variables.items()
        if set(coord.dims) <= set(batch)
        and key not in MATRIX_DIMS
        and (key != "dt" or key in source.xindexes or key in batch)
    }
    known = {} if coords is None else coords.variables
    for key in [key for key in new if key in known]:
        coord, other = new[key], known[key]
        if coord.ndim and other.ndim and not coord.broadcast_equals(other):
            expected, found = (listing(c.values.ravel()[:9].tolist()) for c in (other, coord))
            raise ValueError(
                f"{name}: expected the coordinate {key!r} to be {expected}, as in the other "
                f"arguments, but found {found}. Align them first, or rename the dim to cross them."
            )
        if coords is not None and not (coord.ndim or other.ndim or coord.equals(other)):
            coords = coords.drop_vars([key])  # two items of one sweep were picked
        if other.ndim or not coord.ndim:
            del new[key]
    if not new:
        return coords
    added = source.coords.to_dataset().drop_vars(set(source.coords) - set(new))
    return added if coords is None else coords.assign_coords(added.coords)
