"""One table, saved in the ways that people and spreadsheets do."""

import itertools
import re
import zipfile
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest
import xlwt
from numpy.testing import assert_array_equal

from fracdde._data import sheets
from fracdde._data.options import DataOptions
from fracdde._data.series import Wanted, read_series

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


def test_durations_in_a_workbook_are_days():
    book = openpyxl.Workbook()
    for row in (["time", "cases"], [timedelta(hours=12), 1], [timedelta(hours=36), 2]):
        book.active.append(row)
    book.save("data.xlsx")
    assert read("data.xlsx").t.tolist() == [0.5, 1.5]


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


LONG = "date,region,sex,cases,deaths\n" + "".join(
    f"2021-05-0{day},{region},{sex},{10 * day + k},0\n"
    for day in (1, 2, 3)
    for k, (region, sex) in enumerate(itertools.product(["NA", "South"], "IM"))
)


def test_rows_of_a_long_table():
    series = read(saved(LONG), where={"Region": "NA", "sex": "m"})
    assert (series.t.tolist(), series.columns["cases"].tolist()) == ([0, 1, 2], [11, 21, 31])
    assert not series.warnings and series.unused == ("deaths",)
    (warning,) = read("data.csv", where={"region": "South"}).warnings
    assert "'sex' ('I', 'M')" in warning and "where={'sex': 'I'}" in warning
    assert not read("data.csv", where={"region": "South", "sex": ["I", "M"]}).warnings
    coded = {"t": [1, 1, 2, 2], "site": [7.0, 8.0, 7.0, 8.0], "cases": [1, 2, 3, 4]}
    assert read(coded, where={"site": 8}).columns["cases"].tolist() == [2, 4]
    assert "'site'" in read(coded).warnings[0]


@pytest.mark.parametrize(
    "where, message",
    [({"region": "Sout"}, "Did you mean 'South'"), ({"regio": "NA"}, "Did you mean 'region'")]
    + [({"region": []}, "no value"), ("region", "give a value by column")],
)
def test_a_wrong_choice_of_rows(where, message):
    with pytest.raises(ValueError, match=message):
        read(saved(LONG), where=where)


def test_a_row_of_data_is_never_the_header():
    with pytest.raises(ValueError, match="no column 'I'. It is a value of 'sex'"):
        read(saved(LONG), "I")
    with pytest.raises(ValueError, match="no header"):
        read(saved("2021-05-01,cases,1\n2021-05-02,cases,2\n2021-05-03,cases,4"))


WIDE = """Confirmed cases
Province,Country,Lat,3/13/20,3/14/20,3/16/20,Total
,Northland,41.8,1,2,4,7
East,Southland,40.4,3,,9,12
,Southland,40.1,5,6,7,18
"""


def test_a_wide_table():
    for source in (saved(WIDE), pandas.read_csv("data.csv", skiprows=1)):
        series = read(source, "Northland")
        assert (series.t.tolist(), series.columns["Northland"].tolist()) == ([0, 1, 3], [1, 2, 4])
        assert_array_equal(
            read(source, where={"Province": "East"}).columns["cases"], [3, np.nan, 9]
        )
        mainland = read(source, "Southland", where={"Province": ""})
        assert mainland.columns["Southland"].tolist() == [5, 6, 7]
        with pytest.raises(ValueError, match="2 rows are labelled 'Southland'.*'Province'"):
            read(source, "Southland")
    with pytest.raises(ValueError, match="column 5, row 'Northland': '<5'"):
        read(saved(WIDE.replace("1,2,4", "1,<5,4")), "Northland")


