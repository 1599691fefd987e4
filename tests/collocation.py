"""Cycles by Fourier collocation. Equations are run as Python, so nothing of fracdde is in them.

A Caputo run nears its cycle like t^-alpha. On the cycle itself, D^alpha multiplies harmonic k by
(i k omega)^alpha, and a delay multiplies it by exp(-i k omega tau).
"""

import re
from dataclasses import dataclass

import numpy as np
from scipy.linalg import circulant, lu_factor, lu_solve
from scipy.signal import find_peaks, resample

AGREEMENT = 1e-3  # between two resolutions
EXTINCT = 1e-4  # of a state's value at the equilibrium
MOST_UNKNOWNS = 4200
FUNCTIONS = dict(exp=np.exp, log=np.log, tanh=np.tanh, sqrt=np.sqrt)


@dataclass(frozen=True)
class System:
    equations: dict
    params: dict
    equilibrium: tuple
    order: float
    positive: bool  # the equations keep every state above zero
    floor: float = 0  # a step may overshoot zero towards this pole of a saturated removal

    @property
    def lags(self):
        """The parameters that are delays."""
        return sorted(set(re.findall(r"\(t - (\w+)\)", " ".join(self.equations.values()))))

    @property
    def delays(self):
        return np.array([self.params[name] for name in self.lags], float)

    def sources(self):
        """Each slope in terms of `p` and `v`: the states now, and then at each delay."""
        states, params, lags = list(self.equations), list(self.params), self.lags

        def spelt(match):
            name, lag = match.groups()
            if name in states:
                return (
                    f"v[{states.index(name) + (len(states) * (1 + lags.index(lag)) if lag else 0)}]"
                )
            return f"p[{params.index(name)}]" if name in params else name

        word = re.compile(r"\b([A-Za-z]\w*)(?:\(t - (\w+)\))?")
        return tuple(word.sub(spelt, text).replace("^", "**") for text in self.equations.values())

    def slopes(self):
        code, p = compile(", ".join(self.sources()) + ",", "", "eval"), list(self.params.values())
        return lambda v: np.array(eval(code, FUNCTIONS, {"v": v, "p": p}))


@dataclass(frozen=True)
class Cycle:
    minimum: np.ndarray
    maximum: np.ndarray
    size: np.ndarray  # each state's largest magnitude
    # The mean times between large peaks. There are several if they differ by state, or if a peak
    # is near half of the swing; the first is that of the first state that moves.
    periods: tuple

    @classmethod
    def of(cls, samples, length, equilibrium):
        """From evenly spaced samples, state by time, of one whole repetition."""
        low, high = samples.min(axis=1), samples.max(axis=1)
        size = np.maximum(np.maximum(-low, high), EXTINCT * np.abs(equilibrium))
        counts = []
        for x in samples[high - low > 1e-5 * size]:
            closed = np.append(np.roll(x, -x.argmin()), x.min())
            heights = find_peaks(closed, prominence=0.4 * np.ptp(x))[1]["prominences"] / np.ptp(x)
            counts += [np.count_nonzero(heights >= share) for share in (0.5, 0.4, 0.6)]
        return cls(low, high, size, tuple(float(length / n) for n in dict.fromkeys(counts)))

    def error(self, minimum, maximum, period):
        """The largest relative error, which is infinite for NaN."""
        extremes = np.abs([minimum - self.minimum, maximum - self.maximum]) / self.size
        timing = min((abs(period / each - 1) for each in self.periods), default=np.inf)
        return float(np.nan_to_num(np.append(extremes, timing), nan=np.inf, posinf=np.inf).max())

    def distance(self, other):
        return self.error(other.minimum, other.maximum, (*other.periods, np.nan)[0])


def last_repetition(x, dt, tolerance, most=8):
    """The last whole repetition of a run (state by time), and its length; None if it has none.

    Up to `most` loops make a repetition. The run must repeat over its last 12 loops or more.
    """
    recent = x[:, x.shape[1] // 2 :]
    swing, size = np.ptp(recent, axis=1), np.abs(recent).max(axis=1) + 1e-300
    lead = np.argmax(swing > 0.1 * size * (swing / size).max())
    y = x[lead] - (recent[lead].min() + 0.55 * swing[lead])
    at = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))[-3 * most - 1 :]
    if at.size < 13 or y.size - at[-1] > 2 * np.diff(at).max():
        return None
    times = at + y[at] / (y[at] - y[at + 1])
    scale = np.maximum(swing, 0.1 * size * swing[lead] / size[lead])[:, None]
    marks = np.vstack(
        [
            np.maximum.reduceat(x, at, axis=1)[:, :-1] / scale,
            np.minimum.reduceat(x, at, axis=1)[:, :-1] / scale,
            np.diff(times) / np.diff(times).max(),
        ]
    )
    for loops in range(1, most + 1):
        last = marks[:, -max(12, 3 * loops) :]
        if last.shape[1] >= 3 * loops and abs(last[:, loops:] - last[:, :-loops]).max() < tolerance:
            start, end = times[-1 - loops], times[-1]
            grid = np.arange(int(start), int(end) + 2)
            wanted = np.linspace(start, end, 4 * grid.size, endpoint=False)
            return np.array([np.interp(wanted, grid, each[grid]) for each in x]), (end - start) * dt
    return None


