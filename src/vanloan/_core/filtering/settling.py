"""When a covariance has settled, so that only the mean need move. The kernel does the same.

Over rows that repeat one step and one set of readings, P tends to a limit. A small change from row
to row does not show that it is near, since it may be creeping. But if P has not changed over a
window of rows, it cannot change much over a fixed multiple of that window. So it is kept for that
long, and then watched again, over a window that grows with the run of rows.
"""

from dataclasses import dataclass, field

import numpy as np

from ..types import Array, Mask
from .data import Rows, UDState

UNCHANGED = 2e-14  # of the deviations: some roundings of an entry of P
KEPT_FOR = 64  # windows, over which P is then wrong by about 1e-12 at most
SHORTEST_WINDOW = 8  # rows
WINDOWS_IN_A_RUN = 16


@dataclass
class Settling:
    """The watch over one run of repeated rows."""

    repeats: int = 0
    kept_until: int = 0
    window: int = 0
    next_look: int = SHORTEST_WINDOW
    seen: Array = field(default_factory=lambda: np.zeros(()))  # at the last look

    def look(self, state: UDState, variances: list[float]) -> None:
        """Compare P, and the variances of the row's innovations, with those of the last look."""
        P = state.vectors[1:].T * state.weights @ state.vectors[1:]
        deviations = np.sqrt(P.diagonal())
        now = np.append(P, variances)
        sizes = np.append(np.outer(deviations, deviations), variances)
        settled = self.window and (abs(now - self.seen) <= UNCHANGED * sizes).all()
        self.kept_until = self.repeats + (KEPT_FOR * self.window if settled else 0)
        self.window = SHORTEST_WINDOW + self.repeats // WINDOWS_IN_A_RUN
        self.next_look, self.seen = self.kept_until + self.window, now


def repeated_rows(rows: Rows) -> Mask:
    """Return which rows of one log do to the covariance just what the row before does."""
    repeated = np.arange(len(rows.z)) > 0
    steps = (rows.Ad, rows.Qd) if rows.step is None else (rows.step[:, None, None],)
    for values in (*steps, rows.H, rows.r, rows.C, np.isnan(rows.z)):
        if len(values) > 1 and values.strides[0]:
            repeated[1:] &= (values[1:] == values[:-1]).all(axis=(1, 2))
    return repeated
