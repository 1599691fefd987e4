"""Expressions to the register program that the kernels interpret."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Indices
from .._kernels import evaluate
from .expressions import Expr, node, walk
from .samples import Samples

# Python code that a tape calls: the arguments' values in, the results out.
External = Callable[[Floats], Floats | float]

# How often a value changes: once per cell, once per step, or with every trial state.
PER_CELL, PER_STEP, PER_STAGE = range(3)
_LARGEST_UNROLLED_POWER = 64
# One rounding more or less in their arguments can decide a jump, or whether there is a value.
_DELICATE = ("heaviside", "floor", "whole", "sqrt", "log", "asin", "acos", "clipped", "sampled")
_UNWATCHED = {"whole": "floor", "at_least": "max", "at_most": "min"}  # the same, but no switches
_OPCODES = evaluate.OPCODES | {name: evaluate.OPCODES[same] for name, same in _UNWATCHED.items()}


class ExternalFunction(NamedTuple):
    function: External
    n_results: int


def python_call(function: External, n_results: int, *arguments: Expr) -> Expr:
    return node("call", *arguments, data=ExternalFunction(function, n_results))


def results_of(call: Expr) -> list[Expr]:
    return [node("result", call, data=k) for k in range(call.data.n_results)]


class CallSite(NamedTuple):
    function: External
    arguments: Indices  # registers
    results: Indices


class Section(NamedTuple):
    """A range of a tape's instructions."""

    start: int
    stop: int


@dataclass(frozen=True)
class Tape:
    """Instructions (opcode, target, a, b, c), in named sections, over one file of registers.
    The target of a call is one of `sites`, and the b of a sampled value is one of `tables`."""

    code: NDArray[np.intc]
    sections: dict[str, Section]
    registers: Floats  # the inputs come first, then constants and results
    outputs: dict[str, NDArray[np.intc]]
    sites: list[CallSite]
    tables: list[Samples]

    def outside_samples(self, registers: Floats) -> str:
        """The problem, if one cell's last evaluation asked for a time beyond some samples."""
        for _, _, time, table, _ in self.code[self.code[:, 0] == _OPCODES["sampled"]].tolist():
            samples, asked = self.tables[table], registers[time]
            if asked < samples.limits[0] or asked > samples.limits[1]:
                first, last = samples.times[[0, -1]]
                needed = f"t = {asked:g}" if f"{asked:g}" != f"{last:g}" else "later times"
                return (
                    f"{samples} is needed at {needed}, but its samples run from {first:g} to "
                    f"{last:g}; extend the samples to cover the run and its delays"
                )
        return ""


class _Value(NamedTuple):
    """A sign and one or two factors. A product waits, in case a sum can take it in one step."""

    negated: bool
    factors: tuple[int, ...]


