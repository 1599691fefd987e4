"""The right-hand side of a step, with its delayed values, as in kernels/fixed/delay_ring.pxd."""

from collections.abc import Callable, Sequence
from functools import partial

from ..._kernels.fixed import CUBIC_STEPS
from ..program import Program, padded
from .arithmetic import Registers
from .frame import Frame
from .ir import DOUBLE, INTEGER, Type, Value, joined


class Ring:
    def __init__(self, frame: Frame, program: Program) -> None:
        self._frame, self._program = frame, program
        length = frame.field("ring_size", INTEGER) * frame.shape.lanes
        self._mask = length - 1
        self._rows = {
            state: frame.row("ring").at(length * row)
            for row, state in enumerate(program.delayed_states.tolist())
        }

    def remember(self, step: Value, y: Sequence[Value]) -> None:
        slot = (step * self._frame.shape.lanes) & self._mask
        for state, row in self._rows.items():
            row.at(slot).store(y[state])

    def newer(self, step: Value) -> list[Value]:
        """Each term's value at the first step after its delayed time."""
        frame, position = self._frame, step * self._frame.shape.lanes
        paired, apart = (
            partial(self._by_term, position, f) for f in (self._paired, self._gathered)
        )
        return (
            apart() if frame.shape.lanes == 1 else frame.writer.either(frame.paired, paired, apart)
        )

    def _by_term(
        self, position: Value, reader: Callable[[Value, Value], Callable[[Value], Value]]
    ) -> list[Value]:
        delays = self._program.term_delay.tolist()
        read = {k: reader(position, self._frame.row("offset", k)) for k in dict.fromkeys(delays)}
        pairs = zip(self._program.term_state.tolist(), delays, strict=True)
        return [read[delay](self._rows[state]) for state, delay in pairs]

    def _gathered(self, position: Value, offsets: Value) -> Callable[[Value], Value]:
        count = self._frame.lane.length
        places = offsets.load(Type("i64", count)) + position.repeated(count)
        places = places & self._mask.repeated(count)
        places = places + self._frame.writer.constant(places.type, *range(count))
        return lambda row: row.at(places).load(DOUBLE) if count == 1 else row.at(places).gather()

    def _paired(self, position: Value, offsets: Value) -> Callable[[Value], Value]:
        vector, choices = self._frame.vector, []
        for lane in range(0, self._frame.lane.length, vector.length):
            ends = [offsets.at(lane + k).load(INTEGER) for k in (0, vector.length - 1)]
            own = offsets.at(lane).load(Type("i64", vector.length))
            is_first = own.compare("icmp eq", ends[0].repeated(vector.length))
            choices.append((is_first, [((end + position) & self._mask) + lane for end in ends]))
        return lambda row: joined(
            [mask.pick(*(row.at(end).load(vector) for end in ends)) for mask, ends in choices]
        )


class Equations:
    """Only a delay under one step makes the delayed values depend on the trial states."""

    def __init__(self, frame: Frame, program: Program, ring: Ring, step: Value) -> None:
        self.frame, self.program, self._ring, self._step = frame, program, ring, step
        self.f = range(padded(program.n_states), padded(program.n_states) + program.n_states)
        tape, count = program.tape, len(program.term_state)
        self._terms = range(program.time + 1, program.time + 1 + count)
        depth = CUBIC_STEPS - 1 if frame.shape.is_cubic else 1
        self._older = [
            [frame.read("newer", k * count + term) for k in range(depth)] for term in range(count)
        ]
        read_later = tape.code[tape.sections["rhs"].start :, 2:].ravel().tolist()
        wanted = {*read_later, *self.f, *tape.outputs["jacobian"].tolist()}
        per_step = [*self._terms, *tape.code[slice(*tape.sections["delayed"]), 1].tolist()]
        self._delayed = [register for register in per_step if register in wanted]
        if program.time in tape.code[:, 2:] or program.time in wanted:
            self.set_time()

    def set_time(self) -> None:
        time = self.frame.as_lanes(self._step) * self.frame.read("dt")
        self.frame.row("registers", self.program.time).store(time)

    @property
    def undefined(self) -> list[Value]:
        """Stands for the delayed values before the first trial."""
        return [Value(self.frame.writer, self.frame.lane, "undef")] * len(self._delayed)

    def evaluate(
        self, y: Sequence[Value], is_first: Value | bool, before: Sequence[Value]
    ) -> tuple[Registers, list[Value]]:
        """At a trial state. Also gives what the next trial takes as `before`."""
        frame = self.frame

        def load() -> list[Value]:
            remember = partial(self._ring.remember, self._step, y)
            frame.writer.either(frame.has_short, remember, rarely=True)
            return self._evaluate_delayed()

        if is_first is True:
            delayed = load()
        else:
            is_needed = frame.has_short | is_first if is_first else frame.has_short
            delayed = frame.writer.either(is_needed, load, lambda: before, rarely=not is_first)
        known = dict(enumerate(y)) | dict(zip(self._delayed, delayed, strict=True))
        registers = Registers(frame, self.program.tape, known)
        registers.run("rhs")
        return registers, delayed

    def _interpolated(self, steps: Sequence[Value], delay: int) -> Value:
        newest, *older = steps
        if not self.frame.shape.is_cubic:
            return newest.plus_product(self.frame.read("fraction", delay), older[0] - newest)
        value = newest * self.frame.read("fraction", delay * CUBIC_STEPS)
        for k, each in enumerate(older, 1):
            value = value.plus_product(self.frame.read("fraction", delay * CUBIC_STEPS + k), each)
        return value

    def _evaluate_delayed(self) -> list[Value]:
        frame, program, writer = self.frame, self.program, self.frame.writer
        registers = Registers(frame, program.tape, {})
        for term, newer in enumerate(self._ring.newer(self._step)):
            steps = [newer, *self._older[term]]
            for k, value in enumerate(steps[:-1]):
                frame.row("newer", k * len(self._terms) + term).store(value)
            delay = int(program.term_delay[term])
            registers.values[self._terms[term]] = self._interpolated(steps, delay)
        if frame.shape.lanes == 1:  # the driver reads them, and the time, to explain a failure
            registers.save(self._terms)

        def with_history() -> list[Value]:
            registers.save(self._terms)
            frame.field("read_history").call(writer.arguments[0], self._step)
            return [frame.read("registers", term) for term in self._terms]

        is_early = self._step < frame.field("in_history", INTEGER)
        terms = writer.either(is_early, with_history, lambda: [*registers.values.values()], True)
        registers.values.update(zip(self._terms, terms, strict=True))
        registers.run("delayed")
        return [registers[each] for each in self._delayed]
