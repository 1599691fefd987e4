"""The Hopf normal form, from the characteristic matrix and the model's higher derivatives."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Complexes, Floats
from .._common.errors import ModelError, quote
from .._common.tables import table
from .._common.validators import finite_number, known_name
from .._equilibria.equilibria import Chosen, chosen_equilibrium
from .._equilibria.following import rest_problem
from .._modeling.model import Model, view_of
from .._modeling.view import ModelView
from .crossings import Crossing, CrossingSearch, checked_range
from .linear import LinearSystems
from .lineariser import Lineariser
from .roots import multiplicities, polish_roots
from .small_cycles import CANCELLED, balanced_value, cubic_coefficients
from .speed import along_motion, pair_gradient

_SAME_CROSSING = 1e-6  # relative, between the crossing's frequency and this model's root
_SHOWN_EXCESS = 0.01  # of the threshold: where a summary gives the cycle's size, at the farthest
_LEADING_ORDER = 0.2  # its error in the excess, and so twice that in the amplitude
_APPROACH, _MOST_APPROACHES = 10**0.5, 9


@dataclass(frozen=True, eq=False, repr=False)
class NormalForm:
    """The cycle born at a Hopf crossing, in the notation of Hassard, Kazarinoff and Wan.

    The eigenvector has length 1, without the states that nothing reads. Below order 1 this is a
    harmonic balance, not a theorem.

    Attributes
    ----------
    crossing : Crossing
    l1 : float
        The first Lyapunov coefficient, Re(c1) / omega.
    mu2 : float
        The cycle exists above the crossing's value if this is positive, and below it if negative.
    beta2 : float
        The cycle attracts, within the plane of the critical roots, if this is negative.
    t2 : float
        The period grows with the amplitude if this is positive.
    eigenvector : ndarray of complex
    amplitude_at : float
        A value of the parameter, at most 1% past the threshold, up to which `amplitude` was found
        to hold to about 10% and no other root crosses. NaN if there is none.
    """

    crossing: Crossing
    l1: float
    mu2: float
    beta2: float
    t2: float
    eigenvector: Complexes
    amplitude_at: float = math.nan

    @property
    def supercritical(self) -> bool:
        """Whether the cycle appears on the side where its pair of roots is unstable."""
        return self.l1 < 0

    @property
    def stable(self) -> bool:
        """Whether the small cycle attracts: it is supercritical, and no other root is unstable."""
        return self.supercritical and self.crossing.borders_stability

    def amplitude(self, value: float) -> Floats:
        """Half of each state's peak-to-peak swing at `value`; NaN on the side without a cycle."""
        squared = (finite_number(value, "value") - self.crossing.value) / self.mu2
        return 2 * abs(self.eigenvector) * (np.sqrt(squared) if squared >= 0 else np.nan)

    def relative_amplitude(self, value: float) -> Floats:
        """`amplitude` over each state's equilibrium; NaN for a state that is zero there."""
        sizes = abs(self.crossing.equilibrium.y)
        return self.amplitude(value) / np.where(sizes > 0, sizes, np.nan)

    @property
    def period(self) -> float:
        """Of the cycle as it is born."""
        return 2 * math.pi / self.crossing.omega

    def __repr__(self) -> str:
        name, value, past = self.crossing.parameter, self.crossing.value, self.amplitude_at
        cycle = "a stable cycle" if self.stable else "an unstable cycle"
        trend = "grows" if self.t2 > 0 else "shrinks" if self.t2 < 0 else "does not change"
        lines = [
            f"{'supercritical' if self.supercritical else 'subcritical'} Hopf bifurcation: {cycle} "
            f"for {name} {'above' if self.mu2 > 0 else 'below'} {value:.7g}, whose period of "
            f"{self.period:.7g} {trend} with its size",
            table(["l1", "mu2", "beta2", "t2"], [[self.l1, self.mu2, self.beta2, self.t2]]),
        ]
        if not self.crossing.borders_stability:
            lines.insert(1, "Other roots are unstable there, so runs leave this cycle.")
        if math.isnan(past):
            return "\n".join([*lines, "No value was found at which the leading order holds."])
        shares = ["-" if np.isnan(s) else f"{100 * s:.3g}%" for s in self.relative_amplitude(past)]
        states = self.crossing.equilibrium.states
        sizes = list(zip(states, self.amplitude(past).tolist(), shares, strict=True))
        swings = table(["state", "amplitude", "of its equilibrium"], sizes, 4)
        return "\n".join([*lines, f"At {name} = {past:.9g}, to leading order:", swings])


