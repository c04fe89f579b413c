"""From one discrete step to the continuous model, or to another step.

Read ``systems.py`` first: it converts a whole system, and calls the others.

    recovery.py     A, B and the noise, and what rounding of the input leaves open
    response.py     whether a converted system responds as the given one does
    density.py      the density of the noise, from Qd
    principal.py    the principal logarithm of Ad
    poles.py        which poles have no logarithm, or almost none
    basis.py        states in which a system bears rounding
"""

from .basis import System
from .response import resampled_response_error
from .systems import D2CResult, MultipleResult, convert_back, convert_to_multiple

__all__ = [
    "D2CResult",
    "MultipleResult",
    "System",
    "convert_back",
    "convert_to_multiple",
    "resampled_response_error",
]
