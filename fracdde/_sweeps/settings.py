"""A sweep's checked grid and settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from .._analysis.equilibria import read_guess
from .._modeling.errors import ModelError, quote
from .._modeling.inputs import finite_vector, known_name, one_of, positive_number
from .._modeling.model import Model
from .._modeling.tape import Floats
from .._solvers.limits import require_memory
from .._solvers.memory import VERDICT_TOLERANCE, MemoryChoice, choose_memory
from .._solvers.stepping import count_steps
from .._solvers.weights import METHODS
from .fields import bytes_per_cell

MAX_CELLS = 20_000_000
MAX_AXES = 16


@dataclass(frozen=True)
class Settings:
    """None stands for a choice that is made for each cell."""

    mode: str
    start: str
    t_end: float | None
    dt: float | None
    method: str | None
    memory: str
    window: float | None
    equilibrium: list[float] | None

    @property
    def memory_choice(self) -> MemoryChoice:
        return MemoryChoice(self.memory, self.window, VERDICT_TOLERANCE)

    @property
    def step_is_fixed(self) -> bool:
        return self.dt is not None and self.method is not None


def checked_settings(
    model: Model, mode: Any, start: Any, guess: Any, **simulation: Any
) -> Settings:
    one_of(mode, ("both", "simulate", "spectral"), "mode")
    one_of(start, ("equilibrium", "history"), "start")
    if mode == "spectral":
        for name, value in (
            *simulation.items(),
            ("start", None if start == "equilibrium" else start),
        ):
            if value is not None:
                raise ValueError(f"{name} does not apply to mode='spectral'; remove one of them.")
    t_end, dt = (
        None if simulation[name] is None else positive_number(simulation[name], name)
        for name in ("t_end", "dt")
    )
    if t_end and dt:
        count_steps(t_end, dt)
    method = simulation["method"]
    choice = choose_memory(simulation["memory"], simulation["window"], VERDICT_TOLERANCE)
    y = read_guess(model, guess)
    return Settings(
        mode,
        start,
        t_end,
        dt,
        method if method is None else one_of(method, METHODS, "method"),
        choice.kind,
        choice.window,
        None if y is None else y.tolist(),
    )


def require_map_fits(cells: int, n_states: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"the grid has {cells:,} cells; use at most {MAX_CELLS:,}.")
    require_memory({"the map": (cells * bytes_per_cell(n_states), "use fewer cells")})


def checked_grid(model: Model, grid: Any) -> dict[str, Floats]:
    if not isinstance(grid, Mapping) or not 0 < len(grid) <= MAX_AXES:
        raise ValueError(
            f"grid is {quote(grid)}; give 1 to {MAX_AXES} axes, as in {{'tau': [0, 1, 2]}}."
        )
    sized = [
        values for values in grid.values() if isinstance(values, list | tuple | range | np.ndarray)
    ]
    require_map_fits(
        math.prod(np.size(v) if isinstance(v, np.ndarray) else len(v) for v in sized),
        len(model.states),
    )
    axes = {}
    for key, values in grid.items():
        name = known_name(key, model.params, "the grid", "parameter")
        if name in axes:
            raise ValueError(f"the grid has {name!r} twice, in two spellings; remove one.")
        axes[name] = finite_vector(values, f"the axis {name!r}")
    require_map_fits(math.prod(map(len, axes.values())), len(model.states))
    return axes


def require_valid_axes(model: Model, axes: dict[str, Floats]) -> None:
    """An axis that is itself an order or a delay must be valid throughout.

    Where one follows from other parameters, only the cells at fault fail.
    """
    system, formulas = model._system, model._parameters.formulas

    def origins(exprs: list[Any]) -> set[Any]:
        found = set()
        for expr in exprs:
            while expr.is_Symbol and expr.name in formulas:
                expr = formulas[expr.name]
            found.add(expr)
        return found

    for name, values in axes.items():
        if sp.Symbol(name) in origins(system.orders) and not 0 < values.min() <= values.max() <= 1:
            bad = values.min() if values.min() <= 0 else values.max()
            raise ModelError(f"the axis {name!r} is an order and holds {bad:g}; keep it in (0, 1].")
        if sp.Symbol(name) in origins(system.delays) and values.min() < 0:
            raise ModelError(
                f"the axis {name!r} is a delay and holds {values.min():g}; remove negative values."
            )
