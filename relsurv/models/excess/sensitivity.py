"""How the excess hazard ratios depend on the life table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from relsurv.arrays import Mask
from relsurv.columns.levels import find_level, read_levels
from relsurv.columns.names import as_list
from relsurv.errors import DataError, quiet, warn
from relsurv.followup.cohort import Cohort, as_cohort, rows_of
from relsurv.followup.patients import Rows
from relsurv.models.design.matrix import Reference
from relsurv.models.excess.piecewise import ExcessHazard
from relsurv.results import noted, notes_of


def life_table_sensitivity(
    formula: str,
    cohort: Cohort,
    breaks: Sequence[float],
    factors: Sequence[float] = (0.5, 1, 2),
    *,
    subgroup: Mapping[str, object] | None = None,
    reference: Reference = None,
    likelihood: str = "grouped",
    information: str = "observed",
    method: str = "wald",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Refit the excess-hazard model with the background mortality multiplied by each factor.

    Parameters
    ----------
    formula, cohort, breaks, reference, likelihood, information, method, alpha
        As in `compare`.
    factors : sequence of float
        Below 1 allows for a life table that holds the disease's own deaths; above 1 for
        patients who would die of other causes more often than the population.
    subgroup : mapping, optional
        ``{column: level or levels}``: change the background of these patients alone.

    Returns
    -------
    DataFrame
        ``factor`` and the columns of ``ratios()``.
    """
    values = as_list(factors)
    if not values or not all(
        isinstance(f, int | float | np.number) and 0 <= f <= 100 for f in values
    ):
        raise DataError(
            f"factors must be numbers from 0 to 100, such as [0.5, 1, 2], not {factors!r}."
        )
    patients, notes, tables = rows_of(cohort), list[str](), []
    spells, rates = patients.spells, patients.table.rates
    # The chosen patients move to a second copy of the strata, whose rates are scaled.
    stratum = spells.stratum + len(rates) * _members(patients, subgroup or {}, notes)
    with quiet():
        for factor in values:
            scaled = replace(patients.table, rates=np.vstack([rates, rates * factor]))
            changed = as_cohort(
                replace(patients, spells=replace(spells, stratum=stratum, table=scaled))
            )
            model = ExcessHazard.from_formula(
                formula, changed, breaks, likelihood, reference=reference
            )
            ratios = model.fit(information).ratios(alpha, method)
            notes += [note for note in model.notes if note not in cohort.notes]
            notes += [
                f"At factor {factor:g}: {n}" for n in notes_of(ratios) if n not in model.notes
            ]
            tables.append(ratios.assign(factor=float(factor))[["factor", *ratios.columns]])
    return noted(pd.concat(tables, ignore_index=True), cohort.notes + warn(notes))


def _members(patients: Rows, subgroup: Mapping[str, object], notes: list[str]) -> Mask:
    chosen = np.ones(len(patients.spells), bool)
    for column, wanted in subgroup.items():
        name = patients.names(column, "subgroup")[0]
        own = read_levels(patients.covariate(name))
        levels = [
            find_level(list(own.categories), v, name, patients.labels(name))
            for v in as_list(wanted)
        ]
        chosen &= np.isin(own.codes, levels)
        if (own.codes < 0).any():
            notes.append(f"Patients with no value in {name!r} keep the life table's own rates.")
    if not chosen.any():
        raise DataError(f"Nobody is in the subgroup {dict(subgroup)}.")
    return chosen
