"""Steady-state filters and regulators.

Read ``filter_gains.py`` first.

    filter_gains.py    kalman_gains; estimator.py makes a system of them, for kalmd
    regulator.py       the dual problem: discretize_cost, lqrd and lqr_gains
    sampled_cost.py    the discrete plant and weights that those start from
    sweeps.py          the Riccati equations of a batch
    diagnostics.py     whether a Riccati solution is returned, warned of or refused

Pickles name `Estimator` and `Regulator` by their modules, so those must stay where they are.
"""
