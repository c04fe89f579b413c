"""Many consecutive steps, folded into one."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from .._core.composition import fold
from .._core.float_errors import quietly
from .._core.matrices import nonfinite
from .._inputs.entries import screened
from .._inputs.memory import reserve
from .._inputs.parameters import representable
from .._inputs.problem import Problem
from .._labels import build
from .._labels.bundle import add_dim, add_variables, check_bundle, is_foh, require_variables
from .._labels.schema import BUNDLE, SCHEMA

_FOLDED = {"Ad": ("Ad",), "Bd": ("Ad", "Bd"), "Qd": ("Ad", "Qd")}  # and what each depends on


@quietly
def compose(bundle: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Fold the consecutive steps along a dim into one, with the input held over all of them.

    This discretizes a time-varying system, or a fast sensor that feeds a slow filter.

    Parameters
    ----------
    bundle : xarray.Dataset
        The steps, earliest first, from a zero-order hold. Other batch dims are kept.
    dim : str
        The dim to fold.

    Returns
    -------
    xarray.Dataset
        A bundle of ``Ad``, ``Bd``, ``Qd`` and the summed ``dt``. ``Cd`` and ``Dd`` are kept if they
        are point samples and the same at every step. The sensor noise and ``Qd_sqrt`` belong to
        the short steps, and are left out.

    Examples
    --------
    >>> short = vl.c2d_batch(vl.models.integrator_chain(2, q=2.0), [1.0, 0.5, 1.5])
    >>> vl.compose(short, "dt").Qd.values.round(12)
    array([[18.,  9.],
           [ 9.,  6.]])
    """
    require_variables(check_bundle(bundle), ["Ad"])
    if is_foh(bundle):
        raise ValueError(
            "bundle: expected a held input, but found method='foh'. Discretize with method='zoh'."
        )
    sensor = ["Cd", "Dd"] if bundle.attrs.get("sampling") != "average" else []
    sensor = [name for name in sensor if name in bundle]
    problem = Problem("named")
    add_variables(problem, bundle, [*_FOLDED, *sensor])
    add_dim(problem, bundle, "dim", dim)
    if not (count := problem.batch[dim]):
        raise ValueError(f"dim: expected at least one step along {dim!r}, but found none.")
    axis = list(problem.batch).index(dim)
    rest = Problem("named", sizes=problem.sizes, labels=problem.labels, coords=problem.coords)
    rest.batch = {other: size for other, size in problem.batch.items() if other != dim}
    reserve(math.prod(rest.batch.values()) * 40 * problem.size("state") ** 2)

    def steps_first(values: np.ndarray) -> np.ndarray:
        values = values.reshape((1,) * (len(problem.batch) + 2 - values.ndim) + values.shape)
        values = np.moveaxis(values, axis, 0)
        return np.broadcast_to(values, (count, *values.shape[1:]))

    def labelled(values: np.ndarray, *sources: str) -> tuple[tuple[Hashable, ...], np.ndarray]:
        dims = tuple(other for other in problem.batch_dims(*sources) if other != dim)
        return dims, values.reshape(*map(rest.batch.__getitem__, dims), *values.shape[-2:]).copy()

    values, faults = screened(problem)
    steps = {name: steps_first(matrix) for name, matrix in values.items()}
    found = {}
    for name, whole in zip(_FOLDED, fold([steps.get(name) for name in _FOLDED]), strict=True):
        if whole is not None:
            overflowed = np.expand_dims(np.where(nonfinite(whole), np.inf, 0), axis)
            faults.judge(name, tuple(rest.batch), overflowed)
            found[name] = labelled(whole, *_FOLDED[name])
    if all(
        dim not in problem.dims[name] or (steps[name] == steps[name][0]).all() for name in sensor
    ):
        found |= {name: labelled(steps[name][0], name) for name in sensor}
    rest.dims["dt"], rest.values["dt"] = labelled(steps["dt"].sum(axis=0), "dt")
    representable("dt", rest.values["dt"], nonzero=False)
    attrs = bundle.attrs | {"schema": SCHEMA, "method": "zoh", "sampling": "point"}
    return build.dataset(
        rest, build.matrices(BUNDLE, {k: found[k] for k in BUNDLE if k in found}), attrs
    )
