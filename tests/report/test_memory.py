"""The memory guard has a limit on every system."""

import os
import re
import sys

import numpy as np
import pytest

import vanloan as vl
from vanloan._report.memory import check_memory


def test_the_limit_is_the_memory_of_a_real_machine():
    check_memory(2e7)
    with pytest.raises(MemoryError, match=r"needs 8e\+04 GB") as refusal:
        check_memory(1e13)
    assert float(re.search(r"only (\S+) GB", str(refusal.value))[1]) > 0.16


def test_a_result_beyond_any_machine_is_refused_where_no_limit_can_be_read(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(sys, "platform", "unknown")
    with pytest.raises(MemoryError, match="in pieces"):
        check_memory(1e14)
    with pytest.raises(MemoryError, match="in pieces"):
        vl.discretize([[0, 1], [-1, 0]], None, np.broadcast_to(1.0, 10**13))
