"""Plain-text tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

Item = TypeVar("Item")
MOST_ROWS, SHOWN_ROWS = 20, 10  # a longer table is cut down to about the second


def table(header: Sequence[str], rows: Sequence[Sequence[object]], digits: int = 7) -> str:
    """Right-aligned columns."""
    lines = [list(header)] + [
        [f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        for line in lines
    )


def shortened(rows: Sequence[Sequence[object]]) -> list[Sequence[object]]:
    """The first and last rows of a long table."""
    return (
        [*rows]
        if len(rows) <= MOST_ROWS
        else [*rows[:SHOWN_ROWS], ["..."] * len(rows[0]), rows[-1]]
    )


class Listing(list[Item]):
    """A list of results that prints as a table, followed by its `notes` on what they rest on.

    Of a long list, `summary` picks the items to show, and says what the whole holds.
    """

    def __init__(
        self,
        items: Sequence[Item],
        row: Callable[[Item], Mapping[str, object]],
        if_empty: str,
        notes: Sequence[str] = (),
        caption: str = "",
        summary: Callable[[Sequence[Item]], tuple[Sequence[Item], str]] | None = None,
    ) -> None:
        super().__init__(items)
        self._row, self._if_empty, self._caption = row, if_empty, caption
        self.notes, self._summary = tuple(notes), summary

    def __repr__(self) -> str:
        is_long = len(self) > MOST_ROWS
        shown, summed_up = self._summary(self) if self._summary and is_long else (self, "")
        rows = [self._row(item) for item in shown]
        body = table(list(rows[0]), [list(r.values()) for r in rows]) if rows else self._if_empty
        return "\n".join(filter(None, [body, summed_up, self._caption, *self.notes]))
