"""Odds ratios and relative risks of an unfavourable outcome, which need no times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from relsurv.arrays import z_value
from relsurv.columns.names import as_list
from relsurv.columns.words import SUCCESS, outcome_of
from relsurv.errors import DataError, count, listing, quiet, warn
from relsurv.followup.patients import Rows
from relsurv.models.comparators.binary import fit_binary
from relsurv.models.comparators.comparison import count_lines
from relsurv.models.comparators.outcomes import Known
from relsurv.models.design.matrix import Reference
from relsurv.models.design.sample import complete_cases
from relsurv.models.inference.clusters import Membership
from relsurv.models.inference.fit import estimates_of
from relsurv.models.inference.ratios import ratio_lines
from relsurv.results import Sheet, TableResult, immutable, level_of, notes_of
from relsurv.tb.outcomes.classify import Codes
from relsurv.tb.outcomes.table import OUTCOMES, read_outcomes, titled

_UNFAVOURABLE = ("failed", "died", "lost", "not evaluated")


@immutable
class OutcomeRatios(TableResult):
    """The result of `outcome_ratios`. Printing it gives the side-by-side table.

    Attributes
    ----------
    table : DataFrame
        ``measure`` ("OR" or "RR"), ``adjusted`` (True or False) and the columns of ``ratios()``.
    notes : tuple of str
    """


def outcome_ratios(
    formula: str,
    data: pd.DataFrame,
    outcome: str,
    codes: Codes = None,
    *,
    unfavourable: str | Sequence[str] = _UNFAVOURABLE,
    leave_out: str | Sequence[str] = (),
    reference: Reference = None,
    cluster: str | None = None,
    alpha: float = 0.05,
) -> OutcomeRatios:
    """Give crude and adjusted odds ratios and relative risks of an unfavourable outcome.

    They come from logistic regression, and from Poisson regression with robust errors. A crude
    ratio is from its own term alone, in the same complete cases as the adjusted one.

    Parameters
    ----------
    formula, reference
        As in `ExcessHazard.from_formula`.
    data, outcome, codes, alpha
        As in `outcomes`.
    unfavourable : str or sequence of str
        The outcomes that count. By default all but success, as in WHO's success rate.
    leave_out : str or sequence of str
        Outcomes whose patients are left out, such as "not evaluated".
    cluster : str, optional
        A column, such as the treatment centre, for cluster-robust standard errors.

    Returns
    -------
    OutcomeRatios
    """
    z_value(alpha)
    notes: list[str] = []
    kinds, absent = read_outcomes(data, outcome, codes, notes), _named(leave_out, "leave_out")
    bad = [kind for kind in _named(unfavourable, "unfavourable") if kind not in absent]
    if (left := np.isin(kinds, absent)).any():
        notes.append(f"Left out {count(left.sum(), 'patient')} with the outcome {listing(absent)}.")
    kept = ~left & (kinds != "")
    if len(np.unique(events := np.isin(kinds, bad)[kept])) < 2:
        raise DataError(f"The ratios need some patients with {listing(bad)}, and some without.")
    patients = Rows.timeless(data[kept], events, "an unfavourable outcome")
    with quiet():
        own = complete_cases(formula, patients, None, reference)
        design, size = own.design, len(own.rows)
        known = Known(own.pattern, own.spells, np.ones(size), size, own.rows)
        members = None if cluster is None else Membership.of(patients, cluster, own.rows)
        alone = [design.with_terms([term]) for term in design.terms if len(term) == 1]
        if not alone:
            raise DataError("The formula needs a term of its own, such as 'hiv + sex'.")
        tables, parts = [], []
        for measure, adjusted in ((m, a) for m in ("OR", "RR") for a in (False, True)):
            fits = [
                fit_binary(terms, known, measure, patients.endpoint, members)
                for terms in ([design] if adjusted else alone)
            ]
            ratios = [fit.ratios(alpha) for fit in fits]
            notes += [note for table in ratios for note in notes_of(table)]
            tables.append(table := pd.concat(ratios, ignore_index=True))
            parts.append(table.assign(measure=measure, adjusted=adjusted))
    names = (f"{kind} {measure}" for measure in ("OR", "RR") for kind in ("Crude", "Adjusted"))
    sheet = Sheet(
        titled(f"Ratios ({level_of(alpha)} CI) of an unfavourable outcome", data),
        ["", *names],
        ratio_lines(tables) + count_lines(fits * 4, "Unfavourable (n)"),
        [f"Unfavourable: {listing(bad)}.", *estimates_of(fits[0]).facts, *design.hints],
    )
    table = pd.concat(parts, ignore_index=True)[["measure", "adjusted", *tables[0].columns]]
    return OutcomeRatios(sheet, table, notes=notes_of(data) + warn([*own.notes, *notes]))


def _named(values: object, role: str) -> list[str]:
    kinds: list[str] = []
    for value in as_list(values):
        if (kind := outcome_of(value)) not in OUTCOMES:
            raise DataError(f"{role} takes {listing(OUTCOMES)}; not {value!r}.")
        kinds += SUCCESS if kind == "success" else [str(kind)]
    return kinds
