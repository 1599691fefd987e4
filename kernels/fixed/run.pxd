"""The state of a fixed-step run: y[n] = y[0] + start[n] f[0] + sum of w[n - j] f[j], j = 1..n.

Where f is cubic between steps, f[-1] and f[-2] have start weights too; see cubic_start.pxd.

A channel is one state of one cell; the channels of a state are adjacent. Lags under BLOCK are
summed at each step. Longer ones are summed for a whole block of steps ahead, from a table of
weights, from exponentials, or from both.
"""

from equations cimport Equations

cdef enum:
    BLOCK = 8
    SEGMENT = 64  # steps served by one pass over the whole history
    TABLE_PADDING = 2 * SEGMENT
    WINDOWS = 8
    STRIDE = 4  # steps between the samples of the statistics; half as many for cubic steps
    CUBIC = 4  # steps through which a cubic passes
    STARTS = CUBIC - 1  # f[0], f[-1] and f[-2]
    STRETCHES = 32  # equal parts of a run, in each of which a disturbance's size is noted

# The rows of a tile. Step j of a block uses row j of those that are BLOCK long.
cdef enum:
    EARLIER_F = 0           # f over the last block
    CURRENT_F = BLOCK       # f over this block
    SUMS = 2 * BLOCK        # y[0] and the long lags; then all that is known of y; then y
    GAP_ROW = 3 * BLOCK     # corrected minus predicted
    FIRST_F = GAP_ROW + 1   # the STARTS
    PREDICTOR_SUMS = FIRST_F + STARTS
    TILE_ROWS = PREDICTOR_SUMS + BLOCK

# Newton's method, in the implicit step.
cdef enum:
    USUAL_ITERATIONS = 8
    MAX_ITERATIONS = 40

cdef extern from *:
    const double TOLERANCE "1e-9"  # of the last correction; the error left is about its square
    const double ROUNDING "1e-14"
    const double SMALLEST_CHANGE "1e-290"  # just above what is flushed to zero

cdef extern from *:
    # The gap between predictor and corrector, over a state's range, at which the driver checks
    # that the step is stable.
    const double SUSPECT_GAP "1e-3"
    const double EARLY_SUSPECT_GAP "0.3"
    const double GAP_ROUNDING "1e-12"  # of the state, for one that has hardly moved

cdef enum Method:
    EXPLICIT, IMPLICIT, ABM, ADAMS4

cdef enum Statistic:
    LOW, HIGH, CURVATURE, GAP, RELATIVE_GAP, PEAKS, PEAK_STEPS
    STATISTICS

# What the statistics carry from block to block.
cdef enum:
    LAST_SAMPLE, LAST_SLOPE
    PROMINENCE   # by which a peak must rise and fall in this window
    TROUGH       # the lowest value since the last peak
    CREST        # the highest top since then, if it has risen enough
    CREST_STEP
    LAST_STEPS   # the last CUBIC steps of the block before
    CARRIED = LAST_STEPS + CUBIC

cdef enum Ending:
    RUNNING, TOO_LARGE, UNDEFINED, NEWTON_FAILED

cdef struct Memory:
    double* near      # [period / WIDTH][BLOCK][WIDTH]; lag 0 is the weight of the new step
    Py_ssize_t row    # SUMS or PREDICTOR_SUMS
    Py_ssize_t span   # of a vector: a few channels leave room for more modes beside their own
    Py_ssize_t n_modes  # in vectors
    double* rates     # [period / WIDTH][n_modes][decay, weight][WIDTH]
    double* seed      # [period / WIDTH][n_modes][n_starts][WIDTH]: each mode's share of f[0], ...
    double* keeps     # [period / WIDTH][n_modes][WIDTH]: 1 for the running sum of order 1
    double* initial   # [channels]: y[0], unless that sum has taken it over
    double* modes     # [channels * n_modes]
    Py_ssize_t n_starts, start_steps  # the first is 1, or STARTS
    double* start     # [orders][n_starts][start_steps], for steps 1, 2, ...
    Py_ssize_t support
    double* table     # [orders][support + TABLE_PADDING], by lag, for dt = 1
    double* segment   # [used][SEGMENT]
    double* source    # [used][capacity]: what Python's FFT adds; or NULL

