"""The entry point for trajectories."""

import math
import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Floats
from .._common.validators import finite_vector, one_of, positive_number
from .._modeling.model import Model, view_of
from .fixed.driver import FixedStep
from .fixed.memory import TRAJECTORY_TOLERANCE, choose_memory
from .fixed.methods import METHODS
from .pulses import PulseWarning, missed_pulse
from .solution import END_ROUNDING, NegativeStateWarning, Settings, Solution


def solve(
    model: Model,
    t_end: float,
    *,
    dt: float | None = None,
    method: str | None = None,
    memory: str | None = None,
    window: float | None = None,
    t_eval: ArrayLike | None = None,
    rtol: float | None = None,
    atol: ArrayLike | Mapping[str, float] | None = None,
    max_step: float | None = None,
) -> Solution:
    """Solve a model from t = 0 to `t_end`: to a tolerance, or with the fixed step `dt`.

    Parameters
    ----------
    model : Model
    t_end : float
    dt : float, optional
        A fixed step. Without it the solver is adaptive.
    method : {"explicit", "implicit", "abm", "adams4"}, optional
        With `dt` only. The default is "explicit"; "implicit" is for stiff models, "abm" is the
        classical predictor-corrector, and "adams4" is of fourth order on smooth solutions.
    memory : {"soe", "direct", "fft", "short"}, optional
        With `dt` only: how the memory is summed. The default is "soe".
    window : float, optional
        With ``memory="short"`` only: the length of the memory, in units of time.
    t_eval : array_like, optional
        Ascending times to report. The steps between them are not kept.
    rtol : float, optional
        Without `dt` only: the relative tolerance, 1e-6 by default.
    atol : float, array_like or dict, optional
        Without `dt` only: an absolute tolerance, for all states or for each. By default the
        tolerance stays relative, however small a state becomes.
    max_step : float, optional
        Without `dt` only: the largest step.

    Returns
    -------
    Solution

    Warns
    -----
    PulseWarning
        If `dt` is too long for a pulse in the equations.

    Raises
    ------
    SolveError
        If the run cannot reach `t_end`. Its ``solution`` holds what was computed.

    Examples
    --------
    >>> import fracdde as fd
    >>> sol = fd.solve(fd.models.seir(), 12.8)
    >>> print(f"{sol['S'][-1]:.4f}")
    7.0559
    """
    view = view_of(model)
    t_end = positive_number(t_end, "t_end")
    times = None if t_eval is None else output_times(t_eval, t_end)
    settings = checked_solver(model, dt, method, memory, window, rtol, atol, max_step)
    solution, recorder = settings.solve(model, t_end, times)
    if missed := missed_pulse(view.system, view.cell.params, t_end, solution.dt):
        warnings.warn(missed, PulseWarning, stacklevel=2)
    if recorder.negative:
        warnings.warn(recorder.negative, NegativeStateWarning, stacklevel=2)
    return solution


def checked_solver(
    model: Model,
    dt: object,
    method: object,
    memory: object,
    window: object,
    rtol: object,
    atol: object,
    max_step: object,
    memory_tolerance: float = TRAJECTORY_TOLERANCE,
) -> Settings:
    if dt is None:
        from .adaptive.driver import checked_tolerances

        _refuse("a fixed step; give dt", method=method, memory=memory, window=window)
        return checked_tolerances(model, rtol, atol, max_step)
    _refuse("the adaptive solver; leave out dt", rtol=rtol, atol=atol, max_step=max_step)
    return FixedStep(
        positive_number(dt, "dt"),
        one_of("explicit" if method is None else method, METHODS, "method"),
        choose_memory(memory, window, memory_tolerance, method),
    )


def _refuse(owner: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name} applies only to {owner}, or remove {name}.")


def output_times(t_eval: ArrayLike, t_end: float = math.inf) -> Floats:
    times = finite_vector(t_eval, "t_eval")
    if (times[1:] < times[:-1]).any():
        raise ValueError("t_eval is not in ascending order; sort it.")
    if times[0] < 0 or times[-1] > t_end * (1 + END_ROUNDING):
        raise ValueError(
            f"t_eval runs from {times[0]:g} to {times[-1]:g}; keep it within [0, {t_end:g}]."
        )
    return np.minimum(times, t_end)
