"""Exact sample paths."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._core.factors import correlations, spectral_root
from .._core.float_errors import quietly
from .._core.matrices import joint, transpose
from .._core.types import Array
from .._inputs.coerce import whole_number
from .._inputs.entries import screened
from .._inputs.errors import KindError
from .._inputs.matrix import Spec, read
from .._inputs.memory import reserve
from .._inputs.parameters import representable
from .._inputs.problem import Problem, add_matrix
from .._labels import build
from .._labels.bundle import add_dim, add_system, check_bundle, is_foh, require_variables, squeezed

_IMPLIED = {"Qd_sqrt": "Qd", "Rd": "Rd_output"}


@quietly
def simulate(
    bundle: xr.Dataset,
    u: Any = None,
    *,
    steps: int | None = None,
    along: Hashable | None = None,
    x0: Any = None,
    runs: int = 1,
    rng: Any = None,
) -> xr.Dataset:
    """Draw sample paths that have exactly the continuous system's distribution at the samples.

    K steps give K + 1 samples, and the first is ``x0``. Noise that the bundle lacks is zero.

    Parameters
    ----------
    bundle : xarray.Dataset
        One item, or one item for each step along the dim ``along``.
    u : array_like, optional
        The input, with a row for each sample and a column for each input. A scalar or a single
        row is constant, and the default is zero. Where ``steps`` or ``along`` sets the length, the
        last row may be left out: the one before it is then held.
    steps : int, optional
        How many steps to take. The default is one less than the rows of ``u``.
    along : str, optional
        The bundle's dim of consecutive steps, for irregular or time-varying ones. The last sample
        is measured with the last step's sensor.
    x0 : array_like, optional
        The first state, or a row of it for each run. The default is zero.
    runs : int
        How many independent paths to draw.
    rng : numpy.random.Generator or int, optional
        The source of randomness, or a seed.

    Returns
    -------
    xarray.Dataset
        ``x`` over (run, step, state), and ``y`` over (run, step, output) if there are outputs. The
        coordinate ``time`` is the seconds since the first sample. ``x`` is the physical state,
        also with ``method="foh"``.

    Examples
    --------
    >>> bundle = vl.c2d_batch(vl.models.singer(sigma=1.0, tau=20.0), 0.5, Rd=4.0)
    >>> vl.simulate(bundle, steps=100, runs=3, rng=0).x.shape
    (3, 101, 3)
    """
    runs, generator = whole_number("runs", runs, 1), _generator(rng)
    problem = Problem("named")
    bundle = squeezed(check_bundle(bundle), keep=along)
    # A variable that is dropped must not pass for noise or a hold that is absent.
    require_variables(bundle, [need for clue, need in _IMPLIED.items() if clue in bundle])
    require_variables(bundle, ["hold_offset"] if is_foh(bundle) and "Bd" in bundle else [])
    add_system(problem, bundle, "Qd", "Rd_output", "Nd", "hold_offset")
    if along is not None:
        add_dim(problem, bundle, "along", along)
    if others := [dim for dim in problem.batch if dim != along]:
        raise ValueError(
            f"bundle: expected one item for each step, but found the batch dims {others}. Select "
            "one item, or name the dim of consecutive steps with along=."
        )
    n, m, p = map(problem.size, ("state", "input", "output"))
    signals = Problem(
        "none", "Simulate one input at a time.", sizes=problem.sizes, labels=problem.labels
    )
    _add_signal(signals, "x0", x0, Spec("run", "state", "row"))
    if isinstance(u, xr.DataArray):
        u = _along_steps(u, bundle)
    _add_signal(signals, "u", u, Spec("step", "input", "column" if m == 1 else "row"))
    x0, u = screened(signals)[0].values()
    if len(x0) not in (1, runs):
        raise ValueError(
            f"x0: expected 1 row or runs={runs}, but found {len(x0)}. Set runs={len(x0)}."
        )
    count = _count(steps, problem.batch.get(along), len(u))
    reserve(
        (count + 1) * (runs * 4 * (n + p) + m + 2),
        "the simulation",
        "Simulate fewer runs or steps at a time, passing the last state on as x0.",
    )
    values = screened(problem)[0]
    x, y = _paths(values, x0, u[np.minimum(np.arange(count + 1), len(u) - 1)], runs, generator)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise OverflowError(
            "steps: expected paths within float64, but they overflow. "
            "Simulate an unstable plant for fewer steps."
        )
    dt = values["dt"][..., 0, 0]
    time = np.concatenate([[0], np.cumsum(dt)]) if dt.ndim else dt * np.arange(count + 1)
    representable("dt", time, nonzero=False)
    found = {"x": (("run", "step", "state"), x), "y": (("run", "step", "output"), y)}
    paths = build.dataset(
        Problem("none", sizes=problem.sizes, labels=problem.labels),
        {name: path for name, path in found.items() if path[1].shape[2]},
        {},
    )
    seconds = ("step", time, {"long_name": "time", "units": "s"})
    return paths.assign_coords(run=np.arange(runs), step=np.arange(count + 1), time=seconds)


def _generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise KindError(
            f"rng: expected a numpy.random.Generator or a seed of 0 or more, but found {rng!r}."
        ) from error


def _along_steps(u: xr.DataArray, bundle: xr.Dataset) -> xr.DataArray:
    """Name u's dim of time "step".

    A bundle's steps are labelled by their ends and samples by their own times, so the two
    coordinates need not be equal. They must run the same way.
    """
    dims = [dim for dim in u.dims if dim not in ("input", "run")]
    if len(dims) != 1:
        return u
    own, theirs = u.indexes.get(dims[0]), bundle.indexes.get(dims[0])
    if own is not None and theirs is not None:
        shared = own[own.isin(theirs)].unique(), theirs[theirs.isin(own)].unique()
        if not shared[0].equals(shared[1]):
            raise ValueError(
                f"u: expected the coordinate {dims[0]!r} in the bundle's order, but found another "
                "order. Sort both alike."
            )
    return u.drop_vars(list(u.coords.keys() - {"input"})).rename({dims[0]: "step"})


def _add_signal(problem: Problem, name: str, value: Any, spec: Spec) -> None:
    """Add rows of a signal. A scalar fills one row."""
    reading = read(name, 0.0 if value is None else value, spec, lazy=False)
    if reading.rank == 0:
        row = np.full((1, problem.size(spec.columns)), reading.values)
        reading = reading._replace(values=row, rank=2)
    add_matrix(problem, name, reading, spec)


def _count(steps: int | None, length: int | None, rows: int) -> int:
    """Return the number of steps, on which the arguments must agree."""
    count = length if steps is None else whole_number("steps", steps, 0)
    if count is None and rows <= 1:
        raise ValueError(
            "steps: expected a length, but found none. "
            "Pass steps, along, or a u with a row for each sample."
        )
    count = rows - 1 if count is None else count
    if length not in (None, count) or length == 0:
        raise ValueError(
            f"steps: expected the length of the dim along, {length}, to be at least 1 and equal to "
            f"steps, but found steps={steps}. Omit steps, and slice the bundle."
        )
    if not rows or rows not in (1, count, count + 1):
        raise ValueError(
            f"u: expected {count} or {count + 1} rows for {count} steps, but found {rows}. "
            "Give it a row for each sample."
        )
    return count


def _paths(
    values: Mapping[str, Array], x0: Array, u: Array, runs: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return x and y over (run, step, signal). The work is done with the step first."""
    samples = len(u)
    p, n = values["Cd"].shape[-2:]

    def each_sample(matrices: Array) -> Array:
        """Transpose, to act on rows, and repeat the last step's matrix for the last sample."""
        whole = np.concatenate([matrices, matrices[-1:]]) if matrices.ndim == 3 else matrices
        return transpose(whole)

    A, B, C, D = (each_sample(values[name]) for name in ("Ad", "Bd", "Cd", "Dd"))
    Q, R = values.get("Qd", np.zeros((n, n))), values.get("Rd_output", np.zeros((p, p)))
    N = values.get("Nd", np.zeros((n, p)))
    factor = spectral_root(*correlations(joint(Q, N, R)))
    noise = rng.standard_normal((samples, runs, n + p)) @ each_sample(factor)

    u = u[:, None]
    drive, direct = u @ B, u @ D
    if "hold_offset" in values:  # each step's matrices act on x - hold_offset u
        offset = each_sample(values["hold_offset"])
        drive += np.roll(u, -1, axis=0) @ offset - u @ offset @ A
        direct -= u @ offset @ C
    x = np.empty((samples, runs, n))
    x[0], x[1:] = x0, noise[:-1, :, :n] + drive[:-1]
    for before, after, step in zip(x, x[1:], np.broadcast_to(A, (samples, n, n)), strict=False):
        after += before @ step
    y = x @ C + direct + noise[..., n:]
    return x.swapaxes(0, 1), y.swapaxes(0, 1)