cdef struct Past:
    double* values    # [used][capacity]: f[origin + 1], f[origin + 2], ...
    Py_ssize_t capacity, origin

cdef struct Ring:
    double* values    # [delayed states][size][lanes]
    Py_ssize_t size, n_rows
    const int* row_state
    const int* term_row
    Py_ssize_t* offset  # [delays][lanes]: where step 0 reads, before wrapping
    double* lag       # [delays][lanes], in steps
    Py_ssize_t depth  # steps that the interpolation takes, beside the newest: 1, or 3 if cubic
    double* fraction  # [delays][lanes], of the older step; or [delays][CUBIC][lanes], of each
    double* newer     # [depth][terms][lanes]: the grid values around t - delay, newest first
    double* older     # the same, of the step before
    Py_ssize_t in_history  # the steps before this may read the history
    bint has_short    # some delay is under one step
    bint paired       # each lane reads the same step as the first or the last of its vector

cdef struct Maxima:
    Py_ssize_t capacity  # or 0
    double* values    # [own states][capacity][lanes], circular
    double* count     # [own states][lanes]

cdef struct Output:
    Py_ssize_t count  # or 0
    double* places    # [lanes][count], ascending, in steps
    Py_ssize_t stride  # from lane to lane in `places`; 0 if they share one row
    double* values    # [lanes][own states][count]
    double* taken     # [lanes]: how many of them are filled
    double* before    # [CUBIC - 1][channels]: the last steps of the block before, latest first

# The states past the model's own, which obey its linearised equations. Sizes are weighted maxima.
cdef struct Disturbance:
    double* weight    # [disturbed states][lanes]
    double* reach     # [lanes]: the longest delay, in steps
    double* since     # [lanes]: a step, and
    double* largest   # [lanes]: the size from there on
    double* unnoted   # [lanes]: the size that `sizes` does not yet hold
    double* shrunk    # [lanes]: the logarithm of what it has been divided by
    double* sizes     # [STRETCHES][lanes], as logarithms
    double* bends     # [STRETCHES][lanes]: a second difference over the size, at each one's end

# Generated code, and what it calls. It takes the steps up to `stop` within one block, or those of
# a single cell up to one that needs a look.
cdef struct Fused:
    void* take_steps  # an `Advance`, or NULL
    void (*apply)(int opcode, double* out, const double* a, const void* b,
                  Py_ssize_t count) noexcept nogil
    void (*read_history)(Run* run, Py_ssize_t n) noexcept nogil
    void (*solve_with_pivots)(Run* run, Py_ssize_t row) noexcept nogil

cdef struct Run:
    Equations model
    Fused fused
    Method method
    const double* given  # [steps][own channels]: another solver's, to be noted in place of ours
    Py_ssize_t step, n_steps, newton_iterations
    Py_ssize_t n_own  # states; any further ones are a disturbance
    Py_ssize_t n_integrated  # of the own states; of any further ones, f itself is noted
    Py_ssize_t used, channels  # the second is padded to whole vectors
    Py_ssize_t n_lanes  # that step; generated code skips the spare vectors of a last batch
    Py_ssize_t period  # coefficients repeat after this many channels
    double* dt        # [lanes]
    const int* order_of  # [channels]: the row of `start` and `table`
    double* scale     # [channels]: dt^order
    double* tiles     # [channels * TILE_ROWS]; see tiles.pxd
    double* low       # [channels], over the whole run
    double* high
    Memory corrector, predictor
    Past past
    Ring ring
    double* matrix    # [states][states + 1][lanes], for Newton
    double* solved    # [states + 1][lanes]: its correction, then the determinant's sign
    double* ending    # [lanes]
    double* ended_at  # [lanes]
    double* bound     # [channels]: a larger value ends the cell
    # A batch gathers statistics.
    double* statistics  # [WINDOWS][STATISTICS][channels]
    bint refines      # the extremes between steps
    double* carried   # [CARRIED][channels]
    Maxima maxima
    Output output
    Disturbance disturbance
    # A single trajectory is written out, and stops early if its gap is suspect.
    double* out       # [states][out_stride]
    Py_ssize_t out_stride, out_origin, watch_from
    bint is_suspect

ctypedef void (*Advance)(Run* run, Py_ssize_t stop) noexcept nogil
