import warnings
from datetime import date

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pytest
import tiltcast as tc
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar
from tiltcast._base.columns import as_frame
from tiltcast._frames.calendar import write_times
from tiltcast._frames.history import Measure
from tiltcast._frames.keys import Keys

pytestmark = pytest.mark.filterwarnings("error")
LIBRARIES = [pd.DataFrame.copy, pl.from_pandas, lambda frame: pl.from_pandas(frame).to_arrow()]


def ones(times, name="ds"):
    return pd.DataFrame({"depot": "a", name: times, "y": 1})


def history(frame, name="ds", **measure):
    keys = Keys.of(["depot"], "unique_id", name, None, None)
    return next(Measure("y", **measure).histories(as_frame(frame), keys))


def following(frame, count, name="ds", **measure):
    past = history(frame, name, **measure)
    times = past.calendar.at(past.sums.shape[1] + np.arange(count))
    return write_times(times, as_frame(frame)[name]).to_list()


def days(start, count, freq="D", **options):
    return pd.date_range(start, periods=count, freq=freq, **options)


CALENDARS = {
    "last business days": days("2021-01-01", 40, "BME"),
    "first business days": days("2021-01-01", 40, "BMS"),
    "last business days of quarters": days("2015-01-01", 40, "BQE"),
    "last business days of years": days("2001-01-01", 24, "BYE"),
    "third Fridays": days("2021-01-01", 40, "WOM-3FRI"),
    "last Sundays": days("2021-01-01", 40, pd.offsets.LastWeekOfMonth(weekday=6)),
    "three days a week": days("2024-01-01", 40, pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri")),
    "ISO weeks as text": days("2018-06-04", 138, "7D").strftime("%G-W%V"),
    "ISO weeks as numbers": days("2018-06-04", 138, "7D").strftime("%G%V").astype(int),
    "weeks of one year": days("2023-05-01", 38, "7D").strftime("%G%V").astype(int),
    "months as numbers": days("2022-01-01", 39, "MS").strftime("%Y%m").astype(int),
    "dates as numbers": days("2024-01-01", 63).strftime("%Y%m%d").astype(int),
    "quarters as text": pd.period_range("2020Q1", periods=14, freq="Q").astype(str),
    "quarters as numbers": pd.period_range("2020Q1", periods=14, freq="Q").strftime("%Y%q").astype(int),
    "thirteen periods": pd.Index([100 * year + k for year in (2022, 2023, 2024) for k in range(1, 14)][:29]),
    "plain steps": pd.Index(range(202_440, 202_470)),
    "every six local hours": days("2024-03-25", 40, "6h").tz_localize("Europe/Oslo"),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_the_calendar_is_continued(name):
    times = CALENDARS[name]
    assert following(ones(times[:-5]), 5) == times[-5:].tolist()


def test_holidays_move_last_business_days_and_the_history_keeps_its_dates():
    times = days("2020-01-01", 40, pd.offsets.CustomBusinessMonthEnd(calendar=USFederalHolidayCalendar()))
    assert pd.Timestamp("2021-05-28") in times
    assert tc.aggregate_frame(ones(times), "depot")["ds"].tolist() == times.tolist() * 2
    assert following(ones(times), 1) == [pd.Timestamp("2023-05-31")]


def weeks(lengths):
    return [100 * year + week for year, last in lengths.items() for week in range(1, last + 1)]


def test_the_years_with_a_week_53_tell_the_kind_of_week():
    # The CDC's years 2014, 2020 and 2025 have 53 weeks; ISO's are 2015, 2020 and 2026.
    cdc = weeks({year: 52 + (year in (2014, 2020)) for year in range(2013, 2026)})
    assert following(ones(cdc), 2) == [202553, 202601]
    assert history(ones(cdc)).calendar.local(np.array([0]))[0] == np.datetime64("2012-12-30")
    recent = weeks({2024: 52, 2025: 52})
    assert following(ones(recent), 1) == [202601]
    assert following(ones(recent, "epiweek"), 1, "epiweek") == [202553]
    retail = weeks({2022: 52, 2023: 53, 2024: 52})
    assert (history(ones(retail)).sums.shape[1], following(ones(retail), 1)) == (157, [202501])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (days("2023-12-01", 60).strftime("%Y%U").astype(int).unique(), "202400 looks like week 0"),
        (days("2024-01-06", 20, "7D").delete(9).insert(9, pd.Timestamp("2024-03-08")), "not evenly spaced"),
        (["2024-W01", "2024-W54"], "not '2024-W54'"),
    ],
)
@pytest.mark.parametrize("missing", ["zero", "unknown"])
def test_times_on_no_calendar_are_refused(times, message, missing):
    with pytest.raises(tc.InputError, match=message):
        history(ones(times), missing=missing)


