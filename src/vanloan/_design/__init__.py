"""Steady-state filters and regulators.

Read ``estimator.py`` first; ``regulator.py`` solves its dual. Both get their Riccati solution, or
the reason why there is none, from ``stabilizing.py``. Pickles name `Estimator` and `Regulator` by
their modules, so those must stay where they are.
"""
