"""What a fit says of itself."""

import itertools
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from .._common.arrays import Indices, Mask
from .._common.errors import quote
from .._common.names import first_few
from .box import Box
from .exploration import ABOUT_AS_GOOD, is_near
from .losses import NegativeBinomial
from .observations import Observations
from .predictions import Predictor
from .search import Findings, Finished
from .uncertainty import is_beyond_chance

UNFINISHED = "This fit is unfinished: it was interrupted"
LOCAL = "This rests on a local search, so it leaves out any other minimum."
_MORE_MINIMA = (
    "Several minima are about as good, and some were found only once, so there may be more; "
    "narrow the bounds to the one that you mean."
)
_NOT_CONVERGED = "The local search did not converge, so these may not be the best values."
_MAY_BE_BETTER = "A better fit may well exist; narrow the bounds, or try another seed."
_ENTANGLED = 0.99  # a correlation
_MOST_PAIRS = 10  # that are named
_PRECISE = 0.1  # a standard error, as a share of the value
_VAGUE = 0.25  # a standard error, as a share of the range
_MANY_FAILED = 0.05
_POOR = 0.5  # of a column's variance, left in its residuals
_SERIAL, _SERIAL_CLEAR = 0.5, 3  # a correlation of neighbours; over its standard error
_NEGLIGIBLE = 1e-4  # residuals, relative to the data


class FitWarning(UserWarning):
    """A fit, or what was worked out from one, is not to be trusted. Its `notes` say why."""


def warn_of_doubts(subject: str, doubts: Sequence[str], stacklevel: int) -> None:
    if doubts:
        message = f"{subject} is not to be trusted. {doubts[0]}"
        warnings.warn(message, FitWarning, stacklevel=stacklevel + 1)


def rivals(findings: Findings) -> list[Finished]:
    """Other minima that are about as good as the best."""
    best, *others = findings.minima
    kept = [best]
    for each in others:
        excess = 2 * (best.log_likelihood - each.log_likelihood) / best.local.variance
        is_new = not any(other.covers(each.place) for other in kept)
        kept += [each] * bool(excess < ABOUT_AS_GOOD and is_new)
    return kept[1:]


def _is_loose(best: Finished, box: Box) -> Mask:
    return best.local.stderr * box.slopes(best.place) > _PRECISE * abs(box.values(best.place))


def _entangled_pairs(best: Finished, box: Box) -> Indices:
    """A close correlation does no harm if both values are precise."""
    is_loose, is_close = _is_loose(best, box), abs(best.local.correlation) > _ENTANGLED
    return np.argwhere(np.triu(is_close & (is_loose | is_loose[:, None]), 1))


def undetermined(best: Finished, box: Box) -> list[str]:
    entangled = np.isin(range(len(box.names)), _entangled_pairs(best, box))
    is_open = (entangled | (best.local.stderr > _VAGUE)) & _is_loose(best, box)
    return list(itertools.compress(box.names, is_open))


def parameter_notes(findings: Findings, box: Box) -> Iterator[str]:
    best, names = findings.minima[0], np.array(box.names)
    local, values = best.local, box.values(best.place)
    if not (best.converged or findings.was_interrupted):
        yield _NOT_CONVERGED
    for k in np.flatnonzero((best.place % 1 == 0) & ~local.is_idle):
        yield (
            f"{names[k]} sits on its {'upper' if best.place[k] else 'lower'} bound {values[k]:g}, "
            "so the standard errors are only a guide."
        )
    if local.is_idle.any():
        idle = ", ".join(names[local.is_idle])
        yield f"The data do not depend on {idle}, whose value is arbitrary."
    if (tied := names[local.blind & ~local.is_idle]).size == 1:
        yield f"The data do not determine {tied[0]}."
    elif tied.size:
        yield (
            f"The data cannot tell {' and '.join(tied)} apart: only a combination of them is "
            "determined, so fix one."
        )
    for i, j in _entangled_pairs(best, box)[:_MOST_PAIRS]:
        yield (
            f"The data can hardly tell {names[i]} and {names[j]} apart: their correlation is "
            f"{local.correlation[i, j]:.4f}."
        )
    if (vague := names[(local.stderr > _VAGUE) & ~local.blind]).size:
        yield f"The data hardly narrow the bounds of {', '.join(vague)}."
    for each in rivals(findings):
        listed = ", ".join(f"{n} = {v:.5g}" for n, v in box.named(box.values(each.place)).items())
        yield f"Another minimum is about as good: {listed}."


