"""Counts the unstable roots of det D(s), D(s) = diag(s^order) - A0 - sum of Ak exp(-s delay_k).

It follows the phase of det D up the imaginary axis, in x = log|s|, with steps that provably miss
no turn. Let M be the inverse of D at a point, and P >= |M dD| entry by entry over the step. If
I - P is an M-matrix, D stays regular, and log det(I + M dD) differs from tr(M dD) by at most

    remainder(P) = -log det(I - P) - tr P.

Keeping that under pi fixes the phase. The same test, against the diagonal matrix of s^order plus
each state's own decay rate, gives the radius past which there is no unstable root. Rescaling a
state changes neither test.

P may also cover a spread of the delays, orders and matrices. If the walk gets through with it,
no system within that spread has a root on the axis, and all of them have the same count.

Beside a defective multiple root, M is nearly nilpotent, and the entry-wise bound shrinks like the
square of the distance. There alone, the step follows the slope of log det D, without a proof.
"""

from libc.math cimport (INFINITY, M_PI, atan2, cos, exp, expm1, fabs, log, remainder, rint, sin,
                        sqrt)
from libc.string cimport memset

from complex_lu cimport factorise, modulus, reciprocal, rectangular, scaled, size_of, substitute

cdef enum:
    MAX_POINTS = 400000

cdef enum Outcome:
    COUNTED, ON_AXIS, GAVE_UP

cdef struct Walk:
    Py_ssize_t n, n_delays
    const double* matrices      # [1 + n_delays][n][n]
    const double* orders
    const double* delays
    double* delay_spread
    double stretch              # the spread in log(unit of time); see `trade_delay_spread`
    const double* order_spread  # or NULL
    const double* changes       # [2][1 + n_delays][n][n]: to both ends of a range; or NULL
    bint covered                # the spread is still covered
    bint zero_root
    bint unproven               # the last step was
    Py_ssize_t count
    double* path                # the points visited, if not NULL
    Py_ssize_t n_points
    # At the current point:
    double x, radius, phase
    double complex* powers      # s^order
    double complex* phasors     # exp(-s delay)
    double complex* traces      # tr(M Ak)
    double complex* inverse
    double* sizes               # |s|^order
    double* gains               # |M|, each |M Ak|, and three bounds for `changes`
    # Scratch:
    double complex* turns       # exp(i order angle)
    double complex* factors
    Py_ssize_t* pivots
    double* side_gains
    double* bound
    double* total

cdef extern from *:
    const double SAFE_REMAINDER "2.5"  # under pi, with room for rounding
    const double SPREAD_REMAINDER "1.0"  # the most that a spread may use up, leaving room to step
    const double LOG_PRECISION "37.0"  # s^order is lost in rounding this far below the rates
    const double LARGEST_LOG "700.0"  # exp overflows beyond
    const double WORST_CONDITION "1e12"  # past it, D counts as singular at s = 0
    const double UNMOVED "1e-4"  # a relative change of det D since s = 0 that leaves no root behind
    const double SHORTEST_STEP "1e-10"  # in log|s|: a root that forces a shorter one is on the axis
    const double SHORTEST_TILTED_STEP "1e-13"
    const double TILT_MARGIN "1e-7"  # covers the lean of a tilted contour
    const double COUNT_SLACK "0.3"  # a phase farther from a whole count is not trusted
    const double PESSIMISTIC "0.01"  # a proven step this much shorter than the slope asks for
    const double SLOPE_STEP "0.25"  # the change of log det D in an unproven step
    const double PLAIN_STEP "0.1"  # and its most, in log|s| and in a delay's phase
    const double SHORTEST_UNPROVEN "1e-7"  # rounding splits a double root by 1e-8
    const double MOST_STRETCH "0.4"  # of the unit of time
    const double LONG_DELAY "8.0"  # in radians: for a shorter one, stretching gains nothing


