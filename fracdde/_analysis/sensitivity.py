"""Elasticities of R0 and of thresholds."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from .._common.arrays import Floats, Mask
from .._common.errors import ModelError, quote
from .._common.names import first_few
from .._common.tables import table
from .._compiler.derivatives import size_of_terms
from .._compiler.expressions import substituted, walk
from .._compiler.functions import switching_value
from .._continuation.problem import inverses
from .._equilibria.equilibria import Guess, chosen_equilibrium
from .._equilibria.following import rest_problem
from .._equilibria.rest_problem import RestProblem
from .._equilibria.singular import continuum_coordinates
from .._equilibria.zero_root import zero_root_equations
from .._modeling.model import Model, view_of
from .._modeling.slopes import Slopes, weighted_slopes
from .crossings import Crossing
from .lineariser import ON_KINK
from .reproduction import NextGeneration, new_infection_slopes, next_generation, reproduction_number
from .roots import null_vectors
from .speed import along_motion, pair_gradient

_ROUNDING = 1e-9  # a smaller elasticity or residual is zero
_DIFFERENCED = 1e-7  # the same, where second derivatives are differences
_SAME = 1e-6  # relative: what a crossing of this model may leave of its conditions, and a tie
_KINK = 1e-3  # between the elasticities on the sides of a tie
_MOST_ITERATIONS = 3
_STEP = 1e-4  # relative, for the motion of a point of a continuum

# The elasticities to a problem's parameters, at one point of it.
Elasticities = Callable[[RestProblem, Floats], Floats]


class Sensitivity(dict[str, float]):
    """Each parameter's elasticity: the change in percent that a rise of 1% brings.

    Attributes
    ----------
    of : str
        "R0", or the parameter of the threshold.
    value : float
        R0 or the threshold itself.
    notes : tuple of str
    """

    def __init__(
        self, elasticities: Mapping[str, float], of: str, value: float, notes: Sequence[str]
    ) -> None:
        super().__init__(elasticities)
        self.of, self.value, self.notes = of, value, tuple(notes)

    def __repr__(self) -> str:
        rows = table(["parameter", "elasticity"], [list(each) for each in self.items()], 5)
        return "\n".join([f"Elasticities of {self.of} = {self.value:.7g}", rows, *self.notes])


def sensitivity(
    model: Model, of: str | Crossing = "R0", *, equilibrium: Guess = None
) -> Sensitivity:
    """The elasticities, d log(quantity) / d log(parameter), for every parameter.

    Parameters
    ----------
    model : Model
    of : "R0" or Crossing
        A crossing of this model stands for its value, the threshold.
    equilibrium : optional
        The guess that `reproduction_number` or `crossings` was given, if any.

    Examples
    --------
    >>> import fracdde as fd
    >>> print(f"{fd.sensitivity(fd.models.seir(), 'R0')['gamma']:.4f}")
    -0.8197
    """
    view_of(model)
    if isinstance(of, Crossing):
        if of.parameter not in model.params or of.equilibrium.states != model.states:
            raise _foreign(of)
        if not of.value:
            raise ValueError(f"the threshold is {of.parameter} = 0, which has no elasticity.")
        name, value, notes = of.parameter, of.value, of.equilibrium.notes
        there = model.with_params(**{name: value})
        y = np.where(np.isnan(of.equilibrium.y), view_of(there).cell.initial[0], of.equilibrium.y)
        rule = partial(_of_pair, of) if of.omega else partial(_of_zero_root, there, equilibrium, of)
        found = _for_all_parameters(there, y, rule, [name])
    elif isinstance(of, str) and of.upper() in ("R0", "R₀", "R_0"):
        r0 = reproduction_number(model, equilibrium)
        if not r0:
            raise ModelError("R0 is 0, which has no elasticity; give the model some transmission.")
        name, value, notes = "R0", float(r0), r0.equilibrium.notes
        generation = next_generation(model, equilibrium)
        rule = partial(_of_r0, model, equilibrium, generation)
        found = _for_all_parameters(model, generation.choice.y[0], rule, [])
    else:
        raise ValueError(
            f"of is {quote(of)}; give 'R0', or one of the crossings from fd.crossings."
        )
    return Sensitivity(found, name, value, [*_notes(model, found), *notes])


def _for_all_parameters(
    model: Model, y: Floats, rule: Elasticities, leading: list[str]
) -> dict[str, float]:
    """But for the `leading` ones, which come first in each problem and get no elasticity."""
    params, given = model.params, model.to_dict()["params"]
    found = {name: 0.0 for name in params if name not in leading}
    numbers = [name for name in found if params[name] and not isinstance(given[name], str)]
    # A parameter that is an expression moves with others, and is also varied by itself.
    formulas = [[name] for name in found if params[name] and isinstance(given[name], str)]
    for names in (leading + each for each in [numbers, *formulas] if leading or each):
        window = {name: params[name] + abs(params[name]) * np.array([-2, 2]) for name in names}
        problem, u = rest_problem(view_of(model), window), np.append(y, [params[n] for n in names])
        with np.errstate(all="ignore"):
            values = np.where(_on_kinks(problem, y), np.nan, rule(problem, u))
        values[abs(values) < _ROUNDING] = 0
        found |= list(zip(names, values.tolist(), strict=True))[len(leading) :]
    return found


def _on_kinks(problem: RestProblem, y: Floats) -> Mask:
    """The parameters that move a kink or jump on which the model lies, as in max(a, b) at a = b."""
    system, params = problem.view.system, problem.view.cell.params
    exprs = [*system.rhs, *system.new_infections, *system.delays, *system.orders]
    nodes = walk(substituted(exprs, dict(problem.dependence.formulas)))
    switches = [each.args[0] if each.op == "heaviside" else switching_value(each) for each in nodes]
    present = [each for each in switches if each is not None]
    values, sizes = np.split(
        system.at_rest([*present, *map(size_of_terms, present)])(y[None], params)[0], 2
    )
    slopes = Slopes(system, present, problem.dependence)(y[None], params)[0]
    return np.any(slopes[abs(values) <= ON_KINK * sizes] != 0, axis=0)


def _notes(model: Model, found: dict[str, float]) -> list[str]:
    given = model.to_dict()["params"]
    kinds = {
        "There is no elasticity to {}: the quantity has a kink there, or ceases to exist.": [
            name for name, slope in found.items() if math.isnan(slope)
        ],
        "The elasticity to {} is 0 because its value is 0.": [
            name for name in found if not model.params[name]
        ],
        "Given by an expression, and so also part of other elasticities: {}.": [
            name for name in found if isinstance(given[name], str)
        ],
    }
    return [text.format(first_few(names)) for text, names in kinds.items() if names]


def _foreign(crossing: Crossing) -> ValueError:
    return ValueError(
        f"{crossing} is not one of this model; pass the model, and any equilibrium=, that "
        "fd.crossings was given."
    )


def _on_a_continuum(
    model: Model, problem: RestProblem, y: Floats, find: Callable[[Model], Floats]
) -> Floats:
    """As `RestProblem.motion`. No equation fixes the point, so it is found anew on either side."""

    def moved(name: str, factor: float) -> Floats:
        try:
            return find(model.with_params(**{name: model.params[name] * factor}))
        except ModelError:
            return np.full_like(y, np.nan)

    def slopes() -> Iterator[Floats]:
        own = find(model)
        read = problem.view.system.rhs_symbols | problem.view.system.start_symbols
        for name in problem.names:
            if read.isdisjoint(problem.view.moved_by(name)):
                yield np.zeros_like(y)
                continue
            sides = np.array([(moved(name, 1 + step) - own) / step for step in (_STEP, -_STEP)])
            valid = sides[np.all(abs(sides) * _STEP**0.5 <= abs(y) + problem.scales, axis=1)]
            yield valid.sum(axis=0) / len(valid) / model.params[name]

    return np.column_stack(list(slopes()))


def _of_r0(
    model: Model, guess: Guess, generation: NextGeneration, problem: RestProblem, u: Floats
) -> Floats:
    """dR0 = w ((1 - R0) dF + R0 dJ) v / w V v, with V = F - J and w, v null vectors of F - R0 V."""
    system, y, r0 = problem.view.system, u[: problem.size], generation.spectral_radius
    new, transitions = generation.new, generation.transitions
    rates = np.linalg.eigvals(np.linalg.solve(transitions, new))
    # Where strains tie, each infected state is favoured in turn, and all must give one answer.
    is_tie = (abs(rates - r0) < _SAME * r0).sum() > 1
    sides = new * (1 + 10 * _SAME * np.eye(len(new)))[:, :, None] if is_tie else new[None]
    radii = abs(np.linalg.eigvals(np.linalg.solve(transitions, sides))).max(axis=1)
    pencils = radii[:, None, None] * transitions - sides + 0j
    left, right = null_vectors(pencils, transitions[None] + 0j, radii)
    among = generation.infected & generation.conditions.live[0]
    products = np.zeros((len(sides), len(y), len(y)))
    products[:, among[:, None] & among] = (left[:, :, None] * right[:, None]).real.reshape(
        len(sides), -1
    )
    of_entries = system.entries_of(products[:, None].repeat(1 + len(system.delays), axis=1))
    of_new = products[:, system.infected][:, :, system.infected].reshape(len(sides), -1)
    exprs = [*(entry.expr for entry in system.jacobian), *system.derived(new_infection_slopes)]
    rows = (each.repeat(len(sides), axis=0) for each in (y[None], problem.view.cell.params))
    gradients = weighted_slopes(system, exprs, problem.dependence)(
        *rows, r0 * of_entries, (1 - r0) * of_new
    )
    if generation.choice.freedom[0]:
        motion = _on_a_continuum(model, problem, y, lambda m: next_generation(m, guess).choice.y[0])
    else:
        motion = problem.motion(u[None])[0]
    found = along_motion(gradients[:, 0], motion).real * u[problem.size :] / r0
    return np.where(np.ptp(found, axis=0) > _KINK, np.nan, found.mean(axis=0))


def _of_threshold(slopes: Floats, values: Floats) -> Floats:
    """From the derivatives of what stays zero, of which the first is in the threshold's own."""
    return -slopes * values / (slopes[0] * values[0] or math.nan)