def test_scattered_days_are_daily_when_gaps_are_zeros():
    offsets = np.cumsum([0, 2, 3, 2, 1, 5, 2, 4, 3, 2, 7])
    past = history(ones(pd.Timestamp("2024-01-01") + pd.to_timedelta(offsets, "D")), missing="zero")
    assert np.flatnonzero(past.sums[0]).tolist() == offsets.tolist()


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    ("zone", "start", "hours"),
    [
        ("Europe/Berlin", "2024-10-25", [24, 24, 25, 24]),
        ("America/Havana", "2024-03-08", [24, 24, 23, 24]),  # whose midnight is skipped
        ("America/Havana", "2024-11-01", [24, 24, 25, 24]),  # whose midnight comes twice
        ("Asia/Kolkata", "2024-03-08", [24] * 4),
    ],
)
def test_hours_are_summed_by_local_day(library, zone, start, hours):
    times = days(pd.Timestamp(start) - pd.Timedelta("5h"), sum(hours) + 9, "h", tz=zone)
    result = nw.from_native(tc.aggregate_frame(library(ones(times)), "depot", every="day"))[:4]
    assert result["y"].to_list() == hours
    starts = times[5 + np.cumsum([0, *hours[:-1]])]
    assert [day.isoformat() for day in result["ds"]] == [start.isoformat() for start in starts]
    lengths = history(ones(times[:60]), every="day").step_lengths(2)
    assert lengths is None if len(set(hours)) == 1 else (24 * lengths).round(9).tolist() == hours


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("known", [8, 15])
def test_days_run_through_a_skipped_midnight(library, known):
    times = days("2024-03-01", 20).tz_localize("America/Havana", nonexistent="shift_forward")
    assert following(library(ones(times[:known])), 5) == times[known : known + 5].tolist()


@pytest.mark.parametrize(
    ("times", "every", "seasons"),
    [
        (days("2024-01-01", 50, "30min"), None, (48, 336, 17_532)),
        (days("2024-01-01", 50, "h"), "day", (7, 365.25)),
        (days("2024-01-01", 50), None, (7, 365.25)),
        (days("2024-01-01", 50), "week", (365.25 / 7,)),
        (days("2024-01-01", 50, "B"), None, (5, 365.25 * 5 / 7)),
        (days("2024-01-01", 50, "B"), "day", (5, 365.25 * 5 / 7)),
        (days("2024-01-01", 50, "ME"), None, (12,)),
        (days("2024-01-01", 50, "MS"), "quarter", (4,)),
        (days("2000-01-01", 9, "YS"), None, ()),
        (CALENDARS["three days a week"], None, (3, 365.25 * 3 / 7)),
        (CALENDARS["ISO weeks as text"], None, (365.25 / 7,)),
        (CALENDARS["months as numbers"], None, (12,)),
        (range(50), None, ()),
    ],
)
def test_seasons(times, every, seasons):
    assert history(ones(times), every=every).seasons == pytest.approx(seasons)


@pytest.mark.parametrize(
    ("times", "every", "lengths"),
    [
        (days("2024-01-01", 3, "MS"), None, [31, 29, 31, 30, 31]),
        (days("2024-01-01", 3, "ME"), None, [31, 29, 31, 30, 31]),
        (days("2023-01-01", 3, "QS"), None, [90, 91, 92, 92, 91]),
        (days("2023-01-01", 3, "QE"), None, [90, 91, 92, 92, 91]),
        (days("2023-01-01", 9, "MS"), "quarter", [90, 91, 92, 92, 91]),
        (days("2023-12-20", 110), "month", [31, 29, 31, 30, 31]),
        (days("2024-01-01", 65, "B"), "month", [23, 21, 21, 22, 23]),
        (days("2024-01-01", 13, "7D"), "month", [5, 4, 4, 5, 4]),
    ],
)
def test_step_lengths(times, every, lengths):
    assert_allclose(
        history(ones(times), every=every).step_lengths(2), np.divide(lengths, np.mean(lengths[:3]))
    )


def test_equal_steps_have_no_lengths():
    assert history(ones(days("2024-01-01", 50)), every="week").step_lengths(9) is None
    assert history(ones(range(9))).step_lengths(9) is None


@pytest.mark.parametrize(
    ("opened", "weekly"), [(3, [np.nan, 7, 7]), (17, [np.nan, np.nan, 4]), (22, [np.nan] * 2 + [0])]
)
def test_a_leaf_that_opens_within_a_period(opened, weekly):
    times = days("2024-01-01", 24)
    frame = pd.concat([ones(times), ones(times[opened:]).assign(depot="new")])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        past = history(frame, every="week")
    assert_allclose(past.sums[2], weekly)
    assert past.sums[0].sum() == 21 + max(21 - opened, 0)
    assert ["'new' began too late" in str(warning.message) for warning in said] == [True] * (opened > 14)


def test_rows_know_their_steps():
    frame = ones(days("2024-01-06", 18)).sample(frac=1, random_state=1)
    past = history(frame, every="week")
    rows, _, steps = past.cells()
    by_date = steps[np.argsort(frame["ds"].to_numpy()[rows])]
    assert by_date.tolist() == [-1] * 2 + [0] * 7 + [1] * 7 + [-1] * 2
    asked = np.array([date(2024, 1, 7), date(2024, 1, 25), date(2024, 1, 29)], "datetime64[us]")
    assert past.calendar.steps_of(asked, 3).tolist() == [-1, 2, -1]