cdef inline double remainder_of(double* p, Py_ssize_t n) noexcept nogil:
    """Infinite unless I - P is an M-matrix. It overwrites P."""
    cdef Py_ssize_t k, row, column
    cdef double trace = 0, determinant = 1, pivot, factor
    for k in range(n):
        trace += p[k * n + k]
    for k in range(n):
        pivot = 1 - p[k * n + k]
        if not pivot > 0:
            return INFINITY
        determinant *= pivot
        pivot = 1 / pivot
        for row in range(k + 1, n):
            factor = p[row * n + k] * pivot
            if factor != 0:
                for column in range(k + 1, n):
                    p[row * n + column] += factor * p[k * n + column]
    return -log(determinant) - trace


cdef inline void add_gain(Walk* w, const double* matrix, double* gain,
                          double complex* trace) noexcept nogil:
    """gain += |M matrix|"""
    cdef Py_ssize_t n = w.n, i, j, k
    cdef double complex* column = w.factors
    cdef bint used
    trace[0] = 0
    for j in range(n):
        used = False
        for k in range(n):
            if matrix[k * n + j] != 0:
                if not used:
                    memset(column, 0, n * sizeof(double complex))
                    used = True
                for i in range(n):
                    column[i] = column[i] + scaled(w.inverse[i * n + k], matrix[k * n + j])
        if used:
            trace[0] = trace[0] + column[j]
            for i in range(n):
                gain[i * n + j] += modulus(column[i])


