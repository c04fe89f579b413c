"""Hold warnings of lost accuracy to their rule, whichever way the roundings fall.

The error of one result is partly luck, and differs between processors: it can even be zero. So a
case is a group of problems that are equally hard, and that differ only in how they round.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np

import vanloan as vl

LIMIT = 1e-6  # the manual promises a warning of any larger error
MARGIN = 10  # and that an estimate of the error is good to this factor


class Outcome(NamedTuple):
    error: float | None  # as measured by the test, or None if the call was refused
    message: str  # of the warning or the refusal, or "" if there was neither

    @property
    def refused(self):
        return self.error is None

    @property
    def figure(self):
        """The first error that the message states, or 0 if it states none."""
        stated = re.search(r"by (\de[-+]\d+)", self.message)
        return float(stated[1]) if stated else 0.0


def outcome(call, error_of, refusal=None):
    """Make the call, and measure its result. It may be refused only with the words ``refusal``."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vl.AccuracyWarning)  # any other warning is still an error
        try:
            result = call()
        except ValueError as error:
            if refusal is None or not re.search(refusal, str(error)):
                raise
            return Outcome(None, str(error))
    assert len(caught) <= 1
    return Outcome(error_of(result), str(caught[0].message) if caught else "")


def near(value, count=7):
    """Return numbers that make a problem as hard as this one does, but round differently."""
    return (value * (1 + 1e-3 * np.arange(count))).tolist()


def assert_warns_by_the_rule(groups, words, limit=LIMIT):
    """Expect a warning of each error clearly above the limit, and none in a group clearly below.

    There must be cases of both kinds, or the test would show nothing.
    """
    above, below = [], []
    for group in groups:
        answered = [one for one in group if not one.refused]
        above += [one for one in answered if not one.error <= MARGIN * limit]  # NaN is above
        if answered and all(one.error < limit / MARGIN for one in answered):
            below += group
    assert above, "no error is clearly above the limit"
    assert below, "no group is clearly below the limit"
    assert [one for one in above if not re.search(words, one.message)] == []
    assert [one for one in below if one.message] == []


def assert_figures_are_typical(groups):
    """Expect the warnings of each group to state its typical error, to within the margin."""
    for group in groups:
        if warned := [one for one in group if one.figure and not one.refused]:
            stated = np.median([one.figure for one in warned])
            errors = [one.error for one in warned]
            # Luck can make any error far smaller than is typical, but not far larger.
            assert np.median(errors) / MARGIN < stated < MARGIN * max(errors), warned


def assert_no_figure_is_too_small(groups):
    """Expect each single warning to cover its error, as one that measures or bounds it does."""
    warned = [one for group in groups for one in group if one.message and not one.refused]
    assert [one for one in warned if one.error >= MARGIN * one.figure] == []
