"""The ways to get the steps of a trajectory wrong are not silent."""

import control as ct
import numpy as np
import pytest
import xarray as xr

import vanloan as vl

TIMES = np.array([0, 0.1, 0.2, 0.3])
DECAY = ct.nlsys(lambda t, x, u, params: -(x**3), states=1, inputs=1)
MODEL = vl.models.linearize(DECAY, ct.input_output_response(DECAY, TIMES, 0, [1.0]))


@pytest.mark.parametrize("dt", [MODEL.time, TIMES, np.diff(TIMES), MODEL.time.diff("time")])
def test_times_and_steps_that_do_not_line_up_are_refused(dt):
    with pytest.raises(ValueError, match="label='lower'"):
        vl.c2d_batch(MODEL, dt)


@pytest.mark.parametrize("join", [vl.compose, lambda bundle, dim: vl.simulate(bundle, along=dim)])
def test_consecutive_steps_must_reach_the_next_time(join):
    bundle = vl.c2d_batch(MODEL, 0.01)
    with pytest.raises(ValueError, match="next time"):
        join(bundle, "time")
    join(bundle.drop_vars("time"), "time")


def test_a_step_past_the_end_of_a_response_is_pointed_out():
    bundle = vl.c2d_batch(MODEL, 0.1)
    with pytest.warns(UserWarning, match="one step further"):
        vl.compose(bundle, "time")
    steps = MODEL.time.diff("time", label="lower")
    xr.testing.assert_allclose(
        vl.compose(bundle.isel(time=slice(-1)), "time"),
        vl.compose(vl.c2d_batch(MODEL.isel(time=slice(-1)), steps), "time"),
    )
