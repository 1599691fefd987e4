"""One table, saved in the ways that people and spreadsheets do."""

import itertools
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest
import xlwt
from numpy.testing import assert_array_equal

from fracdde._data import sheets
from fracdde._data.series import Wanted, read_series
from fracdde._data.table import DataOptions

DAYS = [0, 1, 2, 5, 20, 40]
DATES = [date(2020, 2, 8) + timedelta(day) for day in DAYS]
CASES = [3.5, 80, np.nan, 1234.25, 1_234_567, 0]

pytestmark = pytest.mark.usefixtures("in_scratch")


def read(source, column="cases", **options):
    return read_series(source, Wanted([column]), DataOptions(**options))


def saved(text, encoding="utf-8"):
    Path("data.csv").write_bytes(text.encode(encoding))
    return "data.csv"


def assert_clean(series):
    assert series.t.tolist() == DAYS
    assert_array_equal(*series.columns.values(), CASES)


def lines(separator=",", times=DAYS, marks=("", "."), gap="", header=("day", "cases")):
    def cell(value):
        text = f"{value:,.10g}".translate(dict(zip(b",.", marks, strict=True)))
        return gap if np.isnan(value) else f'"{text}"' if separator in text else text

    rows = [header, *zip(map(str, times), map(cell, CASES), strict=True)]
    return [separator.join(row) for row in rows]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("marks", [("", "."), ("", ","), ",.", ".,", "\u202f,", " ,", "'."])
def test_separators_marks_encodings_and_line_ends(separator, marks):
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    for encoding, end in itertools.product(encodings, ["\n", "\r\n", "\r"]):
        assert_clean(read(saved(end.join(lines(separator, marks=marks)), encoding)))


@pytest.mark.parametrize(
    "encoding, header",
    [
        ("cp1252", ("Tag", "Fälle")),
        ("gb18030", ("时间", "病例")),
        ("cp932", ("時間", "感染者")),
        ("cp1251", ("время", "случаи")),
    ],
)
def test_code_pages(encoding, header):
    assert_clean(read(saved("\n".join(lines(header=header)), encoding), header[1]))


@pytest.mark.parametrize("gap", ["NA", "n/a", "#N/A", "NaN", "-", "null", " "])
def test_gaps(gap):
    assert_clean(read(saved("\n".join(lines(gap=gap)))))


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: ["Influenza, by day", "Source: the ward, 2020", "", *rows],
        lambda rows: ["sep=,", *rows],
        lambda rows: ["# a remark", *rows, "# another"],
        lambda rows: [each for row in rows for each in (row, "", ",")],
        lambda rows: [rows[0].upper(), *rows[:0:-1]],
        lambda rows: [" Time (days) , Cases [n] ", *rows[1:]],
        lambda rows: [rows[0], "days,people", *rows[1:]],
        lambda rows: [*rows[:3], *rows[:1], *rows[3:]],
        lambda rows: [*rows, "Total,1235884.75"],
        lambda rows: [f"{row},," for row in rows],
        lambda rows: [f",{row}" for row in rows],
        lambda rows: [f"{k or ''},{row}" for k, row in enumerate(rows)],
        lambda rows: [",".join(f'"{cell}"' for cell in row.split(",")[::-1]) for row in rows],
        lambda rows: ["age,cases", *rows[1:]],
    ],
)
def test_layouts(change):
    assert_clean(read(saved("\n".join(change(lines())))))


def test_columns_aligned_with_spaces():
    assert_clean(read(saved("\n".join(lines("    ", gap="NA")))))


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%Y%m%d"]
    + ["%Y/%m/%d 00:00", "%Y-%m-%dT00:00:00Z", "%Y年%m月%d日"],
)
def test_dates(form):
    times = [day.strftime(form) for day in DATES]
    series = read(saved("\n".join(lines(";", times, header=("Date", "cases")))))
    assert_clean(series)
    assert series.origin == datetime(2020, 2, 8)
    assert read("data.csv", start_date="2020-02-01").t[0] == 7


