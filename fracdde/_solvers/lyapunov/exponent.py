"""The entry point for Lyapunov exponents."""

from dataclasses import dataclass

from ..._common.validators import one_of, positive_number
from ..._modeling.model import Model, view_of
from ..fixed.stepping import count_steps
from ..fixed.tangent import tangent_system
from ..forcing import require_length
from ..steps import Method
from .growth import CLEAR, LEAST_STEPS, PRECISION
from .search import Finding, Search

_METHODS = ("explicit", "implicit", "adams4")  # the predictor of "abm" never forgets the start


@dataclass(frozen=True, repr=False)
class LyapunovExponent:
    """The mean rate at which a small disturbance of a model's run grows.

    Attributes
    ----------
    value, stderr : float
        Per unit of time. The standard error includes what the step is seen to add.
    chaotic : bool
        The motion is bounded and irregular, and the exponent is clearly above zero.
    converged : bool
        The sign and about two digits are known, or the exponent is zero as far as any run can tell.
    t_end, dt : float
        The length and step of the runs. The first quarter is left out as a transient.
    method : str
    notes : tuple of str
        What is not known, and why a positive exponent is no chaos.
    """

    value: float
    stderr: float
    chaotic: bool
    converged: bool
    t_end: float
    dt: float
    method: str
    notes: tuple[str, ...]

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        kind = "chaotic" if self.chaotic else "not chaotic" if self.converged else "no chaos shown"
        head = (
            f"Largest Lyapunov exponent {self.value:.3g} (standard error {self.stderr:.2g}): {kind}"
        )
        runs = f"From {self.method} runs to t = {self.t_end:.4g}, with dt = {self.dt:.3g}."
        return "\n".join([head, runs, *self.notes])


def lyapunov(
    model: Model, t_end: float | None = None, dt: float | None = None, *, method: str | None = None
) -> LyapunovExponent:
    """The largest Lyapunov exponent of the run from the model's history.

    It comes from the linearised equations, with their whole memory and their delays. Below order 1
    it is never negative, since disturbances then decay like a power of t.

    Parameters
    ----------
    model : Model
        It may be forced and have kinks, but no jump that a state sets off.
    t_end, dt : float, optional
        The length and step of the runs. Without them, both are chosen to give about two digits.
    method : {"explicit", "implicit", "adams4"}, optional
        As in `solve`. Without it and `dt`, it is "adams4" where that pays.

    Raises
    ------
    SolveError
        If the run blows up.

    Examples
    --------
    >>> import fracdde as fd
    >>> model = fd.Model({"x": "0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x"}, 1, history={"x": 1.2})
    >>> found = fd.lyapunov(model)
    >>> print(f"{found.value:.3f}", found.chaotic)
    0.005 True
    """
    view = view_of(model)
    t_end = None if t_end is None else positive_number(t_end, "t_end")
    dt = None if dt is None else positive_number(dt, "dt")
    chosen = None if method is None else Method[one_of(method, _METHODS, "method").upper()]
    view.system.derived(tangent_system)
    require_length(view.system, view.cell.params, t_end)
    if t_end and dt and count_steps(t_end, dt) < LEAST_STEPS:
        raise ValueError(
            f"t_end / dt is under the {LEAST_STEPS} steps that an exponent needs; "
            "use a larger t_end or a smaller dt."
        )
    found = Search(model, t_end, dt, chosen).finding()
    own = found.estimate
    is_sound = own.is_bounded and not (own.is_rough or found.step_matters)
    return LyapunovExponent(
        float(own.value[0]),
        found.stderr,
        bool(own.is_chaotic and not own.is_rough and own.value > CLEAR * found.stderr),
        bool(is_sound and (own.has_digits(PRECISION, found.step_error) or own.is_zero(PRECISION))),
        found.t_end,
        found.step.dt,
        found.step.method.label,
        _notes(found, "leave out t_end, or give a longer one" if t_end else "give a longer t_end"),
    )


def _notes(found: Finding, for_a_longer_run: str) -> tuple[str, ...]:
    own, notes = found.estimate, []
    is_clear = abs(own.value) > CLEAR * found.stderr
    if own.is_rough:
        notes.append(
            "The step is too large to follow this run, so the value may be wrong; use a smaller dt."
        )
    elif found.step_matters:
        notes.append("The value still depends on the step; use a smaller dt.")
    if own.is_zero(PRECISION):
        notes.append("It is zero within its error.")
    elif not is_clear:
        notes.append(
            f"Its sign is not known, and it may be zero; to know more, {for_a_longer_run}."
        )
    elif not own.has_digits(PRECISION, found.step_error) and not found.step_matters:
        notes.append(f"Its second digit is not known; for that, {for_a_longer_run}.")
    if not own.is_bounded:
        notes.append("The motion is still growing, and may blow up.")
    elif is_clear and own.value > 0 and (own.repeats or not own.keeps_peaking):
        notes.append(
            f"The run {'is on a cycle' if own.keeps_peaking else 'does not oscillate'}, so this is "
            "an instability that it has not followed, as when a state starts at exactly 0, or "
            "chaos that has ended."
        )
    return tuple(notes)
