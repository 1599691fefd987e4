"""The places in the equations at which an adaptive step has to end."""

from collections.abc import Collection, Sequence
from enum import IntEnum
from typing import NamedTuple

from .expressions import TIME, Expr, dependents, node, walk
from .functions import switching_value

_PULSE_SHAPES = ("pow", "inverse", "tanh", "cosh", "atan", "erf")
_TURNS_WITH = {"sin": "cos", "cos": "sin"}
_MILD_POWER = 8  # of a sine, which every step sees


class SwitchKind(IntEnum):
    """`SwitchKind` in kernels/adaptive/adaptive_run.pxd."""

    HEAVISIDE = 0
    FLOOR = 1
    CORNER = 2  # of samples
    KINK = 3  # or the centre of a pulse


class Switch(NamedTuple):
    kind: SwitchKind
    value: Expr  # which passes zero, or a whole number for a floor or a corner
    held: Expr | None  # the node that jumps there, and is held to one side within a step
    is_timed: bool


def _pulse_centres(expr: Expr, timed: Collection[Expr]) -> list[Expr]:
    """A smooth pulse, such as exp(-(t - 100)^2), is centred on a zero of one of these."""
    bases = list(expr.args[:1]) if expr.op in _PULSE_SHAPES else []
    if expr.op == "product":
        bases = [each for each in expr.args if each in timed and expr.args.count(each) > 1]
    centres = [base for base in bases if base in timed and base is not TIME]
    # One that repeats, such as exp(100 cos(t)) or sin(t)^100, is centred where its clock turns.
    is_mild = expr.op == "pow" and expr.args[1].is_number and abs(expr.args[1].data) <= _MILD_POWER
    if expr.op in ("exp", "pow") and not is_mild:
        for wave in walk(expr.args[:1], through=("sum", "product", "neg", "pow")):
            if wave.op in _TURNS_WITH and wave in timed:
                centres.append(node(_TURNS_WITH[wave.op], *wave.args))
                centres.append(wave)
    return centres


def switches_in(
    exprs: Sequence[Expr], variables: Collection[Expr], reaches: Collection[Expr]
) -> list[Switch]:
    """The held ones come first. `reaches` are the times at which the history is read."""
    # A root's slack is no part of the equations, and has a kink wherever noise changes sign.
    slacks = {each.args[1] for each in walk(exprs) if each.op == "clipped"}
    nodes, clocks = walk(exprs, slacks), {TIME, *reaches}
    with_t, timed = dependents(nodes, {TIME}), dependents(nodes, clocks)
    changing = timed | dependents(nodes, set(variables))
    found: dict[tuple[SwitchKind, Expr], Switch] = {}

    def note(kind: SwitchKind, value: Expr, is_timed: bool, held: Expr | None = None) -> None:
        found[kind, value] = Switch(kind, value, held, is_timed)

    for each in (each for each in nodes if each in changing):
        if each.op in ("heaviside", "floor"):
            note(SwitchKind[each.op.upper()], each.args[0], each in timed, each)
        elif each.op == "sampled" and (count := each.data.corner_count):
            note(SwitchKind.CORNER, node("sampled", *each.args, data=count), False)
        elif (value := switching_value(each)) and value not in reaches:
            note(SwitchKind.KINK, value, each in timed)
        for centre in _pulse_centres(each, with_t):
            note(SwitchKind.KINK, centre, True)
    return sorted(found.values(), key=lambda switch: switch.kind)