def search_notes(findings: Findings, predictor: Predictor) -> Iterator[str]:
    exploration, runs = findings.exploration, f"{predictor.n_runs:,} runs"
    if exploration and exploration.failed_share > _MANY_FAILED:
        share = exploration.failed_share
        yield f"The model fails in {share:.0%} of the box, which was not searched."
    if findings.was_interrupted:
        yield f"{UNFINISHED} after {runs}, so neither its values nor their errors are final."
    elif not exploration:
        moved = ", ".join(predictor.box.outside)
        moved = moved and f", with {moved} moved to the nearest bound"
        yield f"This is a local search from the model's own values{moved}; a better fit may exist."
    else:
        reached, starts = exploration.n_reaching_best, len(exploration.minima)
        yield (
            f"This is the best of a search with {runs}, which proves no optimum. "
            f"{reached:,} of its {starts:,} starts ended as low."
        )
        yield from [_MAY_BE_BETTER] * _may_be_better(findings)
        yield from [_MORE_MINIMA] * _may_have_more_minima(findings)


def _may_be_better(findings: Findings) -> bool:
    if not findings.exploration:
        return False
    return (
        not (findings.has_settled and findings.exploration.n_reaching_best > 1)
        or findings.is_misled
    )


def _may_have_more_minima(findings: Findings) -> bool:
    """Those that just one start has reached show how likely a further one is (Good and Turing)."""
    if not (exploration := findings.exploration):
        return False
    best, local = findings.minima[0], findings.minima[0].local
    highest = best.cost_within(ABOUT_AS_GOOD)
    places = [
        each.place
        for each in exploration.minima
        if each.converged and local.loss.cost(each.values) < highest and not best.covers(each.place)
    ]
    return any(sum(is_near(one, other) for other in places) == 1 for one in places)


def inherited_doubts(findings: Findings, observed: Observations) -> Iterator[str]:
    """Those that make a profile or a band doubtful too."""
    if findings.was_interrupted:
        yield f"{UNFINISHED}."
    elif not findings.minima[0].converged:
        yield _NOT_CONVERGED
    elif _may_be_better(findings):
        yield _MAY_BE_BETTER
    elif _may_have_more_minima(findings):
        yield _MORE_MINIMA
    yield from misfit_notes(findings.minima[0], observed)


def noise_notes(best: Finished, observed: Observations) -> Iterator[str]:
    local, loss = best.local, best.local.loss
    if isinstance(loss, NegativeBinomial):
        for name, k in zip(observed.sources, loss.noise, strict=True):
            yield (
                f"The counts of {quote(name)} scatter no more than Poisson's law allows."
                if k == loss.largest_k
                else f"The variance of {quote(name)} is mean + mean^2/k, with k = {k:.4g}."
            )
    elif local.variance > 1:
        yield (
            f"The counts have {local.variance:.3g} times the variance of Poisson's law. The "
            "standard errors allow for that; the AIC does not, but loss='negative-binomial' would."
        )
    levelled, squares = (
        loss.transformed(loss.data, loss.column_of),
        loss.residuals(local.values) ** 2,
    )
    for column, name in enumerate(observed.sources):
        own = observed.column_of == column
        data, weights = levelled[own], loss.scales[own] ** -2
        variation = weights @ (data - np.average(data, weights=weights)) ** 2
        if squares[own].sum() > _POOR * variation and np.ptp(data):
            yield f"The fit explains less than half of the variation in {quote(name)}."


def misfit_notes(best: Finished, observed: Observations) -> Iterator[str]:
    """Signs that the noise is not what the loss takes it for."""
    local, loss = best.local, best.local.loss
    if loss.kind != "squares":
        for point in np.flatnonzero((local.values <= loss.floor) & (loss.data > 0))[:1]:
            yield f"The model gives none where {observed.describe(point)}, which distorts the fit."
    is_known = ~np.isnan(observed.errors)
    squares = float(np.sum(loss.residuals(local.values)[is_known] ** 2))
    if (freedom := np.sum(1 - local.leverages[is_known])) >= 1 and is_beyond_chance(
        squares, freedom
    ):
        yield (
            f"The residuals are {np.sqrt(squares / freedom):.3g} times the given errors, so those "
            "are too small or the model misses something, and the standard errors are too small."
        )
    if loss.relative_change(local.values, loss.data) < _NEGLIGIBLE:
        return
    for column, name in enumerate(observed.sources):
        own = observed.column_of == column
        residuals = loss.residuals(local.values)[own]
        serial = residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1)
        if serial > max(_SERIAL, _SERIAL_CLEAR / np.sqrt(len(residuals))):
            yield (
                f"Neighbouring residuals of {quote(name)} are correlated ({serial:.2f}), as with "
                "cumulative counts or a model that misses a trend, so the standard errors are too "
                "small."
            )
    if loss.kind == "squares" and not is_known.all() and local.has_uneven_noise:
        yield (
            "The noise is uneven, so the standard errors are too small; if it grows with the "
            "values, use loss='log' or 'poisson'."
        )


def data_notes(observed: Observations) -> Iterator[str]:
    series = observed.series
    yield from series.warnings
    yield from series.notes
    if repeats := len(series.t) - len(set(zip(series.t, series.group_of, strict=True))):
        yield f"{repeats:,} rows repeat a time, and count as replicates."
    if series.unused:
        yield f"Columns not used: {first_few([quote(name) for name in series.unused])}."
