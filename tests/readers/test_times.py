"""Times of every kind fall in the right windows."""

import datetime

import numpy as np
import pandas as pd
import pytest

import nx_dynhomophily as dh


def snapshots(times, **options):
    events = pd.DataFrame({"source": "a", "target": "b", "time": times})
    return dh.snapshots_from_edgelist(events, **options)


def counts(times, **options):
    return {G.graph["time"]: int(G.size("weight")) for G in snapshots(times, **options)}


def days(times, **options):
    found = counts(times, **options)
    return {time.removesuffix("T00:00:00"): count for time, count in found.items()}


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        ([105, 100, 105], {}, {100: 1, 105: 2}),
        (["10", "9"], {}, {9: 1, 10: 1}),
        ([130, 100, 109], {"every": 10}, {100: 2, 110: 0, 120: 0, 130: 1}),
        ([-11, -10, -1, 0], {"every": 10}, {-20: 1, -10: 2, 0: 1}),
        ([1, 3, 12], {"every": 10, "origin": 3}, {-7: 1, 3: 2}),
        ([0.1, 0.3, 0.39], {"every": 0.1}, {0.1: 1, 0.2: 0, 0.3: 2}),
        ([2**60 + 1, 2**60], {"every": 1}, {2**60: 1, 2**60 + 1: 1}),
    ],
)
def test_numeric_windows(times, options, expected):
    assert list(counts(times, **options).items()) == list(expected.items())


@pytest.mark.parametrize(
    "times",
    [
        ["2020-04-03", "2020-04-13T00:00", "2020-04-13 00:00:00"],
        ["03/04/2020", "13/04/2020", "13/04/2020 0:00"],
        ["4/3/2020 12:00 AM", "4/13/2020", "04/13/2020"],
        ["03.04.2020", "13.04.2020", "13.04.2020"],
        ["2020/04/03", "2020/04/13", "2020/04/13"],
        ["3 Apr 2020", "13 Apr 2020", "13 Apr 2020"],
        [datetime.date(2020, 4, day) for day in (3, 13, 13)],
        pd.to_datetime(["2020-04-03", "2020-04-13", "2020-04-13"]).as_unit("s"),
        pd.Categorical(pd.to_datetime(["2020-04-03", "2020-04-13", "2020-04-13"])),
        pd.PeriodIndex(["2020-04-03", "2020-04-13", "2020-04-13"], freq="D"),
    ],
)
def test_ways_to_write_a_date(times):
    assert days(times) == {"2020-04-03": 1, "2020-04-13": 2}


def test_ambiguous_dates_need_a_format():
    times = ["03/04/2020", "05/04/2020"]
    with pytest.raises(dh.InputError, match=r"time_format='%d/%m/%Y' or .*'%m/%d/%Y'"):
        snapshots(times)
    assert list(days(times, time_format="%m/%d/%Y")) == ["2020-03-04", "2020-05-04"]
    assert list(days([20200304], time_format="%Y%m%d")) == ["2020-03-04"]


@pytest.mark.parametrize(("unit", "scale"), [("unix", 1), ("unix_ns", 10**9)])
def test_unix_times_are_in_utc_or_the_zone_of_the_origin(unit, scale):
    times = np.array([1577833200, 1577836800]) * scale  # 23:00 and 00:00 in UTC
    options = {"time_format": unit, "every": "MS"}
    assert days(times, **options) == {"2019-12-01": 1, "2020-01-01": 1}
    paris = pd.Timestamp("2020-01-01", tz="Europe/Paris")
    assert days(times, **options, origin=paris) == {"2020-01-01": 2}


