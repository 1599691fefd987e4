"""Tables that hold several series: long ones, with a column of groups, and wide ones."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from .._common.arrays import Indices, Mask
from .._common.errors import quote, suggest
from .._common.names import first_few
from .cells import CellError, text_of
from .headers import column_of, is_like, time_kind
from .layout import YEARS, is_value, whole_number
from .numbers import is_number
from .table import Table


def named_column(table: Table, name: object, option: str) -> int:
    if (column := column_of(text_of(name), table.header, ())) is None:
        raise ValueError(
            f"there is no column {quote(name)}, which {option}= names. {suggest(name, table.names)}"
        )
    return column


def select_rows(table: Table) -> list[int]:
    """Those that `where` asks for. Returns the columns that it names."""
    columns = []
    for name, given in (table.options.where or {}).items():
        columns.append(column := named_column(table, name, "where"))
        texts, chosen = table.texts(column), set[str]()
        held = dict.fromkeys(texts)
        values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        for value in map(text_of, values):
            same = [value] if value in held else [t for t in held if _is_same(t, value)]
            if not same:
                among = " among those chosen so far" * (len(columns) > 1)
                raise ValueError(
                    f"no row{among} has {quote(value)} in the column {quote(table.header[column])}"
                    f". {suggest(value, filter(None, held))}"
                )
            chosen.update(same)
        if not chosen:
            raise ValueError(f"where gives no value for {quote(name)}; give one or more.")
        table.keep([text in chosen for text in texts])
    return columns


def _is_same(text: str, value: str) -> bool:
    try:
        return float(text) == float(value)
    except ValueError:
        return text.casefold() == value.casefold()


def groups_in(table: Table, columns: Sequence[int]) -> tuple[tuple[str, ...], Indices]:
    """The labels in the column of groups, if there is one, and each row's number among them."""
    numbers: dict[str, int] = {}
    for column in columns:
        with table.naming_cells(column):
            if "" in (texts := table.texts(column)):
                raise CellError(texts.index(""), "it is empty; give each row its group")
        group_of = np.array([numbers.setdefault(text, len(numbers)) for text in texts])
        return tuple(numbers), group_of
    return (), np.zeros(len(table.rows), int)


def pooling_warnings(
    table: Table, t: Indices, has_value: Mask, used: Collection[int]
) -> Iterator[str]:
    """A column of groups tells rows of one time apart, and its labels come back at other times."""
    rows = np.flatnonzero(has_value).tolist()
    times = t[rows].tolist()
    if (n_times := len(set(times))) == len(times):
        return
    crowd, found = np.unique(times, return_counts=True)[1].max(), {}
    for column in (k for k in range(len(table.header)) if k not in used):
        texts = table.texts(column)
        labels = [texts[row] for row in rows]
        distinct, pairs = list(dict.fromkeys(labels)), len(set(zip(times, labels, strict=True)))
        if pairs > n_times and time_kind(table.header[column]) is not None:
            yield (
                f"Rows that differ in {quote(table.header[column])} share a time, and are pooled. "
                "If that column is part of the time, name it with time= (--time)."
            )
            continue
        are_few = len(distinct) <= min(crowd, len(labels) / 2)
        if pairs > n_times and (are_few or not any(map(is_number, distinct))):
            found[column] = pairs, distinct
    if found:
        first, *others = sorted(found, key=lambda column: -found[column][0])
        name, values = table.header[first], found[first][1]
        also = f" They also differ in {_listed(table.header[k] for k in others)}." * bool(others)
        yield (
            f"Rows that differ in {quote(name)} ({_listed(values)}) share a time, and are pooled. "
            f"Choose with where={{{quote(name)}: {quote(values[0])}}} (--where), list several "
            f"values there to pool them, or fit them as groups with by= (--by).{also}"
        )


def _listed(names: Iterable[str]) -> str:
    return first_few([quote(name) for name in names], 4)


def column_holding(table: Table, name: str) -> str | None:
    """In a long table, the name of a series is a cell."""
    held = (k for k, title in enumerate(table.header) if title and name in table.texts(k))
    return next((table.header[k] for k in held), None)


def turned(
    table: Table,
    header: Sequence[object],
    times: Sequence[int],
    wanted: Collection[str],
    only: str | None,
) -> Table:
    """A wide table as a tall one, with a column for each row. A row is named by the label that
    is `wanted`; and a single row is the `only` one that is."""
    beside = [k for k in range(len(header)) if k not in times]
    labelling = [k for k in beside if not all(map(is_value, filter(None, table.cells(k))))]
    rows = [n for n, row in table.rows.items() if any(row[k] is not None for k in times)]
    names = []
    for number in rows:
        labels = [text_of(table.written(number, k)) for k in labelling + beside]
        known = (each for each in labels if any(is_like(each, name) for name in wanted))
        names.append(
            next(known, only if only and len(rows) == 1 else next(filter(None, labels), ""))
        )
    for name in (name for name in wanted if names.count(name) > 1):
        same = [number for number, each in zip(rows, names, strict=True) if each == name]
        differing = (k for k in labelling if len({table.rows[n][k] for n in same}) > 1)
        example = next((f"{table.header[k]!r}: ..." for k in differing), "...")
        raise ValueError(
            f"{len(same)} rows are labelled {quote(name)}; choose one with where={{{example}}} "
            "(--where), or add a row with their sum."
        )
    columns = {k: [header[k], *(table.written(n, k) for n in rows)] for k in times}
    names = [_time_name(table, header, times), *names]
    return Table(table.sheet, names, dict(columns), table.options, turned_width=len(header))


def stacked(
    table: Table, header: Sequence[object], times: Sequence[int], by: str, name: str
) -> Table:
    """A wide table as a long one, in which each row has become a group."""
    labels, rows = table.texts(named_column(table, by, "by")), dict[int, Sequence[object]]()
    for number, label in zip(table.rows, labels, strict=True):
        if labels.count(label) > 1:
            raise ValueError(
                f"several rows have {quote(label)} in the column {quote(by)}; choose one with "
                "where= (--where), or give by= a column that tells them apart."
            )
        rows |= {
            number * len(header) + k: [header[k], label, table.written(number, k)] for k in times
        }
    names = [_time_name(table, header, times), by, name]
    return Table(table.sheet, names, rows, table.options, turned_width=len(header))


def _time_name(table: Table, header: Sequence[object], times: Sequence[int]) -> str:
    beside = (name for k, name in enumerate(table.header) if k not in times)
    if all(whole_number(header[k]) in YEARS for k in times):
        return "year"
    return next((name for name in beside if time_kind(name) is not None), "date")
