"""Text to SymPy expressions, by recursive descent. Nothing here runs the text."""

import math
import re
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import NamedTuple, NoReturn

import sympy as sp

from .._common.errors import ModelError, quote, suggest
from .._common.names import NAME_PATTERN, RAISED_DIGITS, normal_name
from .._compiler.dynamics import TIME
from .._compiler.functions import FUNCTIONS, Expr, grouped, is_steep

MAX_LENGTH = 20_000
MAX_NESTING = 40
MAX_FACTORS = 100
MAX_EXPONENT = 1000

# What a PDF or a word processor puts in place of ASCII; one character each, so columns hold.
_PASTED = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219\u2022", "*")
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u200b\u2060\u2061\ufeff", " ")
    | {"\uff08": "(", "\uff09": ")", "\uff0b": "+", "\uff0d": "-", "\uff0c": ",", "\u2062": "*"}
)
_LOWERED = str.maketrans(RAISED_DIGITS + "⁻", "0123456789-")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<raised>⁻?[{RAISED_DIGITS}]+)"
    rf"|(?P<name>{NAME_PATTERN})"
    r"|(?P<operator>\*\*|[-+*/^(),])"
    r"|(?P<other>\S)"
)


class Token(NamedTuple):
    kind: str
    text: str
    column: int


class Scope(NamedTuple):
    """The names that an expression may use."""

    parameters: Collection[str]
    states: Collection[str]
    time: bool = False
    # Gives the symbol for (state, time argument). Without it, states are not allowed.
    delayed: Callable[[str, Expr], Expr] | None = None


@lru_cache(maxsize=4096)
def number(value: float) -> Expr:
    """Small whole numbers stay exact, so that `x**2` is a polynomial."""
    whole = value.is_integer() and abs(value) <= MAX_EXPONENT
    return sp.Integer(int(value)) if whole else sp.Float(value)


def parse(text: str, scope: Scope, subject: str) -> Expr:
    """The expression in `text`. Errors begin with `subject`, such as "equation for 'E'"."""
    if len(text) > MAX_LENGTH:
        raise ModelError(
            f"{subject} has {len(text):,} characters, over the limit of {MAX_LENGTH:,}; "
            "move constant parts into parameters."
        )
    return _Parser(text, scope, subject).whole()


