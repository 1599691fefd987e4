"""The steps of one block as a single function: `take_step` of kernels/fixed/stepper.pyx."""

import operator
from functools import reduce
from typing import NamedTuple

from ..._kernels.fixed import BLOCK_STEPS, GAP_ROUNDING, SUSPECT_GAP, TILE
from ..program import Program
from .arithmetic import Registers, is_brief
from .equations import Equations, Ring
from .frame import Frame, Shape
from .ir import INTEGER, Value, Writer, packed
from .newton import ImplicitStep

# Beyond these, explicit code outgrows the caches and gains nothing, and implicit code takes more
# than about two seconds to compile.
_MOST_LINES = {"explicit": 3000, "adams4": 3600, "implicit": 15_000}
_FEW_STATES = 2  # so few leave the processor waiting, unless two vectors of lanes step together
_LINEAR, _CUBIC = (2, -1), (4, -6, 4, -1)  # the next value from the last ones


def _with_short_lags(frame: Frame, now: Value) -> tuple[list[Value], list[Value]]:
    """All that is known of the new states, and f extrapolated to them."""
    known = [frame.from_tiles(now, state, TILE["sums"]) for state in frame.states]
    guesses: list[Value] = []
    extrapolation = _CUBIC if frame.shape.is_cubic else _LINEAR
    for lag in range(BLOCK_STEPS - 1, 0, -1):
        f = [frame.from_tiles(now, state, TILE["f"] - lag) for state in frame.states]
        known = list(map(Value.plus_product, known, frame.weights(lag), f))
        if lag == len(extrapolation):
            guesses = [-each for each in f]
        elif guesses:
            factor = frame.constant(extrapolation[lag - 1])
            guesses = [a.plus_product(factor, b) for a, b in zip(guesses, f, strict=True)]
    return known, guesses


class _Step(NamedTuple):
    y: list[Value]
    registers: Registers
    predicted: list[Value] | None = None


def _explicit_step(equations: Equations, known: list[Value], guesses: list[Value]) -> _Step:
    writer, weights, size = equations.frame.writer, equations.frame.weights(0), len(known)
    predicted = list(map(Value.plus_product, known, weights, guesses))

    def corrected(registers: Registers) -> list[Value]:
        return list(map(Value.plus_product, known, weights, [registers[f] for f in equations.f]))

    if is_brief(equations.program.tape):
        registers, delayed = equations.evaluate(predicted, True, [])
        y = corrected(registers)
        return _Step(y, equations.evaluate(y, False, delayed)[0], predicted)
    # As two rounds of a loop, there is half the code to compile.
    with writer.loop(writer.constant(INTEGER, 0), *predicted, *equations.undefined) as loop:
        trial, *values = loop.carried
        registers, delayed = equations.evaluate(values[:size], trial < 1, values[size:])
        loop.leave_unless(trial < 1)
        loop.following.extend([trial + 1, *corrected(registers), *delayed])
    return _Step(values[:size], registers, predicted)


def _write_out(frame: Frame, step: Value, new: _Step) -> Value:
    """A single cell's. True if `write_state` in kernels/fixed/monitor.pxd may stop the run."""
    out = frame.field("out").at(step - frame.field("out_origin", INTEGER))
    stride, width, looks = frame.field("out_stride", INTEGER), frame.shape.width, []
    for state, value in enumerate(new.y):
        out.at(stride * state).store(value)
    for first in range(0, len(new.y), width):
        y = packed(new.y[first : first + width])
        low, high, bound = (
            frame.row(name, first).load(y.type) for name in ("low", "high", "bound")
        )
        low, high = (y < low).pick(y, low), (y > high).pick(y, high)
        frame.row("low", first).store(low)
        frame.row("high", first).store(high)
        look = ~(abs(y) < bound)
        if new.predicted:
            allowed = ((high - low) * SUSPECT_GAP).plus_product(abs(y), GAP_ROUNDING)
            look |= abs(y - packed(new.predicted[first : first + width])) > allowed
        looks.append(look.any())
    return reduce(operator.or_, looks)


def _write_steps(frame: Frame, program: Program) -> Value:
    """Gives the last step taken."""
    writer, ring, first = frame.writer, Ring(frame, program), frame.field("step", INTEGER)
    is_implicit = frame.shape.method == "implicit"
    with writer.loop(
        first, frame.tiles.at((first & (BLOCK_STEPS - 1)) * frame.shape.width)
    ) as loop:
        done, now = loop.carried
        step = done + 1
        known, guesses = _with_short_lags(frame, now)
        equations = Equations(frame, program, ring, step)
        if is_implicit:
            new = _Step(*ImplicitStep(equations, known, now, done & (BLOCK_STEPS - 1)).solve())
            Registers(frame, program.tape, dict(enumerate(new.y))).save(frame.states)
        else:
            new = _explicit_step(equations, known, guesses)
        frame.to_tiles(now, TILE["f"], [new.registers[f] for f in equations.f])
        frame.to_tiles(now, TILE["sums"], new.y)
        ring.remember(step, new.y)
        loop.following.extend([step, now.at(frame.shape.width)])
        more = step < writer.arguments[1]
        loop.leave_unless(more & ~_write_out(frame, step, new) if frame.shape.lanes == 1 else more)
    equations.set_time()
    if new.predicted:
        new.registers.save(frame.states)
        frame.to_tiles(frame.tiles, TILE["gap"], list(map(operator.sub, new.y, new.predicted)))
    return step


def lanes_together(program: Program, shape: Shape) -> int:
    return min(shape.lanes, shape.width * (2 if program.n_states <= _FEW_STATES else 1))


def steps_text(program: Program, shape: Shape) -> str:
    """Raises TooLong for a large model."""
    writer = Writer(shape.width, _MOST_LINES[shape.method])
    together, zero = lanes_together(program, shape), writer.constant(INTEGER, 0)
    with writer.loop(zero) as lanes:
        first = lanes.carried[0] if together < shape.lanes else zero
        frame = Frame(writer, shape, program.n_states, together, first)
        reached = _write_steps(frame, program)
        lanes.following.append(first + together)
        lanes.leave_unless(lanes.following[0] < frame.field("n_lanes", INTEGER))
    frame.address("step").store(reached)
    return writer.text()
