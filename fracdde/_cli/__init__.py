"""The command line. Its modules import the library only when a command runs."""

import os
from typing import Annotated

import typer

from .. import __version__
from . import analyze, fit, models, plot, prcc, solve, sweep
from .reporting import reported
from .streams import safe_streams
from .termination import clean_up_on_termination

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    sweep.sweep,
    analyze.analyze,
    solve.solve,
    fit.fit,
    prcc.prcc,
    plot.plot,
    models.models,
):
    app.command()(reported(command))


@reported
def _show_version(asked: bool) -> None:
    if asked:
        from .._compiler.fused.compiling import obstacle
        from .._kernels import INSTRUCTION_SET

        print(f"fracdde {__version__} (instruction set: {INSTRUCTION_SET})")
        how = f"the interpreter, since {obstacle()}" if obstacle() else "generated code"
        print(f"Long runs with a fixed step use {how}.")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_show_version,
            is_eager=True,
            help="Show the version and the instruction set in use.",
        ),
    ] = False,
) -> None:
    """Trajectories, Hopf thresholds and stability maps of fractional delay equations.

    \b
    To start on your own model:
      fracdde models seir > model.toml     # then edit it
      fracdde analyze model.toml --vary tau=0:10
    """


def main() -> None:
    # Figures only go to files, and a notebook's back end may not be installed here.
    os.environ.pop("MPLBACKEND", None)
    clean_up_on_termination()
    with safe_streams():
        app(prog_name="fracdde")
