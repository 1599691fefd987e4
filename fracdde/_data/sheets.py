"""Files, dicts and data frames as rows of cells."""

import csv
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common.encodings import decodings
from .._common.errors import quote
from .._common.files import file_path
from .._common.labels import require_aligned
from .cells import is_value

MAX_BYTES, MAX_ROWS, MAX_CELLS = 20_000_000, 100_000, 2_000_000
_MAX_UNPACKED = 5 * MAX_BYTES
_SEPARATORS = "\t;|, "  # a rarer character that splits the values is surer to be the separator
_SAMPLE = 50_000  # characters, from which the separator is told
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Sheet(NamedTuple):
    rows: list[Sequence[object]]
    separator: str = ""  # of a text file
    title: str = ""  # of a worksheet
    is_file: bool = True  # else the first row is the header

    def place(self, row: int) -> str:
        return f"row {row + self.is_file}"


def sheets_of(source: object) -> Iterator[Sheet]:
    """Each worksheet, or each way to decode a text file. A file is known by its content."""
    if not isinstance(source, str | os.PathLike):
        yield _from_columns(_named_columns(source))
        return
    try:
        with open(file_path(source, "data"), "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"it cannot be read ({error.strerror}); check its name.") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is over {MAX_BYTES:,} bytes long; keep only the data that you need.")
    if data.startswith((_ZIP, _OLD_EXCEL)):
        yield from _worksheets(data)
        return
    for _, text in (found := decodings(data)):
        yield _from_text(text)
    if found[1:]:  # UTF-8 with a stray byte
        yield _from_text(data.decode("utf-8", "replace"))


def _limited(rows: Iterable[Sequence[object]]) -> list[Sequence[object]]:
    kept, cells = [], 0
    for row in rows:
        kept.append(row)
        if len(kept) > MAX_ROWS + 1 or (cells := cells + len(row)) > MAX_CELLS:
            raise _TooLarge
    return kept


class _TooLarge(ValueError):
    def __str__(self) -> str:
        return f"it has over {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; keep only what you need."


def _split(text: str, separator: str) -> Iterator[list[str]]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


def _from_text(text: str) -> Sheet:
    try:
        if declared := re.match(r'"?sep=([\t;|, ])', text, re.IGNORECASE):
            separator = declared[1]
        else:
            split_rows = {
                each: sum(sum(map(is_value, row)) > 1 for row in _split(text[:_SAMPLE], each))
                for each in _SEPARATORS
            }
            most = max(split_rows.values())
            found = [each for each, count in split_rows.items() if count and 2 * count >= most]
            separator = next(iter(found), max("\t;,", key=text[:_SAMPLE].count))
        rows = _limited(_split(text, separator))
    except csv.Error:
        raise ValueError("it is no table, or a quote is not closed; save it as CSV.") from None
    for number, row in enumerate(rows, 1):
        if any(str(cell).count(separator) > 1 and "\n" in str(cell).strip() for cell in row):
            for line in str(max(row, key=lambda cell: len(str(cell)))).splitlines()[1:]:
                if sum(map(is_value, line.split(separator))) > 1:
                    raise ValueError(f"a quote in row {number} swallows later rows; close it.")
    return Sheet(rows, separator)


def _worksheets(data: bytes) -> list[Sheet]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # on styles that it drops
            read = _xlsx_rows if data.startswith(_ZIP) else _xls_rows
            return [Sheet(_limited(rows), title=title) for title, rows in read(data)]
    except (_TooLarge, ImportError):
        raise
    except Exception:  # the readers name no class for a damaged file
        raise ValueError(
            "it is damaged, has a password, or is no Excel workbook; save it as .xlsx or CSV."
        ) from None


def _xlsx_rows(data: bytes) -> Iterator[tuple[str, Iterable[Sequence[object]]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(each.file_size for each in archive.infolist()) > _MAX_UNPACKED:
            raise _TooLarge
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # some programs write wrong ones
            yield sheet.title, sheet.iter_rows(values_only=True)


def _xls_rows(data: bytes) -> Iterator[tuple[str, Iterable[Sequence[object]]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        if not sheet.visibility:
            yield sheet.name, ([value(cell) for cell in row] for row in sheet.get_rows())


def _named_columns(source: Any) -> list[tuple[object, Any]]:
    if hasattr(source, "to_frame"):
        source = source.to_frame()
    if isinstance(source, np.ndarray) and source.dtype.names:
        return [(name, source[name]) for name in source.dtype.names]
    if not isinstance(source, Mapping) and not hasattr(source, "columns"):
        raise ValueError(
            f"it is {quote(source)}; give a file's name, a DataFrame, or columns as in "
            "{'t': [1, 2], 'cases': [3, 8]}."
        )
    if not hasattr(source, "items"):
        return [(name, source[name]) for name in source.columns]
    columns, index = list(source.items()), getattr(source, "index", None)
    # An unnamed index of whole numbers only counts the rows.
    if index is not None and index.nlevels == 1 and (index.name or index.dtype.kind != "i"):
        columns.insert(0, (index.name or "", index))
    return columns


def _from_columns(columns: list[tuple[object, Any]]) -> Sheet:
    require_aligned(columns)
    cells = []
    for name, values in columns:
        if (
            isinstance(values, str | Mapping)
            or not hasattr(values, "__len__")
            or getattr(values, "ndim", 1) != 1
        ):
            raise ValueError(f"the column {quote(name)} is {quote(values)}; give a list of values.")
        if len(values) != len(columns[0][1]):
            raise ValueError(
                f"the column {quote(name)} has {len(values):,} values, and {quote(columns[0][0])} "
                f"has {len(columns[0][1]):,}; give as many of each, with NaN for a gap."
            )
        if len(values) > MAX_ROWS:
            raise _TooLarge
        cells.append(itertools.chain([name], values))
    return Sheet(_limited(zip(*cells, strict=True)), is_file=False)
