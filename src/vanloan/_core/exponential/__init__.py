"""Ad, Bd and Qd of a continuous model, by scaling and squaring of Van Loan's exponential.

Read ``dispatch.py`` first: it sends a batch down one of the paths.

The method
    scaling.py           how often the step is halved
    series.py            the short step
    doubling.py          from the short step back to the long one
    error_estimate.py    a second run, for the few items that magnify rounding
    numpy_engine.py      those stages for a stack of models; ``compiled/`` is the same in Numba
    square_root.py       the same stages for a triangular factor of Qd

The paths
    many_models.py       each item on its own
    many_steps.py        one model at many steps, as polynomials (taylor.py, polynomial.py)
    many_noises.py       one model with many Q
    one_model.py         one model at one step
    step_tables.py       one model at one step after another, for a Discretizer

``single_exponential.py`` is the formula of the paper, kept as a reference.
"""

from .batch import Batch, Engine, Outcome
from .dispatch import discretize
from .error_estimate import covariance_distance, distances
from .many_models import at_times
from .numpy_engine import ENGINE as NUMPY_ENGINE
from .numpy_engine import workspace_size
from .scaling import log2_norm, log2_norm_dt, safe_doublings
from .single_exponential import one_exponential
from .square_root import covariance_factor
from .step_tables import StepTables

__all__ = [
    "NUMPY_ENGINE",
    "Batch",
    "Engine",
    "Outcome",
    "StepTables",
    "at_times",
    "covariance_distance",
    "covariance_factor",
    "discretize",
    "distances",
    "log2_norm",
    "log2_norm_dt",
    "numba_engine",
    "one_exponential",
    "safe_doublings",
    "workspace_size",
]


def numba_engine() -> Engine:
    """Return the Numba engine. It is imported only here, since Numba is optional."""
    from .compiled.stacked import ENGINE

    return ENGINE
