"""Whatever is passed as a system, read as a `Plant`."""

from collections.abc import Iterator, Mapping, ValuesView
from typing import Any

import numpy as np
import xarray as xr

from .._inputs.model import Plant
from .._labels.model import read_model
from .libraries import library_of
from .stacking import stack


def read_system(argument: str, system: Any) -> Plant:
    """Read one system, continuous or not."""
    if library := library_of(system):
        return library.read(argument, system)  # type: ignore[no-any-return]
    if isinstance(system, xr.Dataset) and "Ad" in system:
        return Plant({}, dt=True)
    if isinstance(system, xr.Dataset):
        return read_model(argument, system)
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
        keyed = system if isinstance(system, Mapping) else dict(enumerate(system))
        plants = {key: read_continuous(f"sys[{key!r}]", one) for key, one in keyed.items()}
        return stack(plants, by_name=keyed is not system)
    plant = read_system(argument, system)
    if plant.dt is not None:
        raise ValueError(
            f"{argument}: expected a continuous system, but found one that is already discrete "
            f"(dt={plant.dt}). Pass the continuous one, or change its step with d2d."
        )
    return plant


def read_discrete(argument: str, system: Any) -> Plant:
    """Read a discrete system whose step is known."""
    if not library_of(system):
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


def _is_collection(system: Any) -> bool:
    """Tell several systems from the four matrices of one."""
    if isinstance(system, Mapping):
        return not isinstance(system, xr.Dataset)
    if not isinstance(system, tuple | list):
        return False
    first: Any = system[0] if system else None
    if library_of(first) or isinstance(first, xr.Dataset):
        return True
    # The first entry is a system if it has four parts, unless those are the rows of an A.
    if not (isinstance(first, tuple | list) and len(first) == 4):
        return isinstance(system, list) and not system
    rows = all(np.iterable(row) and len(row) == 4 and np.isscalar(row[0]) for row in first)  # type: ignore[arg-type, index]
    return not (rows and len(system) == 4)
