"""Responses of transfer functions and of state-space systems, to check realizations with."""

import numpy as np
import pytest


def residue_step(zeros, poles, gain, times):
    """The continuous step response, by residues at 600 bits. The poles are distinct, and not 0."""
    flint = pytest.importorskip("flint")
    with flint.ctx.workprec(600):
        zeros, poles = [flint.acb(z) for z in zeros], [*map(flint.acb, poles), flint.acb(0)]
        total = [flint.acb(0)] * len(times)
        for i, pole in enumerate(poles):
            residue = flint.acb(gain)
            for zero in zeros:
                residue *= pole - zero
            for other in poles[:i] + poles[i + 1 :]:
                residue /= pole - other
            total = [
                y + residue * (pole * float(t)).exp() for y, t in zip(total, times, strict=True)
            ]
        return np.array([float(y.real) for y in total])


def exact_response(A, B, C, D, point):
    """C (point I - A)⁻¹ B + D, at 600 bits."""
    flint = pytest.importorskip("flint")
    if not len(A):
        return np.asarray(D, complex)
    with flint.ctx.workprec(600):
        shift, A, B, C = (flint.acb_mat(m.tolist()) for m in (point * np.eye(len(A)), A, B, C))
        found = C * (shift - A).solve(B, algorithm="approx") + flint.acb_mat(D.tolist())
        return np.array([[complex(entry) for entry in row] for row in found.tolist()])


def exact_ratio(num, den, point):
    flint = pytest.importorskip("flint")
    with flint.ctx.workprec(600):
        above, below = (flint.acb_poly(np.array(c, float)[::-1].tolist()) for c in (num, den))
        return complex(above(flint.acb(point)) / below(flint.acb(point)))


def stepped(A, B, C, D, count):
    """The first samples (count, p, m) of a discrete system's response to unit steps."""
    x, samples = np.zeros(B.shape), []
    for _ in range(count):
        samples.append(C @ x + D)
        x = A @ x + B
    return np.array(samples)


def matrices(system):
    return system.A, system.B, system.C, system.D


def assert_near(found, wanted, tolerance):
    """Compare relative to the peak."""
    assert np.abs(np.squeeze(found) - wanted).max() <= tolerance * np.abs(wanted).max()