@pytest.mark.parametrize(
    ("every", "period"),
    [
        *[("D", "D"), ("W", "W"), ("W-WED", "W-WED"), ("MS", "M"), ("ME", "M")],
        *[("M", "M"), ("QS", "Q"), ("QE-JAN", "Q-JAN"), ("YS-SEP", "Y-AUG")],
        *[("YE", "Y"), (pd.offsets.MonthBegin(), "M"), (datetime.timedelta(1), "D")],
    ],
)
@pytest.mark.filterwarnings("ignore:The log covers")
def test_calendar_windows_are_the_periods_of_pandas(every, period):
    times = pd.date_range("2019-11-20 05:00", "2021-02-10", freq="19h")
    sizes = times.to_period(period).value_counts()
    expected = {span.start_time.isoformat(): size for span, size in sizes.items()}
    assert counts(times, every=every) == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"every": "14D"}, {"2020-01-08": 2, "2020-01-22": 0, "2020-02-05": 1}),
        ({"every": "2W"}, {"2020-01-06": 1, "2020-01-20": 1, "2020-02-03": 1}),
        ({"every": "4W", "origin": "2020-01-21"}, {"2019-12-24": 1, "2020-01-21": 2}),
        ({"every": "2MS", "origin": "2019-12-01"}, {"2019-12-01": 2, "2020-02-01": 1}),
        ({"every": "MS", "origin": "2021-06-15"}, {"2019-12-15": 1, "2020-01-15": 2}),
    ],
)
def test_windows_count_from_the_origin(options, expected):
    times = ["2020-01-08 10:00", "2020-01-21 23:59", "2020-02-05"]
    assert days(times, **options) == expected


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize(("start", "hours"), [("2021-03-27", 23), ("2021-10-30", 25)])
def test_clock_change(start, hours, as_text):
    times = pd.date_range(start, periods=48 + hours, freq="h", tz="Europe/Paris")
    times = times.astype(str) if as_text else times
    assert list(counts(times, every="D").values()) == [24, hours, 24]
    assert list(counts(times, every="h").values()) == [1] * len(times)


def test_offsets_from_far_apart_are_read_in_utc():
    times = ["2020-01-02T08:00+09:00", "2020-01-01T18:00-05:00", "2020-01-01T23:00Z"]
    assert counts(times) == {"2020-01-01T23:00:00+00:00": 3}


@pytest.mark.parametrize(
    ("times", "options", "series"),
    [
        ([0, 25, 51], {"every": 10, "break_gap": 25}, [0, 0, 0, 1]),
        ([0, 9, 10], {"every": 10, "break_gap": 5}, [0, 0]),
        ([1, 2, 5], {"break_gap": 1}, [0, 0, 1]),
        ([0.7, 0.8, 1.0], {"break_gap": 0.1}, [0, 0, 1]),
        ([0, 10**12], {"every": 1, "break_gap": 5}, [0, 1]),
        (
            ["2020-01-01 16:30", "2020-01-01 18:00", "2020-01-02 09:00"],
            {"every": "h", "break_gap": "6h"},
            [0, 0, 0, 1],
        ),
    ],
)
def test_long_silence_starts_a_series(times, options, series):
    assert [G.graph["series"] for G in snapshots(times, **options)] == series


DATES = ["2020-01-01", "2020-01-02"]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1.5e9, 1.6e9], {"every": 1}, "100,000,001 snapshots; the limit is 100,000"),
        (DATES, {"every": "ms"}, "the limit is 100,000"),
        ([1, 2], {"every": "D"}, "time_format='unix'"),
        ([1, 2], {"every": 0}, "every must be a number"),
        ([1, 2], {"origin": 1}, "needs every"),
        ([1, np.inf], {}, "'inf' on row 1"),
        ([1.6e12], {"time_format": "unix"}, "unix_ms"),
        ([1, 2], {"time_format": "seconds"}, "not known"),
        (DATES, {"every": 7}, "needs a unit"),
        (DATES, {"every": "15m"}, "not a frequency"),
        (DATES, {"every": "B"}, "not supported"),
        (DATES, {"every": "-1D"}, "at least"),
        (DATES, {"break_gap": "MS"}, "no fixed length"),
        (DATES, {"every": "D", "origin": "03/04/2020"}, "origin must be"),
        (DATES, {"every": "D", "origin": "2020-01-01T00:00Z"}, "events have none"),
        (DATES, {"time_format": "%d/%m/%Y"}, "row 0 .* does not fit"),
        ([*DATES, "2020-02-30"], {}, "row 2 .* does not fit"),
        ([*DATES, "today"], {}, "'today' on row 2"),
        ([*DATES, "2020"], {}, "'2020' on row 2"),
        ([*DATES, "2020-01-03T10:00Z"], {}, "row 2 .* UTC offset"),
        (["13/04/2020", "04/14/2020"], {}, "row 1 .* in one way"),
        (["13/04/20"], {}, "two ways"),
        (["spring"], {}, "neither a number nor"),
        (pd.to_timedelta([1], unit="h"), {}, "total_seconds"),
    ],
)
def test_bad_times_are_refused(times, options, message):
    with pytest.raises(dh.InputError, match=message):
        snapshots(times, **options)