def normal_form(model: Model, crossing: Crossing) -> NormalForm:
    """The direction, stability, period trend and amplitude of the cycle born at `crossing`.

    Examples
    --------
    >>> import fracdde as fd
    >>> model = fd.models.sir()
    >>> fd.normal_form(model, fd.crossings(model, "tau", (0, 5))[0]).supercritical
    False
    """
    if not isinstance(crossing, Crossing):
        raise ValueError(f"crossing is {quote(crossing)}; give one item of fd.crossings(...).")
    if crossing.omega == 0:
        raise ValueError("this crossing is a real root through 0; choose one with omega > 0.")
    name = known_name(crossing.parameter, view_of(model).params, "crossing", "parameter")
    model = model.with_params(**{name: crossing.value})
    view, omega = view_of(model), crossing.omega
    if any(view.system.varying_delays):
        raise ModelError(
            "the normal form is not worked out for a delay that depends on the state; simulate on "
            "both sides of the crossing."
        )
    chosen = chosen_equilibrium(model, crossing.equilibrium)
    linear = LinearSystems.at(view.system, view.cell, chosen.y[None], chosen.live)
    root, multiplicity = multiplicities(linear, polish_roots(linear, np.array([1j * omega])))
    if not abs(root[0] - 1j * omega) < _SAME_CROSSING * omega:
        raise ValueError("this crossing belongs to another model; pass the one given to crossings.")
    if multiplicity[0] > 1:
        raise ModelError("several pairs of roots cross together here; break the model's symmetry.")
    (c1,), (critical,) = cubic_coefficients(
        view.system, view.cell, chosen.y[None], chosen.live, np.array([omega])
    )
    if np.isnan(c1):
        raise ModelError("the model lacks a third derivative at its equilibrium; smooth that term.")
    if not c1.real:
        raise ModelError(
            "the first Lyapunov coefficient is zero, as in a linear model, so the normal form "
            "decides nothing; simulate on both sides of the crossing."
        )
    problem = rest_problem(
        view, {name: crossing.value + (abs(crossing.value) or 1) * np.array([-1, 1])}
    )
    u = np.append(chosen.y, crossing.value)
    gradient = pair_gradient(problem, u, chosen.live, omega, True)
    speed = complex(along_motion(gradient, problem.motion(u[None])[0])[0])
    if not abs(speed.real) > 0:
        raise ModelError(f"the roots hardly move with {name}; vary another parameter.")
    mu2 = float(-c1.real / speed.real)
    slowing = -(c1.imag + mu2 * speed.imag)
    t2 = float(slowing / omega) if abs(slowing) > CANCELLED * abs(c1) else 0.0
    eigenvector = _with_unread_states(view, chosen, critical, omega)
    shown_at = _value_on_the_cycle(model, crossing, chosen, speed, mu2)
    return NormalForm(
        crossing, float(c1.real / omega), mu2, float(2 * c1.real), t2, eigenvector, shown_at
    )


def _value_on_the_cycle(
    model: Model, crossing: Crossing, chosen: Chosen, speed: complex, mu2: float
) -> float:
    """1% past the threshold; or nearer, until no other crossing lies between and a harmonic balance
    finds the cycle where the leading order puts it."""
    name, value, omega = crossing.parameter, crossing.value, crossing.omega
    at_zero = not abs(value * speed) > _SAME_CROSSING * omega
    excess = math.copysign(_SHOWN_EXCESS * (omega / abs(speed) if at_zero else abs(value)), mu2)
    for _ in range(_MOST_APPROACHES):
        with suppress(ModelError):
            _, bounds = checked_range(model, name, sorted([value, value + 2 * excess]))
            search = CrossingSearch(model, name, bounds, chosen)
            others = [
                c for c in search.all() if abs(c.value - value) > _SAME_CROSSING * abs(excess)
            ]
            if not (others or search.gaps):
                balanced = balanced_value(search.branch, value, omega, speed, (excess / mu2) ** 0.5)
                if abs(balanced - value - excess) < _LEADING_ORDER * abs(excess):
                    return value + excess
        excess /= _APPROACH
    return math.nan


def _with_unread_states(
    view: ModelView, chosen: Chosen, critical: Complexes, omega: float
) -> Complexes:
    """They are driven by the others' oscillation."""
    live = chosen.live
    vector = np.zeros(len(live), complex)
    vector[live] = critical
    if not live.all():
        matrices = view.system.derived(Lineariser).matrices(
            chosen.y[None], view.cell.params, np.ones_like(live)
        )
        whole = LinearSystems(matrices, view.cell.orders, view.cell.delays)
        rows = whole.characteristic(np.array([1j * omega]))[0][0, ~live]
        vector[~live] = np.linalg.solve(rows[:, ~live], -rows[:, live] @ critical)
    return vector
