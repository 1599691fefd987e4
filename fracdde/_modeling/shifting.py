"""The same model on a clock that starts later."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

from .._common.names import normal_name
from .model import Model, view_of
from .parser import Token, tokens_of


@dataclass(frozen=True)
class _LaterFunction:
    function: Callable[..., Any]
    start: float

    def __call__(self, t: float, *others: Any) -> Any:
        return self.function(t + self.start, *others)


def _shifted_text(text: str | float, timed: Container[str], start: float) -> str | float:
    """t becomes t + start. What is `timed` moves to the new clock as well, so the time at which
    it is read has `start` taken off again; in x(t - tau) the two cancel."""
    if not isinstance(text, str):
        return text
    tokens = tokens_of(text)
    words = ["", "", *(normal_name(token.text) for token in tokens), *[""] * 3]
    edits: list[tuple[Token, str]] = []
    closings: list[str] = []  # for each open bracket
    for k, token in enumerate(tokens):
        second_last, last, word, following, second, third = words[k : k + 6]
        if word == "(":
            needs_shift = last in timed and not (following == "t" and second in ("+", "-", ")"))
            closings.append(f" - {start!r})" if needs_shift else ")")
        elif word == ")":
            edits.append((token, closings.pop()))
        elif word != "t" or (second_last in timed and last == "(" and closings[-1] == ")"):
            continue
        elif (last, following, third) == ("(", "+", ")") and tokens[k + 2].kind == "number":
            edits.append((tokens[k + 2], repr(float(second) + start)))  # so shifts do not nest
        else:
            later = f"t + {start!r}"
            edits.append((token, later if (last, following) == ("(", ")") else f"({later})"))
    pieces, done = [], 0
    for token, new in edits:
        pieces += [text[done : token.column - 1], new]
        done = token.column - 1 + len(token.text)
    return "".join(pieces) + text[done:]


def shifted_arguments(model: Model, start: float) -> dict[str, Any]:
    """Those of the model whose t = 0 is this one's t = `start`, without a history or initial."""
    arguments, timed = model.to_dict(), set(view_of(model).system.readable)
    shifted = {name: arguments[name] for name in arguments if name not in ("history", "initial")}
    for argument in shifted.keys() & {"equations", "definitions", "new_infections"}:
        given = arguments[argument]
        if isinstance(given, _LaterFunction):
            shifted[argument] = _LaterFunction(given.function, given.start + start)
        elif callable(given):
            shifted[argument] = _LaterFunction(given, start)
        else:
            shifted[argument] = {n: _shifted_text(text, timed, start) for n, text in given.items()}
    if "delays" in arguments:
        shifted["delays"] = [_shifted_text(text, timed, start) for text in arguments["delays"]]
    shifted["inputs"] = {
        name: ([time - start for time in times], values)
        for name, (times, values) in arguments.get("inputs", {}).items()
    }
    return shifted
