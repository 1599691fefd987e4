"""Output files. Each is checked before the work starts, and appears whole or not at all."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._common.files import FIGURE_SUFFIXES, file_path, require_writable, whole_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def checked_output(given: Path | None, suffixes: Collection[str], may_replace: bool) -> Path | None:
    if given is None:
        return None
    path = file_path(given, "the output")
    if path.suffix.lower() not in suffixes:
        raise ValueError(
            f"the kind of {str(path)!r} is unknown; end its name in {', '.join(suffixes)}."
        )
    require_writable(path)
    if path.exists() and not may_replace:
        raise ValueError(f"{str(path)!r} exists; choose another name, or add --overwrite.")
    return path


def checked_figure(given: Path | None) -> Path | None:
    return checked_output(given, FIGURE_SUFFIXES, may_replace=True)


def save_figure(path: Path, draw: Callable[[], "Axes"]) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure: Any = draw().figure
    try:
        with whole_file(path) as temporary:
            figure.savefig(temporary, dpi=300)
    finally:
        pyplot.close(figure)
