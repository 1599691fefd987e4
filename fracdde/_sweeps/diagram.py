"""All bifurcation curves in a window of two parameters, checked against a spectral map."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from .._analysis.crossings import checked_range
from .._analysis.roots import FEW_STATES
from .._bifurcations.curves import BifurcationCurve
from .._bifurcations.plane_search import PlaneSearch, Survey
from .._bifurcations.points import SpecialPoint
from .._common.arrays import Floats, Mask
from .._common.errors import ModelError, quote
from .._common.progress import late_progress
from .._common.tables import Listing, shortened, table
from .._common.validators import named_values
from .._equilibria.doubts import EquilibriumWarning, sentence, warn_of
from .._equilibria.equilibria import Guess
from .._equilibria.following import off_grid, rest_problem
from .._maps.notes import doubt_notes
from .._maps.result import StabilityMap, tracker_of
from .._maps.slices import MapSlice
from .._modeling.model import Model, view_of
from .sweep import sweep

_NODES, _FEWER_NODES = 64, 24  # along each parameter
_OFFSETS = (0.381966, 0.707107)  # in each cell; unequal, so that no node lies on a diagonal
_INSET = 1e-3  # of a cell: on the border itself, a rate or a delay is often 0
_MOST_ROOTS = 200  # by which the counts may differ; each pair is at least one curve


class BifurcationCurves(Listing[BifurcationCurve]):
    """A list of `BifurcationCurve`, those that border stability first.

    Attributes
    ----------
    points : tuple of SpecialPoint
    window : dict
        The bounds of the two parameters.
    unexplained : ndarray, shape (places, 2)
        Where the count of unstable roots changes with no curve to explain it, or a curve could not
        be followed. It is empty if the check was passed.
    map : StabilityMap
        The root counts against which the curves were checked.
    jumps : list of ndarray of bool
        For each parameter, whether the map takes another equilibrium at its next node although no
        curve lies between, as it may behind a cusp.
    notes : tuple of str
    """

    def __init__(
        self,
        curves: Sequence[BifurcationCurve],
        points: tuple[SpecialPoint, ...],
        window: dict[str, tuple[float, float]],
        unexplained: Floats,
        counts: StabilityMap,
        jumps: list[Mask],
        notes: Sequence[str],
    ) -> None:
        rows = [
            [p.kind, *p.params.values(), ", ".join(f"{w:.6g}" for w in p.omega) or "-"]
            for p in points
        ]
        kinds = ", ".join(f"{n} {kind}" for kind, n in Counter(p.kind for p in points).items())
        listed = table(["point", *window, "omega"], shortened(rows)) if rows else ""
        caption = "\n".join(
            filter(None, [listed, f"In all: {kinds}." * (len(rows) > len(shortened(rows)))])
        )
        super().__init__(curves, _table_row, "No bifurcation curve.", notes, caption)
        self.jumps = jumps
        self.points, self.window, self.unexplained, self.map = points, window, unexplained, counts


def _table_row(curve: BifurcationCurve) -> dict[str, object]:
    def extent(mask: np.ndarray) -> str:
        return "everywhere" if mask.all() else "partly" if mask.any() else "nowhere"

    names = [name for name, some in (("super", curve.l1 < 0), ("sub", curve.l1 > 0)) if some.any()]
    return {
        "curve": curve.kind
        + " (closed)" * curve.closed
        + " (of another equilibrium)" * (not curve.chosen.any()),
        **{f"{name} ": f"{v.min():.5g} to {v.max():.5g}" for name, v in curve.params.items()},
        "borders stability": extent(curve.borders_stability),
        "cycles": "- and ".join(names) + "critical" if names else "-",
    }


def bifurcation_curves(
    model: Model,
    window: Mapping[str, tuple[float, float]],
    *,
    equilibrium: Guess = None,
    progress: bool = True,
) -> BifurcationCurves:
    """Every Hopf, fold and branch curve in a window of two parameters, and their special points.

    The curves are those of the equilibrium that a map takes, and of the sheets that join it at
    folds. They are checked against a grid of root counts, and ``unexplained`` holds what fails.
    `fd.plot.bifurcation_curves` draws them.

    Parameters
    ----------
    model : Model
    window : dict
        Two parameters, each with its bounds. They may be delays, orders or rates.
    equilibrium : Equilibrium, array_like or dict, optional
        A guess, as in `sweep`.
    progress : bool
        Show a progress bar on standard error once the search has taken some seconds.

    Examples
    --------
    >>> import fracdde as fd
    >>> (hopf,) = fd.bifurcation_curves(fd.models.seir(), {"alpha": (0.5, 1), "tau": (0, 3)})
    >>> print(hopf.kind, hopf["tau"][[0, -1]].round(4))
    hopf [1.8273 1.3993]
    """
    view, given = view_of(model), named_values(window, "window")
    if len(given) != 2:
        raise ValueError(
            f"window is {quote(window)}; give two parameters with their bounds, as in "
            "{'alpha': (0.5, 1), 'tau': (0, 3)}."
        )
    bounds = dict(checked_range(model, name, ends) for name, ends in given.items())
    view.system.require_autonomous()
    nodes = _NODES if len(model.states) <= FEW_STATES else _FEWER_NODES
    axes = {
        name: _nodes(*ends, view.params[name], nodes, share)
        for (name, ends), share in zip(bounds.items(), _OFFSETS, strict=True)
    }
    _require_few_roots(
        _counted(model, {n: v[[0, len(v) // 2, -1]] for n, v in axes.items()}, equilibrium)
    )
    counts = _counted(model, axes, equilibrium)
    _require_few_roots(counts)
    if not np.isfinite(counts["equilibrium"]).any():
        raise ModelError(
            "no equilibrium was found in the window; check the equations and parameters, or give a "
            "guess as equilibrium=."
        )
    tracker = tracker_of(counts)
    middle = tracker.conditions({name: values[[len(values) // 2]] for name, values in axes.items()})
    rest = rest_problem(view, bounds, middle.scales[0], tracker.stays_nonnegative)
    survey = Survey(
        [*axes.values()],
        counts["n_unstable"],
        counts["equilibrium"],
        MapSlice(counts, None).changes,
    )
    search = PlaneSearch(model, rest, tracker, survey)
    with late_progress(progress) as report:
        search.run(report)
        curves, points = search.finished()
    unexplained, grid = search.unexplained(), " by ".join(map(str, counts.shape))
    doubts = [sentence(note) for note in doubt_notes(counts["doubt"])]
    if len(unexplained):
        spans = (
            f"{n} = {v.min():.4g} to {v.max():.4g}"
            for n, v in zip(bounds, unexplained.T, strict=True)
        )
        doubts.append(
            f"At {len(unexplained):,} places within {' and '.join(spans)}, no curve explains a "
            "change of stability, or one could not be followed, as where the equations have a kink "
            "or a jump. They are listed in `unexplained`."
        )
        doubts += list(dict.fromkeys(search.gaps))[:3]
    if blank := int((np.isfinite(survey.y).any(axis=2) & (survey.counts < 0)).sum()):
        doubts.append(
            f"At {blank:,} nodes the roots could not be counted, so nothing was checked there."
        )
    checked = (
        f"Checked against root counts on a grid of {grid}. A loop or a pair of curves between its "
        "nodes can be missed, and so can the curves of an equilibrium that a map does not take."
    )
    warn_of(doubts)
    notes = dict.fromkeys([*doubts, checked, *counts.notes])
    return BifurcationCurves(
        curves, points, bounds, unexplained, counts, search.jumps(), list(notes)
    )


def _nodes(low: float, high: float, own: float, count: int, share: float) -> Floats:
    inner = off_grid(low, high, own, count - 2, share)
    return np.concatenate(
        [[low + _INSET * (inner[0] - low)], inner, [high - _INSET * (high - inner[-1])]]
    )


def _counted(model: Model, axes: dict[str, Floats], guess: Guess) -> StabilityMap:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EquilibriumWarning)  # they are given once, with the curves'
        return sweep(model, axes, mode="spectral", equilibrium=guess, n_jobs=1, progress=False)


def _require_few_roots(counts: StabilityMap) -> None:
    counted = counts["n_unstable"][counts["n_unstable"] >= 0]
    if counted.size and np.ptp(counted) > _MOST_ROOTS:
        raise ModelError(
            f"up to {counted.max():,} roots are unstable in this window, which is too many curves "
            "to trace; narrow the bounds."
        )
