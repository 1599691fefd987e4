"""The part of a map that a figure shows."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from .._common.arrays import Floats
from .._common.names import first_few
from .._common.validators import known_name
from .._maps.fields import FIELDS, how_to_ask
from .._maps.result import StabilityMap
from .._maps.slices import MapSlice
from ._style import listed_names, require_kind
from ._symbols import symbol_texts

MOST_NAMES = 3  # in one line of a legend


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


def field_of(result: StabilityMap, name: str) -> str:
    if name == "peaks":
        raise ValueError(
            "peaks cannot be drawn as colours; fix an axis, and use bifurcation_diagram."
        )
    if name not in result.fields and (hint := how_to_ask(name)):
        raise ValueError(f"this map has no field {name!r}. {hint}")
    return known_name(name, result.fields, "field", "field of the map")


def quantity_name(result: StabilityMap, state: object) -> str:
    """A state, or a watched definition."""
    known = dict.fromkeys([*result.states, *result.watched])
    kind = "state or a watched name" if result.watched else "state"
    return known_name(listed_names(state)[0], known, "the figure", kind)


def values_of(part: MapSlice, field: str, name: str) -> Floats:
    """One quantity's share of a field. The extremes are taken from whichever field has them."""
    result = part.result
    if field in ("minimum", "maximum") and name not in result.states:
        field = f"watched_{field}"
    names = names_along(result, field)
    if name not in names:
        raise ValueError(
            f"the field {field!r} has no value for {name!r}; choose from {first_few(names)}, or "
            "draw 'minimum' or 'maximum'."
        )
    return part[field].take(names.index(name), axis=len(part.axes))


def names_along(result: StabilityMap, field: str) -> tuple[str, ...]:
    """The quantities for which a field has a value."""
    axes = FIELDS[field].inner_axes
    return result.states if "state" in axes else result.watched if "watched" in axes else ()


def verdict_title(result: StabilityMap) -> str | None:
    if not result.watched:
        return None
    return f"verdict on\n{first_few([*symbol_texts(result.watched).values()], MOST_NAMES)} alone"


def label_slice(ax: Axes, part: MapSlice) -> None:
    texts = symbol_texts(part.result.axes)
    for axis, name in zip("xy", part.axes, strict=False):
        ax.set(**{f"{axis}label": texts[name]})
    if part.fixed:
        title = ", ".join(f"{texts[name]} = {value:g}" for name, value in part.fixed.items())
        ax.set_title(title, fontsize="medium")
