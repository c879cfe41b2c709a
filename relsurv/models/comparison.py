"""Odds ratios, hazard ratios and excess hazard ratios from one formula, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

import pandas as pd

from relsurv.arrays import z_value
from relsurv.errors import DataError, check_choice, count, listing, quiet, warn
from relsurv.followup.cohort import Cohort, check_cohort
from relsurv.models.binary import WEIGHTED, BinaryFit
from relsurv.models.cox import CoxFit
from relsurv.models.excess import ExcessHazard
from relsurv.models.fit import MEASURES, Fit, ratio_lines
from relsurv.models.formula import INTERVAL, term_name
from relsurv.models.outcomes import CENSORING, known_outcomes
from relsurv.results import Result, Sheet, level_of, noted


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack tables of ratios, with a first column that names each one's measure."""
    parts = [t.assign(measure=measure)[["measure", *t.columns]] for measure, t in tables.items()]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


class Comparison(Result):
    """The result of `compare`. Printing it gives the side-by-side table.

    Attributes
    ----------
    table : DataFrame
        ``measure`` ("OR", "RR", "HR" or "EHR") and the columns of ``ratios()``.
    fits : mapping
        Each fitted model, by measure.
    counts : DataFrame
        ``measure``, and the patients ``n`` and ``deaths`` in its model.
    notes : tuple of str
    """

    _tables: Mapping[str, pd.DataFrame]
    _fits: Mapping[str, Any]
    _alpha: float
    _title: str
    _footnotes: Sequence[str]

    def __init__(
        self,
        fits: Mapping[str, Any],
        tables: Mapping[str, pd.DataFrame],
        alpha: float,
        title: str,
        footnotes: Sequence[str],
        notes: Sequence[str],
    ) -> None:
        self._set(_fits=dict(fits), _tables=dict(tables), _alpha=alpha, _title=title)
        self._set(_footnotes=tuple(footnotes), notes=tuple(dict.fromkeys(notes)))

    @property
    def fits(self) -> Mapping[str, Any]:
        return MappingProxyType(self._fits)

    @property
    def table(self) -> pd.DataFrame:
        return noted(stacked(self._tables), self.notes)

    @property
    def counts(self) -> pd.DataFrame:
        rows = [(measure, fit.patients, fit.deaths) for measure, fit in self._fits.items()]
        return pd.DataFrame(rows, columns=["measure", "n", "deaths"])

    def _sheet(self) -> Sheet:
        header = ["", *(f"{MEASURES[m]} ({level_of(self._alpha)} CI)" for m in self._tables)]
        rows = ratio_lines(list(self._tables.values()))
        rows.append(["Patients (n)", *(f"{fit.patients:,}" for fit in self._fits.values())])
        rows.append(["Deaths", *(f"{fit.deaths:,}" for fit in self._fits.values())])
        return Sheet(self._title, header, rows, self._footnotes)


def compare(
    formula: str,
    cohort: Cohort,
    breaks: Sequence[float],
    reference: Mapping[str, Any] | None = None,
    *,
    likelihood: str = "grouped",
    information: str = "observed",
    method: str = "wald",
    relative_risk: bool = False,
    censoring: str = "weighted",
    alpha: float = 0.05,
) -> Comparison:
    """Fit logistic, Cox and excess-hazard models to the same patients.

    All share the formula, its reference levels and its complete cases, and are censored at the
    last break. The logistic outcome is death by then.

    Parameters
    ----------
    formula, cohort, breaks, reference, likelihood
        As in `ExcessHazard.from_formula`.
    information : {"observed", "expected"}
        As in `ExcessHazard.fit`.
    method : {"wald", "profile"}
        The limits of the odds ratios and excess hazard ratios. The others are always Wald's.
    relative_risk : bool
        Add relative risks, from a Poisson model of the logistic outcome with robust errors.
    censoring : {"weighted", "drop"}
        How odds ratios and relative risks treat patients who were censored before the last break,
        or entered late: allow for them by inverse probability weights, or leave them out. Leaving
        them out overstates the risk where follow-up is short.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    Comparison
    """
    z_value(alpha)
    check_choice("method", method, ("wald", "profile"))
    check_choice("censoring", censoring, CENSORING)
    lives = check_cohort(cohort)._lives
    notes, footnotes = list[str](), list[str]()
    fits: dict[str, Fit] = {}
    with quiet():
        model = ExcessHazard.from_formula(formula, cohort, breaks, likelihood, reference=reference)
        excess = model.fit(information)
        sample = model._sample
        assert sample.breaks is not None
        design, pattern, edges = sample.design, sample.patterns(), sample.breaks
        terms = [term for term in design.terms if term != (INTERVAL,)]
        if varying := [term_name(term) for term in terms if INTERVAL in term]:
            notes.append(
                f"There are no odds ratios: {listing(varying)} varies over follow-up, and the "
                "logistic model has one outcome per patient and no time."
            )
        else:
            timeless = design.with_terms(terms)
            with _noting("There are no odds ratios.", notes):
                known = known_outcomes(lives, pattern, timeless, edges, censoring, notes)
                footnotes += [WEIGHTED] * bool(known.strata)
                for measure in ("OR", "RR")[: 1 + relative_risk]:
                    with _noting(f"There is no {measure} column.", notes):
                        fits[measure] = BinaryFit(timeless, known, measure)
        with _noting("There is no HR column.", notes):
            fits["HR"] = CoxFit(design, lives, pattern, edges)
        fits["EHR"] = excess
        tables = {
            m: fit.ratios(alpha, method if m in ("OR", "EHR") else "wald")
            for m, fit in fits.items()
        }
    notes = [*excess.notes, *notes, *(note for table in tables.values() for note in table.notes)]
    own = warn(note for note in notes if note not in cohort.notes)
    footnotes += [
        f"Excess hazard: {likelihood} likelihood, {cohort.convention} convention. "
        f"{excess._statistics()}"
    ]
    footnotes += design.hints
    if any(len(term) > 1 and INTERVAL not in term for term in terms):
        footnotes.append("A term that is also in an interaction is shown at the other's reference.")
    span = f"between {edges[0]:g} and" if edges[0] else "within"
    title = cohort._titled(f"Death {span} {count(edges[-1], 'year')}: three models compared")
    return Comparison(fits, tables, alpha, title, footnotes, (*cohort.notes, *own))


@contextmanager
def _noting(lacking: str, notes: list[str]) -> Iterator[None]:
    """Turn one model's refusal into a note, so that the others are still given."""
    try:
        yield
    except DataError as error:
        notes.append(f"{lacking} {error}")
