"""Output files. Each is checked before the work starts, and appears whole or not at all."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from .._common.files import whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps")


def check_output(path: Path | None, suffixes: Collection[str], may_replace: bool) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ValueError(
            f"the kind of {str(path)!r} is unknown; end its name in {', '.join(suffixes)}."
        )
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(
            f"cannot write in {str(path.parent)!r}; create it, or choose another folder."
        )
    if path.exists() and not path.is_file():
        raise ValueError(f"{str(path)!r} is not a regular file; choose another name.")
    if path.exists() and not may_replace:
        raise ValueError(f"{str(path)!r} exists; choose another name, or add --overwrite.")


@contextmanager
def saved_figure(path: Path, panels: int = 1) -> Iterator["Figure"]:
    from matplotlib.figure import Figure

    from ..plot._panels import figure_size

    figure = Figure(figsize=figure_size(panels), layout="constrained")
    yield figure
    with whole_file(path) as temporary:
        figure.savefig(temporary, dpi=300)
