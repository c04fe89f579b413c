"""What a type checker must infer and refuse. check_types.py reads this file, and nothing runs it.

A call that must be refused has a ``type: ignore``, and the checkers report one that is not needed.
"""

import datetime
from collections.abc import Sequence
from fractions import Fraction
from typing import assert_type

import control as ct
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.signal import _ltisys as signal  # mypy cannot follow scipy.signal's own exports

import vanloan as vl


def python_control_gets_its_own_systems_back(plant: ct.StateSpace, lag: ct.TransferFunction):
    assert_type(vl.c2d(plant, 0.1, [0, 1], 2.0, method="foh").system, ct.StateSpace)
    assert_type(vl.c2d(lag, 0.1).system, ct.StateSpace)
    assert_type(vl.kalmd(plant, 0.1, Q=1, Rd=1).system, ct.StateSpace)
    assert_type(vl.d2c(plant).system, ct.StateSpace)
    assert_type(vl.d2d(lag, 0.2).system, ct.StateSpace)
    system, bundle = vl.c2d(sys=plant, dt=0.1)
    assert_type(system, ct.StateSpace)
    assert_type(bundle, xr.Dataset)
    assert_type(vl.to_control(bundle), ct.StateSpace)


def all_else_gets_scipys(plant: signal.StateSpace, sampled: signal.dlti, model: xr.Dataset):
    assert_type(vl.c2d(plant, 0.1).system, signal.StateSpace)
    assert_type(vl.c2d(model, 0.1).system, signal.StateSpace)
    assert_type(vl.c2d(([1], [1, 2]), 0.1).system, signal.StateSpace)
    assert_type(vl.kalmd(model, 0.1, Rd=1).system, signal.StateSpace)
    assert_type(vl.d2c(sampled).system, signal.StateSpace)
    assert_type(vl.d2d(sampled, 0.2).system, signal.StateSpace)
    assert_type(vl.to_scipy(model), signal.StateSpace)


def what_the_libraries_factories_return_is_accepted():
    vl.c2d(ct.tf([1], [1, 1]), pd.Timedelta("1s"))
    vl.c2d(signal.lti([1], [1, 1]), 0.1)
    vl.d2c(signal.dlti([1], [1, -0.5], dt=1))


def a_result_tuple_is_a_type_without_its_parameter(model: xr.Dataset) -> vl.Discretized:
    assert_type(vl.lqrd(model, 0.1, 1, 1), vl.Regulator)
    return vl.c2d(model, 0.1)


def the_usual_forms_are_accepted(rows: Sequence[Sequence[float]], thin: sparse.csr_array):
    mixed = [[0, 1], [0, -0.5]]
    vl.discretize(mixed, None, datetime.timedelta(seconds=1), L=thin, Q=Fraction(1, 2))
    vl.discretize(rows, np.ones(2), np.timedelta64(1, "s"), Q=np.float32(1))
    vl.discretize(xr.DataArray(mixed), (0, 1), range(3), engine="numpy")


def mistakes_are_refused(model: xr.Dataset, plant: ct.StateSpace):
    vl.c2d(model, 0.1, method="zho")  # type: ignore
    vl.c2d(model, 0.1, "tustin")  # type: ignore
    vl.c2d(model, 0.1, smapling="point")  # type: ignore
    vl.c2d(model, "0.1")  # type: ignore
    vl.c2d(model, [0.1, 0.2])  # type: ignore
    vl.c2d(np.eye(2), 0.1)  # type: ignore
    vl.c2d_batch(model, 0.1, on_error="skip")  # type: ignore
    vl.kalmd(model, 0.1, method="tustin")  # type: ignore
    vl.discretize(plant, None, 0.1)  # type: ignore
    vl.discretize(None, None, 0.1)  # type: ignore
