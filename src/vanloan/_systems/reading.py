"""Whatever is passed as a system, and its noise, through the door."""

from collections.abc import Iterator, Mapping, ValuesView
from typing import Any

import numpy as np
import xarray as xr

from .._inputs.errors import listing
from .._inputs.matrix import Reading
from .._inputs.model import (
    MODEL,
    add_plant,
    add_process_noise,
    add_sensor_noise,
    split_disturbances,
)
from .._inputs.problem import Problem
from .._labels.schema import check_schema, name_in
from . import python_control, scipy_signal
from .plant import Plant

_SPECS = MODEL | {"Rd": MODEL["R"]}


def read_system(argument: str, system: Any) -> Plant:
    """Read one system, continuous or not."""
    for library in (python_control, scipy_signal):
        if library.owns(system):
            return library.read(argument, system)  # type: ignore[no-any-return]
    if isinstance(system, xr.Dataset) and "Ad" in system:
        return Plant({}, dt=True)
    if isinstance(system, xr.Dataset):
        check_schema(argument, system)
        if "A" not in system:
            raise ValueError(
                f"{argument}: expected a model dataset with a variable A, but found "
                f"{list(system.data_vars)}. Name the matrices {', '.join(MODEL)}."
            )
        given = {name: system[name] for name in _SPECS if name in system}
        return Plant(given, name=name_in(system))
    if isinstance(system, tuple | list) and len(system) == 4 and not _is_collection(system):
        if system[0] is None:
            raise TypeError(
                f"{argument}: expected a matrix A, but found None. For no states, pass a 0 by 0 A."
            )
        return Plant(dict(zip("ABCD", system, strict=True)))
    length = f" of length {len(system)}" if isinstance(system, tuple | list | dict) else ""
    raise TypeError(
        f"{argument}: expected a system of python-control or scipy.signal, a tuple (A, B, C, D) "
        f"or a model dataset, but found {type(system).__name__}{length}. "
        "Several systems go to c2d_batch, and bare matrices to discretize."
    )


def read_continuous(argument: str, system: Any, *, several: bool = False) -> Plant:
    """Read a continuous system, or with ``several`` also a list or dict of them."""
    if several and isinstance(system, Iterator | ValuesView):
        system = list(system)
    if several and _is_collection(system):
        return _stack(system)
    plant = read_system(argument, system)
    if plant.dt is not None:
        raise ValueError(
            f"{argument}: expected a continuous system, but found one that is already discrete "
            f"(dt={plant.dt}). Pass the continuous one, or change its step with d2d."
        )
    return plant


def read_discrete(argument: str, system: Any) -> Plant:
    """Read a discrete system whose step is known."""
    if not (python_control.owns(system) or scipy_signal.owns(system)):
        raise TypeError(
            f"{argument}: expected a discrete system of python-control or scipy.signal, but found "
            f"{type(system).__name__}. For a bundle, pass to_control(bundle) or to_scipy(bundle)."
        )
    plant = read_system(argument, system)
    if plant.dt is None or plant.dt is True:
        found = "a continuous one" if plant.dt is None else "dt=True"
        raise ValueError(
            f"{argument}: expected a discrete system with a sample time, but found {found}. "
            "Build it with dt in seconds."
        )
    return plant


def add_model(
    problem: Problem, plant: Plant, disturbance_indices: Any = None, **noise: Any
) -> None:
    """Add a plant and its noise. What is given here overrides the plant's own."""
    noise = {name: value for name, value in noise.items() if value is not None}
    if isinstance(noise.get("L"), str):
        raise TypeError(
            f"L: expected real numbers, but found {noise['L']!r}. "
            "The third argument is the noise matrix: for a hold, pass method= by name."
        )
    if disturbance_indices is not None and "L" in noise:
        raise ValueError(
            "L, disturbance_indices: expected one of them, but found both. "
            "Append L's columns to B and list them too, or pass L alone."
        )
    if disturbance_indices is None and noise.keys() & {"L", "Q"}:
        remedy = ", or make the noise an input and pass disturbance_indices"
        require_chosen_states("L" if "L" in noise else "Q", plant, remedy)
    replaced = {"R", "Rd"} if noise.keys() & {"R", "Rd"} else set()
    given = {name: value for name, value in plant.matrices.items() if name not in replaced} | noise
    add_plant(problem, given)
    if disturbance_indices is not None:
        split_disturbances(problem, disturbance_indices)
        given.pop("L", None)
        if "Q" in given and not problem.size("disturbance"):
            raise ValueError(
                "disturbance_indices: expected an input for Q to drive, but found none. "
                "An integer counts the last inputs: for the first input, pass [0]."
            )
    add_process_noise(problem, given.get("L"), given.get("Q"))
    add_sensor_noise(problem, given.get("M"), given.get("R"), given.get("Rd"), given.get("N"))


