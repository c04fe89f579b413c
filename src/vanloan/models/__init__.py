"""Ready-made noise models, and ways to build and combine models.

Each function returns a continuous model dataset, for `vanloan.c2d_batch`. A parameter of a
ready-made model is a number, or a DataArray whose dims become a sweep. Its outputs are its first
state on each axis, so sensor noise can be added with ``R`` or ``Rd``.
"""

# Read _processes.py first: a new model goes there, and into __all__ and docs/api.rst.
# _building.py and _linearizing.py make models of systems. _coloring.py and _parallel.py join
# models, with the block matrices of _parts.py. _density.py holds vanloan.psd.
from ._building import from_system, sweep
from ._coloring import color
from ._linearizing import linearize
from ._parallel import parallel
from ._processes import gauss_markov, integrator_chain, matern, singer

__all__ = [
    "color",
    "from_system",
    "gauss_markov",
    "integrator_chain",
    "linearize",
    "matern",
    "parallel",
    "singer",
    "sweep",
]