class TapeBuilder:
    """Keeps the written order of operations, shares equal ones, and moves each to the least often
    run section. Outside delicate arguments, it fuses a product into a sum, and multiplies by the
    reciprocal of a slower divisor. An input may be any expression.
    """

    def __init__(self, inputs: Mapping[Expr, int]) -> None:
        self._n_inputs = len(inputs)
        self._inputs = {expr: _Value(False, (register,)) for register, expr in enumerate(inputs)}
        self._values = [0.0] * len(inputs)
        self._levels = list(inputs.values())
        self._code: dict[str, list[tuple[int, ...]]] = {"setup": []}
        self._known: dict[str, dict[object, int]] = {"setup": {}}
        self._outputs: dict[str, NDArray[np.intc]] = {}
        self._sites: list[CallSite] = []
        self._tables: dict[Samples, int] = {}
        self._moved: dict[int, int] = {}
        self._homes = ["setup"] * 3
        self._visible: list[dict[object, int]] = []
        self._compiled: dict[Expr, _Value] = {}

    def add(
        self,
        section: str,
        exprs: Sequence[Expr],
        after: Sequence[str] = (),
        per_step: str = "",
        exact: bool = False,
    ) -> None:
        """Compile `exprs` as `section`, which always runs after the sections `after`.

        What does not change within a step goes to the section `per_step`, if one is named.
        With `exact`, the expressions are delicate themselves.
        """
        self._homes = ["setup", per_step or section, section]
        for name in self._homes:
            self._code.setdefault(name, [])
            self._known.setdefault(name, {})
        self._visible = [self._known[name] for name in dict.fromkeys([*self._homes, *after])]
        nodes, self._compiled = walk(exprs, self._inputs), {}
        delicate = set(exprs if exact else ())
        for each in reversed(nodes):
            is_root = each.op == "pow" and not each.args[1].is_whole
            if is_root or each.op in _DELICATE or each in delicate:
                delicate.update(each.args)
        for each in nodes:
            if each.op != "inverse":  # a product divides instead
                self._compiled[each] = self._compile(each, each in delicate)
        self._outputs[section] = np.array([self._register(expr) for expr in exprs], np.intc)

    def place(self, section: str, first: int) -> None:
        """Has the section just added leave its results in the unused inputs from `first` on."""
        for target, result in enumerate(self._outputs[section].tolist(), first):
            if result < self._n_inputs or result in self._moved:
                level = self._levels[result]
                copy = (_OPCODES["mul"], target, self._constant(1.0), result, 0)
                self._code[self._homes[level]].append(copy)
            else:
                self._moved[result] = target
        self._outputs[section] = np.arange(
            first, first + len(self._outputs[section]), dtype=np.intc
        )

    def alias(self, symbol: Expr, expr: Expr) -> None:
        """Let later expressions use `symbol` for `expr`, a function of per-cell inputs."""
        if expr not in self._inputs:
            self.add("setup", [expr])
        self._inputs[symbol] = _Value(False, (self._register(expr),))

    def finish(self) -> Tape:
        code: list[tuple[int, ...]] = []
        sections = {}
        for name, instructions in self._code.items():
            sections[name] = Section(len(code), len(code) + len(instructions))
            code += instructions
        array = np.array(code, np.intc).reshape(-1, 5)
        values, final = np.array(self._values), np.arange(len(self._values), dtype=np.intc)
        final[list(self._moved)] = list(self._moved.values())
        values[list(self._moved.values())] = values[list(self._moved)]
        is_register = np.ones(array.shape, bool)
        is_register[:, 0] = is_register[array[:, 0] == _OPCODES["call"]] = False
        is_register[array[:, 0] == _OPCODES["sampled"], 3] = False
        array[is_register] = final[array[is_register]]
        outputs = {name: final[registers] for name, registers in self._outputs.items()}
        sites = [CallSite(f, final[taken], final[given]) for f, taken, given in self._sites]
        return Tape(array, sections, values, outputs, sites, list(self._tables))

    def _found(self, key: object) -> int | None:
        for known in self._visible:
            if key in known:
                return known[key]
        return None

    def _allocate(self, key: object, level: int, value: float = 0.0) -> int:
        self._known[self._homes[level]][key] = register = len(self._values)
        self._values.append(value)
        self._levels.append(level)
        return register

    def _constant(self, value: float) -> int:
        found = self._found(value)
        return self._allocate(value, PER_CELL, value) if found is None else found

    def _level(self, registers: Sequence[int]) -> int:
        return max(map(self._levels.__getitem__, registers), default=PER_CELL)

    def _emit(self, operation: str, *operands: int, table: int = 0) -> int:
        key = (operation, table, *operands)
        if (target := self._found(key)) is None:
            level = self._level(operands)
            target = self._allocate(key, level)
            padded = (*operands, table, 0)[:3]
            self._code[self._homes[level]].append((_OPCODES[operation], target, *padded))
        return target

    def _value(self, expr: Expr) -> _Value:
        if value := self._compiled.get(expr) or self._inputs.get(expr):
            return value
        return _Value(False, (self._emit("div", self._constant(1.0), self._register(*expr.args)),))

    def _size(self, value: _Value) -> int:
        return self._emit("mul", *sorted(value.factors)) if value.factors[1:] else value.factors[0]

    def _signed(self, value: _Value) -> int:
        if not value.negated:
            return self._size(value)
        slower, *other = sorted(value.factors, key=self._levels.__getitem__)
        return self._size(_Value(False, (self._emit("neg", slower), *other)))

    def _register(self, expr: Expr) -> int:
        return self._signed(self._value(expr))

    def _compile(self, expr: Expr, delicate: bool) -> _Value:
        if expr.is_number:
            return _Value(False, (self._constant(expr.data),))
        if expr.op == "neg":
            negated, factors = self._value(*expr.args)
            return _Value(not negated, factors)
        if expr.op == "product":
            return self._product(expr.args, delicate)
        if expr.op == "sum":
            total = self._value(expr.args[0])
            for term in expr.args[1:]:
                total = self._sum(total, self._value(term), delicate)
            return total
        if expr.op == "symbol":
            raise KeyError(f"{expr} is no input of the tape")
        return _Value(False, (self._function(expr),))

    def _function(self, expr: Expr) -> int:
        registers = [self._register(argument) for argument in expr.args]
        if expr.op == "result":
            return registers[0] + int(expr.data)
        if expr.op == "call":
            return self._call(expr.data, registers)
        if expr.op == "sampled":
            table = self._tables.setdefault(expr.data, len(self._tables))
            return self._emit("sampled", *registers, table=table)
        if expr.op == "pow" and expr.args[1].is_whole:
            exponent = int(expr.args[1].data)
            if 0 < abs(exponent) <= _LARGEST_UNROLLED_POWER:
                power = self._whole_power(registers[0], abs(exponent))
                return power if exponent > 0 else self._emit("div", self._constant(1.0), power)
        return self._emit(expr.op, *registers)

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent == 1:
            return base
        half = self._whole_power(base, exponent // 2)
        square = self._emit("mul", half, half)
        return self._emit("mul", square, base) if exponent % 2 else square

    def _product(self, factors: Sequence[Expr], delicate: bool) -> _Value:
        negated, pending = self._value(factors[0])
        for factor in factors[1:]:
            divides = factor.op == "inverse"
            value = self._value(factor.args[0] if divides else factor)
            left, right = self._size(_Value(False, pending)), self._size(value)
            negated ^= value.negated
            if not divides:
                pending = (left, right)
            elif delicate or self._levels[right] >= self._levels[left]:
                pending = (self._emit("div", left, right),)
            else:
                pending = (left, self._emit("div", self._constant(1.0), right))
        return _Value(negated, pending)

    def _sum(self, first: _Value, second: _Value, delicate: bool) -> _Value:
        # Two terms commute exactly. The faster product goes last, to be fused.
        first, second = sorted(
            (first, second),
            key=lambda each: (self._level(each.factors), len(each.factors), each.negated),
        )
        if second.factors[1:] and not delicate and self._level(second.factors) > PER_CELL:
            operation = "mul_sub" if second.negated else "mul_add"
            return _Value(False, (self._emit(operation, *second.factors, self._signed(first)),))
        if first.negated and not second.negated:
            first, second = second, first
        operation = "sub" if second.negated else "add"
        return _Value(False, (self._emit(operation, self._signed(first), self._size(second)),))

    def _call(self, external: ExternalFunction, registers: list[int]) -> int:
        """The first of the registers that take the results."""
        key = (external, *registers)
        if (first := self._found(key)) is None:
            level = self._level(registers)
            first = self._allocate(key, level)
            self._values += [0.0] * (external.n_results - 1)
            self._levels += [level] * (external.n_results - 1)
            self._code[self._homes[level]].append((_OPCODES["call"], len(self._sites), 0, 0, 0))
            results = np.arange(first, first + external.n_results)
            self._sites.append(CallSite(external.function, np.array(registers, np.intp), results))
        return first


class Evaluator:
    """Evaluates expressions for many rows of inputs, with the solvers' own interpreter."""

    def __init__(
        self,
        inputs: Sequence[Expr],
        outputs: Sequence[Expr],
        aliases: Mapping[Expr, Expr] | None = None,
    ) -> None:
        builder = TapeBuilder(dict.fromkeys(inputs, PER_CELL))
        for symbol, expr in (aliases or {}).items():
            builder.alias(symbol, expr)
        builder.add("setup", outputs)
        self._tape = builder.finish()

    def __call__(self, *columns: Floats) -> Floats:
        """Outputs by row, from blocks of input columns that have the same number of rows."""
        rows = np.ascontiguousarray(np.concatenate(columns, axis=1), dtype=float)
        return evaluate.evaluate(self._tape, self._tape.outputs["setup"], rows)

    def outside_samples(self, row: Floats) -> str:
        """The problem, if this row of inputs asks for a time beyond some samples."""
        every = np.arange(len(self._tape.registers), dtype=np.intc)
        return self._tape.outside_samples(evaluate.evaluate(self._tape, every, row[None])[0])