def _of_pair(crossing: Crossing, problem: RestProblem, u: Floats) -> Floats:
    conditions = problem.conditions_at(u[None])
    y = conditions.polish(np.zeros(1, np.intp), u[None, : problem.size])[0]
    if np.isnan(y).any():
        raise _foreign(crossing)
    u = np.append(y, u[problem.size :])
    gradient = pair_gradient(problem, u, conditions.live[0], crossing.omega, True)
    if np.isnan(gradient[problem.size]):
        raise _foreign(crossing)
    return _of_threshold(along_motion(gradient, problem.motion(u[None])[0]).real, u[problem.size :])


def _of_zero_root(
    model: Model, guess: Guess, crossing: Crossing, problem: RestProblem, u: Floats
) -> Floats:
    """The threshold moves so that the conditions of its fold or fork still hold. A parameter for
    which they cannot, since it parts the two branches, has no elasticity."""
    (problem, conditions), size = problem.beside(u, 1), problem.size
    y, units = u[:size], problem.units_at(u[None])[0]
    units[:size] += problem.scales * (y == 0)
    among = (
        (y == 0) & conditions.live[0] if continuum_coordinates(conditions, y[None]).any() else None
    )

    def rows_at(point: Floats, forks_in: int) -> Floats | None:
        """The Jacobian, once Newton's method has found such a point at the crossing's value."""
        for _ in range(_MOST_ITERATIONS):
            rows = zero_root_equations(
                problem, np.zeros(1, np.intp), point[None], units[None], forks_in, among
            )
            step = (
                -inverses(np.nan_to_num(rows.jacobian[:, :, : size + 1]))[0][0] @ rows.residual[0]
            )
            point = point + units * np.append(step, np.zeros(len(u) - size - 1)) * ~rows.fixed[0]
        holds = abs(rows.residual).max() < _ROUNDING and abs(point[size] / u[size] - 1) < _SAME
        return rows.jacobian[0] if holds else None

    rows = None if among is not None else rows_at(u, 1)
    if rows is None and (rows := rows_at(u, 0)) is None:
        raise _foreign(crossing)
    if among is not None:
        motion = _on_a_continuum(model, problem, y, lambda m: chosen_equilibrium(m, guess).y)
        return _of_threshold(along_motion(rows[size] / units, motion).real, u[size:])
    own = rows[:, : size + 1]
    changes = -inverses(np.nan_to_num(own)[None])[0][0] @ rows[:, size:]
    holds = abs(own @ changes + rows[:, size:]).max(axis=0) < 10 * _SAME
    relative = units[size:] / u[size:]
    found = changes[-1] * relative[0] / relative
    return np.where(holds, np.where(abs(found) < _DIFFERENCED, 0, found), np.nan)