@pytest.mark.parametrize(
    "text, options, t",
    [
        (
            "Country,Code,1960,1961,1963\ncases,C,1,2,4\nother,O,3,3,3",
            {"start_date": 1960},
            [0, 1, 3],
        ),
        ("week,0,1,3\ncases,1,2,4", {"time_unit": "day"}, [0, 7, 21]),
        (
            "date,2020-04-01,2020-04-08,cases\n2020-03-01,0,0,1\n2020-03-02,0,0,2\n2020-03-04,0,0,4",
            {},
            [0, 1, 3],
        ),
    ],
)
def test_other_numbers_and_dates_in_a_header(text, options, t):
    series = read(saved(text), **options)
    assert (series.t.tolist(), series.columns["cases"].tolist()) == (t, [1, 2, 4])


def test_only_the_window_is_read():
    text = "date,cases\n2021-05-01,<5\n2021-05-02,1\n2021-05-03,2\n2021-05-04,pending"
    series = read(saved(text), start_date="2021-05-02", end_date=date(2021, 5, 3))
    assert (series.t.tolist(), series.columns["cases"].tolist()) == ([0, 1], [1, 2])
    assert series.notes == ("Rows left out: 1 before start_date and 1 after end_date.",)


def test_a_dash_as_a_gap_is_noted():
    assert "'-' was read as a gap" in read(saved("\n".join(lines(gap="-")))).notes[0]
    assert not read(saved("\n".join(lines(gap="NA")))).notes


def workbooks(rows, form="General"):
    """As .xlsx and .xls, with the first column in this format."""
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    old_sheet = old.add_sheet("Sheet")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            shown = form if i and not j else "General"
            new.active.cell(i + 1, j + 1, cell).number_format = shown
            cell = xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell
            old_sheet.write(i, j, cell, xlwt.easyxf(num_format_str=shown))
    new.save("data.xlsx")
    old.save("data.xls")
    return "data.xlsx", "data.xls"


@pytest.mark.parametrize("form", ["h:mm", "[h]:mm:ss", "mm:ss"])
def test_clocks_and_durations_in_workbooks(form):
    for path in workbooks([["time", "cases"], [0.25, 1], [0.5, 2], [1.5, 3], [70, 4]], form):
        series = read(path)
        assert (series.t.tolist(), series.origin) == ([0.25, 0.5, 1.5, 70], None)


def with_stored_value(path, value, is_stale=True):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile("stored.xlsx", "w") as archive:
        for name, text in parts.items():
            text = re.sub("<v ?/>|<v></v>", f"<v>{value}</v>", text)
            archive.writestr(name, text if is_stale else text.replace('fullCalcOnLoad="1"', ""))
    return "stored.xlsx"


def test_formulas_without_stored_values():
    paths = workbooks([["t", "cases", "sum"], [1, 4, "=B2"], [2, "=B2/2", "=B2+B3"], [3, 1, 7]])
    for path in (*paths, with_stored_value(paths[0], 0)):
        with pytest.raises(ValueError, match="row 3, column 'cases': it is a formula"):
            read(path)
        assert read(path, where={"t": [1, 3]}).columns["cases"].tolist() == [4, 1]
    assert read(with_stored_value(paths[0], 2)).columns["cases"].tolist() == [4, 2, 1]
    assert read(with_stored_value(paths[0], 0, False)).columns["cases"].tolist() == [4, 0, 1]


def test_only_the_data_count_towards_the_limit_and_a_named_sheet_may_be_hidden(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 500)
    monkeypatch.setattr(sheets, "MAX_CELLS", 1500)
    book = openpyxl.Workbook()
    for row in [["id", "age"], *([k, 30] for k in range(600))]:
        book.active.append(row)
    for title, count in (("Counts", 5), ("Old", 6)):
        sheet = book.create_sheet(title)
        for row in (["t", "cases"], [1, count], [2, count]):
            sheet.append(row)
        for row in range(1, 700):
            sheet.cell(row, 9).number_format = "0.0"
    sheet.sheet_state = "hidden"
    book.save("data.xlsx")
    assert read("data.xlsx").columns["cases"].tolist() == [5, 5]
    assert read("data.xlsx", sheet="Old").columns["cases"].tolist() == [6, 6]
    with pytest.raises(ValueError, match="it has over"):
        read("data.xlsx", "age")