cdef inline void raise_to(double* bound, const double* other, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        bound[i] = max(bound[i], other[i])


cdef inline void bound_changes(Walk* w) noexcept nogil:
    """|M (sum of dAk exp(-s delay_k))| is at most the sum of |M dAk|, and also at most
    |M (sum of dAk)| + |s| (sum of delay_k |M dAk|). Beside the root at 0 of a conserved total,
    only the second stays finite."""
    cdef Py_ssize_t area = w.n * w.n, m = w.n_delays, side, k, i
    cdef double* apart = w.side_gains
    cdef double* together = apart + area
    cdef double* lagging = together + area
    cdef double* summed = lagging + area
    cdef const double* change
    cdef double complex unused
    memset(w.gains + (1 + m) * area, 0, 3 * area * sizeof(double))
    for side in range(2):
        memset(apart, 0, 4 * area * sizeof(double))
        for k in range(1 + m):
            change = w.changes + (side * (1 + m) + k) * area
            memset(w.bound, 0, area * sizeof(double))
            add_gain(w, change, w.bound, &unused)
            for i in range(area):
                apart[i], summed[i] = apart[i] + w.bound[i], summed[i] + change[i]
                if k:
                    lagging[i] += w.bound[i] * (w.delays[k - 1] + w.delay_spread[k - 1])
        add_gain(w, summed, together, &unused)
        raise_to(w.gains + (1 + m) * area, apart, 3 * area)


cdef inline bint visit(Walk* w, double x, double complex direction) noexcept nogil:
    """Moves to s = direction exp(x). False if D is singular there."""
    cdef Py_ssize_t n = w.n, area = n * n, i, k
    cdef double complex unit = 1
    cdef double turn, size = 0
    w.x, w.radius = x, exp(x)
    for i in range(area):
        w.factors[i] = rectangular(-w.matrices[i], 0)
    for k in range(w.n_delays):
        turn = w.radius * w.delays[k] * direction.imag
        w.phasors[k] = rectangular(cos(turn), -sin(turn))
        if direction.real:
            w.phasors[k] = scaled(w.phasors[k], exp(-w.radius * w.delays[k] * direction.real))
        for i in range(area):
            w.factors[i] = w.factors[i] - scaled(w.phasors[k], w.matrices[(1 + k) * area + i])
    for i in range(n):
        if i == 0 or w.orders[i] != w.orders[i - 1]:
            size = exp(w.orders[i] * x)
        w.sizes[i] = size
        w.powers[i] = scaled(w.turns[i], w.sizes[i])
        w.factors[i * n + i] = w.factors[i * n + i] + w.powers[i]
    if not factorise(w.factors, w.pivots, n, False):
        return False
    memset(w.inverse, 0, area * sizeof(double complex))
    for i in range(n):
        w.inverse[i * n + i] = 1
        unit = unit * w.factors[i * n + i]
        unit = scaled(unit, (1 if w.pivots[i] == i else -1) / size_of(unit))
    w.phase = -atan2(unit.imag, unit.real)
    substitute(w.factors, w.pivots, n, w.inverse, n)
    memset(w.gains + area, 0, w.n_delays * area * sizeof(double))
    for i in range(area):
        w.gains[i] = modulus(w.inverse[i])
    for k in range(w.n_delays):
        add_gain(w, w.matrices + (1 + k) * area, w.gains + (1 + k) * area, w.traces + k)
    if w.changes and w.covered:
        bound_changes(w)
    return True


cdef inline double power_spread(Walk* w, Py_ssize_t i, double log_s) noexcept nogil:
    """How far log(s^order) can move within the spread, where |log s| <= log_s."""
    return w.stretch * w.orders[i] + (
        w.order_spread[i] * (log_s + w.stretch) if w.order_spread else 0)


cdef inline void trade_delay_spread(Walk* w, double frequency) noexcept nogil:
    """As a long delay changes, roots race along the axis but hardly move if time is measured in
    that delay. So each system of the spread is taken in the unit of time that keeps it fixed."""
    cdef Py_ssize_t k, widest = 0
    cdef double share
    w.stretch = 0
    if not (w.covered and w.n_delays):
        return
    for k in range(w.n_delays):
        widest = k if w.delay_spread[k] > w.delay_spread[widest] else widest
    share = w.delay_spread[widest] / w.delays[widest]
    if not (0 < share < MOST_STRETCH and w.delays[widest] * frequency > LONG_DELAY):
        return
    for k in range(w.n_delays):
        if k != widest and w.delays[k] > w.delays[widest] / 3:
            return
    w.stretch = -log(1 - share)
    for k in range(w.n_delays):
        w.delay_spread[k] = (w.delay_spread[k] + w.delays[k] * share) / (1 - share)
    w.delay_spread[widest] = 0


cdef inline double step_remainder(Walk* w, double dx) noexcept nogil:
    cdef Py_ssize_t n = w.n, area = n * n, i, j, k
    cdef double radius = exp(w.x + dx), size = 0, change
    cdef const double* gains = w.gains + (1 + w.n_delays) * area
    for j in range(n):
        if j == 0 or w.orders[j] != w.orders[j - 1]:
            size = exp(w.orders[j] * (w.x + dx))
        change = size - w.sizes[j]
        if w.covered and (w.order_spread or w.stretch):
            change += size * expm1(power_spread(w, j, max(-w.x, w.x + dx) + M_PI / 2))
        for i in range(n):
            w.bound[i * n + j] = w.gains[i * n + j] * change
    for k in range(w.n_delays):
        change = w.delays[k] * (radius - w.radius)
        change = min(change + (w.delay_spread[k] * radius if w.covered else 0), 2)
        for i in range(area):
            w.bound[i] += w.gains[(1 + k) * area + i] * change
    if w.changes and w.covered:
        for i in range(area):
            w.bound[i] += min(gains[i], gains[area + i] + radius * gains[2 * area + i])
    return remainder_of(w.bound, n)


cdef inline double fastest_rate(Walk* w) noexcept nogil:
    """Sums the matrices' sizes into `total`, and returns its spectral radius within a factor 4."""
    cdef Py_ssize_t n = w.n, area = n * n, count = (1 + w.n_delays) * area, i, attempt
    cdef double rate = 0
    memset(w.total, 0, area * sizeof(double))
    for i in range(count):
        w.total[i % area] += fabs(w.matrices[i])
        if w.changes:
            w.total[i % area] += max(fabs(w.changes[i]), fabs(w.changes[count + i]))
    for i in range(area):
        rate += w.total[i]
    for attempt in range(60 if rate else 0):
        for i in range(area):
            w.bound[i] = 4 * w.total[i] / rate
        if remainder_of(w.bound, n) == INFINITY:
            return rate
        rate /= 4
    return 1


cdef inline double own_decay(Walk* w, Py_ssize_t i) noexcept nogil:
    return max(-w.matrices[i * w.n + i], 0)


cdef inline bint is_past_all_roots(Walk* w, double x) noexcept nogil:
    cdef Py_ssize_t n = w.n, i, j
    cdef double size, decay, lean, factor
    for i in range(n):
        size, decay = exp(w.orders[i] * x - power_spread(w, i, fabs(x))), own_decay(w, i)
        lean = 0 if w.order_spread else max(w.turns[i].real - TILT_MARGIN, 0)
        # |s^order + decay| is least on the axis.
        factor = 1 / sqrt(size * size + 2 * size * decay * lean + decay * decay)
        for j in range(n):
            w.bound[i * n + j] = (w.total[i * n + j] - (decay if i == j else 0)) * factor
    return remainder_of(w.bound, n) < SAFE_REMAINDER


cdef inline bint is_regular(Walk* w, double x, double complex direction) noexcept nogil:
    """Moves there. The sum of |M_ij A_ji| is the condition of det D, entry by entry, so a slow
    state is not measured against a fast one."""
    cdef Py_ssize_t n = w.n, i, j
    cdef double condition = 0
    if not visit(w, x, direction):
        return False
    for i in range(n):
        for j in range(n):
            condition += w.gains[i * n + j] * w.total[j * n + i]
    return condition < WORST_CONDITION


cdef inline bint is_below_all_roots(Walk* w, double x, double complex direction) noexcept nogil:
    """Moves there, and tells whether det D still has its value at 0."""
    cdef Py_ssize_t i
    cdef double change = 0
    if not is_regular(w, x, direction):
        return False
    for i in range(w.n):
        change += w.gains[i * w.n + i] * w.sizes[i]
    return change < UNMOVED


cdef inline double linear_phase(Walk* w, const double complex* powers,
                                const double complex* phasors,
                                const double complex* inverse_diagonal,
                                const double complex* traces) noexcept nogil:
    """Im tr(M dD), from an earlier point's values to the current ones."""
    cdef double complex total = 0
    cdef Py_ssize_t i
    for i in range(w.n):
        total = total + inverse_diagonal[i] * (w.powers[i] - powers[i])
    for i in range(w.n_delays):
        total = total - traces[i] * (w.phasors[i] - phasors[i])
    return total.imag


cdef inline double complex log_slope(Walk* w, double complex direction) noexcept nogil:
    """d log det D / d log s"""
    cdef double complex slope = 0
    cdef Py_ssize_t i
    for i in range(w.n):
        slope = slope + scaled(w.inverse[i * w.n + i] * w.powers[i], w.orders[i])
    for i in range(w.n_delays):
        slope = slope + scaled(w.traces[i] * w.phasors[i] * direction, w.radius * w.delays[i])
    return slope


cdef inline double next_step(Walk* w, double longest, double complex direction) noexcept nogil:
    """In log|s|; 0 if a root is on the contour."""
    cdef double dx = longest, plain = PLAIN_STEP
    cdef double shortest = SHORTEST_TILTED_STEP if direction.real else SHORTEST_STEP
    cdef Py_ssize_t k
    for k in range(w.n_delays):
        plain = min(plain, PLAIN_STEP / (w.radius * w.delays[k]))
    plain = min(plain, SLOPE_STEP / modulus(log_slope(w, direction)))
    w.unproven = False
    while not step_remainder(w, dx) < SAFE_REMAINDER:
        dx *= 0.7
        if dx < PESSIMISTIC * plain:
            w.unproven, w.covered = True, False
            return min(plain, longest) if plain > SHORTEST_UNPROVEN else 0
        if dx < shortest * (1 + fabs(w.x) / 100):
            return 0
    return dx


cdef inline Outcome walk(Walk* w, double tilt, double complex* saved) noexcept nogil:
    """Along the ray that leans `tilt` into the right half-plane. `saved` has 2 (n + n_delays)."""
    cdef Py_ssize_t n = w.n, m = w.n_delays, i, k
    cdef double angle = M_PI / 2 - tilt, rate = fastest_rate(w)
    cdef double complex direction = rectangular(sin(tilt), cos(tilt)), entry, diagonal
    cdef double lowest = 1, highest = 0, x = INFINITY, end = -INFINITY
    cdef double phase, before, guess, dx
    for i in range(n):
        w.turns[i] = rectangular(cos(w.orders[i] * angle), sin(w.orders[i] * angle))
        lowest, highest = min(lowest, w.orders[i]), max(highest, w.orders[i])
        x = min(x, (log(rate) - LOG_PRECISION) / w.orders[i])
        end = max(end, log(rate) / w.orders[i])
        if w.order_spread and w.order_spread[i] > w.orders[i] / 2:
            w.order_spread, w.covered = NULL, False
    trade_delay_spread(w, exp(end))
    while not is_past_all_roots(w, end):
        end += 0.5 / lowest
        if end > 1e6:
            return GAVE_UP
    for i in range(8):
        if is_past_all_roots(w, end - 2.0 ** (1 - i) / lowest):
            end -= 2.0 ** (1 - i) / lowest
    if end > LARGEST_LOG:
        return GAVE_UP

    # Start below the slowest root, or else far enough from a root at 0 for M to be accurate.
    w.zero_root = not (is_below_all_roots(w, x, direction)
                       or is_below_all_roots(w, x - LOG_PRECISION / lowest, direction))
    while w.zero_root and not is_regular(w, x, direction):
        x += 2.3 / highest
        if x > LARGEST_LOG:
            return GAVE_UP
    # A root that is all but 0 may lie just at the start, where the slope is then not real.
    for i in range(3 if w.zero_root else 0):
        if fabs(log_slope(w, direction).imag) > COUNT_SLACK / 2:
            visit(w, w.x + 2.3 / highest, direction)
    # Near 0, det D is c s^slope, so the arc from the real axis adds slope * angle.
    phase = log_slope(w, direction).real * angle

    dx = 30 / highest
    w.n_points = 0
    end = max(end, w.x + 1)
    while w.x < end:
        if w.n_points == MAX_POINTS:
            return GAVE_UP
        if w.path:
            w.path[w.n_points] = w.x
        w.n_points += 1
        if w.covered and not step_remainder(w, 0) < SPREAD_REMAINDER:
            w.covered = False
        dx = next_step(w, min(1.7 * dx, end - w.x + 1e-6), direction)
        if dx == 0:
            return ON_AXIS
        for i in range(n):
            saved[i], saved[n + i] = w.powers[i], w.inverse[i * n + i]
        for k in range(m):
            saved[2 * n + k], saved[2 * n + m + k] = w.phasors[k], w.traces[k]
        before = w.phase
        if not visit(w, w.x + dx, direction):
            return GAVE_UP
        guess = linear_phase(w, saved, saved + 2 * n, saved + n, saved + 2 * n + m)
        phase += guess + remainder(w.phase - before - guess, 2 * M_PI)

    # On the closing arc, det D = det(diagonal) det(I - E), and log det(I - E) is near -tr E.
    guess = 0
    for i in range(n):
        diagonal = w.powers[i] + own_decay(w, i)
        entry = rectangular(w.matrices[i * n + i] + own_decay(w, i), 0)
        for k in range(m):
            entry = entry + scaled(w.phasors[k], w.matrices[(1 + k) * n * n + i * n + i])
        guess += atan2(diagonal.imag, diagonal.real) - (entry * reciprocal(diagonal)).imag
    phase = (guess + remainder(w.phase - guess, 2 * M_PI) - phase) / M_PI
    w.count = <Py_ssize_t>rint(phase)
    return COUNTED if fabs(phase - w.count) < COUNT_SLACK and w.count >= 0 else GAVE_UP
