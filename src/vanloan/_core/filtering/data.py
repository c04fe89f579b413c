"""The plain data of filtering, and its thresholds. The kernel has the same."""

from typing import NamedTuple

from ..models import ContinuousModel
from ..types import Array

CANCELLED = 1e-11  # a sum this small beside its terms is the rounding that many steps leave of zero
# A reading that sees less than this of an unknown direction leaves it to a later one. Solving for
# it would magnify rounding by the inverse, so the two errors balance at the root of epsilon.
FAINT = 1e-8
ROUNDED_VARIANCE = 1e-28  # of another variance: the square of some dozens of roundings
LEAST_VARIANCE = 1e-290  # a smaller one counts as zero, since dividing by it could overflow
# An unknown direction that has decayed to this is gone. Solving for it would soon overflow.
DECAYED = 1e-100
ACCOUNTED_FOR = -1e9  # the weight of such a direction, once a reading has been set aside for it

OVERFLOW, CONTRADICTION = 1, 2  # the second is an exact reading that the model rules out


class Log(NamedTuple):
    """A model and its K samples, in the order of time."""

    model: ContinuousModel  # each matrix is one, or has a leading axis of K
    dt: Array  # (K,): the step up to each sample, which is 0 for the first
    y: Array  # (K, p), with NaN for no reading
    u: Array | None  # (K, m)
    x0: Array | None = None  # (1, n)
    P0: Array | None = None  # (n, n), whose diagonal may be infinite


class Rows(NamedTuple):
    """Row k moves the state by x = Ad x + drive + w, and then reads z = H x + e.

    w has the covariance Qd. The entries of e have the variances r, and are independent of one
    another and of every w. Each array but z may have one item that serves all the rows.
    """

    Ad: Array  # (count, n, n)
    Qd: Array  # (count, n, n)
    drive: Array  # (count, 1, n)
    H: Array  # (count, p, n)
    z: Array  # (count, 1, p), with NaN for no reading
    r: Array  # (count, 1, p)
    C: Array  # (count, p, n): the outputs to report
    depth: Array  # (count, 2, p): the lowest weight that each row of H, and of C, can see
    # The last two are None until a log has had a sensor without noise.
    slack: Array | None  # (count, 1, p): how far exact readings may disagree
    rounding: Array | None  # (count, 1, n): bounds on the rounding of Qd's variances


class UDState(NamedTuple):
    """The random vector mean + Σ column[j] e[j], with independent e[j] of variances ``weights``.

    A negative weight stands for an infinite variance. The lower it is, the fewer outputs can ever
    see its column. A state has n columns, and n more for as long as any weight is negative.
    """

    vectors: Array  # (1 + columns, entries): the mean, and then the columns
    weights: Array  # (columns,)
    rounding: Array | None = None  # (n, n): the E of ``rounding.py``, for rows that have theirs

    def copy(self) -> "UDState":
        rounding = None if self.rounding is None else self.rounding.copy()
        return UDState(self.vectors.copy(), self.weights.copy(), rounding)


class Estimates(NamedTuple):
    """Where an engine writes, each with a row for every row of the log. It skips what is None."""

    # These four go together.
    x: Array | None = None  # (count, n)
    P: Array | None = None  # (count, n, n)
    y: Array | None = None  # (count, p): C x
    y_variance: Array | None = None
    # A filter that writes those writes these too: y and its variance before the row's readings.
    predicted: Array | None = None
    predicted_variance: Array | None = None
    nis: Array | None = None  # (count,)
    # The terms of the likelihood, (count, p), written only for the readings that count in it.
    residual: Array | None = None  # z less what all the earlier readings predict
    residual_variance: Array | None = None


class Start(NamedTuple):
    """The state at the first time, before its reading."""

    state: UDState
    depth: Array  # (p,): the lowest weight that each output can see
    stationary: bool  # and so it depends on the noise
    error: float  # of a stationary covariance, relative


class Totals(NamedTuple):
    """Sums of log(variance) and of innovation² / variance, over the readings that count."""

    log_determinant: float = 0.0
    squares: float = 0.0
    readings: int = 0
    failure: int = 0  # or OVERFLOW or CONTRADICTION
    row: int = 0  # of the failure


class Filtered(NamedTuple):
    """What a pass over a log found, besides the estimates that it wrote."""

    log_likelihood: float
    totals: Totals
    error: float  # the worst of any step's Ad, Bd and Qd, relative
    error_row: int
