"""The small cycles at a Hopf point: their cubic coefficient, and a check of what that predicts."""

import math

import numpy as np

from .._common.arrays import Complexes, Floats, Mask
from .._compiler.derivatives import gradients
from .._compiler.expressions import Expr
from .._compiler.tape import Evaluator
from .._equilibria.following import FollowedEquilibrium
from .._modeling.system import Cells, System
from .linear import LinearSystems
from .roots import null_vectors

_NEAR_ZERO = 1e-9  # s^order over omega^order, where the response to the mean is taken
_AT_ZERO = 1e-300  # the same where s = 0 is no root; 0 itself has no fractional slope
CANCELLED = 1e-11  # a coefficient this small against its terms is zero
_HARMONICS, _SAMPLES = 5, 16
_MOST_ITERATIONS, _BALANCED = 30, 1e-3  # of the parameter's excess


class _HigherDerivatives:
    """The nonzero second and third derivatives, each as (equation, variable, variable, ...)."""

    def __init__(self, system: System) -> None:
        numbers = {symbol: number for number, symbol in enumerate(system.variables)}
        level: dict[tuple[int, ...], Expr] = {(r, v): slope for r, v, slope in system.jacobian}
        self.places, self.values = {}, {}
        for degree in (2, 3):
            level = {
                (*place, variable): slope
                for place, slopes in zip(level, gradients([*level.values()], numbers), strict=True)
                for variable, slope in slopes.items()
            }
            self.places[degree] = np.array(list(level), np.intp).reshape(-1, degree + 1)
            self.values[degree] = system.at_rest(list(level.values()))


def _waves(
    system: System, linear: LinearSystems, live: Mask, vectors: Complexes, s: Complexes
) -> Complexes:
    """By row, each of the `variables` when the live states move as vector times exp(s t)."""
    whole = np.zeros((len(vectors), len(live)), complex)
    whole[:, live] = vectors
    delays = linear.delays[:, [term.delay for term in system.terms]]
    delayed = whole[:, [term.state for term in system.terms]] * np.exp(-s[:, None] * delays)
    return np.concatenate([whole, delayed], axis=1)


def _mean_frequency(linear: LinearSystems, omega: Floats) -> Complexes:
    """The mean's response is taken a hair from s = 0, which a conserved total makes singular."""
    if linear.take([len(omega) // 2]).walk(must_count=False).root_at_zero:
        return omega * _NEAR_ZERO ** (1 / linear.orders.max(axis=1)) + 0j
    return np.full(len(omega), _AT_ZERO, complex)


def _solved(matrices: Complexes, vectors: Complexes) -> Complexes:
    regular, solutions = np.linalg.slogdet(matrices)[0] != 0, np.full_like(vectors, np.nan)
    solutions[regular] = np.linalg.solve(matrices[regular], vectors[regular, :, None])[:, :, 0]
    return solutions


@np.errstate(all="ignore")
def cubic_coefficients(
    system: System, cells: Cells, y: Floats, live: Mask, omega: Floats
) -> tuple[Complexes, Complexes]:
    """By row, c1 and the eigenvector q. c1 is NaN where the model lacks a third derivative, and its
    real part is exactly 0 where that cancels."""
    linear, higher, s = (
        LinearSystems.at(system, cells, y, live),
        system.derived(_HigherDerivatives),
        1j * omega,
    )
    values = {k: higher.values[k](y, cells.params) for k in (2, 3)}

    def form(*waves: Complexes) -> Complexes:
        places, total = higher.places[len(waves)], np.zeros(y.shape, complex)
        terms = values[len(waves)] * np.prod(
            [w[:, places[:, k]] for k, w in enumerate(waves, 1)], 0
        )
        np.add.at(total.T, places[:, 0], terms.T)
        return total[:, live]

    def response(at: Complexes, force: Complexes) -> Complexes:
        return _waves(system, linear, live, _solved(linear.characteristic(at)[0], force), at)

    p, q = null_vectors(*linear.characteristic(s), omega)
    first = _waves(system, linear, live, q, s)
    second = response(2 * s, form(first, first))
    mean = response(_mean_frequency(linear, omega), form(first, first.conj()))
    parts = p * np.array(
        [form(first, first, first.conj()), form(first.conj(), second), 2 * form(first, mean)]
    )
    c1 = parts.sum(axis=(0, 2)) / 2
    c1.real[abs(c1.real) <= CANCELLED * abs(parts).sum(axis=(0, 2))] = 0
    return np.where(np.isfinite(c1), c1, np.nan), q


def _rhs(system: System) -> Evaluator:
    return Evaluator([*system.variables, *system.parameter_symbols], system.rhs)


@np.errstate(all="ignore")
def balanced_value(
    branch: FollowedEquilibrium, threshold: float, omega: float, speed: complex, size: float
) -> float:
    """The parameter's value at which the cycle's first harmonic is `size` times q, by a harmonic
    balance with all of the nonlinearity; NaN if that does not settle within the branch's range."""
    system, live, value = branch.system, branch.live, np.array([threshold])
    harmonics, linear = np.arange(_HARMONICS + 1), LinearSystems.along(branch, value)
    lowest = _mean_frequency(linear, np.array([omega]))[0]
    matrices, slopes = linear.characteristic(np.append(lowest, 1j * omega * harmonics[1:]))
    (p,), (q,) = null_vectors(matrices[1:2], slopes[1:2], np.array([omega]))
    # The critical direction is taken out, and the parameter and frequency answer for it.
    matrices[1] += omega * np.outer(slopes[1] @ q, p @ slopes[1])
    series = np.where(harmonics[:, None] == 1, size * q, 0)
    for _ in range(_MOST_ITERATIONS):
        linear, y = LinearSystems.along(branch, value), branch.states(value)
        s, params = np.append(lowest, 1j * omega * harmonics[1:]), branch.cells(value).params
        rest = np.append(y, y[0, [term.state for term in system.terms]])
        motion = np.fft.irfft(_waves(system, linear, live, series, s), _SAMPLES, 0, "forward")
        rates = system.derived(_rhs)(rest + motion, params.repeat(_SAMPLES, axis=0))[:, live]
        misfit = (
            s[:, None] ** linear.orders * series
            - np.fft.rfft(rates, axis=0, norm="forward")[harmonics]
        )
        off_axis = -(p @ misfit[1]) / size
        misfit[1] += off_axis * size * slopes[1] @ q
        series = series - _solved(matrices, misfit)
        shift = -off_axis.real / speed.real
        omega, value = omega + (off_axis + shift * speed).imag, value + shift
        if abs(shift) < _BALANCED * abs(value[0] - threshold):
            return float(value[0])
        if not np.isfinite(shift):
            break
        value = np.clip(value, branch.nodes[0], branch.nodes[-1])
    return math.nan
