"""Takes cells from their start to a verdict, with a second run wherever the first leaves doubt."""

from dataclasses import dataclass, replace

import numpy as np

from .._analysis.lineariser import Lineariser
from .._common.arrays import Floats, Indices, Integers, Mask, irregular_sequence, typical_sizes
from .._modeling.system import Cells
from .._solvers.forcing import StartScales, start_scales
from .._solvers.solution import LARGEST_STATE
from .._solvers.time_scales import DELAYS_PER_RUN, time_scales
from .attempts import REFINEMENTS, Attempt, Subjects, attempt
from .outcomes import Failure, Outcomes, Verdict, contradicts
from .planning import ADAPTIVE, RunPlan, for_the_disturbance, make_plan, refined
from .rule import KICK
from .runs import Bench

SMALLER_KICK = 1e-3  # of the first
DIVERGED_BEYOND = 1e8  # times the largest state at the start or the equilibrium
_FORCED_DIVERGED_BEYOND = 1e30  # with only the start to go by, which may be one case
_DISTURBANCE_REFINEMENTS = 5
_LENGTHENING = 2  # of a run that contradicts the root count
_SAME_END = 0.02  # of the time at which a run and a finer one lose their values
# In the second half of a run, after which it stops. A close call needs only the sign of a trend.
_MOST_PEAKS, _CLOSE_CALL_PEAKS = 250, 60
_SWING_AGREEMENT = 0.25  # of the swing, between a run and its second opinion


def state_sizes(equilibrium: Floats, initial: Floats) -> Floats:
    """A state that is zero at the equilibrium takes its size from the model's initial value."""
    return typical_sizes(np.where(equilibrium != 0, equilibrium, initial))


def scales_at_rest(
    bench: Bench,
    cells: Cells,
    equilibrium: Floats,
    live: Mask,
    matrices: Floats,
    system_of: Indices,
) -> StartScales:
    """Cell c has the linearisation matrices[system_of[c]], which is NaN if there is none."""
    lineariser = bench.system.derived(Lineariser)
    if np.isnan(matrices).any():  # on a kink, the kicked side stands in
        kick = _kick(state_sizes(equilibrium * live, cells.initial * live))
        nearby, own = (
            lineariser.matrices(equilibrium + kick, cells.params, live),
            matrices[system_of],
        )
        matrices, system_of = (
            np.nan_to_num(np.where(np.isnan(own), nearby, own)),
            np.arange(len(own)),
        )
    frozen = replace(cells, delays=abs(lineariser.delays(equilibrium, cells)))
    scales = time_scales(matrices, system_of, frozen)
    if not bench.settings.is_kicked:
        far = start_scales(bench.system, cells, live, None).scales
        stiffness, fast = (
            np.maximum(scales.stiffness, far.stiffness),
            np.maximum(scales.fast, far.fast),
        )
        scales = replace(scales, stiffness=stiffness, fast=fast)
    return StartScales(scales, matrices[system_of, 0])


def _kick(sizes: Floats) -> Floats:
    """Unequal, so that no symmetry of the model keeps a mode at rest."""
    return KICK * sizes * (0.5 + irregular_sequence(sizes.shape[1], 1)[:, 0])