class _Parser:
    def __init__(self, text: str, scope: Scope, subject: str) -> None:
        self.scope, self.subject = scope, subject
        self.tokens = [
            Token(str(match.lastgroup), match.group(), match.start() + 1)
            for match in _TOKEN.finditer(text.translate(_PASTED))
        ] + [Token("end", "", len(text) + 1)]
        self.position = 0
        self.depth = 0

    def fail(self, problem: str) -> NoReturn:
        raise ModelError(f"{self.subject} {problem}")

    def take(self, *texts: str) -> str:
        """Consume the next token if it is one of `texts`."""
        text = self.tokens[self.position].text
        if text not in texts:
            return ""
        self.position += 1
        return text

    def unexpected(self, wanted: str) -> NoReturn:
        token, before = self.tokens[self.position], self.tokens[self.position - 1]
        found = f"has {quote(token.text)} at character {token.column}"
        after_value = self.position > 0 and (before.kind != "operator" or before.text == ")")
        if token.kind == "end":
            self.fail(f"ends where {wanted} should follow; complete it.")
        if token.text == "," and before.kind == "number":
            self.fail(f"{found}; write decimals with a point, as in 0.5.")
        if token.text in "[]{}":
            self.fail(f"{found}; use round brackets.")
        if token.kind == "other":
            self.fail(f"{found}, which is no part of an expression; use + - * / ^ and ( ).")
        if after_value and (token.kind in ("name", "number") or token.text == "("):
            product = quote(f"{before.text}*{token.text}")
            self.fail(f"{found} with no operator before it; for a product write {product}.")
        self.fail(f"{found} where {wanted} should be; remove it or complete the expression.")

    def whole(self) -> Expr:
        expr = self.sum()
        if self.tokens[self.position].kind != "end":
            self.unexpected("an operator")
        if not all(math.isfinite(float(atom)) for atom in expr.atoms(sp.Number)):
            self.fail("holds a number too large for floating point; rescale the model.")
        return expr

    def sum(self) -> Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return self.rounded(sp.Add(*terms))

    def product(self) -> Expr:
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factor = self.signed()
            if operator == "/" and factor.is_Number and float(factor) == 0:
                self.fail("divides by zero; correct the denominator.")
            factors.append(factor if operator == "*" else 1 / factor)
            if len(factors) > MAX_FACTORS:
                self.fail(f"has a product of over {MAX_FACTORS} factors; use powers or parameters.")
        return self.rounded(sp.Mul(*factors))

    def rounded(self, expr: Expr) -> Expr:
        """Keeps SymPy's unbounded numbers within floating point."""
        return self.constant(float, expr) if expr.is_Number else expr

    def constant(self, function: Callable[..., float], *arguments: Expr) -> Expr:
        try:
            value = float(function(*map(float, arguments)))
        except (ValueError, OverflowError, ZeroDivisionError):
            value = math.nan
        if not math.isfinite(value):
            column = self.tokens[self.position - 1].column
            self.fail(
                f"has a constant near character {column} that is not a finite real number; "
                "correct it or rescale the model."
            )
        return number(value)

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"is nested more than {MAX_NESTING} deep; remove brackets.")
        sign = self.take("+", "-")
        expr = self.signed() if sign else self.power()
        self.depth -= 1
        return -expr if sign == "-" else expr

    def power(self) -> Expr:
        base = self.atom()
        token = self.tokens[self.position]
        if token.kind == "raised":
            self.position += 1
            exponent = self.constant(float, token.text.translate(_LOWERED))
        elif self.take("**", "^"):
            exponent = self.signed()
        else:
            return base
        if base.is_Number and exponent.is_Number:
            return self.constant(math.pow, base, exponent)
        if base.is_Number and base <= 0:
            self.fail(f"raises {float(base):g} to a variable power; use a positive base.")
        self.check_exponent(exponent)
        if base.is_Mul and exponent.is_Number and is_steep(exponent):
            base = grouped(base)  # (x/K)^n has a value where x^n and K^n have none
        if not exponent.is_Integer:
            return sp.Pow(base, exponent, evaluate=False)
        factor, rest = base.as_coeff_Mul()
        expr = self.constant(math.pow, factor, exponent) * rest**exponent
        for part in sp.Mul.make_args(expr):
            self.check_exponent(part.as_base_exp()[1])
        return expr

    def check_exponent(self, exponent: Expr) -> None:
        if exponent.is_Number and abs(exponent) > MAX_EXPONENT:
            self.fail(f"has an exponent beyond {MAX_EXPONENT}; use a smaller one.")

    def atom(self) -> Expr:
        token = self.tokens[self.position]
        if self.take("("):
            return self.close(self.sum())
        if token.kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        self.position += 1
        if token.kind == "number":
            return self.constant(float, token.text)
        name = normal_name(token.text)
        if name in self.scope.states:
            return self.state(name)
        return self.call(name) if self.take("(") else self.value(name)

    def close(self, expr: Expr) -> Expr:
        if not self.take(")"):
            self.unexpected("')'")
        return expr

    def state(self, name: str) -> Expr:
        if self.scope.delayed is None:
            self.fail(f"uses the state {name!r}; only equations may, so use parameters here.")
        if not self.take("("):
            return sp.Symbol(name)
        argument = self.close(self.sum())
        try:
            return self.scope.delayed(name, argument)
        except ModelError as error:
            self.fail(str(error))

    def value(self, name: str) -> Expr:
        if name in self.scope.parameters:
            return sp.Symbol(name)
        if name == "t":
            if not self.scope.time:
                self.fail("uses t, but must be constant in time; use numbers and parameters.")
            return TIME
        if name in ("pi", "π"):
            return sp.Float(math.pi)
        hint = suggest(name, [*self.scope.parameters, *self.scope.states], "Add it to params.")
        self.fail(f"uses {quote(name)}, which is neither a state nor a parameter. {hint}")

    def call(self, name: str) -> Expr:
        if name in self.scope.parameters or name in ("t", "pi"):
            rename = ", or rename the parameter to use the function" if name in FUNCTIONS else ""
            self.fail(f"calls {name!r}, which is a value; write {name}*(...) to multiply{rename}.")
        if name not in FUNCTIONS:
            hint = suggest("log" if name == "ln" else name, [*FUNCTIONS, *self.scope.states])
            self.fail(f"calls {quote(name)}, which is neither a state nor a function. {hint}")
        arguments = [self.sum()]
        while self.take(","):
            before, comma, after = self.tokens[self.position - 2 : self.position + 1]
            tight = (before.kind, after.kind, after.column) == (
                "number",
                "number",
                comma.column + 1,
            )
            if tight and FUNCTIONS[name].arity == 1:
                self.position -= 1
                self.unexpected("')'")
            arguments.append(self.sum())
        self.close(None)
        definition = FUNCTIONS[name]
        if len(arguments) != definition.arity:
            self.fail(
                f"gives {name} {len(arguments)} argument(s), but it takes {definition.arity}; "
                "nest calls for more, and write decimals with a point."
            )
        if all(argument.is_Number for argument in arguments):
            return self.constant(definition.numeric, *arguments)
        return definition.symbolic(*arguments)


def expression(value: str | float, scope: Scope, subject: str) -> Expr:
    return parse(value, scope, subject) if isinstance(value, str) else number(value)
