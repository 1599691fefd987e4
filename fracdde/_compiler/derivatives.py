"""Derivatives that are finite wherever the expression and its true slope are.

The chain rule runs from the outside in. Each partial product is then the derivative with respect
to some part that the user wrote, so it has an ordinary size where the quotient rule's square of
K^n + x^n would overflow.
"""

import sys
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from .expressions import (
    ONE,
    TIME,
    ZERO,
    Expr,
    add,
    dependents,
    folded,
    multiply,
    node,
    number,
    rebuilt,
    terms_of,
    walk,
)
from .functions import CONSTANT_BETWEEN_JUMPS, SLOPES, step

_GENTLE_EXPONENT = 4
_DEEP = 16  # nested operations: more than in any one formula
_TINIEST = 5e-324  # so that x^n log(x) is 0 at x = 0
_MOST_APART = 6  # factors that wait, and shares of one part, so that nesting cannot multiply them
_FLAT = ("sum", "neg", "product")
_GROWING = ("exp", "sinh", "cosh", "gamma")
_CARRYING = ("sum", "product", "neg", "pow", "sqrt", "abs")  # infinite if an argument is


def is_steep(expr: Expr) -> bool:
    """Whether this node can leave floating point for an argument in real units."""
    if expr.op == "pow":
        exponent = expr.args[1]
        return not (exponent.is_number and abs(exponent.data) <= _GENTLE_EXPONENT)
    return expr.op in _GROWING


class _Range(NamedTuple):
    may_overflow: bool
    weight: float  # the steep factors above the line, less those below


def _range_of(expr: Expr, inner: list[_Range]) -> _Range:
    if is_steep(expr):
        is_divisor = expr.op == "pow" and expr.args[1].is_number and expr.args[1].data < 0
        vanishes = expr.op == "exp" and expr.args[0].op == "neg" and inner[0].may_overflow
        return _Range(True, -1 if is_divisor or vanishes else 1)
    weights, weight = [each.weight for each in inner], 0.0
    if expr.op == "sum":
        weight = max(weights)
    elif expr.op in ("product", "neg", "abs", "saturated"):
        weight = sum(weights if expr.op == "product" else weights[:1])
    elif expr.op in ("inverse", "pow"):
        weight = weights[0] * (-1 if expr.op == "inverse" else expr.args[1].data)
    return _Range(expr.op in _CARRYING and any(each.may_overflow for each in inner), weight)


class _Share(NamedTuple):
    """A partial product of the chain rule. A steep factor, such as 1/(K^n + x^n), waits for one
    that balances it, such as the slope of x^n."""

    balanced: Expr
    waiting: tuple[Expr, ...] = ()

    @property
    def value(self) -> Expr:
        return multiply(self.balanced, *self.waiting)


