"""Sums up the statistics of each cell's run in a few measures, which decide nothing.

The *swing* is a state's maximum less its minimum. The *bending* is the root mean square of its
second differences, which sees an oscillation but hardly a drift. `Motion` in
fracdde/_verdicts/motion.py says what each measure is.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isnan, log, pi, pow, sqrt
from libc.string cimport memset

from approach cimport Approach, Parts, approach, begin_approach, follow_state, spacing
from run cimport BLOCK, CURVATURE, GAP, HIGH, LOW, PEAK_STEPS, PEAKS, RELATIVE_GAP, WINDOWS

cdef extern from *:
    const double FLUSHED "1e-290"
    const double ARRIVED "0.25"  # of the last swing

cdef enum:
    HALF = WINDOWS // 2
    LAST = WINDOWS - 1

ctypedef const double[:, :, :, :, :] Noted  # by batch, window, statistic, state and lane

cdef struct Measures:
    double first_trend, second_trend, last_trend, largest_change, widening, outgrowth
    double late_peaks, all_peaks, keeps_peaking, windows_to_arrive, relative_gap
    double growth_rate, last_period
    double excursion, off_centre, late_swing, first_swing, own_wave, slowest_wave
    double period, period_error, error, error_as_run, swing_error
    double least_fall, least_peaking_fall, least_pace, spreads, remnant

cdef struct Cell:
    double dt, n_steps, stride, noise, order, gentlest, slowest
    double far  # in small disturbances: the most that a wave is compared with

# What the states add to, each in units of its own whole range, so none hides behind a larger one.
cdef struct Together:
    double bending[WINDOWS]  # squared
    double swing[WINDOWS]
    int latest  # the last window in which a state still oscillates, and how strongly
    double strength


cdef inline double larger(double a, double b) noexcept nogil:
    """It passes over a NaN in `a`."""
    return a if a > b else b


cdef inline void read_windows(Noted noted, Py_ssize_t batch, Py_ssize_t state, Py_ssize_t lane,
                              const Cell* cell, double floor, Parts* windows, double* swing,
                              double* bending) noexcept nogil:
    """What is within the noise counts as standing still."""
    cdef double noise, per_sample = cell.stride * WINDOWS / cell.n_steps
    cdef int w
    for w in range(WINDOWS):
        windows.low[w] = noted[batch, w, <int>LOW, state, lane]
        windows.high[w] = noted[batch, w, <int>HIGH, state, lane]
        noise = cell.noise * larger(windows.high[w], -windows.low[w]) + FLUSHED
        swing[w] = windows.high[w] - windows.low[w]
        if swing[w] > noise + floor and swing[w] > 0:
            windows.peaks[w] = noted[batch, w, <int>PEAKS, state, lane]
            windows.steps[w] = noted[batch, w, <int>PEAK_STEPS, state, lane]
            bending[w] = sqrt(noted[batch, w, <int>CURVATURE, state, lane] * per_sample)
            if not bending[w] * WINDOWS * WINDOWS > noise:
                bending[w] = 0
        else:
            swing[w] = bending[w] = windows.peaks[w] = windows.steps[w] = 0


cdef inline void join_pairs(const Parts* windows, Parts* quarters) noexcept nogil:
    cdef int k
    for k in range(HALF):
        quarters.low[k] = min(windows.low[2 * k], windows.low[2 * k + 1])
        quarters.high[k] = max(windows.high[2 * k], windows.high[2 * k + 1])
        quarters.peaks[k] = windows.peaks[2 * k] + windows.peaks[2 * k + 1]
        quarters.steps[k] = windows.steps[2 * k] + windows.steps[2 * k + 1]


cdef inline void add_state(Together* together, Measures* it, const Cell* cell, const Parts* windows,
                           const double* swing, const double* bending,
                           double per_range) noexcept nogil:
    cdef int w
    for w in range(WINDOWS):
        together.bending[w] += (bending[w] * per_range) * (bending[w] * per_range)
        together.swing[w] += (swing[w] * per_range) * (swing[w] * per_range)
    for w in range(LAST, max(together.latest, 2) - 1, -1):
        if windows.peaks[w] and windows.peaks[w - 1] and bending[w] and bending[w - 1]:
            if w > together.latest or bending[w] * per_range > together.strength:
                together.latest, together.strength = w, bending[w] * per_range
                it.growth_rate = bending[w] / bending[w - 1]
                it.last_period = spacing(windows, w) * cell.dt
            break


cdef inline void sum_up(const Together* together, Measures* it, const Cell* cell) noexcept nogil:
    cdef const double* bending = &together.bending[0]
    cdef double last = larger(together.swing[LAST], together.swing[LAST - 1]), ratio = 0
    cdef double halves[2]
    cdef int w
    halves[0] = halves[1] = 0
    for w in range(WINDOWS):
        halves[w // HALF] = larger(together.swing[w], halves[w // HALF])
    it.outgrowth = log(halves[1] / halves[0]) / 2
    it.first_trend = log(bending[HALF + 1] / bending[HALF]) / 2
    it.second_trend = log(bending[HALF + 2] / bending[HALF + 1]) / 2
    it.last_trend = log(bending[LAST] / bending[HALF + 2]) / 2
    it.widening = log(last / larger(together.swing[HALF], together.swing[HALF + 1])) / 2
    it.growth_rate = log(it.growth_rate) * WINDOWS / (cell.dt * cell.n_steps)
    it.windows_to_arrive = 1
    for w in range(1, WINDOWS):
        if w > 1:
            ratio = larger(bending[w] / bending[w - 1], ratio)
        if fabs(sqrt(together.swing[w] / last) - 1) > ARRIVED:
            it.windows_to_arrive = w + 1
    it.largest_change = ratio - 1


cdef inline void add_falls(Measures* it, const Parts* quarters, const double* bending,
                           double whole, bint moves, bint keeps_peaking) noexcept nogil:
    """Of one state by itself, from quarter to quarter."""
    cdef double squares[HALF]
    cdef int k
    for k in range(1, HALF):
        squares[k] = bending[2 * k] * bending[2 * k] + bending[2 * k + 1] * bending[2 * k + 1]
    # A drift has no limit unless it slows more than a logarithm does.
    cdef double kept = 1 if keeps_peaking else log(4 / 3.0) / log(3 / 2.0)
    if moves and quarters.high[3] - quarters.low[3] > kept * (quarters.high[2] - quarters.low[2]):
        it.spreads = 1
    cdef double low = quarters.low[3], high = quarters.high[3]
    cdef double level = min(fabs(low), fabs(high)) if (low > 0) == (high > 0) else 0
    if moves and level > min(fabs(quarters.low[2]), fabs(quarters.high[2])):  # it leaves zero
        whole = min(whole, level)
    if moves:
        it.remnant = larger((high - low) / whole, it.remnant)
    if not squares[3]:
        return
    cdef double earlier = log(squares[1] / squares[2]) / 2, later = log(squares[2] / squares[3]) / 2
    cdef double fall = later if isnan(earlier) else min(earlier, later)
    it.least_fall, it.least_pace = min(it.least_fall, fall), min(it.least_pace, later / earlier)
    if keeps_peaking:
        it.least_peaking_fall = min(it.least_peaking_fall, fall)


def measures(Noted noted, const double[:, :] lowest, const double[:, :] highest,
             const unsigned char[:, :] live, const double[:, :] home, const double[:, :] small,
             const double[:, :] floor, const double[:, ::1] by_cell, bint with_falls):
    """By name. The first arrays are by cell and state; `by_cell` holds the fields of `Cell`."""
    cdef Py_ssize_t count = lowest.shape[0], states = noted.shape[3], lanes = noted.shape[4]
    cdef Py_ssize_t fields = sizeof(Measures) // sizeof(double), c, i, k, batch, lane
    if {np.shape(lowest), np.shape(highest), np.shape(live), np.shape(home), np.shape(small),
            np.shape(floor)} != {(count, states)}:
        raise ValueError("the arrays must be by cell and state")
    if (count > noted.shape[0] * lanes or by_cell.shape[0] != count
            or by_cell.shape[1] * sizeof(double) != sizeof(Cell)):
        raise ValueError("the statistics do not fit the cells")
    scalars, by_state = np.empty((fields, count)), np.empty((6, states, count))
    cdef double[:, ::1] out = scalars, quick_limits = np.empty((2, states))
    cdef double[:, :, ::1] extremes = by_state
    cdef Measures it
    cdef Together together
    cdef Parts windows, quarters
    cdef Approach slow, quick
    cdef const Approach* best
    cdef const Cell* cell
    cdef double swing[WINDOWS]
    cdef double bending[WINDOWS]
    cdef double low, high, late, peaks, total, gaps, whole, per_small, sharpest, turn
    cdef double lagging, widest, creep, disturbance
    cdef bint keeps_peaking
    cdef int w
    with nogil:
        for c in range(count):
            batch, lane, cell = c // lanes, c % lanes, <const Cell*>&by_cell[c, 0]
            memset(&it, 0, sizeof(it))
            memset(&together, 0, sizeof(together))
            it.growth_rate = it.last_period = NAN
            it.least_fall = it.least_peaking_fall = it.least_pace = INFINITY
            widest, lagging = 0, pow(cell.gentlest * cell.dt * cell.n_steps, -cell.order)
            begin_approach(&slow, HALF, cell.order, lagging)
            begin_approach(&quick, WINDOWS, cell.order, lagging)
            for i in range(states):
                read_windows(noted, batch, i, lane, cell, floor[c, i], &windows, swing, bending)
                join_pairs(&windows, &quarters)
                low, high = quarters.low[3], quarters.high[3]
                extremes[0, i, c] = extremes[2, i, c] = quick_limits[0, i] = low
                extremes[1, i, c] = extremes[3, i, c] = quick_limits[1, i] = high
                extremes[4, i, c] = (quarters.low[2] + quarters.high[2]) / 2
                extremes[5, i, c] = min(windows.low[1], quarters.low[1], quarters.low[2], low)
                if not live[c, i]:
                    continue
                whole, per_small = highest[c, i] - lowest[c, i], 1 / small[c, i]
                add_state(&together, &it, cell, &windows, swing, bending, 1 / (whole + FLUSHED))

                peaks, total, gaps = quarters.peaks[2] + quarters.peaks[3], 0, 0
                for w in range(WINDOWS):
                    total += noted[batch, w, <int>PEAKS, i, lane]
                for w in range(HALF, WINDOWS):
                    gaps += noted[batch, w, <int>RELATIVE_GAP, i, lane]
                keeps_peaking = quarters.peaks[1] * quarters.peaks[2] * quarters.peaks[3] > 0
                it.late_peaks, it.all_peaks = max(peaks, it.late_peaks), max(total, it.all_peaks)
                it.keeps_peaking = 1 if keeps_peaking else it.keeps_peaking

                late = high - low if swing[LAST] or swing[LAST - 1] else 0
                sharpest = larger(bending[LAST], bending[LAST - 1])
                it.excursion = larger(
                    max(highest[c, i] - home[c, i], home[c, i] - lowest[c, i]) * per_small,
                    it.excursion)
                it.off_centre = larger(fabs((low + high) / 2 - home[c, i]) * per_small,
                                       it.off_centre)
                it.first_swing = larger(swing[0] * per_small, it.first_swing)
                if with_falls:
                    add_falls(&it, &quarters, bending, whole, late > 0, keeps_peaking)
                if not late:
                    continue
                widest = larger(late / 2 / larger(high, -low), widest)
                it.late_swing = larger(late * per_small, it.late_swing)
                it.relative_gap = larger(gaps * 2 * BLOCK / cell.n_steps, it.relative_gap)
                turn = cell.slowest * cell.stride * cell.dt
                disturbance = max(small[c, i], min(whole, cell.far * small[c, i]))
                it.slowest_wave = larger(min(late, sharpest / (turn * turn)) / disturbance,
                                         it.slowest_wave)
                if peaks:
                    turn = 4 * pi * peaks * cell.stride / cell.n_steps
                    it.own_wave = larger(min(late, sharpest / (turn * turn)) * per_small,
                                         it.own_wave)
                follow_state(&slow, &quarters, late, whole, &extremes[2, i, c], &extremes[3, i, c])
                follow_state(&quick, &windows, late, whole, &quick_limits[0, i],
                             &quick_limits[1, i])
            sum_up(&together, &it, cell)
            best = approach(&slow, &quick, it.late_peaks)
            for i in range(states if best == &quick else 0):
                extremes[2, i, c], extremes[3, i, c] = quick_limits[0, i], quick_limits[1, i]
            it.period, it.period_error = best.period * cell.dt, best.period_error
            # While a slow mode is under way an extreme can pause, but the bending goes on.
            creep = widest * lagging / cell.order * WINDOWS / 3 * fabs(
                it.first_trend + it.second_trend + it.last_trend)
            it.error, it.error_as_run = larger(creep, best.error), larger(creep, best.error_as_run)
            it.swing_error = best.swing_error
            for k in range(fields):
                out[k, c] = (<double*>&it)[k]
    names = "low", "high", "final_low", "final_high", "earlier_centre", "lowest_after_start"
    return dict(zip(<dict>it, scalars)) | dict(zip(names, by_state.transpose(0, 2, 1)))


def gaps_over_ranges(Noted noted, const double[:, :] floor, const unsigned char[:, :] live,
                     int first_window):
    """By cell: the largest gap from that window on, beyond its state's `floor`, over the state's
    range in those windows."""
    cdef Py_ssize_t count = floor.shape[0], states = noted.shape[3], lanes = noted.shape[4], c, i
    if (count > noted.shape[0] * lanes or floor.shape[1] != states or first_window < 0
            or (live.shape[0], live.shape[1]) != (count, states)):
        raise ValueError("the statistics do not fit the cells")
    result = np.zeros(count)
    cdef double[::1] found = result
    cdef double low, high, gap
    cdef Py_ssize_t batch, lane
    cdef int w
    with nogil:
        for c in range(count):
            batch, lane = c // lanes, c % lanes
            for i in range(states):
                low, high, gap = INFINITY, -INFINITY, 0
                for w in range(first_window, WINDOWS):
                    low = min(low, noted[batch, w, <int>LOW, i, lane])
                    high = max(high, noted[batch, w, <int>HIGH, i, lane])
                    gap = larger(noted[batch, w, <int>GAP, i, lane], gap)
                if live[c, i] and gap > floor[c, i]:
                    found[c] = larger((gap - floor[c, i]) / (high - low), found[c])
    return result
