"""Time as health agencies write it. Right values come from the calendar of `datetime`."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

from fracdde._data.options import DataOptions
from fracdde._data.series import Wanted, read_series

WEEKLY, DAILY = [0, 7, 14, 21], [0, 1, 2, 3]


def read(folder, header, stamps, **options):
    rows = (f"{stamp},{k}" for k, stamp in enumerate(stamps))
    (path := folder / "data.csv").write_text("\n".join([f"{header},cases", *rows]), "utf-8")
    return read_series(path, Wanted(["cases"]), DataOptions(**options))


def by_row(series):
    return series.t[np.argsort(series.columns["cases"])].tolist()


@pytest.mark.parametrize(
    "header, stamps, options, right",
    [
        ("MMWR Year,MMWR Week", "2019,51|2019,52|2020,1|2020,2", {}, WEEKLY),
        ("MMWR Year,MMWR Week", "2014,52|2014,53|2015,1|2015,2", {"time": "MMWR Week"}, WEEKLY),
        ("a,b,year,week", "1,1,2014,52|1,1,2015,1", {"weeks": "MMWR"}, [0, 14]),
        ("Week,Year", "52,2015|53,2015|1,2016", {"time": ["Week", "Year"]}, [0, 7, 14]),
        ("year,week", "2020,3|2020,4", {"time": "week"}, [3, 4]),
        ("Week,Week ending", "51,2019-12-21|52,2019-12-28|1,2020-01-04", {}, [0, 7, 14]),
        ("Week start,Week end", "2020-03-01,2020-03-07|2020-03-08,2020-03-14", {}, [0, 7]),
        ("dateRep,day,month,year", "31/01/2020,31,1,2020|01/02/2020,1,2,2020", {}, [0, 1]),
        ("day,sample date", "3,2020-03-01|5,2020-03-03", {}, [3, 5]),
        ("id,reported", "7,2020-03-01|8,2020-03-03", {}, [0, 2]),
        ("year_week", "2021-01|2021-02|2021-03|2021-04", {}, WEEKLY),
        ("date", "2021-01|2021-02|2021-03", {}, [0, 31, 59]),
        ("date", "2021-51|2021-52|2022-01", {}, [0, 7, 14]),
        ("date", "2020/3|2020/4|2021/1", {"time_unit": "year"}, [0, 0.25, 0.5]),
        ("date", "202101|202102", {"date_format": "%Y%m"}, [0, 31]),
        ("date", "20-03-01|20-03-02", {"date_format": "%y-%m-%d"}, [0, 1]),
        ("date", "01Mar20 6:00|02Mar20 18:00", {"date_format": "%d%b%y %H:%M"}, [0, 1.5]),
        ("week", "1-7 Mar 2020|8-14 Mar 2020|15-21 Mar 2020|22-28 Mar 2020", {}, WEEKLY),
        ("week", "20 Dec - 26 Dec 2020|27 Dec - 2 Jan 2021|3 Jan - 9 Jan 2021", {}, [0, 7, 14]),
        ("date", "12/21/68|12/28/68|01/04/69|01/11/69", {}, WEEKLY),
        ("date", "27/02/00|28/02/00|01/03/00|02/03/00", {"start_date": "1900-02-27"}, DAILY),
        ("date", "Tue 10/03/2020|Wed 11/03/2020|Thu 12/03/2020", {"day_first": True}, [0, 1, 2]),
        ("date", "Tue 10/03/2020|Wed 11/03/2020|Thu 12/03/2020", {}, [0, 1, 2]),
        ("date", "01/11/2020|01/12/2020|01/01/2021", {}, [0, 30, 61]),
        ("date", "01/02/2020|05/02/2020|03/03/2020|07/04/2020", {}, [0, 4, 31, 66]),
        ("date", "01.02.2020|01.03.2020", {}, [0, 29]),
        ("date", "03/13/2020 12:00:00 AM|03/14/2020 12:00:00 PM", {}, [0, 1.5]),
        ("Datum", "28. Februar 2021|1. März 2021", {}, [0, 1]),
        ("time", "2020-01-22T00|2020-01-22T06|2020-01-22T12", {}, [0, 0.25, 0.5]),
        ("date,time", "2020-01-22,18:00|2020-01-23,6:00 am", {}, [0, 0.5]),
        ("date,hour", "2020-01-22,6|2020-01-22,18|2020-01-23,6", {}, [0, 0.5, 1]),
        (
            "time",
            "2020-10-25T02:00+02:00|2020-10-25T02:00+01:00|2020-10-25T02:00Z",
            {},
            [0, 1 / 24, 2 / 24],
        ),
        ("date", "2020-10-25T00:00+02:00|2020-10-26T00:00+01:00", {}, [0, 1]),
        ("date,time", "2020-03-29,01:00+01:00|2020-03-29,03:00+02:00", {}, [0, 1 / 24]),
        ("Date,Time", "2020-01-22,18:00|2020-01-23,6:00", {"time": ["Date", "Time"]}, [0, 0.5]),
        ("date,hour,minute", "2020-01-22,6,0|2020-01-23,6,36", {}, [0, 1.025]),
        ("day,hour", "1,6|1,18|2,6", {"time": "day"}, [1.25, 1.75, 2.25]),
        ("Day,Hour", "1,6|2,18", {"time": ["Day", "Hour"]}, [1.25, 2.75]),
        ("day,hour", "0,0|1,24|2,48", {"time": "day"}, [0, 1, 2]),
        ("date,hours", "2020-01-22,8|2020-01-23,3", {}, [0, 1]),
        ("date,sunshine hours", "2020-01-22,8:00|2020-01-23,3:00", {}, [0, 1]),
        ("ISO year,ISO week,day", "2020,53,6|2020,53,7|2021,1,1", {}, [0, 1, 2]),
        ("hour,MW", "1,20|2,30", {}, [1, 2]),
        ("Year(s)", "1|2", {"time_unit": "year"}, [1, 2]),
        ("Time(s)", "60|120", {"time_unit": "minute"}, [1, 2]),
        ("time (hh:min)", "0:30|1:30", {"time_unit": "minute"}, [30, 90]),
        ("Y,W", "2020,10|2020,12", {"time": ["Y", "W"], "date_format": "%Y %V"}, [0, 14]),
        ("ISO_WEEKSTARTDATE,ISO_YEAR,MMWR_YEAR", "2020-03-02,1,1|2020-03-09,1,1", {}, [0, 7]),
        ("date", "100320|110320|120320|130320", {"day_first": True}, DAILY),
        ("date", "100120|100220|100320|100420", {"date_format": "%m%d%y"}, DAILY),
        ("date", "200301|200308|200315|200322", {"date_format": "%y%m%d"}, WEEKLY),
        ("Time (mm:ss)", "0:30|50:00", {"time_unit": "minute"}, [0.5, 50]),
        ("Time (min)", "0:30|50:00", {"time_unit": "minute"}, [0.5, 50]),
        ("Time (hh:mm:ss)", "0:30:00|1:00:00", {"time_unit": "minute"}, [30, 60]),
        ("Elapsed (h)", "12|36", {"time_unit": "day"}, [0.5, 1.5]),
        ("Time [ms]", "500|2000", {"time_unit": "second"}, [0.5, 2]),
        ("time", "30 min|12 h|1 d 6 h", {"time_unit": "hour"}, [0.5, 12, 30]),
        ("time", "12:00:00|1.12:00:00", {}, [0.5, 1.5]),
        ("season", "2010-11|2011-12", {"start_date": "2010-11"}, [0, 1]),
        ("date", "43831|43838", {}, [0, 7]),
        ("timestamp", "1600000000000|1600086400000", {}, [0, 1]),
        ("elapsed", "0:30|12:00|36:00:00", {"time_unit": "hours"}, [0.5, 12, 36]),
        ("week", "1|2|3", {"time_unit": "day"}, [7, 14, 21]),
        ("when", "Week 1|Week 2", {"time_unit": "day", "start_date": 1}, [0, 7]),
        ("t (h)", "12|36", {"time_unit": "day"}, [0.5, 1.5]),
        ("t", "12|36", {"time_unit": "day"}, [12, 36]),
        ("year", "1790|1800", {"start_date": "1790"}, [0, 10]),
        ("season", "2010-11|2011-12", {"start_date": 2010}, [0, 1]),
        ("month", "Jan 2020|Feb 2020|Mar 2020", {"time_unit": "month"}, [0, 1, 2]),
        ("date", "2020-01-01|2020-01-15", {"time_unit": "week"}, [0, 2]),
        (
            "week",
            "2020-W09|2020-W10|2020-W11|2020-W12",
            {"start_date": "2020-W10", "end_date": "2020-W11"},
            [0, 7],
        ),
        (
            "time",
            "2020-03-01 06:00|2020-03-02 18:00|2020-03-03 00:00",
            {"end_date": "2020-03-02"},
            [0, 1.5],
        ),
    ],
)
def test_times(tmp_path, header, stamps, options, right):
    assert by_row(read(tmp_path, header, stamps.split("|"), **options)) == approx(right)


@pytest.mark.parametrize(
    "header, stamps, options, message",
    [
        ("date", "10/03/2020|11/03/2020|12/03/2020", {}, "day_first="),
        ("date", "20/03/01|20/03/02|20/03/03", {}, "date_format='%y %m %d'"),
        ("date", "202101|202102|202103", {}, "date_format="),
        ("year,week", "2020,10|2020,11", {"start_date": "2020-03-01"}, "weeks="),
        ("date", "13/03/2020|03/14/2020", {}, "row 3.*format of the cells above"),
        ("date", "2020-03-01|02/03/2020", {}, "row 3.*format of the cells above"),
        ("date", "Mon 2020-03-01|Tue 2020-03-02", {}, "that weekday"),
        ("date", "Mar 20|Mar 21|Mar 22", {}, "with a year"),
        ("ISO year,ISO week", "2019,52|2019,53", {}, "row 3"),
        ("week", "202052|202054", {}, "row 3"),
        ("week", "2020.51|2020.52|2021.01", {}, "a year and a week"),
        ("week", "51|52|1|2", {}, "row 4.*from 52 to 1; add a column of years"),
        ("month", "2|1|12|11", {}, "from 1 to 12"),
        ("year,week", "2019,51|2019,52|2019,1|2019,2", {}, "season"),
        ("year,week", "2019,44|2019,46|2019,48|2019,2", {}, "season"),
        ("year,month", "2019,Nov|2019,Dec|2019,Jan", {}, "season"),
        ("year,month,day", "2019,11,3|2019,12,1|2019,1,5", {}, "season"),
        ("date", "100320|110320|120320|130320", {}, "day_first="),
        ("date", "200301|200308|200315", {"day_first": False}, "date_format='%y%m%d'"),
        ("when", "Day 1|Week 2", {}, "another unit"),
        ("date,time", "2020-01-22,18:00|2020-01-23,6:00|2020-01-24,late", {}, "no time of day"),
        ("year,week", "2019,51|,52|2020,1", {}, "row 3, column 'year': it is empty"),
        ("time", "22:00|23:00|0:00|1:00", {}, "the clock goes back"),
        ("time", "2020-10-25 01:00 CEST|2020-10-25 03:00 CET", {}, "offset from UTC"),
        ("date,report date", "2020-03-01,1|2020-03-02,2", {"end_date": "2019-01-01"}, "none lies"),
        ("day", "1|2", {"start_date": "2020-03-01"}, "the times are numbers"),
        ("date", "2020-03-01|2020-03-02", {"start_date": "01/02/2020"}, "write it as"),
    ],
)
def test_what_has_no_single_reading_is_refused(tmp_path, header, stamps, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, header, stamps.split("|"), **options)


def test_the_result_shows_how_time_was_read(tmp_path):
    assert read(tmp_path, "MMWR Year,MMWR Week", ["2019,52", "2020,2"]).time_reading == (
        "Time is 'MMWR Year' with 'MMWR Week', in days from 2019-12-22, read as year/MMWR week: "
        "'2019 52' is t = 0, and '2020 2' is t = 14."
    )
    chosen = read(tmp_path, "date", ["01/11/2020", "01/12/2020", "01/01/2021"]).time_reading
    assert "day/month/year (no other reading is as evenly spaced)" in chosen


def test_a_clock_in_another_column_is_shown(tmp_path):
    series = read(tmp_path, "date,time", ["2020-01-22,18:00", "2020-01-23,6:00"])
    assert "'date' with 'time'" in series.time_reading and not series.unused
    assert "'2020-01-23 6:00' is t = 0.5" in series.time_reading


def test_a_unit_under_the_header(tmp_path):
    (path := tmp_path / "lab.csv").write_text("Time,cases\n(min),(n)\n30,0\n120,1\n")
    assert by_row(read_series(path, Wanted(["cases"]), DataOptions(time_unit="hour"))) == approx(
        [0.5, 2]
    )


def test_doubts_about_time_are_warnings(tmp_path):
    (unknown,) = read(tmp_path, "t (fortnights)", [1, 2], time_unit="day").warnings
    (pooled,) = read(tmp_path, "year,week,day", ["2020,10,8", "2020,10,9"]).warnings
    assert "is unknown" in unknown and "differ in 'day'" in pooled


def test_two_digit_years_over_more_than_a_century(tmp_path):
    stamps = [f"30 Jun {year % 100:02}" for year in range(1890, 2020, 10)]
    assert by_row(read(tmp_path, "date", stamps, time_unit="year")) == list(range(0, 130, 10))


@pytest.mark.parametrize(
    "times, right",
    [
        (pandas.period_range("2020-01-01", periods=2, freq="W"), [0, 7]),
        (pandas.date_range("2020-10-25 02:00", periods=2, freq="h", tz="UTC"), [0, 1 / 24]),
        (pandas.to_timedelta([6, 36], "h"), [0.25, 1.5]),
        (np.array(["2020-01", "2020-02"], "datetime64[M]"), [0, 31]),
    ],
)
def test_times_that_are_no_text(times, right):
    series = read_series({"when": times, "cases": [0, 1]}, Wanted(["cases"]), DataOptions())
    assert by_row(series) == approx(right)


def mmwr(day):
    """A week belongs to the year of its Wednesday."""
    wednesday = day + timedelta(3)
    return wednesday.year, (wednesday.timetuple().tm_yday + 6) // 7


def spelt(form):
    def write(day):
        last, (year, week) = day + timedelta(6), mmwr(day)
        return day.strftime(form).format(d=day, e=last, y=year, w=week, q=(day.month + 2) // 3)

    return write


# The header, the spelling, and whether the cells alone always settle the reading.
OF_DAYS = [
    *(("date", form, True) for form in (
        "%Y-%m-%d", "%Y/{d.month}/{d.day}", "%Y%m%d", "%d.%m.%Y", "%d %b %Y", '"%B {d.day}, %Y"',
        "%d-%b-%y", "%d%b%Y", '"%A, %d %B %Y"', "%Y年%m月%d日", "%Y-%j", "%Y-%m-%dT00:00:00Z",
        "%a %b %d 00:00:00 UTC %Y", "%G-W%V-%u",
    )),
    *(("date", form, False) for form in (
        "%d/%m/%Y", "%m/%d/%Y", "{d.month}/{d.day}/%y", "%d/%m/%y", "%d-%m-%y", "%y-%m-%d",
        "%a %d/%m/%Y", "%m/%d/%Y 12:00:00 AM", "%d.%m.%y", "%y%m%d", "%d%m%y", "%m%d%y",
    )),
    ("year,month,day", "%Y,{d.month},{d.day}", True),
    ("Day,Month,Year", "%d,%b,%Y", True),
]  # fmt: skip
OF_RANGES = [
    ("week", "%Y-%m-%d/{e:%Y-%m-%d}", True),
    ("week", "%d %b - {e:%d %b %Y}", True),
    ("week", '"%b %d - {e:%b %d, %Y}"', True),
    ("week", "%d.%m.-{e:%d.%m.%Y}", True),
    ("period", "%m/%d/%Y to {e:%m/%d/%Y}", True),
]
OF_MONDAYS = [
    ("week", "%G-W%V", True),
    ("year_week", "%G-%V", True),
    ("yearweek", "%G%V", True),
    ("ISO year,ISO week", "%G,%V", True),
    ("Jahr,KW", "%G,%V", True),
    ("period", '"Week %V, %G"', True),
    ("week,year", "%V,%G", True),
]
OF_SUNDAYS = [
    ("MMWR Year,MMWR Week", "{y},{w}", True),
    ("epiweek", "{y}{w:02}", True),
    ("YEAR,WEEK", "{y},{w}", True),
    ("week", "{y}-W{w:02}", True),
]
OF_MONTHS = [
    *(("month", f, True) for f in ("%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m", "%Y%m", "%Y %B")),
    ("date", "%Y-%m", True),
    ("year,month", "%Y,{d.month}", True),
    ("Month,Year", "%B,%Y", True),
    ("date", "%d/%m/%Y", False),
    ("date", "%m/%d/%y", False),
]
OF_QUARTERS = [
    *(("quarter", form, True) for form in ("%Y-Q{q}", "Q{q} %Y", "%YQ{q}", "%Y-{q}")),
    ("year,quarter", "%Y,Q{q}", True),
]
OF_HOURS = [
    ("time", "%Y-%m-%d %H:%M", True),
    ("time", "%Y-%m-%dT%H", True),
    ("time", "%d %b %Y %I:%M %p", True),
    ("time", "%Y-%m-%dT%H:%M:%S+05:30", True),
    ("datetime", "%Y%m%d%H", True),
    ("date,time", "%Y-%m-%d,%H:%M", True),
]


@st.composite
def regular_series(draw):
    day = datetime.combine(
        draw(st.dates(date(1900, 1, 1), date(2050, 12, 31))), datetime.min.time()
    )
    steps = range(draw(st.integers(3, 70)))

    def every(first, **step):
        return [first + k * timedelta(**step) for k in steps]

    def months(step):
        first = (12 * day.year + day.month - 1) // step * step
        return [datetime((first + k * step) // 12, (first + k * step) % 12 + 1, 1) for k in steps]

    monday = day - timedelta(day.weekday())
    families = [
        (OF_DAYS, every(day, days=1)),
        (OF_DAYS + OF_RANGES, every(day, days=7)),
        (OF_MONDAYS, every(monday, days=7)),
        (OF_SUNDAYS, every(monday + timedelta(6), days=7)),
        (OF_MONTHS, months(1)),
        (OF_QUARTERS, months(3)),
        (OF_HOURS, every(day, hours=draw(st.sampled_from([1, 6, 12])))),
    ]
    moments, form = draw(st.sampled_from([(m, form) for forms, m in families for form in forms]))
    return moments[:: draw(st.sampled_from([1, -1]))], *form


def is_clear(moments, form):
    """A day above 12 shows the order, and a second month that it is no yearly series."""
    spans_months = len({each.month for each in moments}) > 2
    return any(each.day > 12 for each in moments) and ("%y" not in form or spans_months)


def check_a_regular_series(folder, moments, header, form, is_explicit, is_wide):
    stamps = list(map(spelt(form), moments))
    options = {}
    if "%y" in form and min(moments) < datetime(1900, 3, 1):  # 00 alone is the leap year 2000
        options["end_date"] = max(moments)
    try:
        if is_wide and "," not in header and header in ("date", "time"):
            rows = [["place", *stamps], ["cases", *map(str, range(len(stamps)))]]
            (folder / "wide.csv").write_text("\n".join(map(",".join, rows)), "utf-8")
            series = read_series(folder / "wide.csv", Wanted(["cases"]), DataOptions(**options))
        else:
            series = read(folder, header, stamps, **options)
    except ValueError as error:
        assert not (is_explicit or is_clear(moments, form)), error
        assert "day_first=" in str(error) or "date_format=" in str(error)
    else:
        assert by_row(series) == approx([(m - min(moments)) / timedelta(1) for m in moments])
        is_dated = "%y" not in form and "gives the same t" not in series.time_reading
        assert series.origin == min(moments) or not is_dated or "-W{w" in form


ANY_FOLDER = {"suppress_health_check": [HealthCheck.function_scoped_fixture], "deadline": None}


@settings(max_examples=1500, derandomize=True, **ANY_FOLDER)
@given(regular_series(), st.booleans())
def test_a_regular_series_is_read_rightly_or_refused(tmp_path, series, is_wide):
    check_a_regular_series(tmp_path, *series, is_wide)


@pytest.mark.soak
@settings(max_examples=40_000, **ANY_FOLDER)
@given(regular_series(), st.booleans())
def test_many_regular_series(tmp_path, series, is_wide):
    check_a_regular_series(tmp_path, *series, is_wide)
