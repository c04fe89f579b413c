"""Ready-made noise models. Each is a continuous model dataset, for `vanloan.c2d_batch`.

A parameter is a number, or a DataArray whose dims become a sweep. A model's outputs are its first
state on each axis, so sensor noise can be added with ``R`` or ``Rd``.
"""

# Read _processes.py first: a new model goes there, and into __all__ and docs/api.rst.
# _coloring.py joins models, and _density.py holds vanloan.psd.
from ._coloring import color
from ._processes import gauss_markov, integrator_chain, matern, singer

__all__ = ["color", "gauss_markov", "integrator_chain", "matern", "singer"]
