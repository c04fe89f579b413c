"""A system of any library, as plain data."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from .._core.types import Array


class Plant(NamedTuple):
    """A system as it was given. Its matrices have not been through the door."""

    matrices: Mapping[str, Any]
    library: Literal["control", "scipy"] = "scipy"
    dt: Any = None  # None if continuous
    name: str | None = None
    realized: bool = False  # from a transfer function, so nobody chose its states


class Blueprint(NamedTuple):
    """A system to be built. The library may keep its arrays."""

    matrices: tuple[Array, Array, Array, Array]
    dt: float | None
    states: Sequence[str]
    inputs: Sequence[str]
    outputs: Sequence[str]
    name: str | None = None
