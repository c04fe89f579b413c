"""The kernel inside a process: memory, threads, forks and Ctrl-C."""

import functools
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from plants import MOTOR, dense, flexible_beam
from reference import assert_step

import vanloan as vl

pytest.importorskip("vanloan._kernel._compiled")

A, B = MOTOR
ONE = np.eye(1)
HARD = np.array([[-2999.0, 3000], [-3000, 3001]])
MANY = np.random.default_rng(0).normal(size=(60_000, 3, 3))  # enough for several blocks


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def measures_memory(test):
    """Run a test in a new process, where nothing that earlier tests left can move the count."""

    @pytest.mark.skipif(
        sys.platform != "linux" or "ASAN_OPTIONS" in os.environ,
        reason="it reads /proc, and the sanitizer holds freed memory back",
    )
    @functools.wraps(test)
    def alone():
        program = f"""
            import sys
            sys.path[:0] = {[str(folder) for folder in Path(__file__).parents[:2]]}
            from test_process import {test.__name__} as test
            test.__wrapped__()
            print("done")
        """
        assert run(program) == "done"

    return alone


@measures_memory
def test_a_discretizer_stops_growing_however_many_steps_it_sees():
    A, B = flexible_beam(6)
    step, rng, used = vl.Discretizer(A, B, L=B, Q=1), np.random.default_rng(0), [resident_bytes()]
    for _ in range(2):
        for dt in rng.uniform(0, 0.1, 10_000):
            step(dt)
        used.append(resident_bytes())
    assert used[1] - used[0] < 25e6
    assert used[2] - used[1] < 100_000


@measures_memory
@pytest.mark.slow
def test_a_million_calls_leak_nothing():
    step, steps, bad = vl.Discretizer(A, B, L=B, Q=ONE), np.full(32, 1e-3), -ONE
    from vanloan._kernel import kernel

    def calls(hundreds):
        for _ in range(hundreds):
            for _ in range(46):
                vl.discretize(A, B, 1e-4, L=B, Q=ONE)
                step(0.01)
            vl.discretize_sqrt(A, B, 0.01, L=B, Q=ONE)
            vl.discretize(A, B, steps, L=B, Q=ONE)  # polynomials
            vl.discretize(HARD, None, 1.0)  # double-double
            step(100.0)  # beyond its table
            kernel.prepare(A, B, B)(0.01)
            kernel.one_model(A, B, 1.0, B, bad, False)  # declined before, and after, the work
            kernel.one_model(A, B, -1.0, B, ONE, False)

    calls(200)
    before, references = resident_bytes(), [sys.getrefcount(x) for x in (A, B, ONE, steps)]
    calls(10_000)
    assert [sys.getrefcount(x) for x in (A, B, ONE, steps)] == references
    assert resident_bytes() - before < 200_000  # the rarest call would add 320 kB at 32 bytes each


@pytest.mark.parametrize("threads", ["2", "7"])
def test_the_number_of_threads_changes_no_bit(threads, monkeypatch, capsys):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    expected = vl.discretize(MANY, B, 0.5, L=B, Q=1)
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    before = threading.active_count()
    assert_step(vl.discretize(MANY, B, 0.5, L=B, Q=1), expected, 0)
    assert threading.active_count() == before
    vl.show_config()
    assert f"threads: {threads}" in capsys.readouterr().out


def test_a_batch_is_done_where_no_thread_can_start(monkeypatch):
    expected = vl.discretize(MANY, B, 0.5)

    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_step(vl.discretize(MANY, B, 0.5), expected, 0)


def test_many_threads_at_once_get_what_one_gets():
    big, inputs = dense(40)
    steps = np.random.default_rng(0).uniform(0, 30, 64).tolist()

    def work(shared, dt):
        return [
            *shared(dt),
            *vl.discretize(big, inputs, dt),
            *vl.discretize(MANY[:500], B, dt / 30),
        ]

    alone, shared = (vl.Discretizer(big, inputs, L=inputs, Q=1) for _ in range(2))
    with ThreadPoolExecutor(16) as pool:
        found = list(pool.map(work, [shared] * len(steps), steps))
    for dt, parts in zip(steps, found, strict=True):
        assert all(map(np.array_equal, parts, work(alone, dt)))


def run(program, threads=2):
    """Run in a process of its own. A program that fails would take far longer than the limit."""
    start = "import os, signal, threading, time, numpy as np, vanloan as vl\nif True:"
    environment = os.environ | dict.fromkeys(
        ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads)
    )
    command = [sys.executable, "-c", start + program]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    return done.stdout.strip() or done.stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_runs_threaded_batches_while_its_parent_does():
    program = """
        A = np.random.default_rng(0).normal(size=(60_000, 3, 3))
        expected = vl.discretize(A, None, 0.5).Ad
        for pause in np.linspace(0, 0.002, 8):  # a fork must meet the checks of A, too
            busy = threading.Thread(target=lambda: [vl.discretize(A, None, 0.5) for _ in range(2)])
            busy.start()
            time.sleep(pause)
            if (child := os.fork()) == 0:
                os._exit(int(not np.array_equal(vl.discretize(A, None, 0.5).Ad, expected)))
            assert os.waitpid(child, 0)[1] == 0
            busy.join()
        print("done")
    """
    assert run(program) == "done"


INTERRUPTS = {
    "terminal": "os.kill(os.getpid(), signal.SIGINT)",
    "jupyter_on_windows": "_thread.interrupt_main()",
}


@pytest.mark.parametrize("sender", INTERRUPTS)
@pytest.mark.parametrize("threads", [1, 2])
def test_another_thread_runs_and_its_ctrl_c_ends_the_call(threads, sender):
    """The signal comes from a Python thread, which can run only if the GIL is released."""
    if sender == "terminal" and sys.platform == "win32":
        pytest.skip("there, os.kill ends the process")
    program = f"""
        import _thread
        signal.signal(signal.SIGINT, signal.default_int_handler)
        spin = np.random.default_rng(0).normal(size=(120, 120))
        undamped, steps = spin - spin.T, np.linspace(1e20, 2e20, 400)  # most of a second each
        threading.Timer(0.5, lambda: {INTERRUPTS[sender]}).start()
        try:
            vl.discretize(undamped, None, steps, Q=np.eye(120))
        except KeyboardInterrupt:
            print("stopped, and then", vl.discretize(0, 2, 3).Bd)
    """
    assert run(program, threads) == "stopped, and then [[6.]]"
