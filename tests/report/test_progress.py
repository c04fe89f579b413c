"""Long work shows a bar where somebody is watching, and nowhere else."""

import io
import sys
import threading

import numpy as np
import pytest

import vanloan as vl
from vanloan._report.progress import progress


def work():
    with progress("outer", 3) as advance:
        for _ in range(3):
            with progress("inner", 2) as inner:
                inner(1)
            advance(1)


def test_a_terminal_gets_the_outermost_bar_and_no_thread_is_left(terminal):
    threads = threading.active_count()
    shown = terminal(work)
    assert "outer: 100%" in shown
    assert "inner" not in shown
    assert threading.active_count() == threads


def test_a_notebook_gets_the_bar_too(terminal):
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    assert "outer: 100%" in terminal(work, stream)


def test_a_file_or_a_pipe_gets_nothing(terminal):
    assert terminal(work, io.StringIO()) == ""


def test_short_work_shows_nothing(terminal):
    assert terminal(work, quiet_seconds=1000) == ""


def test_a_process_without_standard_error_works(terminal, monkeypatch):
    monkeypatch.setattr("vanloan._report.progress.QUIET_SECONDS", -1)
    monkeypatch.setattr(sys, "stderr", None)
    assert vl.discretize(np.zeros((300_000, 1, 1)), None, 1.0).Ad.sum() == 300_000


@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_large_batch_shows_its_progress(terminal, engine, threads, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    shown = terminal(lambda: vl.discretize(np.zeros((300_000, 1, 1)), None, 1.0, engine=engine))
    assert "300000/300000" in shown
