"""The error of Qd against the step, beside the single exponential. Run by ``tox -e bench``.

This draws the README's figure.
"""

from harness import ROOT, print_table  # isort: skip

import warnings

import numpy as np
from matplotlib.figure import Figure
from plants import MOTOR, chain, flexible_beam

import vanloan as vl

MODELS = {"DC motor": MOTOR, "Flexible beam, 4 modes": flexible_beam(4), "6 integrators": chain(6)}
STEPS = np.geomspace(1e-4, 10, 61)
TOP = 1e4


def errors(A, B):
    """Return the true errors of our Qd and of the single exponential's."""
    system = A, B, None, None
    ours = vl.c2d_batch(system, STEPS, L=B, Q=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vl.AccuracyWarning)
        theirs = ours.assign(Qd=ours.Qd.copy(data=vl.single_exponential(A, B, STEPS, L=B, Q=1).Qd))
    return [vl.verify(bundle, system, L=B, Q=1).Qd_error.values for bundle in (ours, theirs)]


def main():
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    axes = figure.subplots(1, len(MODELS), sharey=True)
    rows = [("Model", "vanloan", "Single exponential", "Steps at which that exceeds 1e-6")]
    for ax, (name, model) in zip(axes, MODELS.items(), strict=True):
        ours, theirs = errors(*model)
        ax.loglog(STEPS, np.clip(theirs, 1e-17, TOP), color="C3", label="single exponential")
        ax.loglog(STEPS, np.clip(ours, 1e-17, TOP), color="C0", label="vanloan")
        ax.set(title=name, xlabel="dt [s]", ylim=(1e-17, 10 * TOP))
        ax.grid(alpha=0.3)
        worst = f"{theirs.max():.0e}" if theirs.max() < np.inf else "not finite"
        rows.append((name, f"{ours.max():.0e}", worst, f"{(theirs > 1e-6).sum()} of {len(STEPS)}"))
    axes[0].set_yticks(
        [1e-16, 1e-12, 1e-8, 1e-4, 1, TOP], ["1e-16", "1e-12", "1e-8", "1e-4", "1", ">1e4"]
    )
    axes[0].set_ylabel("relative error of Qd")
    axes[-1].legend(loc="upper right")
    figure.savefig(ROOT / "docs" / "_static" / "accuracy.png", dpi=130, metadata={"Software": None})
    print_table("Error of Qd", rows)


if __name__ == "__main__":
    main()
