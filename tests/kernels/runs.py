from contextlib import contextmanager
from math import inf
from unittest import mock

import numpy as np

from fracdde._modeling.model import view_of
from fracdde._solvers.fixed import stepping
from fracdde._solvers.fixed.memory import MemoryChoice
from fracdde._solvers.fixed.stepping import FixedRun, RunOptions

SOE = MemoryChoice("soe", None, 1e-11)


@contextmanager
def generating(wanted):
    """Runs of any length use generated code, or none do."""
    steps = 0 if wanted else inf
    with mock.patch.multiple(stepping, COMPILED_SINGLE_STEPS=steps, COMPILED_BATCH_STEPS=steps):
        yield


def batches_of(model, varied, dt, steps, method="explicit", choice=SOE, bound=1e9):
    view = view_of(model)
    cells = view.cells(varied)
    dt, bound = np.full(len(cells.params), float(dt)), np.full_like(cells.initial, bound)
    return FixedRun(view.system, cells, dt, steps, method, RunOptions(choice), bound=bound)


def last_states(run):
    """By state and cell, after all batches have run."""
    states = []
    while not states or run.kernel.next_batch():
        while not run.kernel.finished:
            run.advance()
        states.append(run.kernel.caller.registers[: run.program.n_states].copy())
    return np.hstack(states)
