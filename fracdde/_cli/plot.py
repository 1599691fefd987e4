"""fracdde plot"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from . import options
from .outputs import checked_figure, save_figure

if TYPE_CHECKING:
    from .._maps.result import StabilityMap


def plot(
    map_file: Annotated[Path, Argument(metavar="MAP", help="A file written by 'fracdde sweep'.")],
    out: Annotated[Path, Option("--out", "-o", help="The figure: .png, .pdf or .svg.")],
    field: Annotated[
        str | None, Option(metavar="NAME", help="Such as period or maximum; verdict by default.")
    ] = None,
    state: Annotated[
        str | None, Option(metavar="NAME", help="The state or watched name to show.")
    ] = None,
    at: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Fix an axis. Repeatable.")
    ] = None,
    boundary: Annotated[bool, Option(help="Draw the analytic stability boundary.")] = True,
    curves: Annotated[
        bool, Option("--curves", help="Find and draw every bifurcation curve.")
    ] = False,
) -> None:
    """Draw a map, or a bifurcation diagram if it has one axis.

    \b
    Example:
      fracdde plot map.h5 -o period.png --field period
    """
    import fracdde as fd

    out = checked_figure(out) or out
    given = options.assignments(at, "--at", "alpha=0.9")
    fixed = {name: options.number(text, f"--at {name}") for name, text in given.items()}
    draw_map(fd.load_map(map_file), out, field, state, fixed, boundary, curves)


def draw_map(
    result: "StabilityMap",
    path: Path,
    field: str | None = None,
    state: str | None = None,
    at: dict[str, float] | None = None,
    boundary: bool = True,
    curves: bool = False,
) -> None:
    from .._maps.slices import MapSlice
    from ..plot import bifurcation_diagram, r0, stability_map

    if len(MapSlice(result, at).axes) > 1:
        save_figure(
            path,
            lambda: stability_map(
                result, field, state=state, at=at, boundary=boundary, curves=curves
            ),
        )
    elif (field or result.settings["mode"]) == "r0" and not curves:
        save_figure(path, lambda: r0(result, at=at))
    elif field is None and not curves:
        save_figure(path, lambda: bifurcation_diagram(result, state, at=at))
    else:
        flag = "--curves" if curves else "--field"
        raise ValueError(f"{flag} needs two free axes; leave it out for a bifurcation diagram.")
