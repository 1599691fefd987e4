"""The part of a map that a figure shows."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from .._common.names import symbol_text
from .._maps.result import StabilityMap
from .._maps.slices import MapSlice


def slice_of(result: StabilityMap, at: Mapping[str, float] | None, dimensions: int) -> MapSlice:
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
    for axis, name in zip("xy", part.axes, strict=False):
        ax.set(**{f"{axis}label": symbol_text(name)})
    if part.fixed:
        title = ", ".join(f"{symbol_text(name)} = {value:g}" for name, value in part.fixed.items())
        ax.set_title(title, fontsize="medium")
