"""Shares the members of an ensemble among workers."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .._common.limits import MemoryNeed, require_memory
from .._kernels import batch_size
from .._modeling.model import view_of
from .._parallel.workers import Stop, Workers
from .._solvers.fixed.driver import FixedStep
from .._solvers.fixed.stepping import RunOptions, count_steps, memory_needs
from .._solvers.members import MemberRuns, Members

_SECONDS_PER_PIECE = 0.5
_WORTH_SHARING = 0.05  # seconds; handing out work takes a few hundredths
_MOST_VALUES = 2**22  # in one piece's result
_PIECES_PER_WORKER = 8  # in one wave
_FIRST_WORK = 2**22  # states times fixed steps, in some hundredths of a second


def _compute(stop: Stop, task: tuple[slice, Members]) -> tuple[slice, MemberRuns]:
    rows, members = task
    return rows, replace(members).run(stop.check)  # a copy, so that its table goes with it


def require_room(members: Members, workers: Workers) -> None:
    system, step = view_of(members.model).system, members.settings
    values = len(system.states) * members.times.shape[1]
    require_memory(
        MemoryNeed("the output", 8 * len(members) * values, "use fewer members or times")
    )
    if isinstance(step, FixedStep):
        system.require_constant_delays("a fixed step")
        n_steps, delay = count_steps(members.t_end, step.dt), 0.0
        for first in range(0, len(members), system.rows_at_once):
            delays = members.take(slice(first, first + system.rows_at_once)).cells.delays
            delay = delays[delays <= n_steps * step.dt].max(initial=delay)
        lanes = batch_size() * workers.count_here
        require_memory(
            *memory_needs(
                system, RunOptions(step.memory), step.method, lanes, step.dt, n_steps, delay
            )
        )


def run_shared(
    members: Members,
    workers: Workers,
    advance: Callable[[int], None] = lambda finished: None,
    may_run_here: bool = True,
) -> MemberRuns:
    """A first piece shows what the rest will cost. If it `may_run_here`, that piece does, and so
    does a rest too small to be worth handing out."""
    count, n_states, n_times = len(members), len(members.model.states), members.times.shape[1]
    largest = min(_MOST_VALUES / (n_states * n_times), view_of(members.model).system.rows_at_once)
    unit, size = 1, 1.0
    if isinstance(members.settings, FixedStep):
        unit = batch_size()
        size = _FIRST_WORK * members.settings.dt / members.t_end / n_states

    def whole(size: float) -> int:
        return unit * max(math.ceil(min(size, largest) / unit), 1)

    if may_run_here and whole(size) >= count:
        runs = members.run()
        advance(count)
        return runs
    runs, stop, finished = MemberRuns.blank(count, n_states, n_times), Stop(), 0
    for_little = Workers(1, may_use_cluster=False) if may_run_here else workers
    using, pieces = for_little, 1
    while finished < count:
        length, start, began = whole(size), finished, time.perf_counter()
        rows = [slice(k, k + length) for k in range(start, count, length)[:pieces]]
        tasks = [(each, members.take(each)) for each in rows]
        with using.results(partial(_compute, stop), tasks, stop) as results:
            for each, part in results:
                runs.put(each, part)
                finished += len(part.y)
                advance(finished)
        seconds = (time.perf_counter() - began) * min(using.count(), len(rows)) / (finished - start)
        using = workers if seconds * (count - finished) > _WORTH_SHARING else for_little
        size = min(_SECONDS_PER_PIECE / seconds, (count - finished) / using.count())
        pieces = _PIECES_PER_WORKER * using.count()
    return runs
