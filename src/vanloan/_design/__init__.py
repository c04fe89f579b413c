"""Steady-state filters and regulators.

Read ``filter_gains.py`` first.

    filter_gains.py    kalman_gains; estimator.py makes a system of them, for kalmd
    regulator.py       the dual problem: discretize_cost and lqrd
    sweeps.py          the Riccati equations of a batch
    sampled_cost.py    the discrete plant and weights that both of those start from
    stabilizing.py     whether a Riccati solution is returned, warned of or refused

Pickles name `Estimator` and `Regulator` by their modules, so those must stay where they are.
"""
