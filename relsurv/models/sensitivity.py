"""How the excess hazard ratios depend on the life table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import Mask
from relsurv.columns.levels import find_level, read_levels
from relsurv.columns.names import as_list
from relsurv.errors import DataError, quiet, warn
from relsurv.followup.cohort import Cohort, check_cohort
from relsurv.models.excess import ExcessHazard
from relsurv.results import noted


def life_table_sensitivity(
    formula: str,
    cohort: Cohort,
    breaks: Sequence[float],
    factors: Sequence[float] = (0.5, 1, 2),
    *,
    subgroup: Mapping[str, Any] | None = None,
    reference: Mapping[str, Any] | None = None,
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
    notes: list[str] = []
    chosen = _members(check_cohort(cohort), subgroup or {}, notes)
    lives, table = cohort._lives, cohort.table
    # The chosen patients move to a second copy of the strata, whose rates are scaled.
    stratum = lives.stratum + len(table._rates) * chosen
    tables = []
    with quiet():
        for factor in values:
            scaled = table._changed(
                table.years[0], _rates=np.vstack([table._rates, table._rates * factor])
            )
            changed = cohort._with(replace(lives, stratum=stratum, table=scaled))
            model = ExcessHazard.from_formula(
                formula, changed, breaks, likelihood, reference=reference
            )
            ratios = model.fit(information).ratios(alpha, method)
            notes += [note for note in model.notes if note not in cohort.notes]
            notes += [f"At factor {factor:g}: {n}" for n in ratios.notes if n not in model.notes]
            tables.append(ratios.assign(factor=float(factor))[["factor", *ratios.columns]])
    return noted(pd.concat(tables, ignore_index=True), cohort.notes + warn(notes))


def _members(cohort: Cohort, subgroup: Mapping[str, Any], notes: list[str]) -> Mask:
    chosen = np.ones(len(cohort), bool)
    for column, wanted in subgroup.items():
        name = cohort._names(column, "subgroup")[0]
        own = read_levels(cohort._covariate(name))
        levels = [
            find_level(list(own.categories), v, name, cohort._labels(name)) for v in as_list(wanted)
        ]
        chosen &= np.isin(own.codes, levels)
        if (own.codes < 0).any():
            notes.append(f"Patients with no value in {name!r} keep the life table's own rates.")
    if not chosen.any():
        raise DataError(f"Nobody is in the subgroup {dict(subgroup)}.")
    return chosen
