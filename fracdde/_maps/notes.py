"""What a map's summary says about its runs, equilibria, exponents and peaks."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .._analysis.reproduction import R0_IN_DOUBT, reproduction_numbers
from .._common.arrays import Floats, Integers, alike_rows
from .._common.names import first_few
from .._equilibria.changes import Change
from .._equilibria.doubts import reasons
from .._modeling.model import Model, view_of
from .._solvers.lyapunov.growth import CLEAR
from .._verdicts.outcomes import Verdict
from .fields import FieldArrays
from .file_format import MapHeader

FORCED = (
    "The model depends on t, so it has no equilibrium and no root count. Stable means that its "
    "motion dies out."
)


def run_lines(header: MapHeader, arrays: FieldArrays) -> list[str]:
    """What the verdicts are about, and which runs did not reach their final motion."""
    lines = []
    if watched := header.layout.watch:
        lines.append(
            f"the verdicts are about {first_few(watched)} alone: stable means that "
            f"{'its' if len(watched) == 1 else 'their'} motion dies out, whatever the rest does"
        )
    unsettled = (arrays["verdict"] == Verdict.OSCILLATING) & (arrays["settled"] == 0)
    advice = "give a longer t_end" if header.settings["t_end"] else "give a long t_end"
    if "chaotic" in arrays:
        unsettled &= arrays["chaotic"] == 0
        chaotic = np.count_nonzero(arrays["chaotic"])
        caveat = ": they never settle, so take their extremes as a sample" if chaotic else ""
        lines.append(f"{chaotic:,} of the oscillating cells are chaotic{caveat}")
    else:
        advice += ", or lyapunov=True to tell chaos"
    if count := np.count_nonzero(unsettled):
        # "Not known" is true also of the cells from a file that has no field `settled`.
        lines.append(
            f"{count:,} oscillating cells are not known to be settled, so their extremes and "
            f"period may still change: {advice}"
        )
    if count := np.count_nonzero(arrays["cut_short"]):
        lines.append(
            f"{count:,} cells were cut short by the limit on steps: give both t_end and dt to "
            "allow more"
        )
    return lines


def doubt_notes(doubts: Integers) -> list[str]:
    return [
        f"in {np.count_nonzero(doubts & doubt.value):,} of {doubts.size:,} cells, {reason}"
        for doubt, reason in reasons(int(np.bitwise_or.reduce(doubts, axis=None))).items()
    ]


def r0_line(r0: Floats) -> str:
    if not (known := r0[np.isfinite(r0)]).size:
        return "R0: none"
    return f"R0: {known.min():.4g} to {known.max():.4g}, above 1 in {np.sum(known > 1):,} cells"


def r0_notes(
    arrays: FieldArrays, model: Callable[[], Model], axes: Mapping[str, Floats]
) -> list[str]:
    notes, size = [], arrays["r0"].size
    if (missing := np.argwhere(np.isnan(arrays["r0"]) & (arrays["done"] != 0))).size:
        first = {
            name: values[[k]] for (name, values), k in zip(axes.items(), missing[0], strict=True)
        }
        place = ", ".join(f"{name} = {value[0]:g}" for name, value in first.items())
        problem = reproduction_numbers(view_of(model()).freed(axes), first).problems[0]
        notes.append(f"{len(missing):,} of {size:,} cells have no R0. At {place}, {problem}")
    if count := np.count_nonzero(arrays["r0_doubtful"]):
        notes.append(f"In {count:,} of {size:,} cells, {R0_IN_DOUBT}")
    return notes


def change_notes(
    axes: Mapping[str, Floats], states: Sequence[str], y: Floats, changes: Sequence[Integers]
) -> list[str]:
    """One for each kind of change and set of states that appears or vanishes there."""
    pairs = []
    for axis, changed in enumerate(changes):
        here = np.argwhere(changed)
        pairs.append(np.stack([here, here + np.eye(len(axes), dtype=np.intp)[axis]], axis=1))
    cells = np.concatenate(pairs)  # (pairs, the two cells, axes)
    absent = y[tuple(np.moveaxis(cells, 2, 0))] == 0
    appearing, notes = absent[:, 0] != absent[:, 1], []
    kinds = np.concatenate([changed[changed != 0] for changed in changes])
    for rows in alike_rows(np.column_stack([kinds, appearing])):
        places = []
        for (name, values), at in zip(
            axes.items(), cells[rows].reshape(-1, len(axes)).T, strict=True
        ):
            if len(values) > 1:
                places.append(f"{name} = {values[at.min()]:.6g} to {values[at.max()]:.6g}")
        names = list(itertools.compress(states, appearing[rows[0]]))
        listed = first_few(names)
        how = "it jumps to another branch"
        if kinds[rows[0]] == Change.EXCHANGE:
            how = "two branches exchange, as at R0 = 1"
        how += f"; {listed} = 0 on one side" if names else ""
        notes.append(f"The equilibrium changes within {', '.join(places)}: {how}.")
    return notes


@np.errstate(invalid="ignore")
def late_peak_count(t_stop: Floats, period: Floats) -> Floats:
    """How many of a cell's peaks lie in the second half of its run; NaN if that is not known."""
    return np.floor(t_stop / 2 / period)


def chaos_notes(arrays: FieldArrays) -> list[str]:
    verdict, counted = arrays["verdict"], []
    oscillates = verdict == Verdict.OSCILLATING
    if "lyapunov" in arrays:
        value, is_chaotic = arrays["lyapunov"], arrays["chaotic"] != 0
        has_run = ~np.isin(verdict, [Verdict.PENDING, Verdict.DIVERGED, Verdict.FAILED])
        counted += [
            (
                has_run & np.isnan(value),
                "there is no exponent: no fixed step could follow the disturbance, the run is too "
                "short, or it has no linearisation. Leave out dt and t_end, or try fd.lyapunov",
            ),
            (
                (value > CLEAR * arrays["lyapunov_stderr"]) & ~is_chaotic,
                "the exponent is positive without clear chaos: the motion is still growing, the "
                "run is too short, or it has not followed an instability",
            ),
        ]
    if "peaks" in arrays:
        kept = np.isfinite(arrays["peaks"]).sum(axis=-1).min(axis=-1)
        counted.append(
            (
                oscillates & (kept > late_peak_count(arrays["t_stop"], arrays["period"]) + 1),
                "some peaks are from the first half of the run, and may be a transient's; "
                "the diagram leaves those out",
            )
        )
    return [
        f"In {np.count_nonzero(cells):,} of {cells.size:,} cells, {text}."
        for cells, text in counted
        if cells.any()
    ]
