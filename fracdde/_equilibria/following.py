"""One equilibrium, followed as a parameter changes."""

import numpy as np

from .._common.arrays import Floats, typical_sizes
from .._common.errors import ModelError
from .._modeling.system import Cells
from .._modeling.view import ModelView
from .search import EquilibriumSearch

_PIECES = 64


class FollowedEquilibrium:
    """It passes through `y` at the model's own value, and covers as much of the bounds as it can.

    `nodes` divide the covered range into pieces on which the linearisation varies gently.
    """

    def __init__(self, view: ModelView, name: str, low: float, high: float, y: Floats) -> None:
        self.name, self.system, self._y = name, view.system, y
        self._search = self.system.derived(EquilibriumSearch)
        own, self._view = view.params[name], view.freed([name])
        moving = self._view.moved_by(name)
        self._spline = None
        self.nodes = np.linspace(low, high, _PIECES + 1)
        if not moving & self.system.linearisation_symbols:
            self.nodes = self.nodes[::8]
        elif low > 0 and high > 100 * low:
            self.nodes = np.union1d(self.nodes, np.geomspace(low, high, _PIECES))
        if moving & self._search.uses:
            self._follow(own, low, high)

    def cells(self, values: Floats) -> Cells:
        return self._view.cells({self.name: values})

    def _polished(self, guesses: Floats, values: Floats) -> Floats:
        return self._search.polish(guesses, self._search.context(self.cells(values)), 12)

    def _continue(self, start: float, end: float, width: float) -> dict[float, Floats]:
        """Secant steps from `start` to `end`, or until the branch ends."""
        points: dict[float, Floats] = {}
        value, y, slope = start, self._y, np.zeros_like(self._y)
        floor = typical_sizes(y)
        step = np.sign(end - start) * 1e-6 * (min(abs(start), width) or width)
        while value != end and len(points) < 2000 and (abs(y) < 1e9 * floor).all():
            target = end if abs(end - value) <= 1.2 * abs(step) else value + step
            guess = y + slope * (target - value)
            new = self._polished(guess[None], np.array([target]))[0]
            scale = np.maximum(abs(y), floor)
            miss, move = (abs(new - guess) / scale).max(), (abs(guess - y) / scale).max()
            allowed = min(3e-3, 0.2 * move + 1e-7) if points else 1e-2
            if miss <= allowed:
                slope, value, y = (new - y) / (target - value), target, new
                points[value] = y
                growth = 2 if miss < allowed / 4 else 1
                step = np.sign(step) * min(
                    growth * abs(step), max(width, abs(end - value)) / _PIECES
                )
            else:
                step /= 2
                if abs(step) < 1e-12 * max(abs(value), 1e-3 * width):
                    break
        return points

    def _follow(self, own: float, low: float, high: float) -> None:
        from scipy.interpolate import CubicSpline

        points = {own: self._y}
        for end in (min(low, own), max(high, own)):
            points |= self._continue(own, end, high - low)
        values = np.array(sorted(points))
        first, last = max(low, values[0]), min(high, values[-1])
        if first >= last:
            raise ModelError(
                f"the equilibrium at {self.name} = {own:g} ends before it reaches the bounds; "
                f"give the model a value of {self.name} within them."
            )
        self._spline = CubicSpline(values, [points[value] for value in values])
        nodes = np.union1d(self.nodes, values)
        self.nodes = np.concatenate([[first], nodes[(nodes > first) & (nodes < last)], [last]])

    def states(self, values: Floats) -> Floats:
        if self._spline is None:
            return np.broadcast_to(self._y, (len(values), len(self._y)))
        guesses = self._spline(values)
        polished = self._polished(guesses, values)
        return np.where(np.isnan(polished), guesses, polished)

    def singularity(self, values: Floats) -> tuple[Floats, Floats]:
        """Sign and logarithm of a determinant that vanishes where a real root passes through 0."""
        context = self._search.context(self.cells(values))
        sign, size = np.linalg.slogdet(self._search.evaluate(self.states(values), context)[2])
        return sign, size
