import numpy as np
import pytest

import fracdde as fd
from benchmarks import baseline
from benchmarks.timing import multiply_add_peak, python, relative_error, rounded
from fracdde import _kernels
from fracdde._modeling.model import view_of
from fracdde._solvers.fixed.memory import TRAJECTORY_TOLERANCE, VERDICT_TOLERANCE, MemoryChoice
from fracdde._solvers.fixed.stepping import FixedRun, RunOptions

SEIR = fd.models.seir(alpha=0.9, tau=1)


@pytest.mark.parametrize(
    ("method", "memory", "change", "source", "least"),
    [
        ("abm", "direct", "the same scheme and sums, in our kernel", "kernel", None),
        ("explicit", "direct", "one memory sum in place of two", "algorithm", 4),
        ("explicit", "soe", "exponentials in place of the direct sum", "algorithm", 100),
    ],
)
def test_one_trajectory(meter, method, memory, change, source, least):
    steps = meter.size(20_000, 500)
    rounds = 300 if memory == "soe" else 20
    seconds, run = meter.main(
        lambda: fd.solve(SEIR, 0.02 * steps, dt=0.02, method=method, memory=memory), rounds
    )
    assert relative_error(run.y, baseline.seir(0.9, 50, 0.02, steps)) < (
        1e-8 if method == "abm" else 1e-4
    )
    ratio = meter.baseline_step() * steps / seconds
    meter.row("sources", change, source, rounded(ratio))
    if least:
        meter.target(f'one `seir` trajectory, `"{memory}"`', ratio, "×", least=least)


@pytest.mark.parametrize(
    ("memory", "largest"), [("soe", 7), ("short", 7), ("fft", 6), ("direct", 5)]
)
def test_growth_with_steps(meter, memory, largest):
    options = {"memory": memory, "window": 20 if memory == "short" else None}
    powers, seconds = range(3, meter.size(largest, 4) + 1), {}
    for power in powers:
        t_end, timer = 0.02 * 10**power, meter.main if power == powers[-1] else meter.other
        rounds = {3: 50, 4: 20, 5: 5 if memory != "direct" else 2, 6: 3, 7: 1}[power]
        seconds[power], run = timer(
            lambda t=t_end: fd.solve(SEIR, t, dt=0.02, t_eval=[t], **options), rounds
        )
        assert relative_error(run.y, fd.solve(SEIR, t_end, t_eval=[t_end]).y) < (
            3e-3 if memory == "short" else 1e-4
        )
        meter.row("growth", memory, 10**power, seconds[power])


def test_fft_scaling(meter):
    """Ten short runs against one long one, so that both meet the same noise."""

    def run(t_end):
        return fd.solve(SEIR, t_end, dt=0.02, memory="fft", t_eval=[t_end]).y

    t_end = meter.size(2000, 20)
    ten_short, _ = meter.other(lambda: [run(t_end) for _ in range(10)])
    long, y = meter.main(lambda: run(10 * t_end))
    assert relative_error(y, fd.solve(SEIR, 10 * t_end, t_eval=[10 * t_end]).y) < 1e-4
    meter.target('`"fft"` at 1e6 steps, over 1e5 steps', 10 * long / ten_short, "×", most=15)


def test_memory_of_a_long_run(meter):
    script = """
seir, t_end = fd.models.seir(alpha=0.9, tau=1), 0.02 * int(sys.argv[1])
fd.solve(seir, 1, dt=0.02)
before = peak_megabytes()
run = fd.solve(seir, t_end, dt=0.02, t_eval=np.linspace(0, t_end, 1000))
print(peak_megabytes() - before, run["S"][-1])
"""
    _, (megabytes, end) = meter.main(lambda: python(script, meter.size(10**7, 10**5)), 1)
    assert end == pytest.approx(6.71, rel=1e-3)
    meter.target(
        'memory added by 1e7 steps of `"soe"` with 1,000 output times', megabytes, "MB", most=20
    )


def test_error_of_a_short_memory(meter):
    t_end = meter.size(200, 20)
    _, exact = meter.main(lambda: fd.solve(SEIR, t_end, dt=0.02, memory="direct"))
    choices = [{"memory": "short", "window": window} for window in (1, 10, 50, 100)]
    errors = []
    for options in [*choices, {"memory": "soe"}]:
        seconds, run = meter.other(lambda o=options: fd.solve(SEIR, t_end, dt=0.02, **o), 10)
        errors.append(relative_error(run.y, exact.y))
        meter.row(
            "short",
            f'`"{options["memory"]}"`',
            options.get("window", "all"),
            f"{errors[-1]:.0e}",
            rounded(seconds * 1e3),
        )
    assert errors[0] > errors[2] and errors[-1] < 1e-9


def test_share_of_the_peak(meter):
    peak = multiply_add_peak()
    meter.row("peak", "twelve independent chains", rounded(peak / 1e9), "100%")
    steps, lanes = meter.size(20_000, 500), _kernels.batch_size()
    seconds, _ = meter.main(lambda: fd.solve(SEIR, 0.02 * steps, dt=0.02, memory="direct"), 20)
    rates = {"the direct sum, whole call": 4 * steps**2 / 2 / seconds}

    def batch(tolerance):
        cells, choice = view_of(SEIR).cell.take([0] * lanes), MemoryChoice("soe", None, tolerance)
        run = FixedRun(
            view_of(SEIR).system,
            cells,
            np.full(lanes, 0.02),
            steps,
            "explicit",
            RunOptions(choice),
            bound=np.full(cells.initial.shape, 1e9),
        )
        run.kernel.advance(steps)
        assert run.kernel.low[0, 0] > 0
        return 2 * 4 * lanes * steps * run._memory.sums[0].seed.shape[1]

    (quick, few), (slow, many) = (
        meter.other(lambda t=t: batch(t), 60) for t in (VERDICT_TOLERANCE, TRAJECTORY_TOLERANCE)
    )
    rates["the exponentials of a batch, by difference"] = (many - few) / (slow - quick)
    for name, rate in rates.items():
        meter.row("peak", name, rounded(rate / 1e9), f"{rate / peak:.0%}")


def test_python_functions(meter):
    def rhs(t, y, past, p):
        new = p["beta"] * past[0, 0] * past[0, 2]
        return [
            8 - new - 0.01 * y[0],
            new - 0.11 * y[1],
            0.1 * y[1] - 0.61 * y[2],
            0.5 * y[2] - 0.01 * y[3],
        ]

    model = SEIR.replace(equations=rhs, delays=["tau"], infected=None, new_infections=None)
    t_end = meter.size(400, 4)
    seconds, run = meter.main(lambda: fd.solve(model, t_end, dt=0.02))
    as_text, expected = meter.other(lambda: fd.solve(SEIR, t_end, dt=0.02), 20)
    assert relative_error(run.y, expected.y) < 1e-12
    meter.row("functions", rounded(seconds / run.n_evaluations * 1e6), rounded(seconds / as_text))
