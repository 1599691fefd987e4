"""Multiplies expressions out, with a limit on their size that `sympy.expand` lacks."""

from collections.abc import Collection
from typing import NamedTuple

import sympy as sp

from .._compiler.functions import Expr

_MAX_TERMS = 1000  # of one product


class Product(NamedTuple):
    constants: tuple[Expr, ...]
    powers: dict[Expr, int]  # of what depends on the unknowns and was not multiplied out

    def times(self, other: "Product") -> "Product":
        powers = dict(self.powers)
        for base, power in other.powers.items():
            powers[base] = powers.get(base, 0) + power
        return Product(self.constants + other.constants, {b: p for b, p in powers.items() if p})

    @property
    def coefficient(self) -> Expr:
        return sp.Mul(*self.constants, evaluate=False)


ONE = Product((), {})


def multiplied_out(expr: Expr, unknowns: Collection[Expr]) -> list[Product]:
    """The terms of `expr`. A power of a sum stays whole, since its terms could cancel badly."""
    if expr.free_symbols.isdisjoint(unknowns):
        return [Product((expr,), {})]
    if expr.is_Add:
        return [product for term in expr.args for product in multiplied_out(term, unknowns)]
    if expr.is_Pow and expr.exp.is_Integer:
        return [Product((), {expr.base: int(expr.exp)})]
    if not expr.is_Mul:
        return [Product((), {expr: 1})]
    products = [ONE]
    for factor in expr.args:
        terms = multiplied_out(factor, unknowns)
        if len(products) > 1 and len(products) * len(terms) > _MAX_TERMS:
            terms = [Product((), {factor: 1})]
        products = [product.times(term) for product in products for term in terms]
    return products