@pytest.mark.parametrize("times", [DAYS, DATES])
def test_workbooks_frames_and_dicts(times):
    rows = [["Ward 3"], [], ["Date", "Cases"]]
    rows += [[t, None if np.isnan(n) else n] for t, n in zip(times, CASES, strict=True)]
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    new.active.append(["Remarks"])
    sheet, old_sheet = new.create_sheet("Counts"), old.add_sheet("Counts")
    for i, row in enumerate(rows):
        sheet.append(row)
        for j, cell in enumerate(row):
            form = "D-MMM-YY" if isinstance(cell, date) else "General"
            old_sheet.write(i, j, cell, xlwt.easyxf(num_format_str=form))
    new.save("data.xlsx")
    old.save("data.xls")
    columns = {"cases": CASES, "date": times}
    frame = pandas.DataFrame(columns).convert_dtypes()
    indexed = frame.set_index("date")
    for source in ("data.xlsx", Path("data.xls"), columns, frame, indexed, indexed["cases"]):
        assert_clean(read(source))
    new.copy_worksheet(sheet)
    new.save("data.xlsx")
    with pytest.raises(ValueError, match="sheet="):
        read("data.xlsx")
    assert_clean(read("data.xlsx", sheet="counts"))


@pytest.mark.parametrize(
    "text, option, t, cases",
    [
        ("date,cases\n01/02/2020,1\n01/03/2020,2", {"day_first": True}, [0, 29], [1, 2]),
        ("date,cases\n01/02/2020,1\n01/03/2020,2", {"day_first": False}, [0, 1], [1, 2]),
        ("t;cases\n1;1,234\n2;2,500", {"decimal": ","}, [1, 2], [1.234, 2.5]),
        ("t;cases\n1;1.234\n2;2.500", {"decimal": ","}, [1, 2], [1234, 2500]),
        ("day,week,cases\n7,1,5\n14,2,6", {"time": "week"}, [1, 2], [5, 6]),
    ],
)
def test_a_doubt_is_an_error_that_names_its_option(text, option, t, cases):
    with pytest.raises(ValueError, match=f"{next(iter(option))}="):
        read(saved(text))
    series = read("data.csv", **option)
    assert (series.t.tolist(), series.columns["cases"].tolist()) == (t, cases)


def test_a_first_row_with_a_gap_still_sets_the_origin():
    series = read(saved("date,cases\n2020-03-01,\n2020-03-03,4\nas of March 2020,"))
    assert series.t.tolist() == [0, 2]


def test_a_guess_and_a_dropped_row_are_noted():
    series = read(saved("t\tcases\n1\t7\n2\t80\n3\t950\n4\t1,200\nTotal\t2,237"))
    assert series.columns["cases"].tolist() == [7, 80, 950, 1200]
    assert "row 6" in series.notes[0] and "read as 1200" in series.notes[1]


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "no header"),
        ("1,2\n3,4", "no header"),
        ("t,cases", "no rows"),
        ("t,caes\n1,2", "Did you mean 'caes'"),
        ("t,cases\n1,2\n2,<5", "row 3, column 'cases'"),
        ("t,cases\n1,2\n2,1,234", "row 3 has 3 fields"),
        ('t,cases,note\n1,2,"a\n2,3,b\n3,4,c', "quote"),
        ("t,CASES,Cases\n1,2,3", "several columns"),
        ("date,cases\n3 Feb,1\n4 Feb,2", "with a year"),
        ("PK\x03\x04 and no more", "damaged"),
    ],
)
def test_what_cannot_be_read_is_named(text, message):
    with pytest.raises(ValueError, match=f"data.csv: .*{message}"):
        read(saved(text))


def test_limits():
    with pytest.raises(ValueError, match="over 100,000 rows"):
        read(saved("t,cases\n" + "1,2\n" * (sheets.MAX_ROWS + 1)))
    with pytest.raises(ValueError, match="bytes long"):
        read(saved(" " * (sheets.MAX_BYTES + 1)))
