"""What is not one continuous system is refused with advice that leads somewhere."""

import numpy as np
import pytest

import vanloan as vl


def message(function, *arguments):
    with pytest.raises((TypeError, ValueError)) as caught:
        function(*arguments)
    return str(caught.value)


def test_c2d_batch_never_sends_you_to_c2d_batch(plant):
    scalars = (-1, 1, 1, 0)
    for nested in ([[plant] * 2] * 3, [[plant] * 4], {"a": {"b": plant}}, [[scalars] * 2] * 2):
        assert "one flat list" in message(vl.c2d_batch, nested, 0.1)
    for other in (np.eye(2), None, [plant, None], (1, 2, 3, 4, 5)):
        assert "c2d_batch" not in message(vl.c2d_batch, other, 0.1)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_c2d_sends_several_systems_to_c2d_batch(plant, count):
    for one in (plant, (-1, 1, 1, 0), ([1], [1, 1])):
        assert "go to c2d_batch" in message(vl.c2d, [one] * count, 0.1)
        assert vl.c2d_batch([one] * count, 0.1).sizes["system"] == count


def test_a_bundle_is_reported_with_its_own_step(plant):
    assert "(dt=0.25)" in message(vl.kalmd, vl.c2d_batch(plant, 0.25), 0.1)
    assert "at 2 steps" in message(vl.c2d, vl.c2d_batch(plant, [1, 2]), 0.1)


def test_d2c_says_how_to_give_a_tuple_its_step():
    assert "dlti" in message(vl.d2c, ([1], [1, -0.5], 0.1))
