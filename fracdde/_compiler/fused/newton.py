"""The implicit step of kernels/fixed/newton.pxd, with the elimination written out.

It skips the matrix's zeros and swaps no rows. The pivots of I - w J do not depend on the states'
units, and are near or above 1 unless a state grows too fast for the step. A lane with a poor one
takes the kernel's own solution, so its neighbours cannot matter.
"""

import operator
from collections.abc import Sequence
from functools import reduce

from ..._kernels.fixed import NEWTON, NEWTON_FAILED, TILE
from .arithmetic import Registers
from .equations import Equations
from .ir import INTEGER, Value

_LEAST_PIVOT, _GREATEST_PIVOT = 0.01, 1e100
_GREATEST_CHANGE = 1e300

Row = dict[int, Value]


def _matrix(equations: Equations, registers: Registers, weights: Sequence[Value]) -> list[Row]:
    frame, program = equations.frame, equations.program
    rows = [{state: frame.constant(1)} for state in range(program.n_states)]
    places = program.jacobian_row, program.jacobian_variable, program.tape.outputs["jacobian"]
    for row, column, register in zip(*(each.tolist() for each in places), strict=True):
        slope = registers[register]
        if (term := column - program.n_states) >= 0:  # a delay under one step reads the trial state
            column, lag = int(program.term_state[term]), frame.read("lag", program.term_delay[term])
            slope = (lag < 1).pick(slope * (frame.constant(1) - lag), 0)
        rows[row][column] = (
            rows[row][column].plus_product(-weights[row], slope)
            if column in rows[row]
            else -weights[row] * slope
        )
    return rows


def _eliminate(rows: list[Row], right: list[Value], n_own: int) -> tuple[list[Value], Value]:
    """The solution, and the lanes in which it can be trusted. A disturbance has the same pivots as
    the model's own states, and no say."""
    inverses, checks = [], []
    for k, top in enumerate(rows):
        pivot = top.pop(k)
        if k < n_own:
            checks += [pivot > _LEAST_PIVOT, pivot < _GREATEST_PIVOT]
        inverses.append(pivot.like(1) / pivot)
        for below, row in enumerate(rows[k + 1 :], k + 1):
            if k not in row:
                continue
            factor = -(row.pop(k) * inverses[k])
            for column, entry in top.items():
                row[column] = (
                    row[column].plus_product(factor, entry) if column in row else factor * entry
                )
            right[below] = right[below].plus_product(factor, right[k])
    for k in reversed(range(len(rows))):
        for column in sorted(rows[k], reverse=True):
            right[k] = right[k].plus_product(-rows[k][column], right[column])
        right[k] = right[k] * inverses[k]
    checks.append(abs(reduce(operator.add, right[:n_own])) < _GREATEST_CHANGE)
    return right, reduce(operator.and_, checks)


class ImplicitStep:
    """Solves y = known + w f(y) for the step in `row` of the block, whose tiles are at `now`."""

    def __init__(
        self, equations: Equations, known: Sequence[Value], now: Value, row: Value
    ) -> None:
        self._equations, self._frame, self._now, self._row = equations, equations.frame, now, row
        self._frame.to_tiles(now, TILE["sums"], known)

    def solve(self) -> tuple[list[Value], Registers]:
        equations, frame, size = self._equations, self._frame, len(self._frame.states)
        n_own = equations.program.n_own
        last = [frame.read("registers", state) for state in frame.states]
        none, zero = frame.constant(0) < 0, frame.writer.constant(INTEGER, 0)
        with frame.writer.loop(zero, ~none, none, *last, *equations.undefined) as loop:
            iteration, active, wrong_branch, *values = loop.carried
            y = values[:size]
            registers, delayed = equations.evaluate(y, iteration < 1, values[size:])
            loop.leave_unless(active.any() & (iteration < NEWTON["max_iterations"]))
            *changes, sign = self._corrections(registers, active)
            changes = [active.pick(change, 0) for change in changes]
            moved = [value + change for value, change in zip(y, changes, strict=True)]
            loop.following.append(iteration + 1)
            loop.following.append(self._unfinished(moved[:n_own], changes[:n_own], iteration))
            loop.following.extend([active.pick(sign < 0, wrong_branch), *moved, *delayed])
        total = frame.field("newton_iterations", INTEGER) + iteration
        frame.address("newton_iterations").store(total)
        failed = active | wrong_branch

        def fail() -> list[Value]:
            ending = frame.read("ending")
            frame.row("ending").store(
                (failed & (ending < 1)).pick(ending.like(NEWTON_FAILED), ending)
            )
            return [failed.pick(value.like(float("nan")), value) for value in y]

        return frame.writer.either(failed.any(), fail, lambda: y, rarely=True), registers

    def _corrections(self, at_trial: Registers, active: Value) -> list[Value]:
        """Newton's, and then the sign of the matrix's determinant."""
        equations, frame, tape = self._equations, self._frame, self._equations.program.tape
        registers = Registers(frame, tape, at_trial.values)
        registers.run("jacobian")
        weights = frame.weights(0)
        known = [frame.from_tiles(self._now, state, TILE["sums"]) for state in frame.states]
        residuals = [
            (known[state] - registers[state]).plus_product(weights[state], registers[f])
            for state, f in enumerate(equations.f)
        ]
        n_own = equations.program.n_own
        alive = active & ~reduce(operator.add, residuals[:n_own]).is_nan()
        changes, trusted = _eliminate(_matrix(equations, registers, weights), residuals, n_own)
        own, hard = [*changes, frame.constant(1)], alive & ~trusted

        def with_pivots() -> list[Value]:
            registers.save([*frame.states, *equations.f])
            registers.save(tape.outputs["jacobian"].tolist())
            frame.field("solve_with_pivots").call(frame.writer.arguments[0], self._row)
            return [hard.pick(frame.read("solved", k), each) for k, each in enumerate(own)]

        return frame.writer.either(hard.any(), with_pivots, lambda: own, rarely=True)

    def _unfinished(self, y: Sequence[Value], changes: Sequence[Value], iteration: Value) -> Value:
        frame = self._frame
        least = frame.constant(NEWTON["smallest_change"])
        (floor,) = frame.writer.either(
            iteration > NEWTON["usual_iterations"],
            lambda: [least + reduce(operator.add, map(abs, y)) * NEWTON["rounding"]],
            lambda: [least],
            rarely=True,
        )
        large = []
        for state, (value, change) in enumerate(zip(y, changes, strict=True)):
            scale = abs(value) + abs(frame.read("low", state)) + abs(frame.read("high", state))
            large.append(floor.plus_product(scale, scale.like(NEWTON["tolerance"])) < abs(change))
        return reduce(operator.or_, large)
