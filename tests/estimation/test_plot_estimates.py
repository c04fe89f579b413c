"""What plot_estimates draws, read back from its axes."""

import datetime

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import vanloan as vl

MODEL = vl.models.integrator_chain(1, 0.01, axes=2)
TIME = pd.date_range("2025-06-01 12:00", periods=9, freq="min", tz="Asia/Tokyo")
LOG = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 2)), TIME, ["pos_x", "pos_y"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_filter_shows_readings_band_and_innovations_in_the_order_of_time():
    result = vl.kalman_filter(MODEL, LOG, Rd=1).sel(output="pos_y")
    axes = vl.plot_estimates(vl.kalman_filter(MODEL, LOG[::-1], Rd=1))
    readings, estimate = axes[1].lines
    assert_array_equal(readings.get_xdata(), TIME.tz_convert(None))
    assert_allclose([readings.get_ydata(), estimate.get_ydata()], [LOG.pos_y, result.y])
    band = axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(band.max(), (result.y + 1.96 * result.y_std).max())
    normalized = (result.innovation / result.innovation_std).values
    assert_allclose(axes[3].lines[0].get_ydata(), [np.nan, *normalized[1:]])
    assert axes[3].get_xlabel() == "time [Asia/Tokyo]"
    assert "12:04" in [label.get_text() for label in axes[3].get_xticklabels()]


def test_a_smoother_draws_on_the_axes_that_are_given():
    result, ax = vl.kalman_smoother(MODEL, LOG, Rd=1, time=TIME - TIME[0]), plt.subplots()[1]
    assert list(vl.plot_estimates(result.sel(output="pos_x"), axes=ax)) == [ax]
    assert_allclose(ax.lines[1].get_xydata(), np.c_[60 * np.arange(9), result.y[:, 0]])
    with pytest.raises(ValueError, match="axes: expected 2"):
        vl.plot_estimates(result, axes=ax)


def test_a_log_without_rows_draws_empty_axes():
    assert (
        not vl.plot_estimates(vl.kalman_filter(MODEL, LOG[:0], Rd=1))[0].lines[0].get_xdata().size
    )


def test_a_batch_or_another_dataset_is_refused():
    with pytest.raises(ValueError, match="expected one log"):
        vl.plot_estimates(vl.kalman_filter(MODEL, LOG, Rd=xr.DataArray([1, 2], dims="r")))
    with pytest.raises(TypeError, match="kalman_filter"):
        vl.plot_estimates(MODEL)


def test_a_fixed_offset_is_not_mistaken_for_the_zone_of_its_name():
    summer = datetime.timezone(datetime.timedelta(hours=-4), "EST")
    axes = vl.plot_estimates(vl.kalman_smoother(MODEL, LOG.tz_convert(summer), Rd=1))
    assert axes[-1].get_xlabel() == "time [UTC-04:00]"
