"""A model's equations in LaTeX, for notebooks."""

import sympy as sp

from .._compiler.dynamics import TIME
from .._compiler.functions import FUNCTIONS, Expr
from .system import System


def _latex_name(symbol: Expr) -> str:
    if all(symbol.name.split("_")):
        return str(sp.latex(symbol))
    return r"\mathrm{" + symbol.name.replace("_", r"\_") + "}"  # no subscript to be made of it


def latex(system: System) -> str:
    names = {each: _latex_name(each) for each in [*system.state_symbols, *system.parameter_symbols]}

    def typeset(expr: Expr) -> str:
        for name, known in (("exp", sp.exp), ("sqrt", sp.sqrt), ("abs", sp.Abs)):
            expr = expr.replace(FUNCTIONS[name].symbolic, lambda x, f=known: f(x, evaluate=False))
        expr = expr.replace(sp.Function("group"), sp.UnevaluatedExpr)
        return str(sp.latex(expr, symbol_names=names))

    for term in system.terms:
        state = names[system.state_symbols[term.state]]
        names[term.symbol] = f"{state}({typeset(TIME - system.delays[term.delay])})"
    rows = [
        rf"D^{{{typeset(order)}}} {names[state]} &= {typeset(rhs)}"
        for state, order, rhs in zip(system.state_symbols, system.orders, system.rhs, strict=True)
    ]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"
