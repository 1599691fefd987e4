"""Where a kicked run ends up, with nothing of fracdde in the answer. It needs Numba.

The integrator is BDF2 with a fixed step, and below order 1 its convolution quadrature. At order 1,
states that can fall deep are in logarithms. Below, collocation gives the cycle that the run nears.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from tests.collocation import AGREEMENT, FUNCTIONS, Cycle, collocated, last_repetition

KICK, HUGE = 1e-3, 1e8
MOST_STEPS, MOST_PERIODS, HALVINGS = 1_500_000, 1000, 8
_NEAR = 32  # steps whose weights are summed directly
_ENDED, _STOPPED, _LOST = range(3)


@dataclass(frozen=True)
class Motion:
    """The kind is "rest", "escape" (rest elsewhere), "cycle", "unresolved" (it repeats, but no two
    resolutions agree on its values), "irregular" (bounded so far), "blow-up" or "unknown"."""

    kind: str
    cycle: Cycle | None = None
    t_stop: float = np.nan


def _weights(order):
    """The series of ((1 - z)(3 - z)/2)^order: its first terms, and the rest as exponentials."""
    if order == 1:
        return np.array([1.5, -2, 0.5]), np.zeros(0), np.zeros(0)
    k = np.arange(_NEAR)
    binomial = np.cumprod(np.append(1, (k[1:] - 1 - order) / k[1:]))
    near = 1.5**order * np.convolve(binomial, binomial / 3.0**k)[:_NEAR]
    s = np.exp(np.arange(0, -24, -0.5))
    far = -np.sin(np.pi * order) / np.pi * 0.5 * s * (np.expm1(s) * (3 - np.exp(s)) / 2) ** order
    far *= np.exp(-_NEAR * s)
    # A constant must have no derivative in the long run, so a last term makes the sum zero.
    slowest = s[-1] / 2
    missing = -(near.sum() + (far / -np.expm1(-s)).sum()) * -np.expm1(-slowest)
    return near, np.append(far, missing), np.exp(-np.append(s, slowest))


def _march(slopes, p, u, lags, scale, near, far, decay, in_logs, floor, size, ceiling):
    """Fills `u` (time by state) from its first row. Returns the rows filled, and why no more."""
    n = u.shape[1]
    v, f, moved = np.empty(n * (1 + lags.size)), np.empty(n), np.empty(n)
    known, memory, a = np.empty(n), np.zeros((n, far.size)), np.empty((n, n + 1))
    for m in range(1, len(u)):
        for i in range(n):
            total, leaving = 0.0, u[max(m - near.size, 0), i] - u[0, i]
            for k in range(1, min(near.size, m)):
                total += near[k] * (u[m - k, i] - u[0, i])
            for k in range(far.size):
                memory[i, k] = decay[k] * memory[i, k] + leaving
                total += far[k] * memory[i, k]
            known[i] = total
            for k in range(lags.size):
                at = max(m - lags[k], 0.0)
                j = min(int(at), m - 1)
                past = u[j, i] + (at - j) * (u[min(j + 1, m - 1), i] - u[j, i])
                v[n * (k + 1) + i] = np.exp(past) if in_logs else past
            guess = 2 * u[m - 1, i] - u[max(m - 2, 0), i]
            u[m, i] = guess if abs(guess - u[m - 1, i]) < 0.02 * size[i] else u[m - 1, i]
            u[m, i] = (
                max(u[m, i], floor + 0.5 * (u[m - 1, i] - floor)) if floor > -1e300 else u[m, i]
            )
        for _ in range(200):
            for i in range(n):
                v[i] = np.exp(u[m, i]) if in_logs else u[m, i]
            slopes(v, p, f)
            for j in range(n):
                kept = v[j]
                delta = 1e-7 * (kept if in_logs else min(kept - floor, abs(kept) + size[j]))
                v[j] += delta
                slopes(v, p, moved)
                v[j] = kept
                for i in range(n):
                    a[i, j] = -scale * (moved[i] - f[i]) / delta * (kept / v[i] if in_logs else 1)
            for i in range(n):
                rate = scale * (f[i] / v[i] if in_logs else f[i])
                a[i, i] += near[0] + (rate if in_logs else 0)
                a[i, n] = rate - near[0] * (u[m, i] - u[0, i]) - known[i]
            for j in range(n):  # Gauss-Jordan; a small step keeps the diagonal dominant
                for i in range(n):
                    if i != j:
                        ratio = a[i, j] / a[j, j]
                        for k in range(j, n + 1):
                            a[i, k] -= ratio * a[j, k]
            converged = True
            for i in range(n):
                step = a[i, n] / a[i, i]
                room = 1.0 if in_logs else min(u[m, i] - floor, abs(u[m, i]) + size[i])
                converged &= abs(step) < 1e-5 * room
                u[m, i] += min(max(step, -0.9 * room), 1.0 if in_logs else np.inf)
            if converged:
                break
        for i in range(n):
            # Newton's method fails on a pole, which no positive system here has.
            if (in_logs and u[m, i] < -600) or (not converged and (in_logs or floor > -np.inf)):
                return m, _LOST
            if not (converged and (u[m, i] if in_logs else abs(u[m, i])) < ceiling):
                return m, _STOPPED
    return len(u), _ENDED


@cache
def _compiled(sources=None):
    """The slopes with these sources, or without any the integrator, which all of them share."""
    import numba

    if sources is None:
        return numba.njit(_march, error_model="numpy")
    scope = dict(FUNCTIONS)
    exec(
        "def f(v, p, out):\n" + "".join(f" out[{i}] = {s}\n" for i, s in enumerate(sources)), scope
    )
    return numba.cfunc("void(f8[::1], f8[::1], f8[::1])", error_model="numpy")(scope["f"])


def _in_logs(system):
    return system.positive and system.order == 1 and system.floor == 0


def _sizes(system):
    return np.abs(system.equilibrium)


def run(system, start, dt, steps):
    """The states by time from a constant history, and how the run ended."""
    in_logs, u = _in_logs(system), np.empty((steps + 1, len(start)))
    u[0], ceiling = np.log(start) if in_logs else start, HUGE * np.abs(start).max()
    filled, ending = _compiled()(
        _compiled(system.sources()),
        np.array(list(system.params.values()), float),
        u,
        system.delays / dt,
        dt**system.order,
        *_weights(system.order),
        in_logs,
        float(system.floor) if system.positive and not in_logs else -np.inf,
        np.ones(len(start)) if in_logs else _sizes(system),
        np.log(ceiling) if in_logs else ceiling,
    )
    x = np.ascontiguousarray(u[:filled].T)
    return np.exp(x) if in_logs else x, ending


def _is_steady(early, late, tolerance):
    swings = [((each.maximum - each.minimum) / late.size).max() for each in (early, late)]
    return late.distance(early) < tolerance and abs(swings[0] / swings[1] - 1) < 5 * tolerance


def _judged(system, x, dt):
    """The motion that a run shows and its last repetition, or None if it has to be longer."""
    half, kick = x.shape[1] // 2, KICK * _sizes(system)
    measured = np.log(x) if _in_logs(system) else x / _sizes(system)[:, None]
    before, swing = (np.ptp(part, axis=1).max() for part in np.array_split(measured, 4, axis=1)[2:])
    if swing < 1e-9 or swing < min(0.01 * KICK, 0.9 * before):
        at_home = (abs(x[:, -1] - system.equilibrium) < kick).all()
        return Motion("rest" if at_home else "escape"), None
    # Sampling makes a sharp cycle repeat only roughly, until the step is small.
    for kind, tolerance in ("cycle", AGREEMENT / 2), ("unresolved", 0.02):
        found = [last_repetition(part, dt, tolerance) for part in (x[:, :half], x)]
        if found[1] and not found[0]:
            return None
        if found[1]:
            early, late = (Cycle.of(*each, system.equilibrium) for each in found)
            drift = 0.01 if system.order < 1 else tolerance / 2
            if _is_steady(early, late, drift):
                return Motion(kind, late), found[1]
            return None
    return None


def _followed(system, dt, length, longest):
    """At one resolution: the motion, its last repetition, and the length that it took."""
    start = system.equilibrium + KICK * _sizes(system)
    while True:
        x, ending = run(system, start, dt, int(length / dt))
        if ending != _ENDED:
            kind = "blow-up" if ending == _STOPPED else "unknown"
            return Motion(kind, t_stop=x.shape[1] * dt), None, length
        if found := _judged(system, x, dt):
            return *found, length
        if 2 * length > min(longest, MOST_STEPS * dt):
            break
        length *= 2
    swings = [
        (np.ptp(part, axis=1) / _sizes(system)).max() for part in np.array_split(x, 4, axis=1)
    ]
    lasts = min(swings[2:]) > 100 * KICK and 0.8 < swings[3] / swings[2] < 1.25
    return Motion("irregular" if lasts else "unknown"), None, length


def final_motion(system, period):
    """`period` is a rough time scale, which sets the first step and length."""
    tau, coarser, kinds = system.delays.min(), Motion("unknown"), []
    dt, length = tau / np.ceil(max(100 * tau / period, 2)), 60 * period
    for _ in range(HALVINGS):
        motion, repetition, length = _followed(system, dt, length, MOST_PERIODS * period)
        kinds.append("unresolved" if motion.cycle else motion.kind)
        if motion.cycle and coarser.cycle:
            change = motion.cycle.distance(coarser.cycle)
            if system.order < 1 and change < 0.02:
                cycle = collocated(system, *repetition)
                is_near = cycle and cycle.distance(motion.cycle) < 0.1
                return Motion("cycle", cycle) if is_near else Motion("unresolved")
            if change < AGREEMENT and motion.kind == coarser.kind == "cycle":
                return motion
            if change < AGREEMENT and motion.kind == "unresolved":  # a ripple is still dying
                length *= 2
        elif motion.kind == coarser.kind == "blow-up":
            if abs(motion.t_stop / coarser.t_stop - 1) < AGREEMENT:
                return motion
        elif motion.kind == coarser.kind != "unknown":
            return Motion(motion.kind)
        coarser, dt = motion, dt / 2
        length = 1.5 * motion.t_stop + 30 * period if motion.kind == "blow-up" else length
        if length / dt > 2 * MOST_STEPS:
            break
    return Motion("unresolved" if kinds[-2:] == ["unresolved"] * 2 else "unknown")
