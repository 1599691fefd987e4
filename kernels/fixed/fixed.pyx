"""The Python face of a fixed-step run: it checks and holds the buffers that the stepper uses."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer

cimport run as layout
from binding cimport (aligned_copy, aligned_zeros, bind_equations, borrow, copied, indices,
                      padded, scratch)
from run cimport BLOCK, SEGMENT, STATISTICS, TABLE_PADDING, WINDOWS, Advance, Memory, Run

BLOCK_STEPS = BLOCK
SEGMENT_STEPS = SEGMENT
PADDING = TABLE_PADDING
WINDOW_COUNT = WINDOWS
TOO_LARGE = layout.TOO_LARGE
UNDEFINED = layout.UNDEFINED
NEWTON_FAILED = layout.NEWTON_FAILED
METHODS = dict(explicit=layout.EXPLICIT, implicit=layout.IMPLICIT, abm=layout.ABM)
STATISTIC_ROWS = dict(
    low=layout.LOW, high=layout.HIGH, curvature=layout.CURVATURE, gap=layout.GAP,
    peaks=layout.PEAKS, first_peak=layout.FIRST_PEAK, last_peak=layout.LAST_PEAK,
)


cdef class Stepper:
    """One run of one cell or of a batch; `run.pxd` gives the layout of the arrays."""

    cdef Run run
    cdef Advance advance_run
    cdef list held
    cdef Py_ssize_t lanes, width
    cdef readonly object caller, low, high, ending, ended_at, statistics

    def __cinit__(self, variant, program, registers, method, Py_ssize_t n_steps, dt, initial,
                  lags, bound, memory, bint constant_history):
        cdef Run* run = &self.run
        self.held = held = []
        self.advance_run = <Advance>PyCapsule_GetPointer(variant.advance, "fracdde.advance")
        self.lanes = lanes = variant.lanes
        self.width = variant.width
        self.caller = bind_equations(&run.model, held, program, registers, lanes, constant_history)
        run.method = METHODS[method]
        run.step, run.n_steps = -1, n_steps
        run.used = run.model.n_states * lanes
        run.channels = channels = padded(run.used)
        run.period = memory.sums[0].near.shape[1]
        if run.period != channels and (lanes == 1 or run.period != lanes):
            raise ValueError("coefficients must be given per lane or per channel")
        run.dt = copied(held, dt, lanes)
        run.bound = copied(held, bound, channels)
        run.initial = copied(held, initial, channels)
        run.scale = copied(held, memory.scale, channels)
        run.tiles = scratch(held, layout.TILE_ROWS * channels)
        run.corrector.row, run.predictor.row = layout.SUMS, layout.PREDICTOR_SUMS
        if run.method == layout.IMPLICIT:
            run.matrix = scratch(held, (run.model.n_states + 1) * run.used)
        self.bind_monitor(initial)
        self.bind_ring(program, lags)
        self.bind_memory(&run.corrector, memory.sums[0], memory)
        if run.method == layout.ABM:
            self.bind_memory(&run.predictor, memory.sums[1], memory)
            if run.predictor.support != run.corrector.support:
                raise ValueError("predictor and corrector must reach equally far back")

    cdef bind_monitor(self, initial):
        cdef Run* run = &self.run
        self.low = aligned_copy(initial, run.channels)
        self.high = aligned_copy(initial, run.channels)
        self.ending, self.ended_at = aligned_zeros(self.lanes), aligned_zeros(self.lanes)
        run.low = borrow(self.held, self.low, run.channels)
        run.high = borrow(self.held, self.high, run.channels)
        run.ending = borrow(self.held, self.ending, self.lanes)
        run.ended_at = borrow(self.held, self.ended_at, self.lanes)
        if self.lanes > 1:
            size = WINDOWS * STATISTICS * run.channels
            self.statistics = aligned_zeros(size).reshape(WINDOWS, STATISTICS, -1, self.lanes)
            self.statistics[:, layout.LOW] = np.inf
            self.statistics[:, layout.HIGH] = -np.inf
            run.statistics = borrow(self.held, self.statistics, size)
            run.sample = copied(self.held, np.stack([initial, 0 * initial]), 2 * run.channels)

    cdef bind_ring(self, program, lags):
        cdef layout.Ring* ring = &self.run.ring
        cdef Py_ssize_t lanes = self.lanes, count = self.run.model.n_delays * lanes, i
        cdef Py_ssize_t n_terms = self.run.model.n_terms, whole, reach = 0
        held = self.held
        ring.lag = copied(held, lags, count)
        ring.fraction = scratch(held, count)
        ring.offset = <Py_ssize_t*>scratch(held, count)
        ring.uniform = True
        for i in range(count):
            if not ring.lag[i] >= 0:
                raise ValueError("a delay must not be negative")
            # A delay longer than the run reads the history alone, and needs no room here.
            whole = <Py_ssize_t>ring.lag[i] if ring.lag[i] <= self.run.n_steps else 0
            ring.fraction[i] = ring.lag[i] - whole
            ring.offset[i] = i % lanes - whole * lanes
            ring.uniform &= ring.offset[i] == ring.offset[i - i % lanes] + i % lanes
            ring.has_short |= ring.lag[i] < 1
            ring.longest = max(ring.longest, ring.lag[i])
            reach = max(reach, whole)
        ring.size = 1
        while ring.size <= reach:
            ring.size *= 2
        states = sorted(set(program.term_state.tolist()))
        ring.n_rows = len(states)
        ring.row_state = indices(held, np.array(states, np.intc), ring.n_rows, program.n_states)
        ring.term_row = indices(
            held, np.searchsorted(states, program.term_state).astype(np.intc), n_terms, ring.n_rows)
        ring.values = scratch(held, ring.n_rows * ring.size * lanes)
        ring.newer = scratch(held, n_terms * lanes)
        ring.older = scratch(held, n_terms * lanes)

    cdef bind_memory(self, Memory* memory, weights, shared):
        cdef Run* run = &self.run
        cdef Py_ssize_t orders = len(weights.start), capacity = shared.past.shape[1]
        held = self.held
        run.order_of = indices(held, shared.order_of, run.channels, orders)
        memory.near = copied(
            held, weights.near.reshape(BLOCK, -1, self.width).swapaxes(0, 1), BLOCK * run.period)
        memory.n_modes = len(weights.decay)
        memory.decay = copied(held, weights.decay, memory.n_modes * run.period)
        memory.weight = copied(held, weights.weight, memory.n_modes * run.period)
        memory.seed = copied(held, weights.seed, memory.n_modes * run.period)
        memory.modes = scratch(held, memory.n_modes * run.channels)
        memory.n_start = weights.start.shape[1]
        memory.start = borrow(held, weights.start, orders * memory.n_start)
        memory.support = max(weights.table.shape[1] - TABLE_PADDING, 0)
        if memory.n_start % BLOCK or memory.support % SEGMENT or capacity % SEGMENT:
            raise ValueError("tables must hold whole blocks and segments")
        if not memory.support:
            return
        if capacity <= run.n_steps and (capacity <= memory.support or weights.source is not None):
            raise ValueError("the past is too short for its table")
        memory.table = borrow(held, weights.table, orders * (memory.support + TABLE_PADDING))
        memory.segment = scratch(held, run.used * SEGMENT)
        run.past.capacity = capacity
        run.past.values = borrow(held, shared.past, run.used * capacity)
        if weights.source is not None:
            memory.source = borrow(held, weights.source, run.used * capacity)

    @property
    def step(self):
        return max(self.run.step, 0)

    @property
    def rough(self):
        return self.run.rough

    @property
    def evaluations(self):
        implicit = self.run.method == layout.IMPLICIT
        return 1 + self.step + (self.run.newton_iterations if implicit else self.step)

    def advance(self, Py_ssize_t stop, double[:, ::1] out=None, Py_ssize_t origin=0,
                Py_ssize_t watch_from=0):
        """Steps up to `stop`, or until all cells have ended or a single one turns rough.

        A single cell writes step n to the column n - origin of `out`.
        """
        if stop > self.run.n_steps:
            raise ValueError("stop lies past the end of the run")
        if self.lanes == 1:
            if (out is None or out.shape[0] != self.run.model.n_states or origin > self.step
                    or out.shape[1] <= max(stop - origin, 0)):
                raise ValueError("out cannot hold these steps")
            self.run.out, self.run.out_stride = &out[0, 0], out.shape[1]
            self.run.out_origin, self.run.watch_from = origin, watch_from
        with nogil:
            self.advance_run(&self.run, stop)
        self.caller.raise_error()
