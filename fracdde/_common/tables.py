"""Plain-text tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

Item = TypeVar("Item")
MOST_ROWS = 20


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
    return [*rows] if len(rows) <= MOST_ROWS else [*rows[:8], ["..."] * len(rows[0]), *rows[-8:]]


class Listing(list[Item]):
    """A list of results that prints as a table, followed by its `notes` on what they rest on."""

    def __init__(
        self,
        items: Sequence[Item],
        row: Callable[[Item], Mapping[str, object]],
        if_empty: str,
        notes: Sequence[str] = (),
        caption: str = "",
    ) -> None:
        super().__init__(items)
        self._row, self._if_empty, self._caption = row, if_empty, caption
        self.notes = tuple(notes)

    def __repr__(self) -> str:
        rows = [self._row(item) for item in self]
        body = table(list(rows[0]), [list(r.values()) for r in rows]) if rows else self._if_empty
        return "\n".join(filter(None, [body, self._caption, *self.notes]))