@dataclass
class CellSimulation:
    """A forced model has its initial values in place of the `equilibrium`."""

    bench: Bench
    cells: Cells
    equilibrium: Floats
    live: Mask  # the states that have a say
    linearised: StartScales

    def __post_init__(self) -> None:
        self.system, self.settings, _ = self.bench
        self.sizes = state_sizes(self.equilibrium * self.live, self.cells.initial * self.live)
        self.kick, self.kicked = _kick(self.sizes), self.settings.is_kicked
        self.scales = self.linearised.scales

    @np.errstate(divide="ignore")
    def _subjects(self) -> Subjects:
        initial = self.equilibrium + self.kick if self.kicked else self.cells.initial
        largest = (np.maximum(self.sizes, abs(initial)) * self.live).max(axis=1)
        beyond = _FORCED_DIVERGED_BEYOND if self.system.is_forced else DIVERGED_BEYOND
        chooses_step = self.settings.dt is None and not any(self.system.varying_delays)
        return Subjects(
            **vars(replace(self.cells, initial=initial)),
            kick=self.kick,
            bound=np.where(self.live, beyond * largest[:, None], LARGEST_STATE),
            home=self.equilibrium,
            small=self.kick,
            shortest_run=self.scales.shortest_run(),
            slowest=self.scales.slowest(),
            delay_span=DELAYS_PER_RUN * self.scales.delay,
            most_peaks=np.full(len(initial), _MOST_PEAKS),
            has_memory=np.any((self.cells.orders < 1) & self.live, axis=1),
            live=self.live,
            sizes=self.sizes,
            least_length=np.zeros(len(initial)),
            halvings_left=np.full(len(initial), REFINEMENTS * chooses_step),
        )

    def fill(self, results: Outcomes, n_unstable: Integers) -> None:
        """`results` comes blank, with a row for each cell. A count of -1 is unknown."""
        instant = self.linearised.instant
        plan, results.failure[:] = make_plan(self.cells, self.scales, instant, self.settings)
        if (rows := np.flatnonzero(results.failure == 0)).size:
            subjects, plan = self._subjects().take(rows), plan.take(rows)
            found = self._with_any_kick(subjects, plan)
            if self.kicked and not self.settings.step_is_fixed:
                self._follow_up(subjects, plan, found, contradicts(found.verdict, n_unstable[rows]))
            if not self.settings.step_is_fixed:
                self._resolve_disturbances(subjects, plan, found)
            results.put(rows, found)
        failed = results.failure != 0
        _forget_measures(results, failed)
        results.went_negative[failed], results.verdict[failed] = False, Verdict.FAILED

    def _resolve_disturbances(self, subjects: Subjects, plan: RunPlan, found: Attempt) -> None:
        """A step that suits the motion may not suit its disturbance. Only the exponent changes."""
        rows = np.flatnonzero(found.rough_disturbance & (found.failure == 0))
        plan = self._as_run(plan.take(rows), found.take(rows))
        for _ in range(_DISTURBANCE_REFINEMENTS):
            finer = for_the_disturbance(plan, self.settings)
            rows, plan = rows[finer.dt < plan.dt], finer.take(finer.dt < plan.dt)
            if not rows.size:
                return
            these = subjects.take(rows)
            these.halvings_left[:] = 0
            again = attempt(self.bench, these, plan, until_it_leaves=False)
            found.n_steps[rows] += again.n_steps
            found.lyapunov[rows], found.lyapunov_stderr[rows] = (
                again.lyapunov,
                again.lyapunov_stderr,
            )
            found.chaotic[rows] = again.chaotic & (found.verdict[rows] == again.verdict)
            rows, plan = rows[again.rough_disturbance], plan.take(again.rough_disturbance)

    def _follow_up(self, subjects: Subjects, plan: RunPlan, found: Attempt, differs: Mask) -> None:
        """A cell that contradicts its root count runs again, finer and longer."""
        if (rows := np.flatnonzero(differs)).size:
            first = found.take(rows)
            longer = replace(subjects.take(rows), least_length=_LENGTHENING * first.t_stop)
            longer.halvings_left[:], longer.most_peaks[:] = 0, _CLOSE_CALL_PEAKS
            finer = refined(self._as_run(plan.take(rows), first), first.unresolved, self.settings)
            _replace_by(found, rows, self._with_any_kick(longer, finer))

    def _as_run(self, plan: RunPlan, found: Attempt) -> RunPlan:
        n_steps = np.rint(plan.n_steps * plan.dt / found.dt).astype(np.int64)
        return RunPlan(found.dt, n_steps, found.method - 1)

    def _with_any_kick(self, subjects: Subjects, plan: RunPlan) -> Attempt:
        """The equations may amplify a kick a hundredfold before it dies out. So a run that has left
        and then subsides, or cannot be followed, is compared with a far smaller kick."""
        found = self._with_checked_step(subjects, plan)
        is_unclear = (found.verdict == Verdict.UNDECIDED) & (found.failure == Failure.NONE)
        if not self.settings.step_is_fixed:
            is_unclear |= found.failure == Failure.STEP_TOO_COARSE
        rows = np.flatnonzero(self.kicked & (found.subsides | (found.has_left & is_unclear)))
        if not rows.size:
            return found
        these, first = subjects.take(rows), found.take(rows)
        kick = SMALLER_KICK * these.kick
        small = np.fmax(SMALLER_KICK * np.minimum(first.excursion, these.bound), kick)
        gentler = replace(these, initial=these.home + kick, kick=kick, small=small)
        again = self._with_checked_step(gentler, plan.take(rows), until_it_leaves=True)
        again.n_steps[:] = first.n_steps[:] = first.n_steps + again.n_steps
        # If that one swings away too, an oscillation grows, whatever becomes of it.
        grows = is_unclear[rows] & again.has_left & again.has_swung
        first.verdict[grows], first.failure[grows] = Verdict.OSCILLATING, Failure.NONE
        _forget_measures(first, grows)
        first.rough_disturbance[grows] = False
        was_too_large = ~again.has_left & (again.verdict != Verdict.OSCILLATING)
        was_too_large &= (again.verdict == Verdict.STABLE) | (first.verdict != Verdict.ESCAPED)
        first.put(was_too_large, again.take(was_too_large))
        found.put(rows, first)
        return found

    def _with_checked_step(
        self, subjects: Subjects, plan: RunPlan, until_it_leaves: bool = False
    ) -> Attempt:
        """Where the step may have shaped a result, a finer one decides."""
        own = attempt(self.bench, subjects, plan, until_it_leaves)
        found = own.take(np.arange(len(plan.dt)))
        for refinement in range(1, REFINEMENTS + 2):
            doubtful = (found.unresolved | found.imprecise) & (plan.method != ADAPTIVE)
            if not (rows := np.flatnonzero(doubtful & ~(found.has_left & until_it_leaves))).size:
                break
            last, these = found.take(rows), subjects.take(rows)
            these.halvings_left[:] -= refinement
            is_close = last.imprecise & (last.verdict != Verdict.OSCILLATING)
            these.most_peaks[is_close] = _CLOSE_CALL_PEAKS
            finer = refined(self._as_run(plan.take(rows), last), last.unresolved, self.settings)
            if refinement > REFINEMENTS:
                finer = replace(plan.take(rows), method=np.full(len(rows), ADAPTIVE))
            again = attempt(self.bench, these, finer, until_it_leaves)
            ends_alike = abs(again.t_stop - last.t_stop) < _SAME_END * last.t_stop
            ends_alike &= (last.failure == Failure.UNDEFINED) & (again.failure == last.failure)
            again.unresolved[ends_alike] = False
            _replace_by(found, rows, again)
        found.failure[found.unresolved & (found.failure == 0)] = Failure.STEP_TOO_COARSE
        return self._borne_out(own, found) if self.settings.step_is_fixed else found

    def _borne_out(self, own: Attempt, finer: Attempt) -> Attempt:
        """The run with the user's own step and method, failed unless the finer one agrees."""
        blew_up = own.stalled & (finer.verdict == Verdict.DIVERGED)
        verdict = np.where(blew_up, Verdict.DIVERGED, own.verdict)
        swing = finer.maximum - finer.minimum
        error = abs(own.maximum - own.minimum - swing)
        alike = (verdict == finer.verdict) & ~(error > _SWING_AGREEMENT * swing).any(axis=1)
        implicit = self.settings.method == "implicit"
        blame = Failure.STEP_TOO_COARSE if implicit else Failure.STEP_UNSTABLE
        failure = np.where(alike | ~own.unresolved, finer.failure, blame)
        return replace(own, verdict=verdict, failure=failure, n_steps=finer.n_steps)


def _forget_measures(found: Outcomes, rows: Mask) -> None:
    for name in (
        "growth_rate",
        "period",
        "minimum",
        "maximum",
        "lyapunov",
        "lyapunov_stderr",
        "peaks",
    ):
        getattr(found, name)[rows] = np.nan
    found.chaotic[rows] = False


def _replace_by(found: Attempt, rows: Indices, again: Attempt) -> None:
    again.n_steps[:] += found.n_steps[rows]
    found.put(rows, again)
