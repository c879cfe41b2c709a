"""Odds ratios, hazard ratios and excess hazard ratios from one formula, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

import pandas as pd

from relsurv.arrays import z_value
from relsurv.errors import DataError, check_choice, listing, quiet, warn
from relsurv.followup.cohort import Cohort, rows_of
from relsurv.followup.kernel import check_breaks
from relsurv.followup.patients import Rows
from relsurv.models.comparators.binary import fit_binary
from relsurv.models.comparators.cox import cox_fit
from relsurv.models.comparators.outcomes import CENSORING, known_outcomes
from relsurv.models.comparators.proportional import Proportional
from relsurv.models.design.formula import INTERVAL, term_name
from relsurv.models.design.matrix import Reference
from relsurv.models.design.sample import Sample
from relsurv.models.excess.counts import Table, tabulated
from relsurv.models.excess.piecewise import set_up
from relsurv.models.inference.clusters import Membership
from relsurv.models.inference.fit import Fit, estimates_of
from relsurv.models.inference.ratios import MEASURES, ratio_lines
from relsurv.notes import Code, Note, code_of
from relsurv.results import Sheet, TableResult, immutable, level_of, notes_of

_MODELS = ("one model", "two models compared", "three models compared")


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack tables of ratios, with a first column that names each one's measure."""
    parts = [t.assign(measure=measure)[["measure", *t.columns]] for measure, t in tables.items()]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


@immutable
class Comparison(TableResult):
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

    _fits: Mapping[str, Fit]

    @property
    def fits(self) -> Mapping[str, Any]:  # each measure has its own class
        return MappingProxyType(self._fits)

    @property
    def counts(self) -> pd.DataFrame:
        rows = [(measure, fit.patients, fit.deaths) for measure, fit in self._fits.items()]
        return pd.DataFrame(rows, columns=["measure", "n", "deaths"])


def compare(
    formula: str,
    cohort: Cohort,
    breaks: Sequence[float],
    reference: Reference = None,
    *,
    likelihood: str = "grouped",
    information: str = "observed",
    method: str = "wald",
    relative_risk: bool = False,
    censoring: str = "weighted",
    cluster: str | None = None,
    alpha: float = 0.05,
) -> Comparison:
    """Fit logistic, Cox and excess-hazard models to the same patients.

    All share the formula, its reference levels and its complete cases, and are censored at the
    last break. The logistic outcome is the cohort's endpoint by then. Without expected deaths
    the excess-hazard model is left out. With competing outcomes, the hazard ratio is
    cause-specific, and the odds are those of the cumulative incidence. With a column that
    changes during follow-up, the logistic model is left out.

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
    cluster : str, optional
        A column, such as the treatment centre, for cluster-robust errors in every model.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    Comparison
    """
    z_value(alpha)
    check_choice("method", method, ("wald", "profile"))
    check_choice("censoring", censoring, CENSORING)
    check_choice("likelihood", likelihood, ("grouped", "individual"))
    patients, edges, notes = rows_of(cohort), check_breaks(breaks), list[str]()
    with quiet():
        cells = tabulated(formula, patients, edges, reference, notes)
        patients = (
            cells.source.patients.in_memory() if isinstance(cells.source, Sample) else patients
        )
        if patients.rates is None:
            cells.design.check_independent(cells.matrix(cells.design))
            notes += [
                *cells.design.notes,
                lacking := Note(
                    Code.NO_LIFE_TABLE,
                    f"The excess hazard ratio is left out: it {patients.lacking}",
                ),
            ]
            fits = {}
            footnotes: list[str] = [lacking]
        else:
            excess = set_up(cells, likelihood, patients.notes, notes).fit(
                information, cluster=cluster
            )
            notes, fits = list(excess.notes), dict[str, Fit](EHR=excess)
            model = f"Excess hazard: {likelihood} likelihood, {cohort.convention} convention."
            footnotes = [f"{model} {estimates_of(excess).statistics}"]
        measures = ("OR", *["RR"] * relative_risk, "HR")
        fits = comparators(patients, cells, measures, censoring, cluster, notes) | fits
        if not fits:
            raise no_model(notes)
        tables = {
            m: fit.ratios(alpha, method if m in ("OR", "EHR") else "wald")
            for m, fit in fits.items()
        }
    notes += [note for table in tables.values() for note in notes_of(table)]
    notes = [*cohort.notes, *warn(note for note in notes if note not in cohort.notes)]

    facts = (fact for m, fit in fits.items() if m != "EHR" for fact in estimates_of(fit).facts)
    hints = cells.design.hints
    footnotes = [*dict.fromkeys(fact for fact in facts if fact not in hints), *footnotes, *hints]
    if any(len(term) > 1 and INTERVAL not in term for term in cells.design.terms):
        footnotes.append("A term that is also in an interaction is shown at the other's reference.")
    clock, endpoint = patients.endpoint.clock, patients.endpoint
    span = f"between {clock.number(edges[0])} and" if edges[0] else "within"
    models = 3 - (patients.rates is None) - bool(patients.changing(cells.design.formula.columns))
    title = patients.titled(
        f"{endpoint.title} {span} {clock.text(edges[-1])}: {_MODELS[models - 1]}"
    )
    header = ["", *(f"{MEASURES[m]} ({level_of(alpha)} CI)" for m in tables)]
    rows = ratio_lines(list(tables.values())) + count_lines(list(fits.values()))
    sheet = Sheet(title, header, rows, footnotes)
    return Comparison(sheet, stacked(tables), fits, notes=tuple(dict.fromkeys(notes)))


