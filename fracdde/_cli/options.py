"""The options that commands share, and the reading of their text."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .._common.errors import quote, suggest
from .._common.files import file_path

if TYPE_CHECKING:
    from .._common.arrays import Floats
    from .._equilibria.equilibria import Equilibrium
    from .._modeling.model import Model

ModelName = Annotated[
    str, Argument(metavar="MODEL", help="A built-in model's name, or a model file.")
]
Changes = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")
]
Method = Annotated[str | None, Option(metavar="NAME", help="explicit, implicit, abm or adams4.")]
Memory = Annotated[
    str | None, Option(metavar="NAME", help="soe (the default), direct, fft or short.")
]
Window = Annotated[float | None, Option(help="The length of a short memory, in units of time.")]
Guess = Annotated[
    str | None,
    Option(
        "--equilibrium",
        metavar="Y1,Y2,...",
        help="A guess for the equilibrium to use; or #2 for the second that 'analyze' lists.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing output file.")]
Jobs = Annotated[int, Option(help="Workers; -1 for every core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
Progress = Annotated[bool, Option(help="Show a progress bar.")]
Json = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
Figure = Annotated[Path | None, Option("--plot", help="Draw a figure: .png, .pdf or .svg.")]


def assignments(texts: list[str] | None, flag: str, example: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ValueError(f"{flag} got {quote(text)}; write it as {flag} {example}.")
        if name in found:
            raise ValueError(f"{flag} names {quote(name)} twice; remove one.")
        found[name] = value
    return found


def number(text: str, subject: str) -> float:
    try:
        value = float(text.replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{subject} holds {quote(text)}; give a finite number, such as 0.5.")
    return value


def numbers(text: str, separator: str, subject: str) -> list[float]:
    return [number(part, subject) for part in text.split(separator)]


def spaced_values(text: str, subject: str) -> "Floats":
    """From start:stop:count, or from a list with commas."""
    import numpy as np

    from .._maps.fields import MAX_CELLS

    if ":" not in text:
        return np.array(numbers(text, ",", subject))
    parts = numbers(text, ":", subject)
    if len(parts) != 3 or not parts[2].is_integer() or parts[2] < 2 - (parts[0] == parts[1]):
        raise ValueError(
            f"{subject} is {quote(text)}; write start:stop:count with a whole count of 2 or more "
            "(not MATLAB's start:step:stop), or a list such as 0.7,0.8."
        )
    if parts[2] > MAX_CELLS:
        raise ValueError(f"{subject} has {parts[2]:.3g} values; use at most {MAX_CELLS:,}.")
    return np.linspace(parts[0], parts[1], int(parts[2]))


def grid_from(texts: list[str] | None, flag: str = "--vary") -> dict[str, "Floats"]:
    from .._maps.fields import MapLayout

    grid = {}
    for name, text in assignments(texts, flag, "tau=0:3:31").items():
        grid[name] = spaced_values(text, f"{flag} {name}")
        MapLayout(1).require_room(math.prod(map(len, grid.values())))
    return grid


def ranges(texts: list[str] | None) -> dict[str, tuple[float, float]]:
    found = {}
    for name, text in assignments(texts, "--vary", "tau=0:10").items():
        if text.count(":") != 1:
            raise ValueError(f"--vary {name} takes two bounds here; write it as {name}=0:10.")
        low, high = numbers(text, ":", f"--vary {name}")
        found[name] = (low, high)
    return found


def guess_from(text: str | None, model: "Model") -> "list[float] | Equilibrium | None":
    """For a model of one state, a bare number is that state's value."""
    from .._equilibria.equilibria import equilibria

    if text is None:
        return None
    text = text.strip()
    if not (text.startswith("#") or (text.isdecimal() and len(model.states) > 1)):
        return numbers(text, ",", "--equilibrium")
    listed, digits = equilibria(model), text.removeprefix("#")
    if not (digits.isdecimal() and len(digits) < 10 and 1 <= int(digits) <= len(listed)):
        raise ValueError(
            f"--equilibrium is {quote(text)}, and 'fracdde analyze' lists {len(listed)}; give the "
            "number of one, counted from 1, or a value for each state."
        )
    return listed[int(digits) - 1]


def model_from(name: str, changes: list[str] | None) -> "Model":
    from .._modeling.files import load_model
    from ..models import BUILT_IN

    if name in BUILT_IN:
        model = BUILT_IN[name]()
    elif file_path(name, "MODEL").exists():
        model = load_model(name)
    else:
        hint = "Check the file's name." if Path(name).suffix else suggest(name, BUILT_IN)
        raise ValueError(f"{quote(name)} is neither a file nor a built-in model. {hint}")
    values: dict[str, Any] = assignments(changes, "--set", "tau=1.5")
    for key, text in values.items():
        try:
            values[key] = float(text)
        except ValueError:
            continue  # an expression
    return model.with_params(**values)
