"""Every variable of a bundle, from the matrices of a model.

Read ``variables.py`` first: it says which variables there are, and calls the others.

    holds.py      how the input behaves between samples, in the table ``HOLDS``
    sensors.py    what a sample of y measures, and the noise that it carries
    common.py     what those two share

A hold or a sensor that needs more than Ad, Bd and Qd gets it by discretizing a larger model.
"""

from .common import Options
from .holds import HOLDS
from .variables import dependencies, sample

__all__ = ["HOLDS", "Options", "dependencies", "sample"]
