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


@pytest.mark.parametrize(
    "labels", [["a", "b"], [3, 7], pd.to_datetime(["2025-01-01", "2025-01-02"])]
)
def test_many_logs_in_one_table_are_refused_with_advice_that_works(labels):
    table = LOG.assign(cart=np.asarray(labels)[np.arange(9) % 2])
    result = vl.kalman_filter(MODEL, table, Rd=1, by="cart")
    with pytest.raises(ValueError, match="expected one log, but found 2"):
        vl.plot_estimates(result.isel(cart=0))
    with pytest.raises(ValueError, match="expected one log, but found 2") as refusal:
        vl.plot_estimates(result)
    advice = str(refusal.value).partition("as with ")[2].rstrip(".")
    axes = vl.plot_estimates(eval(advice, {"result": result}))
    assert_array_equal(axes[0].lines[0].get_ydata(), LOG.pos_x[::2])


@pytest.mark.parametrize("dated", [False, True])
def test_a_log_from_a_padded_batch_is_drawn_without_its_padding(dated):
    time = np.array([[0, 1, 2, 3], [2, 1, 0, np.nan]])
    y = 10 * time
    if dated:
        time = np.datetime64("2025-06-01", "ns") + time.astype("m8[s]")
    logs = xr.DataArray(y, {"time": (("cart", "row"), time)}, ("cart", "row"))
    result = vl.kalman_filter(vl.models.integrator_chain(1, 1.0), logs, Rd=1, time="time")
    with pytest.raises(ValueError, match=r"expected one log.*isel"):
        vl.plot_estimates(result)
    readings = vl.plot_estimates(result.isel(cart=1))[0].lines[0]
    assert_array_equal(readings.get_ydata(), [0, 10, 20])
