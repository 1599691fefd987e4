"""Takes cells from their start to a verdict: run, judge, check the step, run longer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._analysis.linear import Lineariser
from .._analysis.steady import Steady, irregular_sequence
from .._kernels import fixed
from .._kernels.adaptive import Status
from .._kernels.root_count import Counter
from .._modeling.inputs import typical_sizes
from .._modeling.model import Model
from .._modeling.system import Cells
from .._modeling.tape import Floats
from .._solvers.adaptive import AdaptiveRun
from .batches import Plan, run_cells
from .fields import Arrays, Failure, Verdict, blank_arrays
from .planning import first_length, make_plan, second_opinion, step_limit
from .settings import Settings
from .time_scales import TimeScales, time_scales
from .verdicts import read_runs

KICK = 1e-3
DIVERGED_BEYOND = 1e8  # times the largest state at the start or the equilibrium
EXTENSIONS = 3  # each four times as long
SIMULATED = [
    "verdict",
    "growth_rate",
    "period",
    "minimum",
    "maximum",
    "went_negative",
    "t_stop",
    "dt",
    "method",
    "n_steps",
    "failure",
]


def state_sizes(equilibrium: Floats, initial: Floats) -> Floats:
    """A state that is zero at the equilibrium takes its size from the model's initial value."""
    return typical_sizes(np.where(equilibrium != 0, equilibrium, initial))


