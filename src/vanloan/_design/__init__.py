"""Steady-state filters and regulators.

Read ``estimator.py`` first.

    estimator.py       kalmd and kalman_gains
    regulator.py       the dual problem: discretize_cost, lqrd and lqr_gains
    sampled_cost.py    the discrete plant and weights that those start from
    solutions.py       the Riccati equations of a batch, and what is said of a poor solution

Pickles name `Estimator` and `Regulator` by their modules, so those must stay where they are.
"""
