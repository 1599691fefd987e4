"""The rows of Excel's worksheets, which are read only as far as they are asked for."""

import io
import itertools
import re
import struct
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from .cells import Formula

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_HELD, _MAX_STREAMED = 100_000_000, 1_000_000_000  # bytes, unpacked
_NO_DATE = 366  # days; a cell that shows a clock but no year, and holds less, is a duration
_BIFF_FORMULA, _BIFF_EMPTY_RESULT = 0x06, b"\3\0\0\0\0\0\xff\xff"


class Worksheet(NamedTuple):
    title: str
    is_hidden: bool
    rows: Iterator[Sequence[object]]


def worksheets(data: bytes) -> list[Worksheet]:
    if data.startswith(ZIP):
        _require_a_bearable_size(data)
    with _explaining_damage():
        found = list(_xlsx_sheets(data) if data.startswith(ZIP) else _xls_sheets(data))
    return [each._replace(rows=_trimmed(each.rows)) for each in found]


@contextmanager
def _explaining_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # on styles that it drops
            yield
    except (ImportError, MemoryError):
        raise
    except Exception:  # the readers name no class for a damaged file
        raise ValueError(
            "it is damaged, has a password, or is no Excel workbook; save it as .xlsx or CSV."
        ) from None


def _require_a_bearable_size(data: bytes) -> None:
    with _explaining_damage(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes = {each.filename: each.file_size for each in archive.infolist()}
    held = sum(size for name, size in sizes.items() if "/worksheets/" not in name)
    if held > _MAX_HELD or sum(sizes.values()) > _MAX_STREAMED:
        raise ValueError("it is too large once unpacked; copy the data into a new workbook.")


def _trimmed(rows: Iterator[Sequence[object]]) -> Iterator[Sequence[object]]:
    """Without the empty cells at their ends, which may be formatted to the sheet's edge."""
    while True:
        with _explaining_damage():
            if not (some := [list(row) for row in itertools.islice(rows, 256)]):
                return
        for row in some:
            while row and row[-1] in (None, ""):
                row.pop()
            yield row or ()


def _is_duration(days: float, number_format: str) -> bool:
    shown = re.sub(r'"[^"]*"|\\.|\[[^]]*]', "", number_format.lower())
    has_date = re.search("y|mmm", shown) or not re.search("[hs]", shown)
    return bool(re.search(r"\[(h+|m+|s+)]", number_format.lower())) or (
        days < 1 or (days < _NO_DATE and not has_date)
    )


def _xlsx_sheets(data: bytes) -> Iterator[Worksheet]:
    import openpyxl

    def sheets(data_only: bool) -> Iterable[Any]:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
        return book.worksheets

    def stored(number: int) -> Iterator[Sequence[Any]]:
        yield from _xlsx_cells(list(sheets(data_only=True))[number])

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        is_stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(p)) for p in parts)
    for number, sheet in enumerate(sheets(data_only=False)):
        rows = _xlsx_rows(_xlsx_cells(sheet), stored(number), is_stale)
        yield Worksheet(sheet.title, sheet.sheet_state != "visible", rows)


def _xlsx_cells(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs write wrong ones
    return sheet.iter_rows()


def _xlsx_rows(
    written: Iterable[Sequence[Any]], stored: Iterator[Sequence[Any]], is_stale: bool
) -> Iterator[Sequence[object]]:
    """A program that computes no formulas stores nothing or 0, and marks the workbook stale."""
    passed = 0
    for number, row in enumerate(written):
        values = [_xlsx_value(cell) for cell in row]
        if formulas := [k for k, cell in enumerate(row) if cell.data_type == "f"]:
            results, passed = next(itertools.islice(stored, number - passed, None)), number + 1
        for k in formulas:
            values[k] = _xlsx_value(results[k])
            is_missing = values[k] is None and results[k].data_type != "str"  # else it is ""
            if is_missing or (is_stale and not values[k]):
                values[k] = Formula()
        yield values


def _xlsx_value(cell: Any) -> object:
    if isinstance(value := cell.value, datetime) and value.year <= 1904:
        from openpyxl.utils.datetime import to_excel

        if _is_duration(days := to_excel(value, cell.parent.parent.epoch), cell.number_format):
            return _duration(days)
    return value


def _duration(days: float) -> timedelta:
    return timedelta(milliseconds=round(days * 86_400_000))


def _xls_sheets(data: bytes) -> Iterator[Worksheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )
    results = list(_xls_formula_results(data))
    is_stale = bool(results) and set(results) == {_BIFF_EMPTY_RESULT}

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
            if _is_duration(cell.value, shown):
                return _duration(cell.value)
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_TEXT and is_stale and not cell.value:
            return Formula()
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        rows = ([value(cell) for cell in row] for row in sheet.get_rows())
        yield Worksheet(sheet.name, bool(sheet.visibility), rows)


def _xls_formula_results(data: bytes) -> Iterator[bytes]:
    """xlrd does not say which cells are formulas. A record holds its result from byte 6 on."""
    from xlrd import compdoc

    stream = compdoc.CompDoc(data, logfile=io.StringIO()).get_named_stream("Workbook") or b""
    at = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _BIFF_FORMULA:
            yield stream[at + 10 : at + 18]
        at += 4 + size
