import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracdde as fd
from fracdde import _kernels
from fracdde._solvers.fixed.memory import MemoryChoice
from tests import twin
from tests.kernels.runs import batches_of, generating, last_states

DT = 1 / 64
LAGS = st.one_of(st.sampled_from([0, 0.3, 1, 7, 8, 64, 1e6]), st.floats(1e-9, 90))


def random_model(seed, size, lags, equal_orders):
    rng = np.random.default_rng(seed)
    orders = np.resize(rng.choice([0.45, 0.6, 0.83, 1.0], 1 if equal_orders else size), size)
    gains = rng.uniform(-0.5, 0.5, (size, len(lags)))
    sources = rng.integers(size, size=(size, len(lags)))
    start = rng.uniform(-1, 1, size)
    equations = {
        f"x{i}": f"0.1*sin(t) - 0.7*x{i} + 0.3*tanh(x{(i + 1) % size})"
        + "".join(f" + {gains[i, k]}*x{sources[i, k]}(t - d{k})" for k in range(len(lags)))
        for i in range(size)
    }
    model = fd.Model(
        equations,
        order={f"x{i}": f"{order}*shrink" for i, order in enumerate(orders)},
        params={"shrink": 1, "stretch": 1}
        | {f"d{k}": f"{lag * DT}*stretch" for k, lag in enumerate(lags)},
        history={f"x{i}": f"cos(t + {i})" for i in range(size)},
        initial={f"x{i}": value for i, value in enumerate(start)},
    )

    def rhs(t, y, past):
        delayed = sum(gains[:, k] * values[sources[:, k]] for k, values in enumerate(past))
        return 0.1 * np.sin(t) - 0.7 * y + 0.3 * np.tanh(np.roll(y, -1)) + delayed

    def expected(steps, method, window, shrink=1, stretch=1):
        delays = [lag * DT * stretch for lag in lags]
        return twin.solve(
            rhs,
            orders * shrink,
            delays,
            lambda t: np.cos(t + np.arange(size)),
            start,
            DT,
            steps,
            method,
            window,
        )

    return model, expected


@pytest.mark.parametrize("generated", [False, True])
@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 10),
    lags=st.lists(LAGS, max_size=3),
    equal_orders=st.booleans(),
    steps=st.sampled_from([1, 2, 7, 8, 9, 63, 64, 65, 130, 270]),
    method=st.sampled_from(["explicit", "implicit", "abm", "adams4"]),
    memory=st.sampled_from(["soe", "direct", "fft", 1, 8, 9, 70]),
)
def test_agrees_with_the_twin(
    instruction_set, generated, seed, size, lags, equal_orders, steps, method, memory
):
    model, expected = random_model(seed, size, lags, equal_orders)
    if method == "adams4" and not isinstance(memory, str):
        memory = "soe"
    window = None if isinstance(memory, str) else memory
    choice = MemoryChoice("short" if window else memory, window and window * DT, 1e-11)
    cells = _kernels.batch_size() * (3 if memory == "soe" else 1)
    varied = {"shrink": np.linspace(1, 0.9, cells), "stretch": np.linspace(1, 1 + seed % 2, cells)}
    if seed % 4 == 1:  # two delays to a vector
        varied["stretch"] = 1 + np.arange(cells) // 11 / 4
    with generating(generated):
        single = fd.solve(
            model, steps * DT, dt=DT, method=method, memory=choice.kind, window=choice.window
        )
        batches = batches_of(model, varied, DT, steps, method, choice)
    assert bool(batches.fused) == (generated and method != "abm")
    np.testing.assert_allclose(single.y, expected(steps, method, window), rtol=0, atol=1e-10)
    cell = seed % cells
    last = expected(steps, method, window, *(values[cell] for values in varied.values()))[:, -1]
    np.testing.assert_allclose(last_states(batches)[:, cell], last, rtol=0, atol=1e-10)


def test_a_batch_stops_once_all_its_cells_have_ended():
    model = fd.Model({"y": "a*y"}, 1, {"a": 1}, {"y": 1})
    rates = np.linspace(1, 2, _kernels.batch_size())
    kernel = batches_of(model, {"a": rates}, 0.01, 10**6, bound=1e6).kernel
    kernel.advance(10**6)
    np.testing.assert_allclose(kernel.ended_at[0] * 0.01, np.log(1e6) / rates, atol=0.09)
    assert kernel.step == kernel.ended_at.max()


def test_subnormals_still_work_after_a_run():
    fd.solve(fd.models.seir(), 1, dt=0.1)
    fd.solve(fd.models.seir(), 1)
    assert np.float64(1e-300) * 1e-20 > 0


def test_a_right_hand_side_may_be_a_bare_state_or_shared():
    model = fd.Model(
        dict(x="y", y="-x", u="-x", v="x", c="1"), 1, history=dict(x=0, y=1, u=1, v=0, c=0)
    )
    expected = [np.sin(1), np.cos(1), np.cos(1), 1 - np.cos(1), 1]
    for options in ({"dt": 1e-3}, {"dt": 1e-3, "method": "implicit"}, {}):
        np.testing.assert_allclose(fd.solve(model, 1, **options).y[:, -1], expected, atol=1e-6)
