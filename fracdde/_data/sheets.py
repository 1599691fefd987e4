"""Files, dicts and data frames as rows of cells."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._common.encodings import decodings
from .._common.errors import quote, suggest
from .._common.files import file_path
from .._common.labels import require_aligned
from .layout import SEARCHED_ROWS, is_value
from .workbooks import OLD_EXCEL, ZIP, worksheets

MAX_BYTES, MAX_ROWS, MAX_CELLS = 20_000_000, 100_000, 2_000_000
_SEPARATORS = "\t;|, "  # a rarer character that splits the values is surer to be the separator
_SAMPLE = 50_000  # characters, from which the separator is told
_TOO_LARGE = f"it has over {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; keep only what you need."


class Sheet:
    """Its `head` shows what it holds, and the other rows are read only if they are wanted."""

    def __init__(
        self,
        rows: Iterable[Sequence[object]],
        separator: str = "",  # of a text file
        title: str = "",  # of a worksheet
        is_file: bool = True,  # else the first row is the header
    ) -> None:
        self.separator, self.title, self.is_file = separator, title, is_file
        self._unread = _limited(rows)

    @cached_property
    def head(self) -> list[Sequence[object]]:
        return list(itertools.islice(self._unread, 2 * SEARCHED_ROWS))

    @cached_property
    def rows(self) -> list[Sequence[object]]:
        return [*self.head, *self._unread]


def sheets_of(source: object, title: str | None) -> Iterator[Sheet]:
    """Each worksheet, or each way to decode a text file. A file is known by its content."""
    data = _contents(source) if isinstance(source, str | os.PathLike) else None
    if data and data.startswith((ZIP, OLD_EXCEL)):
        yield from _worksheets(data, title)
    elif title is not None:
        raise ValueError(f"it has no sheet {quote(title)}, as it is no workbook; leave out sheet.")
    elif data is None:
        yield _from_columns(_named_columns(source))
    else:
        for _, text in (found := decodings(data)):
            yield _from_text(text)
        if found[1:]:  # UTF-8 with a stray byte
            yield _from_text(data.decode("utf-8", "replace"))


def _contents(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(file_path(path, "data"), "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"it cannot be read ({error.strerror}); check its name.") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is over {MAX_BYTES:,} bytes long; keep only the data that you need.")
    return data


def _worksheets(data: bytes, title: str | None) -> list[Sheet]:
    """A hidden one counts only if it is named."""
    every = worksheets(data)
    if title is None:
        chosen = [each for each in every if not each.is_hidden] or every
    else:
        chosen = [each for each in every if each.title.casefold() == title.casefold()]
    if not chosen:
        titles = [each.title for each in every]
        raise ValueError(f"it has no sheet {quote(title or 'of cells')}. {suggest(title, titles)}")
    return [Sheet(each.rows, title=each.title) for each in chosen]


def _limited(rows: Iterable[Sequence[object]]) -> Iterator[Sequence[object]]:
    """Empty rows do not count."""
    n_rows = n_cells = 0
    for row in rows:
        is_empty = all(cell is None or (isinstance(cell, str) and not cell) for cell in row)
        n_rows, n_cells = n_rows + (not is_empty), n_cells + len(row) * (not is_empty)
        if n_rows > MAX_ROWS + 1 or n_cells > MAX_CELLS:
            raise ValueError(_TOO_LARGE)
        yield () if is_empty else row


def _split(text: str, separator: str) -> Iterator[list[str]]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


def _is_datum(cell: str) -> bool:
    """Also a date that lacks its year, or "Week 5", for which a better error can follow."""
    return is_value(cell) or bool(re.fullmatch(r"(?=.*\d)[\w./ -]{2,30}", cell))


def _from_text(text: str) -> Sheet:
    try:
        if declared := re.match(r'"?sep=([\t;|, ])', text, re.IGNORECASE):
            separator = declared[1]
        else:
            split_rows = {
                each: sum(sum(map(_is_datum, row)) > 1 for row in _split(text[:_SAMPLE], each))
                for each in _SEPARATORS
            }
            most = max(split_rows.values())
            found = [each for each, count in split_rows.items() if count and 2 * count >= most]
            separator = next(iter(found), max("\t;,", key=text[:_SAMPLE].count))
        rows = list(_limited(_split(text, separator)))
    except csv.Error:
        raise ValueError("it is no table, or a quote is not closed; save it as CSV.") from None
    for number, row in enumerate(rows, 1):
        if any(str(cell).count(separator) > 1 and "\n" in str(cell).strip() for cell in row):
            for line in str(max(row, key=lambda cell: len(str(cell)))).splitlines()[1:]:
                if sum(map(_is_datum, line.split(separator))) > 1:
                    raise ValueError(f"a quote in row {number} swallows later rows; close it.")
    return Sheet(rows, separator)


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
            raise ValueError(_TOO_LARGE)
        cells.append(itertools.chain([name], values))
    return Sheet(zip(*cells, strict=True), is_file=False)
