"""The readings and the known inputs of a log, matched to a model's outputs and inputs."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.types import Array
from .._inputs.problem.problem import Problem, default_labels
from .._inputs.values.arrays import as_array, real
from .._inputs.values.matrix import MATRIX_DIMS, Argument, Labels, is_empty
from .._inputs.values.tables import frame_of, index_of, is_foreign_frame, is_positions
from .._report.errors import counted, listing, warn
from .align import Signals, require_units_of_the_log, rows_like_the_log
from .timeline import Timeline, advice_on_columns, column_named, read_timeline

# A number in any spelling, perhaps with a unit: a column of these is not spare text.
_LIKE_A_NUMBER = re.compile(r"\W{0,3}\d[\d.,'\s]*([eE][-+]?\d+)?\s*[^\d\s]{0,5}")
_ROWS_TO_JUDGE = 100  # of a column of text, to tell whether it holds numbers


class Wanted(NamedTuple):
    """The signals that an argument must supply."""

    argument: str  # "y" or "u"
    axis: str  # "output" or "input"
    labels: Labels
    taken: Sequence[Hashable | None]  # columns that hold something else

    @property
    def named(self) -> bool:
        return self.labels != default_labels(self.axis, len(self.labels))


def read_signals(model: Problem, y: Any, u: Any, timeline: Timeline) -> Signals:
    """Return the readings of a log from `as_log`, and the inputs, each with the signals last."""
    if not model.size("output") or not model.size("state"):
        raise ValueError(
            f"sys: expected states and outputs, but found {counted(model.size('state'), 'state')} "
            f"and {counted(model.size('output'), 'output')}. Give the model an A and a C."
        )
    names = [u] if isinstance(u, str) else u if isinstance(u, list | tuple) else []
    columns = _input_columns(y, names) if names and all(isinstance(x, str) for x in names) else []
    taken = [timeline.column, *columns]
    readings = _signal(y, Wanted("y", "output", model.labels("output"), taken), timeline)
    if isinstance(y, pd.Series | xr.DataArray) and model.size("output") == 1:
        _refuse_another_state(y.name, model)
    if u is None:
        _warn_of_unused_inputs(y, model)
    if u is None or is_empty(u):
        return Signals(timeline, readings, None, y)
    wanted = Wanted("u", "input", model.labels("input"), [timeline.column])
    if columns and len(columns) == len(wanted.labels):
        by_name = set(names) == set(wanted.labels)
        own = dict(zip(columns, names if by_name else wanted.labels, strict=True))
        u = (
            y[columns].rename(columns=own)
            if isinstance(y, pd.DataFrame)
            else y[columns].rename(own)
        )
    elif columns or not wanted.labels:
        raise _wrong_count(wanted, counted(len(columns), "name") if columns else "a u")
    return Signals(timeline, readings, _inputs(u, wanted, timeline), y)


def _input_columns(log: Any, names: Sequence[str]) -> list[Hashable]:
    known = list(log) if isinstance(log, pd.DataFrame | xr.Dataset) else []
    columns = [column_named("u", name, known) for name in names]
    if None in columns:
        raise ValueError(
            f"u: expected names of columns of y, among {listing(known, 20)}, but found "
            f"{names[columns.index(None)]!r}. Check the name, or pass the input itself."
        )
    return columns


def _warn_of_unused_inputs(log: Any, model: Problem) -> None:
    """Outputs find their columns by name, so people expect that of inputs too."""
    columns = log if isinstance(log, pd.DataFrame | xr.Dataset) else ()
    inputs = [name for name in model.labels("input") if name not in model.labels("output")]
    if found := [name for name in inputs if name in columns]:
        warn(
            f"u: the log has the model's inputs {listing(found)}, but without u they are taken to "
            f"be zero. Pass u={list(model.labels('input'))} to use them, or u=0.",
            UserWarning,
        )


def _refuse_another_state(name: Hashable, model: Problem) -> None:
    outputs = model.given_labels("output") or ()
    states = model.given_labels("state") or ()
    if name in states and name not in outputs and set(outputs) & set(states):
        raise ValueError(
            f"y: expected readings of the output {outputs[0]!r}, but found those of the state "
            f"{name!r}. Give the model a C that reads it, or rename y."
        )


def _inputs(u: Any, wanted: Wanted, timeline: Timeline) -> Argument:
    m, count = len(wanted.labels), timeline.length
    if isinstance(u, dict) or is_foreign_frame(u):
        u = frame_of("u", u)
    if isinstance(u, pd.Series) and set(u.index) == set(wanted.labels):
        u = u.to_frame().T
    if not isinstance(u, pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset):
        u = as_array("u", u)
        if u.ndim == 0 or (u.shape == (m,) and m > 1):
            u = np.broadcast_to(u, (1, m))
    found = _signal(u, wanted, timeline)
    if timeline.dim not in found.batch:
        return found
    axis = found.batch.index(timeline.dim)
    rows = found.values.shape[axis]
    if rows == 1 != count:
        constant = found.values[(*[slice(None)] * axis, 0)]
        return found._replace(values=constant, batch=found.batch[:axis] + found.batch[axis + 1 :])
    labelled = isinstance(u, xr.DataArray | xr.Dataset)
    index = index_of(u, timeline.dim) if labelled else getattr(u, "index", None)
    if isinstance(u, pd.DataFrame) and timeline.column in u.columns and rows == count:
        index = pd.Index(read_timeline(u, timeline.column).stamps.values)
    if labelled:
        dim = timeline.dim if timeline.dim in u.dims else "time"
        require_units_of_the_log("u", u, dim, timeline)
    order = rows_like_the_log("u", rows, index, timeline)
    if order is None:
        return found
    return found._replace(values=found.values[(*[slice(None)] * axis, order)])


def _signal(given: Any, wanted: Wanted, timeline: Timeline) -> Argument:
    if isinstance(given, xr.Dataset):
        given = _from_dataset(given, wanted, timeline.dim)
    if isinstance(given, xr.DataArray):
        return _from_dataarray(given, wanted, timeline.dim)
    if isinstance(given, pd.DataFrame):
        names = _chosen(dict(given.items()), list(given.columns), wanted)
        values = np.stack([_numbers(wanted.argument, given[name]) for name in names], axis=-1)
    elif isinstance(given, pd.Series) or (given.ndim == 1 and given.dtype.kind in "OU"):
        values = _numbers(wanted.argument, pd.Series(given))
    else:
        values = real(wanted.argument, given)
    p = len(wanted.labels)
    if values.ndim == 1 and (p == 1 or np.isnan(values).all()):
        values = np.broadcast_to(values[:, None], (len(values), p))
    if values.shape[1:] != (p,):
        raise _wrong_count(wanted, f"the shape {values.shape}")
    return Argument(values, 1, batch=(timeline.dim,))


def _chosen(columns: dict[Hashable, Any], names: list[Hashable], wanted: Wanted) -> list[Hashable]:
    """Return the column for each signal: by name, or by position if either side made names up."""
    found = [column_named(wanted.argument, label, names) for label in wanted.labels]
    if None not in found:
        return found
    if wanted.named and not is_positions(names):
        missing = [label for label, own in zip(wanted.labels, found, strict=True) if own is None]
        advice = advice_on_columns(names) if len(missing) == len(found) else ""
        if len(missing) < len(found) and wanted.axis == "output":
            advice = "For a sensor that has no readings, add a column of NaN."
        raise ValueError(
            f"{wanted.argument}: expected a column for each {wanted.axis}, but found no "
            f"{listing(missing)} among {listing(names, 20)}. Rename the columns, or pass "
            f".to_numpy() of the right ones to match by position. {advice}".strip()
        )
    found = [name for name in names if name not in wanted.taken]
    if len(found) > len(wanted.labels):
        found = [name for name in found if not _is_spare(name, columns[name])]
    if not any(column.size for column in columns.values()):  # no rows tell text from numbers
        found = found[: len(wanted.labels)]
    if len(found) != len(wanted.labels) or len(set(found)) < len(found):
        raise _wrong_count(wanted, f"the columns {listing(found, 20)}")
    return found


def _is_spare(name: Hashable, column: Any) -> bool:
    """Return whether a column holds text or dates, or is one that a file had without a name."""
    if column.dtype.kind in "MmUSb" or re.fullmatch(r"Unnamed: \d+", str(name)):
        return True
    if column.dtype.kind in "iufc":
        return False
    some = pd.Series(np.ravel(column)).dropna()[:_ROWS_TO_JUDGE]
    numbers = sum(bool(_LIKE_A_NUMBER.fullmatch(str(entry).strip())) for entry in some)
    return 2 * numbers < len(some)


def _numbers(argument: str, column: Any) -> Array:
    """Return a column as floats. Text is read if it is a plain number, and blanks are missing."""
    if column.dtype.kind == "b":
        column = column.astype("Float64")
    elif column.dtype.kind in "OUS":
        entries = np.array(column, dtype=object)
        is_text = np.array([isinstance(entry, str) for entry in entries], dtype=bool)
        text = pd.Series(entries[is_text], dtype=object).str.strip()
        numbers = pd.to_numeric(text, errors="coerce")
        if (bad := (numbers.isna() & (text != "")).to_numpy()).any():
            raise ValueError(
                f"{argument}: expected numbers in the column {column.name!r}, but found "
                f"{text[bad.argmax()]!r} in row {np.flatnonzero(is_text)[bad.argmax()]}, counting "
                "from 0. Tell read_csv how the file writes them, with decimal=, thousands= or "
                "na_values=."
            )
        entries[is_text] = numbers.to_numpy(float)
        entries[pd.isna(entries)] = np.nan
        column = entries
    found: Array = real(argument, as_array(argument, column))
    return found


def _from_dataset(log: xr.Dataset, wanted: Wanted, dim: Hashable) -> xr.DataArray:
    argument = wanted.argument
    names = [name for name in log.data_vars if argument == "u" or dim in log[name].dims]
    if not set(wanted.labels) <= set(names):
        whole = [name for name in names if wanted.axis in log[name].dims]
        if whole in ([argument], whole[:1]) and whole:
            return log[whole[0]]
    chosen = _chosen({name: log[name] for name in names}, names, wanted)
    # Each variable is read on its own, since stacking would convert one's unit to another's.
    plain = {
        name: (log[name].dims, real(argument, as_array(argument, log[name].variable, lazy=True)))
        for name in chosen
    }
    return log[chosen].assign(plain).to_dataarray(wanted.axis).drop_vars(wanted.axis)


def _from_dataarray(array: xr.DataArray, wanted: Wanted, dim: Hashable) -> Argument:
    """Find the dim of the signals: it is named for them, or its coordinate names them."""
    if wanted.argument == "u" and dim not in array.dims and "time" in array.dims:
        array = array.rename(time=dim)
    others = [own for own in array.dims if own != dim]
    names = {own: index_of(array, own) for own in others}
    naming = [k for k, own in names.items() if own is not None and set(wanted.labels) <= set(own)]
    axis = wanted.axis if wanted.axis in others else next(iter(naming), None)
    p = len(wanted.labels)
    if axis is None and p > 1 and array.ndim:
        raise ValueError(
            f"{wanted.argument}: expected a dim {wanted.axis!r} for {listing(wanted.labels)}, but "
            f"found the dims {array.dims}. Rename the dim that runs along them."
        )
    batch = tuple(own for own in array.dims if own != axis)
    variable = array.variable if axis is None else array.variable.transpose(*batch, axis)
    values = real(wanted.argument, as_array(wanted.argument, variable, lazy=True))
    if axis is None:
        values = values[..., None][..., [0] * p] if p > 1 else values[..., None]
    elif names[axis] is not None and (naming or wanted.named):
        own = list(names[axis])
        places = [own.index(name) for name in _chosen(dict.fromkeys(own, values), own, wanted)]
        values = values if places == list(range(len(own))) else values[..., places]
    if values.shape[-1] != p:
        raise _wrong_count(wanted, f"{values.shape[-1]} along {axis!r}")
    dropped = [k for k, own in array.coords.items() if {dim, axis, *MATRIX_DIMS} & set(own.dims)]
    return Argument(values, 1, batch=batch, source=array.drop_vars(dropped))


def _wrong_count(wanted: Wanted, found: str) -> ValueError:
    return ValueError(
        f"{wanted.argument}: expected {counted(len(wanted.labels), 'column')}, for the "
        f"{wanted.axis}s {listing(wanted.labels)}, but found {found}. Select the columns, in that "
        f"order, or name them as the model names its {wanted.axis}s."
    )
