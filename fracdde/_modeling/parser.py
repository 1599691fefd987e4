"""Text to its syntax, by recursive descent. Nothing here runs the text.

The syntax is an `Expr` with names as symbols and nothing worked out. Beside the usual ops it has
"pi", the comparisons, and "at" for a name that is called with a time.
"""

import math
import re
from collections.abc import Collection
from typing import NamedTuple, NoReturn

from .._common.errors import ModelError, quote, suggest
from .._common.names import NAME_PATTERN, RAISED_DIGITS, normal_name
from .._compiler.expressions import TIME, Expr, node, number, symbol
from .._compiler.functions import COMPARISONS, FUNCTIONS
from .unknown_functions import function_hint

MAX_LENGTH = 20_000
MAX_NESTING = 40
MAX_FACTORS = 100

# What a PDF or a word processor puts in place of ASCII; one character each, so columns hold.
_PASTED = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219\u2022", "*")
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u200b\u2060\u2061\ufeff", " ")
    | {"\uff08": "(", "\uff09": ")", "\uff0b": "+", "\uff0d": "-", "\uff0c": ",", "\u2062": "*"}
)
_RELATIONS = {"≤": "<=", "≥": ">="}
_LOWERED = str.maketrans(RAISED_DIGITS + "⁻", "0123456789-")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<raised>⁻?[{RAISED_DIGITS}]+)"
    rf"|(?P<name>{NAME_PATTERN})"
    r"|(?P<operator>\*\*|[<>=!]=|[-+*/^(),<>≤≥])"
    r"|(?P<other>\S)"
)


class Token(NamedTuple):
    kind: str
    text: str
    column: int


class Scope(NamedTuple):
    """The names of a model."""

    parameters: Collection[str]
    timed: Collection[str]  # the states, definitions and inputs, which can be read at a time


def check_length(text: str, subject: str) -> None:
    if len(text) > MAX_LENGTH:
        raise ModelError(
            f"{subject} has {len(text):,} characters, over the limit of {MAX_LENGTH:,}; "
            "move parts of it into definitions or parameters."
        )


def tokens_of(text: str) -> list[Token]:
    return [
        Token(str(match.lastgroup), match.group(), match.start() + 1)
        for match in _TOKEN.finditer(text.translate(_PASTED))
    ]


def words_in(text: object) -> set[str]:
    return {normal_name(each.text) for each in tokens_of(text)} if isinstance(text, str) else set()


def parse(value: str | float, scope: Scope, subject: str) -> Expr:
    """Errors begin with `subject`, such as "equation for 'E'"."""
    if not isinstance(value, str):
        return number(value)
    check_length(value, subject)
    return _Parser(value, scope, subject).whole()


class _Parser:
    def __init__(self, text: str, scope: Scope, subject: str) -> None:
        self.scope, self.subject = scope, subject
        self.tokens = [*tokens_of(text), Token("end", "", len(text) + 1)]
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
        expr = self.comparison()
        if self.tokens[self.position].kind != "end":
            self.unexpected("an operator")
        return expr

    def comparison(self) -> Expr:
        """2 < t < 4 means both."""
        left, links = self.sum(), []
        while relation := self.take(*COMPARISONS, *_RELATIONS):
            right = self.sum()
            links.append(node(_RELATIONS.get(relation, relation), left, right))
            left = right
        if self.take("==", "!="):
            self.fail("tests for equality, which rounding would decide; use < or >.")
        return self.joined("product", links) if links else left

    def joined(self, op: str, parts: list[Expr]) -> Expr:
        if op == "product" and len(parts) > MAX_FACTORS:
            self.fail(f"has a product of over {MAX_FACTORS} factors; use powers or parameters.")
        return node(op, *parts) if parts[1:] else parts[0]

    def sum(self) -> Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else node("neg", self.product()))
        return self.joined("sum", terms)

    def product(self) -> Expr:
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factors.append(self.signed() if operator == "*" else node("inverse", self.signed()))
        return self.joined("product", factors)

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"is nested more than {MAX_NESTING} deep; remove brackets.")
        sign = self.take("+", "-")
        expr = self.signed() if sign else self.power()
        self.depth -= 1
        return node("neg", expr) if sign == "-" else expr

    def power(self) -> Expr:
        base = self.atom()
        token = self.tokens[self.position]
        if token.kind == "raised":
            self.position += 1
            return node("pow", base, self.literal(token.text.translate(_LOWERED)))
        return node("pow", base, self.signed()) if self.take("**", "^") else base

    def literal(self, text: str) -> Expr:
        value = float(text)
        if math.isinf(value) or (value == 0 and re.match("[0.]*[1-9]", text)):
            self.fail(
                f"has {quote(text)}, which floating point cannot hold as a finite real number; "
                "rescale the model."
            )
        return number(value)

    def atom(self) -> Expr:
        token = self.tokens[self.position]
        if self.take("("):
            return self.bracketed()
        if token.kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        self.position += 1
        if token.kind == "number":
            return self.literal(token.text)
        name = normal_name(token.text)
        if name in self.scope.timed:
            return node("at", self.bracketed(), data=name) if self.take("(") else symbol(name)
        return self.call(name) if self.take("(") else self.value(name)

    def bracketed(self) -> Expr:
        expr = self.comparison()
        self.close()
        return expr

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("')'")

    def value(self, name: str) -> Expr:
        if name in self.scope.parameters:
            return symbol(name)
        if name == "t":
            return TIME
        if name in ("pi", "π"):
            return node("pi", data="pi")
        hint = suggest(name, [*self.scope.parameters, *self.scope.timed], "Add it to params.")
        self.fail(f"uses {quote(name)}, which is neither a state nor a parameter. {hint}")

    def call(self, name: str) -> Expr:
        if name in self.scope.parameters or name in ("t", "pi"):
            rename = ", or rename the parameter to use the function" if name in FUNCTIONS else ""
            self.fail(f"calls {name!r}, which is a value; write {name}*(...) to multiply{rename}.")
        if name not in FUNCTIONS:
            hint = function_hint(name, self.scope.timed)
            self.fail(f"calls {quote(name)}, which is neither a state nor a function. {hint}")
        arguments, arity = [self.comparison()], FUNCTIONS[name].arity
        while self.take(","):
            before, comma, after = self.tokens[self.position - 2 : self.position + 1]
            is_decimal = before.kind == after.kind == "number" and after.column == comma.column + 1
            if is_decimal and arity == 1:
                self.position -= 1
                self.unexpected("')'")
            arguments.append(self.comparison())
        self.close()
        if len(arguments) != arity:
            self.fail(
                f"gives {name} {len(arguments)} argument(s), but it takes {arity}; "
                "nest calls for more, and write decimals with a point."
            )
        return node(name, *arguments)
