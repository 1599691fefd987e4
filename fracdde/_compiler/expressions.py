"""Expressions, as a graph that keeps what was written.

A sum or a product is taken from left to right, and nothing is regrouped: a computer algebra system
would turn (x/K)^60 into x^60/K^60, which overflows. Equal expressions are one object, and every
walk is a loop that meets each once, so nested definitions cost only their text, however deep.
"""

import math
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from .._common.forks import lock_freed_in_child

Result = TypeVar("Result")
_LONGEST_TEXT = 200


class Expr:
    """One node; `node` makes them.

    `op` is "number" or "symbol", with the value or name in `data`; "sum", "product", "neg",
    "inverse" or "pow"; or a function's name. An "inverse" within a product is a division.
    """

    __slots__ = ("__weakref__", "args", "data", "op")

    def __init__(self, op: str, args: tuple["Expr", ...], data: Any) -> None:
        self.op, self.args, self.data = op, args, data

    @property
    def is_number(self) -> bool:
        return self.op == "number"

    @property
    def is_whole(self) -> bool:
        return self.op == "number" and bool(self.data.is_integer())

    def __neg__(self) -> "Expr":
        if self.is_number:
            return number(-self.data)
        return self.args[0] if self.op == "neg" else node("neg", self)

    def __add__(self, other: "Expr | float") -> "Expr":
        return add(self, _lifted(other))

    def __radd__(self, other: float) -> "Expr":
        return add(number(other), self)

    def __sub__(self, other: "Expr | float") -> "Expr":
        return add(self, -_lifted(other))

    def __rsub__(self, other: float) -> "Expr":
        return add(number(other), -self)

    def __mul__(self, other: "Expr | float") -> "Expr":
        return multiply(self, _lifted(other))

    def __rmul__(self, other: float) -> "Expr":
        return multiply(number(other), self)

    def __truediv__(self, other: "Expr | float") -> "Expr":
        return multiply(self, inverse(_lifted(other)))

    def __pow__(self, other: "Expr | float") -> "Expr":
        exponent = _lifted(other)
        return self if exponent is ONE else ONE if exponent is ZERO else node("pow", self, exponent)

    def __repr__(self) -> str:
        return folded([self], _text, {})[0]


_NODES: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()
_LOCK = lock_freed_in_child()


def node(op: str, *args: Expr, data: Hashable = None) -> Expr:
    key = (op, args, data)
    with _LOCK:
        found = _NODES.get(key)
        if found is None:
            found = _NODES[key] = Expr(op, args, data)
    return found


def number(value: float) -> Expr:
    return node("number", data=math.nan if math.isnan(value) else float(value) + 0.0)


def symbol(name: str) -> Expr:
    return node("symbol", data=name)


def _lifted(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else number(value)


ZERO, ONE, TIME = number(0), number(1), symbol("t")


def add(*terms: Expr) -> Expr:
    kept = [term for term in terms if term is not ZERO]
    if all(term.is_number for term in kept):
        total = 0.0
        for term in kept:
            total += term.data
        return number(total)
    return kept[0] if len(kept) == 1 else node("sum", *kept)


def inverse(expr: Expr) -> Expr:
    return -inverse(expr.args[0]) if expr.op == "neg" else node("inverse", expr)


def multiply(*factors: Expr) -> Expr:
    """Signs move to the front, which is exact, so that a term and its negative share their work."""
    kept, negated = [], False
    for factor in factors:
        if factor is ZERO:
            return ZERO
        if factor.op == "neg" or (factor.is_number and factor.data < 0):
            factor, negated = -factor, not negated
        if factor is not ONE:
            kept.append(factor)
    if all(factor.is_number for factor in kept):
        product = number(math.prod(factor.data for factor in kept))
    else:
        product = kept[0] if len(kept) == 1 else node("product", *kept)
    return -product if negated else product


def terms_of(expr: Expr) -> tuple[Expr, ...]:
    """The terms of the outermost sum, up to a common sign."""
    unsigned = expr.args[0] if expr.op == "neg" else expr
    return unsigned.args if unsigned.op == "sum" else (expr,)


def walk(
    roots: Iterable[Expr], skipped: Container[Expr] = (), through: Container[str] | None = None
) -> list[Expr]:
    """Each node once, after its arguments. Only the ops in `through` are entered, if given."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    path, pending = [], [iter(roots)]
    while pending:
        for each in pending[-1]:
            if each in seen or each in skipped:
                continue
            seen.add(each)
            if each.args and (through is None or each.op in through):
                path.append(each)
                pending.append(iter(each.args))
                break
            order.append(each)
        else:
            pending.pop()
            if path:
                order.append(path.pop())
    return order


def folded(
    roots: Sequence[Expr], rule: Callable[[Expr, list[Result]], Result], known: dict[Expr, Result]
) -> list[Result]:
    """`rule(node, its arguments' results)` from the leaves up. `known` holds and gains results."""
    for each in walk(roots, known):
        known[each] = rule(each, [known[argument] for argument in each.args])
    return [known[root] for root in roots]


def rebuilt(expr: Expr, args: Sequence[Expr]) -> Expr:
    return expr if tuple(args) == expr.args else node(expr.op, *args, data=expr.data)


def substituted(exprs: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    return folded(exprs, rebuilt, dict(replacements))


def symbols_in(*exprs: Expr) -> set[Expr]:
    return {each for each in walk(exprs) if each.op == "symbol"}


def dependents(nodes: Iterable[Expr], sources: Container[Expr]) -> set[Expr]:
    """Those of a walk's `nodes` that are one of the `sources` or hold one."""
    found: set[Expr] = set()
    for each in nodes:
        if each in sources or not found.isdisjoint(each.args):
            found.add(each)
    return found


def _text(expr: Expr, texts: list[str]) -> str:
    def bracketed(*loose: str) -> list[str]:
        return [f"({t})" if a.op in loose else t for a, t in zip(expr.args, texts, strict=True)]

    if not expr.args:
        return f"{expr.data:.15g}" if expr.is_number else str(expr.data)
    if expr.op == "sum":
        text = " + ".join(bracketed("sum")).replace("+ -", "- ")
    elif expr.op == "product":
        text = "*".join(bracketed("sum")).replace("*1/", "/")
    elif expr.op == "neg":
        text = "-" + bracketed("sum")[0]
    elif expr.op == "inverse":
        text = "1/" + bracketed("sum", "product")[0]
    elif expr.op == "pow":
        text = "^".join(bracketed("sum", "product", "neg", "inverse", "pow"))
    else:
        text = f"{expr.data or expr.op}({', '.join(texts)})"
    return text[:_LONGEST_TEXT]