def count_lines(fits: Sequence[Fit], heading: str = "") -> list[list[str]]:
    """Give the rows of patients and deaths that end a table of several fits."""
    return [
        ["Patients (n)", *(f"{fit.patients:,}" for fit in fits)],
        [heading or estimates_of(fits[0]).endpoint.heading, *(f"{fit.deaths:,}" for fit in fits)],
    ]


def comparators(
    patients: Rows,
    cells: Table,
    measures: Sequence[str],
    censoring: str,
    cluster: str | None,
    notes: list[str],
) -> dict[str, Fit]:
    """Fit the all-cause models to the patients and terms of the excess-hazard model."""
    (_, pattern, breaks), design, fits = cells.patients(), cells.design, dict[str, Fit]()
    terms = [term for term in design.terms if term != (INTERVAL,)]
    if cluster is not None:  # a fault here is an error, and no reason to go on without a model
        Membership.of(patients, cluster, pattern >= 0).totals(pattern[pattern >= 0])
    binary = [measure for measure in measures if measure != "HR"]
    if varying := [term_name(term) for term in terms if INTERVAL in term]:
        notes.append(
            Note(
                Code.MODEL_LACKING,
                f"There are no odds ratios: {listing(varying)} varies over follow-up, and the "
                "logistic model has one outcome per patient and no time.",
            )
        )
    elif binary:
        timeless = design.with_terms(terms)
        before = len(notes)
        with _noting("There are no odds ratios.", notes):
            known = known_outcomes(patients, pattern, timeless, breaks, censoring, notes)
            earlier = (*timeless.notes, *notes[before:])
            members = None if cluster is None else Membership.of(patients, cluster, known.rows)
            for measure in binary:
                with _noting(f"There is no {measure} column.", notes):
                    fits[measure] = fit_binary(
                        timeless, known, measure, patients.endpoint, members, earlier
                    )
    if "HR" in measures:
        with _noting("There is no HR column.", notes):
            fits["HR"] = cox_fit(Proportional.between(patients, design, pattern, breaks), cluster)
    return fits


def no_model(notes: Sequence[str]) -> DataError:
    """Give the error for when `comparators` could fit nothing, with the reasons that it noted."""
    return DataError(" ".join(note for note in notes if code_of(note) is Code.MODEL_LACKING))


@contextmanager
def _noting(lacking: str, notes: list[str]) -> Iterator[None]:
    """Turn one model's refusal into a note, so that the others are still given."""
    try:
        yield
    except DataError as error:
        notes.append(Note(Code.MODEL_LACKING, f"{lacking} {error}"))
