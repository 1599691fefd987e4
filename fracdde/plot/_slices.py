"""The part of a map that a figure shows."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from .._maps.result import StabilityMap
from .._maps.slices import MapSlice
from ._style import require_kind
from ._symbols import symbol_texts


def slice_of(result: StabilityMap, at: Mapping[str, float] | None, dimensions: int) -> MapSlice:
    require_kind(result, StabilityMap, "fd.sweep or fd.load_map")
    part = MapSlice(result, at)
    if len(part.axes) != dimensions:
        fix = (
            "fix the others with at= (--at)"
            if len(part.axes) > dimensions
            else "use bifurcation_diagram"
        )
        raise ValueError(
            f"this figure needs {dimensions} free axes, not {', '.join(part.axes)}; {fix}."
        )
    return part


def label_slice(ax: Axes, part: MapSlice) -> None:
    texts = symbol_texts(part.result.axes)
    for axis, name in zip("xy", part.axes, strict=False):
        ax.set(**{f"{axis}label": texts[name]})
    if part.fixed:
        title = ", ".join(f"{texts[name]} = {value:g}" for name, value in part.fixed.items())
        ax.set_title(title, fontsize="medium")
