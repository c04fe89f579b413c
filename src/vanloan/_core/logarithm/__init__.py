"""From one discrete step to the continuous model, or to another step.

Read ``systems.py`` first: it converts a whole system, and finds the cause of an error.

    recovery.py     A, B and the noise, and what rounding of the input leaves open
    response.py     whether a converted system responds as the given one does
    principal.py    the principal logarithm of Ad
    basis.py        states in which a system bears rounding
"""

from .basis import System, balancing_units, eigenvalues, in_schur_basis, solve
from .response import resampled_response_error
from .systems import D2CResult, MultipleResult, convert_back, convert_to_multiple, less_feedthrough
