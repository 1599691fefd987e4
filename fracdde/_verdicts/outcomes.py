"""What simulating a cell can show."""

import enum
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, Integers, Mask, RowRecord


class Verdict(enum.IntEnum):
    """What a cell's simulation showed."""

    PENDING = 0
    STABLE = 1
    OSCILLATING = 2
    DIVERGED = 3
    ESCAPED = 4
    UNDECIDED = 5
    FAILED = 6


class Failure(enum.IntEnum):
    NONE = 0
    INVALID_PARAMETERS = 1
    NO_EQUILIBRIUM = 2
    STEP_UNSTABLE = 3
    STEP_TOO_COARSE = 4
    UNDEFINED = 5
    NOT_COUNTED = 6
    OUT_OF_STEPS = 7


EXPLANATIONS = {
    Failure.INVALID_PARAMETERS: "an order is outside (0, 1], a delay is negative, "
    "or a value is not finite",
    Failure.NO_EQUILIBRIUM: "no equilibrium was found",
    Failure.STEP_UNSTABLE: "the step is too large for an explicit method to be stable; "
    "leave out method, or use a smaller dt",
    Failure.STEP_TOO_COARSE: "the step is too large to follow the solution; "
    "leave out dt, or use a smaller one or a shorter t_end",
    Failure.UNDEFINED: "the equations lost their value during the run, as in a log of a negative",
    Failure.NOT_COUNTED: "the roots were not counted: the model is not differentiable at the "
    "equilibrium, or has too many roots near the axis",
    Failure.OUT_OF_STEPS: "the adaptive solver ran out of steps",
}


def contradicts(
    verdict: Integers, n_unstable: Integers, *, is_kicked: bool = True, has_watch: bool = False
) -> Mask:
    """Where a decided cell and its root count differ on stability."""
    leaves = (verdict == Verdict.OSCILLATING.value) | (verdict == Verdict.DIVERGED.value)
    if is_kicked:  # a history may lie in another basin
        leaves |= verdict == Verdict.ESCAPED.value
    differs = leaves & (n_unstable == 0)
    if not has_watch:  # an unstable mode may leave the watched quantities at rest
        differs |= (verdict == Verdict.STABLE.value) & (n_unstable > 0)
    return differs


@dataclass(frozen=True)
class Outcomes(RowRecord):
    """By cell, the fields of a map that come from simulation; the map says what each means."""

    verdict: Integers
    growth_rate: Floats
    period: Floats
    minimum: Floats
    maximum: Floats
    settled: Mask
    cut_short: Mask
    destination: Floats
    went_negative: Mask
    t_stop: Floats
    dt: Floats
    method: Integers
    n_steps: Integers
    failure: Integers
    lyapunov: Floats
    lyapunov_stderr: Floats
    chaotic: Mask
    peaks: Floats
    watched_minimum: Floats
    watched_maximum: Floats

    def fail(self, rows: Mask) -> None:
        """Keeps only how these cells were run, and why they failed."""
        for name, values in vars(self).items():
            if name not in ("t_stop", "dt", "method", "n_steps", "failure", "cut_short"):
                values[rows] = np.nan if values.dtype == float else 0
        self.verdict[rows] = Verdict.FAILED
