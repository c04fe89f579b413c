"""The sizes of relative error by which every result is judged."""

import numpy as np

EPSILON = float(np.finfo(np.float64).eps)
NEGLIGIBLE_ERROR = 1e-11  # a result this good may be built upon, and needs no second look
WARN_ABOVE = 1e-6  # fewer than six right digits could show in a filter, so the user is told
REFUSE_ABOVE = 1e-2  # an estimate is good to a factor of ten, so no digit may be left beyond this
TINY = 1e-300  # stands in for zero in a logarithm or a divisor
