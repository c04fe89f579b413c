"""Names for the kinds of array that the core passes around."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
ComplexArray = NDArray[Any]  # poles, zeros and responses, whose type may also be real
Index = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]
Dims = tuple[Hashable, ...]  # the names of batch axes
Triple = tuple[Array, Array, Array]