class ChainRule:
    """1/(1 + exp(x)) is 0 once exp overflows, and its slope would be 0 times infinity. So such a
    factor saturates at the largest number. A pole, as of x^-0.5 at 0, stays infinite."""

    def __init__(self) -> None:
        self._ranges: dict[Expr, _Range] = {}

    def _range(self, expr: Expr) -> _Range:
        return self._ranges.get(expr) or folded([expr], _range_of, self._ranges)[0]

    def slope(self, expr: Expr, position: int, saturating: bool = False) -> list[Expr]:
        """The factors of one node's derivative with respect to one of its arguments."""
        args, argument = expr.args, expr.args[position]

        def finite(factor: Expr, source: Expr = ONE) -> Expr:
            needed = saturating and self._range(factor).may_overflow
            return node("saturated", factor, source) if needed else factor

        if expr.op in ("sum", "neg"):
            return [] if expr.op == "sum" else [-ONE]
        if expr.op == "inverse":
            return [-ONE, expr, expr]
        if expr.op == "product":
            return [finite(each) for k, each in enumerate(args) if k != position]
        if expr.op != "pow":
            return [finite(SLOPES[expr.op](expr, *args)[position], argument)]
        base, exponent = args
        if position == 1:
            return [finite(expr, base), node("log", base + _TINIEST)]
        return [exponent, finite(base ** (exponent - 1), base)]

    def _times(self, share: _Share, factors: Sequence[Expr]) -> _Share:
        plain, waiting = [share.balanced], list(share.waiting)
        for factor in factors:
            weight = self._range(factor).weight
            while waiting and weight * self._range(waiting[-1]).weight < 0:
                pair = (waiting.pop(), factor)
                factor = multiply(*sorted(pair, key=lambda each: each.op == "inverse"))
                weight = self._range(factor).weight
            (waiting if weight and len(waiting) < _MOST_APART else plain).append(factor)
        return _Share(multiply(*plain), tuple(waiting))

    def _inward(self, share: _Share, expr: Expr, position: int) -> tuple[Expr, _Share]:
        """A part of `expr`, and what it gets of `expr`'s share."""
        part, saturating = expr.args[position], bool(share.waiting) or not share.balanced.is_number
        factors = self.slope(expr, position, saturating)
        if expr.op == "product" and part.op == "inverse":  # alone, 1/part^2 may not be a number
            factors.insert(position, part)
            part, factors = part.args[0], [-ONE, *factors, part]
        return part, self._times(share, factors)

    def landings(self, exprs: Sequence[Expr], variables: Collection[Expr]) -> list[Expr]:
        """Parts of a very deep expression, inner ones first, between which it is shallow."""
        nodes, heights, found = walk(exprs), dict[Expr, int](), []
        varying = dependents(nodes, variables)
        for each in (each for each in nodes if each in varying):
            heights[each] = 1 + max((heights.get(inner, 0) for inner in each.args), default=0)
            # A steep part is better kept with what balances it.
            is_deep = heights[each] > _DEEP and each.op != "inverse"  # which is part of a product
            if is_deep and (heights[each] > 2 * _DEEP or not self._range(each).weight):
                heights[each] = 0
                found.append(each)
        return found

    def sensitivities(
        self, expr: Expr, variables: Collection[Expr], landings: Collection[Expr] = ()
    ) -> dict[Expr, Expr]:
        """The derivative of `expr` with respect to each of its parts that holds a variable, down
        to the `landings`."""
        nodes = walk([expr], landings)
        ends = (
            [*dict.fromkeys(a for each in nodes for a in each.args if a in landings)]
            if landings
            else []
        )
        nodes = ends + nodes
        varying = dependents(nodes, {*variables, *ends} if ends else variables)
        arriving = {expr: [_Share(ONE)]} if expr in varying else {}
        found = {}
        for each in (each for each in reversed(nodes) if each in arriving):
            shares = arriving[each]
            found[each] = add(*(share.value for share in shares))
            if each.op in CONSTANT_BETWEEN_JUMPS or each in landings:
                continue
            alike: dict[tuple[Expr, ...], list[Expr]] = {}
            for share in shares:
                alike.setdefault(share.waiting, []).append(share.balanced)
            shares = [_Share(add(*parts), waiting) for waiting, parts in alike.items()]
            if len(shares) > _MOST_APART:
                shares = [_Share(found[each])]
            for position in (k for k, argument in enumerate(each.args) if argument in varying):
                for part, inner in (self._inward(share, each, position) for share in shares):
                    if inner.balanced is not ZERO:
                        arriving.setdefault(part, []).append(inner)
        return found


def gradients(exprs: Sequence[Expr], variables: Mapping[Expr, int]) -> list[dict[int, Expr]]:
    """Each expression's nonzero derivatives, keyed by the variables' numbers in order.

    The gradient of each landing is worked out once, so that a long chain of definitions costs its
    length, however many expressions read it.
    """
    rule, known = ChainRule(), dict[Expr, dict[int, Expr]]()

    def gradient(expr: Expr) -> dict[int, Expr]:
        terms: dict[int, list[Expr]] = {}
        for part, slope in rule.sensitivities(expr, variables, known).items():
            inner = {variables[part]: ONE} if part in variables else known.get(part, {})
            for column, factor in inner.items():
                terms.setdefault(column, []).append(slope if factor is ONE else slope * factor)
        return {column: add(*terms[column]) for column in sorted(terms)}

    for landing in rule.landings(exprs, variables):
        known[landing] = gradient(landing)
    return [known[expr] if expr in known else gradient(expr) for expr in exprs]


def size_of_terms(expr: Expr) -> Expr:
    """The scale against which `expr` counts as zero."""
    return add(*(node("abs", term) for term in terms_of(expr)))


def without_rounding(exprs: Sequence[Expr], share: float) -> list[Expr]:
    """With exactly 0 for each term or factor that is a sum, and no more than this share of its own
    terms. So 1 - p - q feeds no population, and k (R0 - 1) is no rate, if rounding is all it is."""
    known: dict[Expr, Expr] = {}
    for each in walk(exprs, through=_FLAT):
        known[each] = own = (
            rebuilt(each, [known[a] for a in each.args]) if each.op in _FLAT else each
        )
        if each.op == "sum":
            size = node("min", size_of_terms(own), number(sys.float_info.max))
            known[each] = own * step(node("abs", own) - share * size)
    return [known[expr] for expr in exprs]


def cancellation_sizes(exprs: Sequence[Expr], variables: Collection[Expr]) -> list[Expr]:
    """What the rounding of each expression's sums, of t, and of a logarithm's argument can add up
    to, in units of the rounding error. Near 0 it is about 2 for 1 - exp(x), and 1 for
    log(cosh(x)), however small the value."""
    rule = ChainRule()
    return [
        add(
            *(
                node("abs", slope if each.op == "log" else slope * size_of_terms(each))
                for each, slope in rule.sensitivities(expr, variables).items()
                if each.op in ("sum", "log") or each is TIME
            )
        )
        for expr in exprs
    ]