def require_chosen_states(argument: str, plant: Plant, other_remedy: str = "") -> None:
    """Refuse a matrix that refers to the states of a transfer function."""
    if plant.realized:
        raise ValueError(
            f"{argument}: expected states that you chose, but found a transfer function, whose "
            f"states are arbitrary. Pass a state-space system{other_remedy}."
        )


def own_name(plant: Plant) -> str | None:
    """Return the system's name, unless its library made that up."""
    return None if plant.name is None or python_control.is_made_up(plant.name) else plant.name


def _is_collection(system: Any) -> bool:
    """Tell several systems from the four matrices of one."""
    if isinstance(system, Mapping):
        return not isinstance(system, xr.Dataset)
    if not isinstance(system, tuple | list):
        return False
    first: Any = system[0] if system else None
    if python_control.owns(first) or scipy_signal.owns(first) or isinstance(first, xr.Dataset):
        return True
    # The first entry is a system if it has four parts, unless those are the rows of an A.
    if not (isinstance(first, tuple | list) and len(first) == 4):
        return isinstance(system, list) and not system
    rows = all(np.iterable(row) and len(row) == 4 and np.isscalar(row[0]) for row in first)  # type: ignore[arg-type, index]
    return not (rows and len(system) == 4)


def _stack(systems: Any) -> Plant:
    """Join like systems along the dim ``system``, matched by their labels."""
    keyed = systems if isinstance(systems, Mapping) else dict(enumerate(systems))
    if not keyed:
        raise ValueError("sys: expected at least one system, to know its size, but found none.")
    shared = Problem("none", "To stack sweeps, use xarray.concat on their model datasets.")
    plants, values = [], []
    for key, system in keyed.items():
        plants.append(plant := read_continuous(f"sys[{key!r}]", system))
        shared.values = {}
        try:
            add_model(shared, plant)
        except ValueError as error:
            raise ValueError(f"sys[{key!r}]: {error}") from None
        # Leave out what was made up: an L or M of I, and a B or C of zeros to match the others.
        given = {name for name, value in plant.matrices.items() if value is not None} | {"D"}
        values.append({k: v for k, v in shared.values.items() if k in given or not v.size})
        if (shapes := _shapes(values[-1])) != _shapes(values[0]):
            raise ValueError(
                f"sys[{key!r}]: expected the matrices {listing(_shapes(values[0]), 10)} of the "
                f"first system, but found {listing(shapes, 10)}. Discretize unlike systems apart."
            )
    names = [own_name(plant) for plant in plants]
    named = keyed is not systems and None not in names and len(set(names)) == len(names)
    source = xr.Dataset(coords={"system": _ticks(names if named else list(keyed))})
    matrices = {
        name: Reading(
            np.stack([own[name] for own in values]),
            2,
            tuple(shared.labels.get(axis) for axis in shared.specs[name][:2]),
            ("system",),
            source,
            name in shared.coarse,
        )
        for name in values[0]
    }
    return Plant(matrices, realized=any(plant.realized for plant in plants))


def _shapes(values: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return sorted((name, matrix.shape) for name, matrix in values.items())


def _ticks(keys: list[Any]) -> Any:
    """Return keys as a coordinate that can be stored: numbers as they are, the rest as text."""
    if all(isinstance(key, int | float | np.number) for key in keys):
        return np.array(keys)
    return np.array([str(key) for key in keys], dtype=object)