@dataclass
class Simulation:
    """Cell c has the linearisation matrices[system_of[c]], which is NaN if there is none."""

    model: Model
    cells: Cells
    equilibrium: Floats
    matrices: Floats
    system_of: Any
    settings: Settings
    check_stop: Callable[[], None]

    def __post_init__(self) -> None:
        self.sizes = state_sizes(self.equilibrium, self.cells.initial)
        # Unequal, so that no symmetry of the model keeps a mode at rest.
        self.kick = KICK * self.sizes * (0.5 + irregular_sequence(self.sizes.shape[1], 1)[:, 0])
        self.kicked = self.settings.start == "equilibrium"
        self.started = self.cells
        if self.kicked:
            self.started = self.cells._replace(initial=self.equilibrium + self.kick)
        largest = np.maximum(self.sizes, abs(self.started.initial)).max(axis=1)
        self.bound = DIVERGED_BEYOND * largest
        self.scales = self._time_scales()

    def _time_scales(self) -> TimeScales:
        lineariser = self.model._system.derived(Lineariser)
        if np.isnan(self.matrices).any():  # on a kink, the kicked side stands in
            nearby = lineariser.matrices(self.equilibrium + self.kick, self.cells.params)
            own = self.matrices[self.system_of]
            self.matrices = np.nan_to_num(np.where(np.isnan(own), nearby, own))
            self.system_of = np.arange(len(own))
        scales = time_scales(self.matrices, self.system_of, self.cells)
        if self.kicked:
            return scales
        at_start = np.nan_to_num(lineariser.matrices(self.cells.initial, self.cells.params))
        distinct, which = np.unique(at_start, axis=0, return_inverse=True)
        far = time_scales(distinct, which.ravel(), self.cells)
        return scales._replace(
            stiffness=np.maximum(scales.stiffness, far.stiffness),
            fast=np.maximum(scales.fast, far.fast),
        )

    def results(self) -> Arrays:
        settings, count = self.settings, len(self.sizes)
        results = blank_arrays(*self.sizes.shape)
        rows = np.arange(count)
        length = first_length(self.scales)
        if settings.t_end:
            length[:] = settings.t_end
        for _ in range(1 + EXTENSIONS):
            instant = self.matrices[self.system_of[rows], 0]
            plan, failure = make_plan(
                self.cells.take(rows), self.scales.take(rows), instant, length[rows], settings
            )
            results["failure"][rows] = failure
            rows, plan = rows[failure == 0], plan.take(failure == 0)
            if not rows.size:
                break
            found = self._checked_attempt(rows, plan)
            found["n_steps"] += results["n_steps"][rows]
            for name in SIMULATED:
                results[name][rows] = found[name]
            # A growing oscillation runs on too, so that its minimum and maximum are the cycle's.
            open_ended = (found["verdict"] == Verdict.UNDECIDED) | found["growing"]
            length[rows] = 4 * plan.dt * plan.n_steps
            rows = rows[open_ended & (plan.n_steps < step_limit(settings))]
            if settings.t_end or not rows.size:
                break
        results["verdict"][results["failure"] != 0] = Verdict.FAILED
        return results

    def _checked_attempt(self, rows: Any, plan: Plan) -> Arrays:
        """Where the step may have shaped a result, an implicit run with a finer step decides."""
        first = self._attempt(rows, plan)
        doubt = np.flatnonzero(first["unresolved"])
        if not doubt.size:
            return first
        second = self._attempt(rows[doubt], second_opinion(plan.take(doubt), self.settings))
        for k in np.flatnonzero(second["stalled"]):
            if self._is_singular(rows[doubt[k]], 1.5 * second["t_stop"][k]):
                second["verdict"][k] = Verdict.DIVERGED
        trusted = (second["verdict"] == Verdict.DIVERGED) | ~second["unresolved"]
        trusted |= second["failure"] == Failure.UNDEFINED
        second["failure"][trusted & (second["verdict"] == Verdict.DIVERGED)] = Failure.NONE
        second["failure"][~trusted] = Failure.STEP_TOO_COARSE
        second["n_steps"] += first["n_steps"][doubt]
        if self.settings.step_is_fixed:
            # The user's own run stands if the second bears it out.
            swing = second["maximum"] - second["minimum"]
            error = abs(first["maximum"][doubt] - first["minimum"][doubt] - swing)
            stalled = first["stalled"][doubt] & (second["verdict"] == Verdict.DIVERGED)
            first["verdict"][doubt[stalled]] = Verdict.DIVERGED
            alike = (first["verdict"][doubt] == second["verdict"]) & ~(error > swing / 4).any(
                axis=1
            )
            implicit = self.settings.method == "implicit"
            blame = Failure.STEP_TOO_COARSE if implicit else Failure.STEP_UNSTABLE
            first["failure"][doubt] = np.where(alike, second["failure"], blame)
            first["n_steps"][doubt] = second["n_steps"]
        else:
            for name, values in second.items():
                first[name][doubt] = values
        failed = first["failure"] != 0
        for name in ("growth_rate", "period", "minimum", "maximum"):
            first[name][failed] = np.nan
        for name in ("went_negative", "growing"):
            first[name][failed] = False
        first["verdict"][failed] = Verdict.FAILED
        return first

    def _is_singular(self, row: int, t_end: float) -> bool:
        """Whether the solution really ends, in a blow-up or on a pole, where Newton gave up."""
        run = AdaptiveRun(
            self.model._system,
            self.started.take([row]),
            t_end,
            1e-6,
            1e-4 * self.kick[row],
            bound=self.bound[row],
            constant_history=self.kicked,
        )
        while run.running and run.kernel.accepted < 10**5:
            self.check_stop()
            run.advance()
        return run.kernel.status in (Status.TOO_LARGE, Status.STEP_TOO_SMALL)

    def _attempt(self, rows: Any, plan: Plan) -> Arrays:
        cells = self.started.take(rows)
        runs = run_cells(
            self.model._system, cells, plan, self.bound[rows], self.settings, self.check_stop
        )
        reading = read_runs(runs, plan, self.kick[rows], self.kicked)
        t_stop = runs.steps * plan.dt
        verdict = np.full(len(rows), Verdict.UNDECIDED, np.int8)
        verdict[reading.oscillating & (t_stop >= 8 * self.scales.delay[rows])] = Verdict.OSCILLATING
        settled = reading.settling & (t_stop >= self.scales.shortest_run()[rows] * (1 - 1e-9))
        verdict[settled] = self._destination(rows[settled], reading.centres[settled])
        ended = runs.ending != 0
        verdict[ended] = np.where(
            runs.ending[ended] == fixed.TOO_LARGE, Verdict.DIVERGED, Verdict.FAILED
        )
        stalled, undefined = runs.ending == fixed.NEWTON_FAILED, runs.ending == fixed.UNDEFINED
        unknown = (ended | (plan.n_steps < 8 * fixed.BLOCK_STEPS))[:, None]
        lowest = -1e-9 * np.maximum(self.sizes[rows], abs(cells.initial))
        return {
            "verdict": verdict,
            "growth_rate": reading.growth_rate,
            "period": reading.period,
            "minimum": np.where(unknown, np.nan, runs.noted("low")[:, -2:].min(axis=1)),
            "maximum": np.where(unknown, np.nan, runs.noted("high")[:, -2:].max(axis=1)),
            "went_negative": (runs.low < lowest).any(axis=1) & self.model.nonnegative,
            "t_stop": t_stop,
            "dt": plan.dt.copy(),
            "method": plan.method + 1,
            "n_steps": runs.steps,
            "failure": np.select(
                [undefined, stalled], [Failure.UNDEFINED, Failure.STEP_TOO_COARSE]
            ),
            "growing": reading.growing,
            "unresolved": (reading.unresolved & (verdict != Verdict.STABLE)) | stalled | undefined,
            "stalled": stalled,
        }

    def _destination(self, rows: Any, centres: Floats) -> Any:
        """Stable or escaped. From far off, Newton's method tells where the drift is heading."""
        home, kick = self.equilibrium[rows], self.kick[rows]
        distance = (abs(centres[:, 1] - home) / kick).max(axis=1)
        verdict = np.full(len(rows), Verdict.STABLE)
        if (away := np.flatnonzero(distance > 10)).size:
            steady = self.model._system.derived(Steady)
            context = steady.context(self.started.take(rows[away]))
            goal = steady.polish(centres[away, 1], context)
            # Polished again, because on a continuum the kick shifts the conserved total.
            near = (abs(goal - steady.polish(home[away], context)) < kick[away]).all(axis=1)
            gaps = (abs(centres[away] - goal[:, None]) / kick[away, None]).max(axis=2)
            approaching = gaps[:, 1] <= gaps[:, 0] + 1e-6
            if self.kicked:
                # A run can rest at an unstable point only through rounding, or for a while.
                elsewhere = np.flatnonzero(approaching & ~near)
                approaching[elsewhere] = ~self._is_unstable(rows[away[elsewhere]], goal[elsewhere])
            verdict[away] = np.select(
                [~approaching, near], [Verdict.UNDECIDED, Verdict.STABLE], Verdict.ESCAPED
            )
        return verdict

    def _is_unstable(self, rows: Any, y: Floats) -> Any:
        cells = self.cells.take(rows)
        matrices = np.nan_to_num(self.model._system.derived(Lineariser).matrices(y, cells.params))
        return Counter(matrices, cells.orders).cells(np.arange(len(rows)), cells.delays) > 0
