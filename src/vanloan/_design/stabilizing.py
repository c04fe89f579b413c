"""The Riccati solution behind a filter or a regulator, or the reason why there is none."""

from typing import NamedTuple

import numpy as np

from .._core import riccati
from .._core.tolerances import NEGLIGIBLE_ERROR, WARN_ABOVE
from .._inputs.errors import AccuracyWarning, poles_text, warn


class MessageTerms(NamedTuple):
    """The words in which the two dual problems differ."""

    argument: str
    quality: str
    blindness: str
    remedy: str
    goal: str
    degeneracy: str
    place: str = ""


def stabilizing(equation: riccati.Equation, terms: MessageTerms) -> riccati.Solution:
    """Solve the filter's equation for A, C, Q, R and N."""
    A, C, _, R, _ = equation
    argument, quality, blindness, remedy, goal, degeneracy, place = terms
    solution = riccati.solve(equation)
    if solution is not None and solution.error <= NEGLIGIBLE_ERROR:
        return solution
    # Rounding can give a solution of sorts for a hidden mode, and can hide one behind huge growth.
    growth = np.abs(np.linalg.eigvals(A)).max()
    if growth < 1e8 and len(hidden := riccati.hidden_poles(A, C, R)):
        raise ValueError(
            f"{argument}: expected a {quality} plant, but it is not {quality}{place}: {blindness} "
            f"the discrete poles {poles_text(hidden)}, which do not decay. {remedy}, remove those "
            "states, or change dt."
        )
    if solution is not None and solution.error <= WARN_ABOVE:
        return solution
    cause = (
        f"The plant grows {growth:.0e}-fold in one step, which float64 cannot undo. Shorten dt."
        if growth > 50
        else f"A mode on the unit circle is hardly {quality} at this dt, or {degeneracy}. "
        "Add a little to Q or R, or change dt."
    )
    if solution is None:
        raise ValueError(f"{argument}: expected {goal}, but found none{place}. {cause}")
    warn(
        f"{argument}: the result{place} may be wrong by {solution.error:.0e}. {cause}",
        AccuracyWarning,
    )
    return solution
