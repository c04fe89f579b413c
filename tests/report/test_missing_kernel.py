"""Someone who is on NumPy without having chosen it is told once, when it has cost them time."""

import subprocess
import sys

import pytest

from vanloan._core.exponential.engines import MOST_STATES

# The clock of the note advances by 0.3 s for each piece of work, so the seventh passes two seconds.
START = """
import itertools, sys, types
if {missing}:
    sys.modules["vanloan._kernel._compiled"] = None
import logging, numpy as np, vanloan as vl
from vanloan._report import missing_kernel
plant = (-1, 1, 1, 0)
sweep = vl.c2d_batch(plant, np.linspace(1, 2, 20), Q=1, R=1, engine="numpy")
missing_kernel.time = types.SimpleNamespace(perf_counter=itertools.count(0, 0.3).__next__)
"""
LOOP = "for _ in range(20): vl.discretize(-1, 1, 0.5)"


def standard_error(job, missing=True):
    program = START.format(missing=missing) + job
    command = [sys.executable, "-W", "error::UserWarning", "-c", program]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.parametrize(
    "job",
    [
        LOOP,
        "vl.kalman_gains(sweep)",
        "for _ in range(20): vl.simulate(sweep, along='dt', rng=0)",
        "for _ in range(5): vl.kalman_filter(plant, [1, 2], Q=1, Rd=1, time=[0, 1])",
    ],
    ids=["short calls", "gains", "simulation", "logs"],
)
def test_slow_work_gets_one_note_with_the_cause_and_the_remedy(job):
    (note,) = standard_error(job).splitlines()
    assert "vanloan._kernel._compiled" in note
    assert "--force-reinstall" in note


def test_there_is_no_note_if_numpy_was_chosen_or_best_or_quick():
    jobs = [
        "for _ in range(20): vl.discretize(-1, 1, 0.5, engine='numpy')",
        f"for _ in range(8): vl.discretize(-np.eye({MOST_STATES + 1}), None, 0.5)",
        "for _ in range(6): vl.discretize(-1, 1, 0.5)",
    ]
    assert standard_error("\n".join(jobs)) == ""


def test_the_note_can_be_hidden_as_it_says():
    assert standard_error(f"logging.getLogger('vanloan').setLevel('ERROR')\n{LOOP}") == ""


def test_there_is_no_note_with_the_kernel():
    kernel = pytest.importorskip("vanloan._kernel._compiled")
    assert kernel.MOST_STATES == MOST_STATES
    assert standard_error(f"{LOOP}\nvl.discretize(-1, 1, np.ones(9))", missing=False) == ""
