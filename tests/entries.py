"""Every public function that takes a continuous model, behind one signature."""

import numpy as np

import vanloan as vl

# Exact in float32, so that every form of them means the same numbers.
CLEAN = {
    "A": np.array([[0.0, 1], [-4, -1]]),
    "B": np.array([[1.0], [2]]),
    "C": np.array([[1.0, 0], [2, 3]]),
    "D": np.array([[0.0], [1]]),
    "L": np.array([[1.0, 0], [2, 3]]),
    "Q": np.array([[2.0, 1], [1, 3]]),
    "M": np.array([[1.0, 2], [0, 1]]),
    "R": np.array([[4.0, 1], [1, 2]]),
    "N": np.array([[1.0, 0], [-1, 1]]),
    "dt": 2.0,
}


def _on_arrays(function, **options):
    return lambda g: function(g["A"], g["B"], g["dt"], L=g["L"], Q=g["Q"], **options)


def _on_system(function, parts):
    def call(g):
        noise = {name: value for name, value in g.items() if name not in ("A", "B", "C", "D", "dt")}
        return parts(function(tuple(g[name] for name in "ABCD"), g["dt"], **noise))

    return call


def _on_cost(function, parts):
    return lambda g: parts(function((g["A"], g["B"], None, None), g["dt"], np.eye(2), 1))


def _variables(dataset):
    return [variable.values for variable in dataset.values()]


def _verify(g):
    bundle = vl.c2d_batch((CLEAN["A"], CLEAN["B"], None, None), 2, L=CLEAN["L"], Q=CLEAN["Q"])
    bundle = bundle.drop_vars(["state", "state2", "input"])
    return _variables(vl.verify(bundle, (g["A"], g["B"], None, None), g["L"], g["Q"]))


_ARRAYS = {"A", "B", "L", "Q", "dt"}

# name: (function of a dict of arguments that returns arrays, the arguments that it uses)
ENTRIES = {
    "discretize": (_on_arrays(vl.discretize), _ARRAYS),
    "discretize in NumPy": (_on_arrays(vl.discretize, engine="numpy"), _ARRAYS),
    "discretize_sqrt": (_on_arrays(vl.discretize_sqrt), _ARRAYS),
    "single_exponential": (_on_arrays(vl.single_exponential), _ARRAYS),
    "Discretizer": (lambda g: vl.Discretizer(g["A"], g["B"], L=g["L"], Q=g["Q"])(g["dt"]), _ARRAYS),
    "c2d": (_on_system(vl.c2d, lambda r: [*_variables(r.bundle), r.system.C]), set(CLEAN)),
    "c2d_batch": (_on_system(vl.c2d_batch, _variables), set(CLEAN)),
    "kalmd": (_on_system(vl.kalmd, lambda r: _variables(r.gains)), set(CLEAN)),
    "discretize_cost": (_on_cost(vl.discretize_cost, _variables), {"A", "B", "dt"}),
    "lqrd": (_on_cost(vl.lqrd, list), {"A", "B", "dt"}),
    "verify": (_verify, {"A", "B", "L", "Q"}),
}
NEEDS = {"verify": "flint"}
