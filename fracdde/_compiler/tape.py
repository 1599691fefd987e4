"""SymPy expressions to the register program that the kernels interpret."""

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from .._common.arrays import Floats, Indices
from .._kernels import evaluate
from .functions import Expr, name_of

# Python code that a tape calls: the arguments' values in, the results out.
External = Callable[[Floats], Floats | float]

# How often a value changes: once per cell, once per step, or with every trial state.
PER_CELL, PER_STEP, PER_STAGE = range(3)
_LARGEST_UNROLLED_POWER = 64


class ExternalFunction(NamedTuple):
    function: External
    n_results: int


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
    """Instructions (opcode, target, a, b, c), in named sections, over one file of registers."""

    code: NDArray[np.intc]
    sections: dict[str, Section]
    registers: Floats  # the inputs come first, then constants and results
    outputs: dict[str, NDArray[np.intc]]
    sites: list[CallSite]


class TapeBuilder:
    """Shares equal subexpressions, and moves each to the least often run section.

    An external value is written `external(function number, result number, *arguments)`.
    """

    def __init__(
        self, inputs: Mapping[Expr, int], externals: Sequence[ExternalFunction] = ()
    ) -> None:
        self._externals = externals
        self._n_inputs = len(inputs)
        self._values = [0.0] * len(inputs)
        self._levels = list(inputs.values())
        self._code: dict[str, list[tuple[int, ...]]] = {"setup": []}
        self._known: dict[str, dict[object, int]] = {
            "setup": {symbol: register for register, symbol in enumerate(inputs)}
        }
        self._outputs: dict[str, NDArray[np.intc]] = {}
        self._sites: list[CallSite] = []
        self._moved: dict[int, int] = {}
        self._homes = ["setup"] * 3
        self._visible: ChainMap[object, int] = ChainMap()

    def add(
        self, section: str, exprs: Sequence[Expr], after: Sequence[str] = (), per_step: str = ""
    ) -> None:
        """Compile `exprs` as `section`, which always runs after the sections `after`.

        What does not change within a step goes to the section `per_step`, if one is named.
        """
        self._homes = ["setup", per_step or section, section]
        for name in self._homes:
            self._code.setdefault(name, [])
            self._known.setdefault(name, {})
        self._visible = ChainMap(*(self._known[name] for name in [*self._homes, *after]))
        self._outputs[section] = np.array([self._compile(expr) for expr in exprs], np.intc)

    def place(self, section: str, first: int) -> None:
        """Has the section just added leave its results in the unused inputs from `first` on."""
        for target, result in enumerate(self._outputs[section].tolist(), first):
            if result < self._n_inputs or result in self._moved:
                level = self._levels[result]
                copy = (evaluate.OPCODES["mul"], target, self._constant(1.0), result, 0)
                self._code[self._homes[level]].append(copy)
            else:
                self._moved[result] = target
        self._outputs[section] = np.arange(
            first, first + len(self._outputs[section]), dtype=np.intc
        )

    def alias(self, symbol: Expr, expr: Expr) -> None:
        """Let later expressions use `symbol` for `expr`, a function of per-cell inputs."""
        self.add("setup", [expr])
        self._known["setup"][symbol] = int(self._outputs.pop("setup")[0])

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
        computed = array[:, 0] != evaluate.OPCODES["call"]
        array[computed, 1:] = final[array[computed, 1:]]
        outputs = {name: final[registers] for name, registers in self._outputs.items()}
        sites = [CallSite(f, final[taken], final[given]) for f, taken, given in self._sites]
        return Tape(array, sections, values, outputs, sites)

    def _allocate(self, level: int, value: float = 0.0) -> int:
        self._values.append(value)
        self._levels.append(level)
        return len(self._values) - 1

    def _remember(self, key: object, register: int) -> int:
        self._known[self._homes[self._levels[register]]][key] = register
        return register

    def _constant(self, value: float) -> int:
        key = ("constant", value)
        if key in self._visible:
            return self._visible[key]
        return self._remember(key, self._allocate(PER_CELL, value))

    def _emit(self, operation: str, *operands: int) -> int:
        key = (operation, *operands)
        if key in self._visible:
            return self._visible[key]
        level = max(self._levels[operand] for operand in operands)
        target = self._allocate(level)
        padded = (*operands, 0, 0)[:3]
        self._code[self._homes[level]].append((evaluate.OPCODES[operation], target, *padded))
        return self._remember(key, target)

    def _compile(self, expr: Expr) -> int:
        if expr in self._visible:
            return self._visible[expr]
        if expr.is_Number or expr.is_NumberSymbol:
            return self._constant(float(expr))
        if expr.is_Add or expr.is_Mul or (expr.is_Pow and self._is_unrolled(expr.exp)):
            register = self._sum(sp.Add.make_args(expr))
        elif name_of(expr) == "group":
            register = self._compile(expr.args[0])
        elif name_of(expr) == "external":
            register = self._external(*expr.args)
        else:
            operation = "pow" if expr.is_Pow else name_of(expr)
            register = self._emit(operation, *map(self._compile, expr.args))
        return self._remember(expr, register)

    @staticmethod
    def _is_unrolled(exponent: Expr) -> bool:
        return bool(exponent.is_Integer and 0 < abs(exponent) <= _LARGEST_UNROLLED_POWER)

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent == 1:
            return base
        half = self._whole_power(base, exponent // 2)
        square = self._emit("mul", half, half)
        return self._emit("mul", square, base) if exponent % 2 else square

    def _multiply(self, factors: list[int]) -> int:
        product = factors[0]
        for factor in factors[1:]:
            product = self._emit("mul", product, factor)
        return product

    def _factors(self, term: Expr) -> tuple[bool, list[int]]:
        """Whether `term` is negated, and one or two registers whose product is its size."""
        coefficient, rest = term.as_coeff_Mul()
        size = abs(float(coefficient))
        above = [] if size == 1 else [self._constant(size)]
        below: list[int] = []
        for factor in sp.Mul.make_args(rest) if rest is not sp.S.One else ():
            if factor.is_Pow and self._is_unrolled(factor.exp):
                register = self._whole_power(self._compile(factor.base), abs(int(factor.exp)))
                (above if factor.exp > 0 else below).append(register)
            else:
                above.append(self._compile(factor))
        for level in (PER_CELL, PER_STEP, PER_STAGE):
            # Dividing at the denominator's own level keeps divisions out of the inner loop.
            if divisors := [each for each in below if self._levels[each] == level]:
                ready = sorted(each for each in above if self._levels[each] <= level)
                ready.sort(key=self._levels.__getitem__)
                dividend = self._multiply(ready or [self._constant(1.0)])
                above = [each for each in above if self._levels[each] > level]
                above.append(self._emit("div", dividend, self._multiply(divisors)))
        above = sorted(above or [self._constant(1.0)], key=lambda r: (self._levels[r], r))
        negated = float(coefficient) < 0
        return negated, above if len(above) == 1 else [self._multiply(above[:-1]), above[-1]]

    def _sum(self, terms: Sequence[Expr]) -> int:
        # Slow terms first, so that their partial sum is hoisted; products last, to be fused.
        parts = sorted(
            map(self._factors, terms),
            key=lambda part: (max(self._levels[each] for each in part[1]), len(part[1]), part[0]),
        )
        negated, factors = parts[0]
        if negated and len(factors) == 2:
            negated, factors = False, [self._emit("neg", factors[0]), factors[1]]
        total = self._multiply(factors)
        if negated:
            total = self._emit("neg", total)
        for negated, factors in parts[1:]:
            if len(factors) == 2:
                total = self._emit("mul_sub" if negated else "mul_add", *factors, total)
            else:
                total = self._emit("sub" if negated else "add", total, factors[0])
        return total

    def _external(self, which: Expr, result: Expr, *arguments: Expr) -> int:
        registers = [self._compile(argument) for argument in arguments]
        key = ("external", int(which), *registers)
        if key not in self._visible:
            function, count = self._externals[int(which)]
            level = max((self._levels[each] for each in registers), default=PER_CELL)
            results = [self._allocate(level) for _ in range(count)]
            instruction = (evaluate.OPCODES["call"], len(self._sites), 0, 0, 0)
            self._code[self._homes[level]].append(instruction)
            self._sites.append(
                CallSite(function, np.array(registers, np.intp), np.array(results, np.intp))
            )
            self._remember(key, results[0])
        return self._visible[key] + int(result)


class Evaluator:
    """Evaluates expressions for many rows of inputs, with the solvers' own interpreter."""

    def __init__(
        self,
        inputs: Sequence[Expr],
        outputs: Sequence[Expr],
        aliases: Mapping[Expr, Expr] | None = None,
        externals: Sequence[ExternalFunction] = (),
    ) -> None:
        builder = TapeBuilder(dict.fromkeys(inputs, PER_CELL), externals)
        for symbol, expr in (aliases or {}).items():
            builder.alias(symbol, expr)
        builder.add("setup", outputs)
        self._tape = builder.finish()

    def __call__(self, *columns: Floats) -> Floats:
        """Outputs by row, from blocks of input columns that have the same number of rows."""
        rows = np.ascontiguousarray(np.concatenate(columns, axis=1), dtype=float)
        return evaluate.evaluate(self._tape, self._tape.outputs["setup"], rows)
