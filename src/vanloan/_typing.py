"""The types of the public signatures: what an editor completes, and a type checker accepts.

Other libraries' objects are described by protocols, so that naming one imports nothing, and a
library without types turns no alias into ``Any``. Shapes, units and labels are checked at run time.
"""

import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Protocol, SupportsFloat, SupportsIndex, TypeAlias

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    import control
    import scipy.signal
    from matplotlib.axes import Axes as Axes

    ControlStateSpace: TypeAlias = control.StateSpace
    ScipyStateSpace: TypeAlias = scipy.signal.StateSpace
else:  # Those take a second to import, and `typing.get_type_hints` needs only their names.
    ControlStateSpace = type("ControlStateSpace", (), {})
    ScipyStateSpace = type("ScipyStateSpace", (), {})
    Axes = type("Axes", (), {})


class SupportsArray(Protocol):
    """An array, a table or a quantity: of NumPy, xarray, pandas, polars, Arrow, dask or pint."""

    def __array__(self) -> object: ...


class SparseMatrix(Protocol):
    def toarray(self) -> object: ...


class Listed(Protocol):
    """A list, a tuple or a range. Text is none of them, since only text can be ``in`` it.

    The entries are left open, because mypy reads ``[[0, 1], [0, 0.5]]`` as a list of objects.
    """

    def __contains__(self, entry: object, /) -> bool: ...
    def count(self, entry: Any, /) -> int: ...


class AstropyTime(Protocol):
    def to_datetime(self) -> object: ...


class ControlSystem(Protocol):
    """A system of python-control, linear or not."""

    def isctime(self) -> object: ...


class ScipySystem(Protocol):
    @property
    def poles(self) -> object: ...


class ControlStates(Protocol):
    """A simulated response or an operating point of python-control."""

    @property
    def states(self) -> object: ...


MatrixLike: TypeAlias = SupportsFloat | SupportsArray | SparseMatrix | Listed
NumberLike: TypeAlias = SupportsFloat | SupportsArray  # a DataArray, where it may be swept
TimeLike: TypeAlias = NumberLike | datetime.timedelta | AstropyTime  # one length of time
StepsLike: TypeAlias = TimeLike | Listed  # one step, many, or the timestamps between them
TimestampsLike: TypeAlias = StepsLike | datetime.date | str  # text may also name a column
DelayLike: TypeAlias = StepsLike | Mapping[Any, TimeLike]  # by label or by position
IndicesLike: TypeAlias = SupportsIndex | slice | str | Listed | SupportsArray

LogLike: TypeAlias = MatrixLike | xr.Dataset | Mapping[Any, object]
InputsLike: TypeAlias = MatrixLike | xr.Dataset | Mapping[Any, object] | str  # or column names
StatesLike: TypeAlias = MatrixLike | xr.Dataset | Mapping[Any, object] | ControlStates
SeedLike: TypeAlias = (
    np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | SupportsIndex | Listed
)
AxesLike: TypeAlias = Axes | Listed | SupportsArray

# A tuple is (A, B, C, D), (num, den) or (z, p, k), and a dataset is a model.
SystemLike: TypeAlias = ControlSystem | ScipySystem | Listed | xr.Dataset
SystemsLike: TypeAlias = SystemLike | Mapping[Any, SystemLike]  # also a list or a dict of them

Hold: TypeAlias = Literal["zoh", "foh"]
Method: TypeAlias = Literal[
    Hold,
    "tustin",
    "bilinear",
    "euler",
    "forward_diff",
    "backward_diff",
    "gbt",
    "impulse",
    "matched",
]
Sampling: TypeAlias = Literal["point", "average"]
EngineName: TypeAlias = Literal["auto", "compiled", "numpy"]
OnError: TypeAlias = Literal["raise", "nan"]
