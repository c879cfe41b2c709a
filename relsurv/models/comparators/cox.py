"""The Cox model of all-cause mortality, fitted by lifelines with Efron's handling of ties."""

from __future__ import annotations

import copy
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.errors import DataError
from relsurv.followup.kernel import split
from relsurv.followup.spells import Spells, tied
from relsurv.models.design.formula import INTERVAL
from relsurv.models.design.matrix import Design
from relsurv.models.design.span import Span
from relsurv.models.excess.poisson import ExcessPoisson
from relsurv.models.inference.estimates import Estimates
from relsurv.models.inference.fit import Fit, fit_notes
from relsurv.models.inference.maximise import Optimum, converging, maximise

if TYPE_CHECKING:
    from lifelines import CoxPHFitter


# The variance of a log ratio per standard deviation. Only a coefficient on its way to infinity
# has one this large.
_RUNAWAY = 1e3


def fit_cox(design: Design, spells: Spells, pattern: Ints, breaks: Floats) -> Fit:
    """Fit the design's terms to the follow-up between the first and last break."""
    varying = any(INTERVAL in term and len(term) > 1 for term in design.terms)
    if not varying:
        design = design.with_terms([term for term in design.terms if term != (INTERVAL,)])
    episodes = _episodes(spells, pattern, breaks if varying else breaks[[0, -1]])
    cell, keys = pd.factorize(episodes["pattern"] * len(breaks) + episodes["interval"])
    own_pattern, interval = np.divmod(keys.to_numpy(), len(breaks))
    x = design.matrix(design.patterns, own_pattern, interval)
    baseline = np.array([term in ((), (INTERVAL,)) for term, _ in design.columns])
    # lifelines would return a large number for a level without deaths. A Poisson model of
    # the same cells finds such levels, whose patients then drop out of every risk set.
    deaths = np.bincount(cell, episodes["dead"])
    with converging("Cox", design.names):
        optimum = maximise(ExcessPoisson(x, deaths, np.bincount(cell) * 1.0, 0 * deaths))
    kept = optimum.side[cell] == 0
    optimum, cov, llf = _partial(optimum, x, baseline, cell[kept], episodes[kept])
    patients = episodes["row"].nunique()
    estimates = Estimates(
        measure="HR",
        title="Cox model of all-cause mortality",
        names=[name for name, skip in zip(design.names, baseline, strict=True) if not skip],
        rows=[
            row if row.contrast is None else replace(row, contrast=row.contrast[~baseline])
            for row in design.rows()
            if row.term != "interval"
        ],
        optimum=optimum,
        cov=cov[np.ix_(~baseline, ~baseline)],
        likelihood=None,
        llf=llf,
        nobs=patients,
        patients=patients,
        deaths=int(deaths.sum()),
        baseline=int(baseline.sum()),
    )
    return Fit(estimates, notes=fit_notes(estimates))


def _episodes(spells: Spells, pattern: Ints, breaks: Floats) -> pd.DataFrame:
    """Give a row per patient and interval at risk, with times as ranks."""
    parts = [
        pd.DataFrame(
            {"row": piece.rows, "interval": piece.interval, "dead": piece.dead, "ends": piece.ends}
        )
        for piece in split(spells, breaks, pattern >= 0)
    ]
    episodes = pd.concat(parts, ignore_index=True)
    rows, interval = episodes["row"].to_numpy(), episodes["interval"].to_numpy()
    late = spells.take(rows).entered_from(breaks[interval])
    times = np.concatenate(
        [
            np.where(late, spells.entry[rows], -1),
            np.where(episodes["ends"], spells.exit[rows], np.inf),
        ]
    )
    start, stop = np.split(2 * np.unique(tied(times), return_inverse=True)[1], 2)
    # Entering at the very time of a death is not being at risk of it.
    start = np.where(late, np.minimum(start + 1, stop - 1), 0)
    return episodes.assign(pattern=pattern[rows], start=start, stop=stop + 0.0)


def _partial(
    optimum: Optimum, x: Floats, baseline: Mask, cell: Ints, episodes: pd.DataFrame
) -> tuple[Optimum, Floats, float]:
    """Maximise the partial likelihood along the directions that the cells determine."""
    kept = x[optimum.side == 0]
    columns: list[int] = []
    for j in range(x.shape[1]):
        if Span(kept[:, [*columns, j]]).rank > len(columns):
            columns.append(j)
    columns = [j for j in columns if not baseline[j]]
    if not columns:
        return replace(optimum, beta=np.zeros(x.shape[1])), np.zeros((x.shape[1],) * 2), np.nan
    # Uncorrelated columns of unit variance keep lifelines' Newton steps well conditioned.
    centred = x[:, columns] - kept[:, columns].mean(axis=0)
    basis = np.zeros((x.shape[1], len(columns)))
    basis[columns] = Span(centred[optimum.side == 0]).basis * np.sqrt(len(kept))
    model = _lifelines(pd.DataFrame((centred @ basis[columns])[cell]).add_prefix("x"), episodes)
    variance = model.variance_matrix_.to_numpy()
    optimum = replace(optimum, beta=basis @ model.params_.to_numpy())
    sizes, directions = np.linalg.eigh(variance)
    optimum = _undetermined(optimum, basis @ directions[:, np.abs(sizes) > _RUNAWAY])
    return optimum, basis @ variance @ basis.T, float(model.log_likelihood_)


def _lifelines(frame: pd.DataFrame, episodes: pd.DataFrame) -> CoxPHFitter:
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError

    roles = {"duration_col": "stop", "event_col": "dead"}
    if episodes["start"].any():
        roles["entry_col"] = "start"
    if episodes["interval"].nunique() > 1:
        roles["strata"] = "interval"
    frame = frame.assign(**{name: episodes[name].to_numpy() for name in roles.values()})
    failure = "lifelines could not maximise the partial likelihood. Use fewer terms or levels."
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        # Its guesses at separation are replaced by the checks here.
        warnings.simplefilter("always")
        try:
            model = CoxPHFitter().fit(
                frame, **roles, fit_options={"r_precision": 1e-13, "precision": 1e-10}
            )
        except (ConvergenceError, np.linalg.LinAlgError, ZeroDivisionError):
            raise DataError(f"The Cox model did not converge: {failure}") from None
    if any("failed to converge sufficiently" in str(warning.message) for warning in caught):
        raise DataError(f"The Cox model did not converge: {failure}")
    return model


def _undetermined(optimum: Optimum, runaway: Floats) -> Optimum:
    """Mark as undetermined the directions in which the partial likelihood rises for ever.

    That happens although every level has deaths when, say, all of one level's deaths come after
    the other levels have left.
    """
    if not runaway.shape[1]:
        return optimum
    span = copy.copy(optimum.span)
    free = runaway / span.scale[:, None]
    free[np.abs(free) < 1e-3 * np.abs(free).max(axis=0)] = 0
    span.null = np.linalg.qr(np.hstack([span.null, free]))[0]
    return replace(optimum, span=span, outward=np.zeros((0, span.null.shape[1])))