def _on_grid(samples, points):
    old = np.arange(samples.shape[1]) / samples.shape[1]
    return np.array([np.interp(np.arange(points) / points, old, x, period=1) for x in samples])


def _newton(system, x, omega):
    """The values on an odd grid and the frequency, or None. The phase stays that of the guess."""
    (n, points), slopes, delays = x.shape, system.slopes(), [0, *system.delays]
    ik = 1j * np.arange(points // 2 + 1)
    size = np.maximum(abs(x).max(axis=1), EXTINCT * np.abs(system.equilibrium))[:, None]

    def times(factors, x):
        return np.fft.irfft(factors * np.fft.rfft(x), points)

    def matrix(factors):
        return circulant(np.fft.irfft(factors, points))

    phase, last, factors = (times(ik, x) / size**2).ravel(), np.inf, None
    for _ in range(40):
        derivative, shifts = (ik * omega) ** system.order, [np.exp(-ik * omega * d) for d in delays]
        v = np.vstack([x, *(times(shift, x) for shift in shifts[1:])])
        if system.positive:
            v = np.maximum(v, 1e-30 * np.tile(size, (len(delays), 1)))
        residual = times(derivative, x) - slopes(v)
        if factors is None:
            jacobian, by_omega = np.zeros((n * points + 1,) * 2), times(derivative, x)
            blocks = [slice(i * points, (i + 1) * points) for i in range(n)]
            by_omega *= system.order / omega
            for block in blocks:
                jacobian[block, block] = matrix(derivative)
            for column in range(len(v)):
                k, j = divmod(column, n)
                partial = slopes(v + 1e-60j * np.eye(len(v))[column, :, None]).imag * 1e60
                by_omega += partial * times(ik * delays[k] * shifts[k], x[j])
                for i in np.flatnonzero(partial.any(axis=1)):
                    jacobian[blocks[i], blocks[j]] -= partial[i, :, None] * matrix(shifts[k])
            jacobian[:-1, -1], jacobian[-1, :-1] = by_omega.ravel(), phase
            if not np.isfinite(jacobian).all():
                return None
            factors = lu_factor(jacobian.T, overwrite_a=True, check_finite=False)
        solved = -lu_solve(factors, np.append(residual, 0), trans=1, check_finite=False)
        step = solved[:-1].reshape(x.shape)
        change = max(abs(step / size).max(), abs(solved[-1] / omega))
        if not change < 100:
            return None
        damping = min(1, 0.2 / max(change, 1e-300))
        x = np.maximum(x + damping * step, 0.1 * x if system.positive else -np.inf)
        omega += damping * solved[-1]
        if change < 1e-7:
            return x, omega
        if change > min(0.02, 0.3 * last):
            factors = None
        last = change
    return None


def collocated(system, samples, length):
    """The cycle near one repetition of a run; None unless two resolutions agree on it."""
    spectrum = abs(np.fft.rfft(samples)) / (abs(samples).sum(axis=1, keepdims=True) + 1e-300)
    harmonics = np.flatnonzero(spectrum.max(axis=0) > 2e-3).max()
    points, omega, coarser, failures = 33, 2 * np.pi / length, None, 0
    while points < 2 * harmonics:
        points = 2 * points - 1
    while points * len(samples) <= MOST_UNKNOWNS and failures < 3:
        with np.errstate(all="ignore"):
            found = _newton(system, _on_grid(samples, points), omega)
        # The equilibrium solves the same equations.
        if found and (np.ptp(found[0], axis=1) > 0.2 * np.ptp(samples, axis=1)).any():
            samples, omega = found
            fine = resample(samples, 4096, axis=1)
            fine = np.maximum(fine, 0) if system.positive else fine  # ringing near zero
            cycle = Cycle.of(fine, 2 * np.pi / omega, system.equilibrium)
            if coarser and cycle.distance(coarser) < AGREEMENT:
                return cycle
            coarser = cycle
        else:
            failures += 1
        points = 2 * points - 1
    return None
