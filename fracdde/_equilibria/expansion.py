"""Multiplies expressions out, within a limit on their size."""

from collections.abc import Collection
from typing import NamedTuple

from .._compiler.derivatives import is_steep
from .._compiler.expressions import ONE, Expr, add, folded, inverse, multiply, walk

_FEW_TERMS = 16  # beyond them, a sum that is mostly like terms gathers those
_MANY_TERMS = 1000  # a product stops growing here
_MOST_TERMS = 20_000  # of a sum
_MOST_FACTORS = 100
_MOST_SCALINGS = 16  # of a long sum, which a chain of definitions would otherwise copy at each link
# The factors that products may be multiplied out into: at first, and for each part of the model.
_FIRST_ALLOWANCE, _ALLOWANCE_PER_PART = 300_000, 50
_OPENED = ("sum", "neg", "product", "inverse")


class Factor(NamedTuple):
    base: Expr
    power: int
    is_steep: bool = False  # then it keeps its place: x^30/(K^30 + x^30) may stand twice


class Product(NamedTuple):
    """Both lists are in the written order, in which no partial product overflows."""

    constants: tuple[Expr, ...]
    factors: tuple[Factor, ...]  # what depends on the unknowns and was not multiplied out

    def times(self, other: "Product") -> "Product":
        factors = list(self.factors)
        for new in other.factors:
            same = (k for k, old in enumerate(factors) if old.base is new.base)
            if new.is_steep or (k := next(same, None)) is None:
                factors.append(new)
            else:
                factors[k] = factors[k]._replace(power=factors[k].power + new.power)
        return Product(self.constants + other.constants, tuple(f for f in factors if f.power))

    @property
    def coefficient(self) -> Expr:
        return multiply(*self.constants)

    @property
    def monomial(self) -> Expr:
        return multiply(*(b**p if p > 0 else inverse(b**-p) for b, p, _ in self.factors))


class _Traits(NamedTuple):
    varies: bool
    steepness: frozenset[Expr]  # the exponents of its steep powers, and ONE for exp and the like


def _reciprocal(constant: Expr) -> Expr:
    return constant.args[0] if constant.op == "inverse" else inverse(constant)


class Expansion:
    """Call it for the terms of an expression. A power stays whole: the terms of (a - b)^2 could
    cancel badly, and the factors of (x/K)^60 could overflow."""

    def __init__(self, unknowns: Collection[Expr]) -> None:
        self._traits = dict.fromkeys(unknowns, _Traits(True, frozenset()))
        self._terms: dict[Expr, list[Product]] = {}
        self._allowance = _FIRST_ALLOWANCE
        self._scalings: dict[Expr, int] = {}

    def __call__(self, expr: Expr) -> list[Product]:
        folded([expr], self._traits_of, self._traits)
        for each in walk([expr], self._terms, _OPENED):
            self._allowance += _ALLOWANCE_PER_PART
            terms = self._expanded(each)
            scalings = max((self._scalings.get(inner, 0) for inner in each.args), default=0)
            scalings += each.op != "sum" and len(terms) > _FEW_TERMS
            if scalings > _MOST_SCALINGS:
                terms, scalings = self._whole(each), 0
            self._terms[each], self._scalings[each] = terms, scalings
        return self._terms[expr]

    @staticmethod
    def _traits_of(expr: Expr, inner: list[_Traits]) -> _Traits:
        own = [expr.args[1] if expr.op == "pow" else ONE] if is_steep(expr) else []
        steepness = frozenset(own).union(*(each.steepness for each in inner))
        return _Traits(any(each.varies for each in inner), steepness)

    def _whole(self, expr: Expr) -> list[Product]:
        base, power = expr, 1
        if expr.op == "inverse":
            base, power = expr.args[0], -1
        if base.op == "pow" and base.args[1].is_whole:
            base, power = base.args[0], power * int(base.args[1].data)
        return [Product((), (Factor(base, power, bool(self._traits[expr].steepness)),))]

    def _expanded(self, expr: Expr) -> list[Product]:
        if not self._traits[expr].varies:
            return [Product((expr,), ())]
        if expr.op not in _OPENED:
            return self._whole(expr)
        if expr.op == "product":
            return self._product(expr)
        terms = [term for each in expr.args for term in self._terms[each]]
        if expr.op == "neg":
            return [Product((-ONE, *constants), factors) for constants, factors in terms]
        if expr.op == "sum":
            terms = _gathered(terms) if len(terms) > _FEW_TERMS else terms
            return terms if len(terms) <= _MOST_TERMS else self._whole(expr)
        if len(terms) > 1 or any(factor.is_steep for factor in terms[0].factors[1:]):
            return self._whole(expr)
        constants, factors = terms[0]
        inverted = tuple(factor._replace(power=-factor.power) for factor in factors)
        return [Product(tuple(map(_reciprocal, constants)), inverted)]

    def _product(self, expr: Expr) -> list[Product]:
        traits = [self._traits[factor] for factor in expr.args]
        steep = [each.steepness for each in traits if each.varies and each.steepness]
        # The K^30 of x^30/K^30*y^30/K^30 stays where it stands, to keep the monomial in range.
        balancing = frozenset().union(*steep) - {ONE} if len(steep) > 1 else frozenset()
        products = [Product((), ())]
        for factor, own in zip(expr.args, traits, strict=True):
            terms = self._terms[factor]
            too_many = len(terms) > 1 and (
                self._allowance < 0
                or (len(products) > 1 and len(products) * len(terms) > _MANY_TERMS)
            )
            if too_many or (not own.varies and own.steepness & balancing):
                terms = self._whole(factor)
            products = [product.times(term) for product in products for term in terms]
            self._allowance -= sum(1 + len(product.factors) for product in products)
        if any(len(product.factors) > _MOST_FACTORS for product in products):
            return self._whole(expr)
        return [Product((each.coefficient,), each.factors) for each in products]


def _gathered(terms: list[Product]) -> list[Product]:
    like: dict[tuple[Factor, ...], list[Product]] = {}
    for term in terms:
        like.setdefault(term.factors, []).append(term)
    if 2 * len(like) > len(terms):
        return terms
    return [
        Product((add(*(term.coefficient for term in alike)),), factors)
        for factors, alike in like.items()
    ]
