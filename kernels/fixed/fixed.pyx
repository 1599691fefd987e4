"""The Python face of a fixed-step run: it checks and holds the buffers that the stepper uses."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, ceil
from libc.string cimport memcpy

cimport run as layout
from binding cimport (aligned_copy, aligned_zeros, bind_equations, borrow, copied, indices,
                      padded, scratch)
from interpolation cimport lagrange_weight, newest_lag
from run cimport (BLOCK, CUBIC, SEGMENT, STATISTICS, STRETCHES, TABLE_PADDING, WINDOWS, Advance,
                  Memory, Run)
from tape cimport Table

BLOCK_STEPS = BLOCK
SEGMENT_STEPS = SEGMENT
PADDING = TABLE_PADDING
WINDOW_COUNT = WINDOWS
STRETCH_COUNT = STRETCHES
CUBIC_STEPS = CUBIC
TOO_LARGE = layout.TOO_LARGE
UNDEFINED = layout.UNDEFINED
NEWTON_FAILED = layout.NEWTON_FAILED
METHODS = dict(
    explicit=layout.EXPLICIT, implicit=layout.IMPLICIT, abm=layout.ABM, adams4=layout.ADAMS4
)
STATISTIC_ROWS = dict(
    low=layout.LOW, high=layout.HIGH, curvature=layout.CURVATURE, gap=layout.GAP,
    relative_gap=layout.RELATIVE_GAP, peaks=layout.PEAKS, peak_steps=layout.PEAK_STEPS,
)


cdef dict layout_of_run():
    """What generated code knows of `Run`: the byte offsets of its fields."""
    cdef Run run
    cdef size_t start = <size_t>&run
    addresses = dict(
        registers=<size_t>&run.model.machine.registers, tables=<size_t>&run.model.machine.tables,
        apply=<size_t>&run.fused.apply, read_history=<size_t>&run.fused.read_history,
        solve_with_pivots=<size_t>&run.fused.solve_with_pivots, step=<size_t>&run.step,
        newton_iterations=<size_t>&run.newton_iterations, dt=<size_t>&run.dt,
        tiles=<size_t>&run.tiles, low=<size_t>&run.low, high=<size_t>&run.high,
        near=<size_t>&run.corrector.near, solved=<size_t>&run.solved, ending=<size_t>&run.ending,
        ring=<size_t>&run.ring.values, ring_size=<size_t>&run.ring.size,
        offset=<size_t>&run.ring.offset, lag=<size_t>&run.ring.lag,
        fraction=<size_t>&run.ring.fraction, newer=<size_t>&run.ring.newer,
        in_history=<size_t>&run.ring.in_history, has_short=<size_t>&run.ring.has_short,
        paired=<size_t>&run.ring.paired, n_lanes=<size_t>&run.n_lanes,
        bound=<size_t>&run.bound, out=<size_t>&run.out,
        out_stride=<size_t>&run.out_stride, out_origin=<size_t>&run.out_origin,
    )
    return {name: address - start for name, address in addresses.items()}


RUN_OFFSETS = layout_of_run()
TABLE_BYTES = sizeof(Table)
TILE = dict(f=layout.CURRENT_F, sums=layout.SUMS, gap=layout.GAP_ROW, rows=layout.TILE_ROWS)
SUSPECT_GAP, GAP_ROUNDING = layout.SUSPECT_GAP, layout.GAP_ROUNDING
NEWTON = dict(
    usual_iterations=layout.USUAL_ITERATIONS, max_iterations=layout.MAX_ITERATIONS,
    tolerance=layout.TOLERANCE, rounding=layout.ROUNDING, smallest_change=layout.SMALLEST_CHANGE,
)


cdef enum:
    MOST_BUFFERS = 48

cdef struct Buffer:  # [batches][size / (rows lanes)][lanes / WIDTH][rows][WIDTH]
    double** field  # of the Run
    double* start
    Py_ssize_t size, rows


cdef Py_ssize_t ring_size(Py_ssize_t reach) noexcept:
    cdef Py_ssize_t size = 1
    while size <= reach:
        size *= 2
    return size


cdef class Stepper:
    """The run of one cell, or of batches in turn. Arrays by lane have the batches as their first
    axis; `run.pxd` gives their layout."""

    cdef Run run
    cdef Advance advance_run
    cdef list held
    cdef Py_ssize_t lanes, width, batches, n_buffers, n_orders, horizon, resumed_at
    cdef Py_ssize_t n_cells, together
    cdef Buffer buffers[MOST_BUFFERS]
    cdef double* registers
    cdef int* order_of
    cdef readonly Py_ssize_t batch
    cdef readonly object caller, low, high, ending, ended_at, statistics
    cdef readonly object maxima, maxima_count, disturbance_sizes, disturbance_bends

    def __cinit__(self, variant, program, registers, method, Py_ssize_t n_steps,
                  Py_ssize_t horizon, Py_ssize_t n_cells, dt, initial, lags, bound, memory,
                  options, fused, weights):
        cdef Run* run = &self.run
        self.held = held = []
        self.advance_run = <Advance>PyCapsule_GetPointer(variant.advance, "fracdde.advance")
        self.lanes = lanes = variant.lanes
        self.width, self.batches = variant.width, len(registers)
        self.caller = bind_equations(&run.model, held, program, registers[0], lanes,
                                     options.constant_history)
        self.bind_copy(&self.registers, registers, self.caller.registers.size)
        run.method = METHODS[method]
        run.step = self.resumed_at = -1
        run.n_steps, self.horizon = n_steps, max(horizon, n_steps)
        run.n_own, run.n_integrated = program.n_own, program.n_integrated
        if not 0 < run.n_integrated <= run.n_own <= run.model.n_states:
            raise ValueError("the model's own states must be among the program's")
        run.used = run.model.n_states * lanes
        run.channels = channels = padded(run.used)
        run.period = memory.period
        if run.period != channels and (lanes == 1 or run.period != lanes):
            raise ValueError("coefficients must be given per lane or per channel")
        self.bind_copy(&run.dt, dt, lanes)
        self.bind_copy(&run.bound, bound, channels)
        self.bind_copy(&run.corrector.initial, initial, channels)
        self.bind_copy(&run.scale, memory.scale, channels)
        self.bind_scratch(&run.tiles, layout.TILE_ROWS * channels, layout.TILE_ROWS)
        run.corrector.row, run.predictor.row = layout.SUMS, layout.PREDICTOR_SUMS
        if run.method == layout.IMPLICIT:
            run.matrix = scratch(held, (run.model.n_states + 1) * run.used)
            run.solved = scratch(held, run.used + lanes)
        self.n_cells, self.together = n_cells, lanes if fused is None else fused.together
        if (n_cells + lanes - 1) // lanes != self.batches or lanes % self.together:
            raise ValueError("the cells do not fit the batches")
        self.count_lanes()
        if fused is not None:
            shape = lanes, self.width, method, memory.has_one_order
            if fused.program is not program or fused.shape != shape:
                raise ValueError("the generated code is for another run")
            held.append(fused)
            run.fused.take_steps = <void*><size_t>fused.code.address
        self.bind_monitor(initial)
        self.bind_ring(program, lags)
        self.bind_memory(&run.corrector, memory.sums[0], memory)
        if run.method == layout.ABM:
            self.bind_copy(&run.predictor.initial, initial, channels)
            self.bind_memory(&run.predictor, memory.sums[1], memory)
            if run.predictor.support != run.corrector.support:
                raise ValueError("predictor and corrector must reach equally far back")
        run.refines = options.refines_extremes or run.method == layout.ADAMS4
        if options.n_maxima > 0:
            self.bind_maxima(options.n_maxima)
        if run.n_own < run.model.n_states:
            self.bind_disturbance(weights, lags)

    cdef void bind(self, double** field, double* data, Py_ssize_t size, Py_ssize_t rows=1) noexcept:
        field[0] = data
        self.buffers[self.n_buffers] = Buffer(field, data, size, rows)
        self.n_buffers += 1

    cdef bind_scratch(self, double** field, Py_ssize_t size, Py_ssize_t rows=1):
        self.bind(field, scratch(self.held, self.batches * size), size, rows)

    cdef bind_copy(self, double** field, values, Py_ssize_t size):
        self.bind(field, copied(self.held, values, self.batches * size), size)

    cdef object bind_output(self, double** field, values, Py_ssize_t size):
        """Zeros, unless there are `values`."""
        total = self.batches * size
        output = aligned_zeros(total) if values is None else aligned_copy(values, total)
        self.bind(field, borrow(self.held, output, total), size)
        return output.reshape(self.batches, size)

    cdef bind_monitor(self, initial):
        cdef Run* run = &self.run
        self.low = self.bind_output(&run.low, initial, run.channels)
        self.high = self.bind_output(&run.high, initial, run.channels)
        self.ending = self.bind_output(&run.ending, None, self.lanes)
        self.ended_at = self.bind_output(&run.ended_at, None, self.lanes)
        if self.lanes > 1:
            flat = self.bind_output(&run.statistics, None, WINDOWS * STATISTICS * run.channels)
            self.statistics = flat.reshape(self.batches, WINDOWS, STATISTICS, -1, self.lanes)
            self.statistics[:, :, layout.LOW] = INFINITY
            self.statistics[:, :, layout.HIGH] = -INFINITY
            flat = self.bind_output(&run.carried, None, layout.CARRIED * run.channels)
            carried = flat.reshape(self.batches, layout.CARRIED, *initial.shape[1:])
            carried[:, layout.LAST_SAMPLE] = carried[:, layout.TROUGH] = initial
            carried[:, layout.LAST_STEPS:], carried[:, layout.CREST] = initial[:, None], -INFINITY

    cdef bind_maxima(self, Py_ssize_t capacity):
        cdef layout.Maxima* maxima = &self.run.maxima
        cdef Py_ssize_t states = self.run.n_own, lanes = self.lanes
        maxima.capacity = capacity
        self.maxima = self.bind_output(&maxima.values, None, states * capacity * lanes).reshape(
            -1, states, capacity, lanes)
        self.maxima_count = self.bind_output(&maxima.count, None, states * lanes).reshape(
            -1, states, lanes)

    def sample_at(self, places):
        """Before the first step. `places` is in steps: one ascending row for all cells, or a row
        for each. The result, by cell, state and place, is filled as the batches run."""
        cdef layout.Output* it = &self.run.output
        cdef Py_ssize_t lanes = self.lanes, states = self.run.n_own, count = places.shape[1]
        if lanes == 1 or self.run.step >= 0 or self.horizon > self.run.n_steps or it.count:
            raise ValueError("only a new batch of one length can be sampled")
        if not count or not ((places >= 0).all() and (np.diff(places) >= 0).all()):
            raise ValueError("the places must ascend from 0")
        if len(places) == 1:
            it.places = copied(self.held, places, count)
        else:
            self.bind_copy(&it.places, places, lanes * count)
            it.stride = count
        values = self.bind_output(&it.values, None, lanes * states * count)
        self.bind_scratch(&it.taken, lanes)
        self.bind_copy(&it.before, np.tile(self.low, CUBIC - 1), (CUBIC - 1) * self.run.channels)
        it.count = count
        return values.reshape(-1, states, count)

    cdef bind_disturbance(self, weights, lags):
        cdef layout.Disturbance* it = &self.run.disturbance
        cdef Py_ssize_t lanes = self.lanes, size = STRETCHES * lanes
        if self.run.corrector.support or lanes == 1 or self.run.method == layout.ABM:
            raise ValueError("a disturbance needs the exponentials, a batch, and one memory sum")
        self.bind_copy(&it.weight, weights, (self.run.model.n_states - self.run.n_own) * lanes)
        reach = np.where(lags <= self.horizon, lags, 0).max(axis=1, initial=0)
        self.bind_copy(&it.reach, reach, lanes)
        self.bind_scratch(&it.since, lanes)
        self.bind_scratch(&it.largest, lanes)
        self.bind_scratch(&it.unnoted, lanes)
        self.bind_scratch(&it.shrunk, lanes)
        self.disturbance_sizes, self.disturbance_bends = [
            each.reshape(-1, STRETCHES, lanes) for each in (
                self.bind_output(&it.sizes, np.full(self.batches * size, -INFINITY), size),
                self.bind_output(&it.bends, None, size))]

    cdef bind_ring(self, program, lags):
        cdef layout.Ring* ring = &self.run.ring
        cdef Py_ssize_t count = self.run.model.n_delays * self.lanes, i, reach = 0
        cdef Py_ssize_t n_terms = self.run.model.n_terms
        held = self.held
        self.bind_copy(&ring.lag, lags, count)
        for i in range(self.batches * count):
            if not ring.lag[i] >= 0:
                raise ValueError("a delay must not be negative")
            reach = max(reach, self.whole_steps(ring.lag[i]))
        ring.depth = CUBIC - 1 if self.run.method == layout.ADAMS4 else 1
        ring.fraction = scratch(held, count * CUBIC)
        ring.offset = <Py_ssize_t*>scratch(held, count)
        states = program.delayed_states
        ring.n_rows = len(states)
        ring.row_state = indices(held, states, ring.n_rows, program.n_states)
        ring.term_row = indices(held, program.term_row, n_terms, ring.n_rows)
        ring.size = ring_size(reach if ring.depth == 1 else reach + CUBIC)
        self.bind_scratch(&ring.values, ring.n_rows * ring.size * self.lanes)
        self.bind_scratch(&ring.newer, ring.depth * n_terms * self.lanes)
        ring.older = scratch(held, ring.depth * n_terms * self.lanes)
        self.place_delays()

    cdef Py_ssize_t whole_steps(self, double lag) noexcept:
        """A delay longer than the run reads the history alone, and needs no room in the ring."""
        return <Py_ssize_t>lag if lag <= self.horizon else 0

    cdef void place_delays(self) noexcept:
        cdef layout.Ring* ring = &self.run.ring
        cdef Py_ssize_t count = self.run.model.n_delays * self.lanes, i, whole, k, reads_history
        cdef const Py_ssize_t* vector
        ring.has_short, ring.in_history, ring.paired = False, 0, True
        for i in range(count):
            whole = self.whole_steps(ring.lag[i])
            reads_history = <Py_ssize_t>ceil(min(ring.lag[i], self.horizon + 1))
            if ring.depth == 1:
                ring.fraction[i] = ring.lag[i] - whole
            else:
                whole = newest_lag(whole)
                reads_history = max(reads_history, whole + ring.depth)
                for k in range(CUBIC):
                    ring.fraction[(i // self.lanes * CUBIC + k) * self.lanes + i % self.lanes] = (
                        lagrange_weight(min(ring.lag[i] - whole, CUBIC), k, CUBIC))
            ring.offset[i] = -whole * self.lanes
            ring.has_short |= ring.lag[i] < 1
            ring.in_history = max(ring.in_history, reads_history)
        for i in range(count if self.lanes > 1 else 0):
            vector = ring.offset + i - i % self.width
            ring.paired &= ring.offset[i] == vector[0] or ring.offset[i] == vector[self.width - 1]

    cdef bind_tiled(self, double** field, by_order, Py_ssize_t together, bint scaled,
                    Py_ssize_t span):
        """From [orders][rows] to [batches][period / WIDTH][rows][WIDTH]. The rows come so many
        `together`, and the last of them is `scaled` by the step. Where the channels span only
        part of a vector, its other parts take the next rows."""
        cdef const Run* run = &self.run
        cdef Py_ssize_t width = self.width, parts = width // span, given = by_order.shape[1]
        cdef Py_ssize_t rows = together * ((given // together + parts - 1) // parts)
        cdef Py_ssize_t size = run.period * rows, batch, c, row, channel
        cdef const double* values = borrow(self.held, by_order, self.n_orders * given)
        cdef double* out
        self.bind_scratch(field, size, rows)
        for row in range(given):
            out = (field[0] + (row // together // parts * together + row % together) * width
                   + row // together % parts * span)
            for batch in range(self.batches):
                for c in range(run.period if parts == 1 else span):
                    channel = batch * run.channels + c
                    out[batch * size + (c & -width) * rows + (c & (width - 1))] = (
                        values[run.order_of[channel] * given + row]
                        * (run.scale[channel] if scaled and row % together == together - 1 else 1))

    cdef bind_memory(self, Memory* memory, weights, shared):
        cdef Run* run = &self.run
        cdef Py_ssize_t orders = len(weights.start), capacity = shared.past.shape[1], parts, k
        held = self.held
        self.n_orders = orders
        self.order_of = <int*>indices(held, shared.order_of, self.batches * run.channels, orders)
        run.order_of = self.order_of
        memory.n_starts, memory.start_steps = weights.start.shape[1:]
        if (weights.near.shape[1] != BLOCK or weights.rates.shape[1] != 2 * weights.keeps.shape[1]
                or weights.seed.shape[1] != memory.n_starts * weights.keeps.shape[1]
                or memory.n_starts != (layout.STARTS if run.method == layout.ADAMS4 else 1)):
            raise ValueError("the coefficients do not fit each other")
        memory.span = self.width
        while memory.span >= 2 * run.used:
            memory.span //= 2
        parts = self.width // memory.span
        memory.n_modes = (weights.keeps.shape[1] + parts - 1) // parts
        self.bind_tiled(&memory.near, weights.near, 1, True, self.width)
        self.bind_tiled(&memory.rates, weights.rates, 2, True, memory.span)
        self.bind_tiled(&memory.seed, weights.seed, memory.n_starts, False, memory.span)
        self.bind_tiled(&memory.keeps, weights.keeps, 1, False, memory.span)
        for k in range(2):  # they serve only the start, and need not move with their cells
            self.buffers[self.n_buffers - 1 - k].rows = 0
        self.bind_scratch(&memory.modes, memory.n_modes * run.channels, memory.n_modes)
        memory.start = borrow(held, weights.start, orders * memory.n_starts * memory.start_steps)
        memory.support = max(weights.table.shape[1] - TABLE_PADDING, 0)
        if memory.start_steps % BLOCK or memory.support % SEGMENT or capacity % SEGMENT:
            raise ValueError("tables must hold whole blocks and segments")
        if not memory.support:
            return
        if self.batches > 1 or self.horizon > run.n_steps:
            raise ValueError("a table of weights serves one batch, and one length")
        if capacity <= run.n_steps and (capacity <= memory.support or weights.source is not None):
            raise ValueError("the past is too short for its table")
        memory.table = borrow(held, weights.table, orders * (memory.support + TABLE_PADDING))
        memory.segment = scratch(held, run.used * SEGMENT)
        run.past.capacity = capacity
        run.past.values = borrow(held, shared.past, run.used * capacity)
        if weights.source is not None:
            memory.source = borrow(held, weights.source, run.used * capacity)

    cdef void select(self, Py_ssize_t batch) noexcept:
        cdef Buffer buffer
        self.batch, self.run.step = batch, self.resumed_at
        for buffer in self.buffers[:self.n_buffers]:
            buffer.field[0] = buffer.start + batch * buffer.size
        self.run.order_of = self.order_of + batch * self.run.channels
        memcpy(self.run.model.machine.registers, self.registers, self.register_bytes())
        self.place_delays()
        self.count_lanes()

    cdef void count_lanes(self) noexcept:
        cdef Py_ssize_t cells = min(self.n_cells - self.batch * self.lanes, self.lanes)
        self.run.n_lanes = (cells + self.together - 1) // self.together * self.together

    cdef size_t register_bytes(self) noexcept:
        return self.buffers[0].size * sizeof(double)

    cpdef bint next_batch(self):
        """False after the last."""
        memcpy(self.registers, self.run.model.machine.registers, self.register_bytes())
        if self.batch + 1 == self.batches:
            return False
        self.select(self.batch + 1)
        return True

    def go_on(self, const Py_ssize_t[::1] cells):
        """After the last batch: closes the ranks of these cells, which are still running, and
        doubles the run's length. Spare lanes repeat the last cell."""
        cdef Py_ssize_t count = len(cells), lanes = self.lanes, k
        cdef Py_ssize_t batches = (count + lanes - 1) // lanes
        cdef Buffer buffer
        if 2 * self.run.n_steps > self.horizon or self.run.n_steps % (2 * BLOCK) or lanes == 1:
            raise ValueError("this run cannot go on")
        if not count or cells[0] < 0 or cells[count - 1] >= self.n_cells or (
                np.diff(cells) <= 0).any():
            raise ValueError("the cells must be the run's, in order")
        with nogil:
            for buffer in self.buffers[:self.n_buffers]:
                for k in range(batches * lanes):
                    self.move_cell(buffer, cells[k] if k < count else count - 1, k)
        self.batches, self.n_cells, self.resumed_at = batches, count, self.run.n_steps
        self.run.n_steps *= 2
        self.low, self.high, self.ending, self.ended_at, self.statistics = [
            each[:batches]
            for each in (self.low, self.high, self.ending, self.ended_at, self.statistics)]
        self.merge_windows()
        if self.maxima is not None:
            self.maxima, self.maxima_count = self.maxima[:batches], self.maxima_count[:batches]
        if self.disturbance_sizes is not None:
            self.disturbance_sizes = self.disturbance_sizes[:batches]
            self.disturbance_bends = self.disturbance_bends[:batches]
            sizes, bends, half = self.disturbance_sizes, self.disturbance_bends, STRETCHES // 2
            sizes[:, :half], sizes[:, half:] = np.maximum(sizes[:, ::2], sizes[:, 1::2]), -INFINITY
            bends[:, :half] = bends[:, 1::2]
        self.select(0)

    cdef merge_windows(self):
        """What has been noted becomes the first half."""
        cdef double[:, :, :, ::1] noted = self.statistics.reshape(-1, WINDOWS, STATISTICS,
                                                                  self.run.channels)
        cdef Py_ssize_t batch, window, row, c
        cdef double a, b, blank
        for batch in range(self.batches):
            for row in range(STATISTICS):
                for window in range(WINDOWS // 2):
                    for c in range(noted.shape[3]):
                        a = noted[batch, 2 * window, row, c]
                        b = noted[batch, 2 * window + 1, row, c]
                        noted[batch, window, row, c] = (
                            min(a, b) if row == layout.LOW
                            else max(a, b) if row == layout.HIGH or row == layout.GAP else a + b)
                blank = INFINITY if row == layout.LOW else -INFINITY if row == layout.HIGH else 0
                for window in range(WINDOWS // 2, WINDOWS):
                    for c in range(noted.shape[3]):
                        noted[batch, window, row, c] = blank

    cdef void move_cell(self, Buffer buffer, Py_ssize_t old, Py_ssize_t new) noexcept nogil:
        cdef Py_ssize_t lanes = self.lanes, width = self.width, rows = buffer.rows, part, row, place
        cdef const double* source = (buffer.start + old // lanes * buffer.size
                                     + old % lanes // width * rows * width + old % width)
        cdef double* target = (buffer.start + new // lanes * buffer.size
                               + new % lanes // width * rows * width + new % width)
        for part in range(buffer.size // (rows * lanes) if old != new and rows else 0):
            for row in range(rows):
                place = part * rows * lanes + row * width
                target[place] = source[place]

    @property
    def finished(self):
        """Whether this batch has reached the end, or all its cells have ended."""
        return self.has_finished()

    cdef bint has_finished(self) noexcept:
        cdef Py_ssize_t lane
        for lane in range(self.run.n_lanes):
            if not self.run.ended_at[lane]:
                return self.run.step == self.run.n_steps
        return True

    @property
    def sample_stride(self):
        """The steps between the samples that give the statistics' curvature and peaks."""
        return layout.STRIDE // 2 if self.run.method == layout.ADAMS4 else layout.STRIDE

    @property
    def step(self):
        return max(self.run.step, 0)

    @property
    def is_suspect(self):
        return self.run.is_suspect

    @property
    def evaluations(self):
        implicit = self.run.method == layout.IMPLICIT
        return 1 + self.step + (self.run.newton_iterations if implicit else self.step)

    def advance(self, Py_ssize_t stop, double[:, ::1] out=None, Py_ssize_t origin=0,
                Py_ssize_t watch_from=0):
        """Steps up to `stop`, or until all cells have ended or a single one turns suspect.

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

    def advance_batches(self, Py_ssize_t steps):
        """Takes the batches to their end in turn, and pauses after about so many steps in all.
        False once the last is done."""
        cdef Py_ssize_t before
        while steps > 0:
            if self.has_finished() and not self.next_batch():
                return False
            before = self.run.step
            with nogil:
                self.advance_run(&self.run, min(before + 1 + steps, self.run.n_steps))
            steps -= self.run.step - before
        self.caller.raise_error()
        return True

    def note(self, const double[:, :, ::1] values):
        """Gathers the statistics of another solver's next steps, as (steps, own states, lanes)."""
        cdef Py_ssize_t stop = self.step + values.shape[0]
        if (self.lanes == 1 or values.shape[0] % BLOCK or stop > self.run.n_steps
                or (values.shape[1], values.shape[2]) != (self.run.n_own, self.lanes)):
            raise ValueError("these are not whole blocks of this batch")
        self.run.given = &values[0, 0, 0]
        with nogil:
            self.advance_run(&self.run, stop)
        self.run.given = NULL
