"""Table 1: who is in the cohort, and how they fared."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from relsurv.arrays import check_times
from relsurv.columns.levels import level_text
from relsurv.errors import DataError, count, quiet, warn
from relsurv.estimators.kaplan_meier import kaplan_meier
from relsurv.estimators.logrank import logrank
from relsurv.estimators.net import METHODS, net_survival
from relsurv.followup.cohort import Cohort, as_cohort, rows_of
from relsurv.followup.patients import Rows
from relsurv.results import Sheet, TableResult, immutable, level_of, notes_of, p_text

_MOST_VALUES, _MOST_LEVELS = 10, 100
_LIMITS = ("estimate", "lower", "upper")


@immutable
class Description(TableResult):
    """The result of `describe`. Printing it gives the table.

    Attributes
    ----------
    table : DataFrame
        ``term``, ``level``, ``n``, ``percent``, ``deaths``; ``survival`` and ``relative``, each
        with ``_lower`` and ``_upper``; and the log-rank ``p_value``.
    notes : tuple of str
    """


def describe(
    cohort: Cohort,
    columns: str | Sequence[str],
    horizon: float,
    *,
    method: str = "ederer2",
    alpha: float = 0.05,
) -> Description:
    """Tabulate patients, deaths, survival and relative survival by each covariate.

    Parameters
    ----------
    cohort : Cohort
    columns : str or sequence of str
        A numeric column with more than ten values is cut at its quartiles.
    horizon : float
        The years at which survival is given, and deaths and log-rank tests are censored.
    method : str
        The estimator of relative survival, as in `net_survival`.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    Description
    """
    patients, notes = rows_of(cohort), list[str]()
    names, end = patients.names(columns, "to describe"), float(check_times(horizon)[0])
    with quiet():
        grouped = in_groups(patients, names)
        parts = [_rows(grouped, name, end, method, alpha, notes) for name in (None, *names)]
    table, limits = pd.concat(parts, ignore_index=True), f"% ({level_of(alpha)} CI)"
    sheet = Sheet(
        patients.titled(f"Patients, deaths and survival at {count(end, 'year')}"),
        (
            "",
            "n (%)",
            "Deaths",
            f"Survival, {limits}",
            f"Relative survival, {limits}",
            "Log-rank p",
        ),
        list(_lines(table)),
        [f"Survival is Kaplan-Meier's. {METHODS[method]} allows for the population's mortality."],
    )
    own = warn(note for note in notes if note not in cohort.notes)
    return Description(sheet, table, notes=cohort.notes + own)


def _lines(table: pd.DataFrame) -> Iterator[list[str]]:
    heading = None
    for term, level, n, percent, deaths, *values, p_value in table.itertuples(index=False):
        if first := level and term != heading:
            yield [heading := term]
        counts = (f"  {level}" if level else term, f"{n:,} ({percent:.1f})", f"{deaths:,}")
        yield [
            *counts,
            _percent(*values[:3]),
            _percent(*values[3:]),
            p_text(p_value) if first else "",
        ]


def in_groups(patients: Rows, names: Sequence[str]) -> Rows:
    """Cut the continuous columns among `names` at their quartiles."""
    cut = {}
    for name in names:
        column = patients.covariate(name)
        if patients.is_numeric(name) and column.nunique() > _MOST_VALUES:
            edges = np.unique([float(f"{q:.4g}") for q in column.quantile([0.25, 0.5, 0.75])])
            labels = [
                f"≤{edges[0]:g}",
                *(f">{a:g} to {b:g}" for a, b in pairwise(edges)),
                f">{edges[-1]:g}",
            ]
            cut[name] = pd.cut(column, [-np.inf, *edges, np.inf], labels=labels).array
        elif column.nunique() > _MOST_LEVELS:
            raise DataError(
                f"Column {name!r} has over {_MOST_LEVELS} levels. Group them, or leave it out."
            )
    return patients.with_columns(cut)


def _rows(
    patients: Rows, name: str | None, end: float, method: str, alpha: float, notes: list[str]
) -> pd.DataFrame:
    # A name of our own, since the user's may be one of a result's columns.
    by = [] if name is None else ["group"]
    if name is not None:
        patients = patients.with_columns({"group": patients.covariate(name, notes).array})
    groups, spells, cohort = patients.select(by), patients.spells, as_cohort(patients)
    levels = [level_text(level) for level in groups.keys["group"]] if by else [""]
    index = np.where(groups.group < 0, len(levels), groups.group)
    n, deaths = np.bincount(index), np.bincount(index, spells.dead_by(end))
    table = pd.DataFrame(
        {"term": "All" if name is None else str(name), "level": [*levels, "(missing)"][: len(n)]}
    )
    table = table.assign(n=n, percent=100 * n / n.sum(), deaths=deaths.astype(int))
    curves = {
        "survival": kaplan_meier(cohort, by, alpha=alpha),
        "relative": net_survival(cohort, method, by, limits="log-log", alpha=alpha),
    }
    for label, curve in curves.items():
        values = curve.at(end)
        table[[label, f"{label}_lower", f"{label}_upper"]] = values[list(_LIMITS)]
        own = (note for note in notes_of(values) if note not in (*cohort.notes, *groups.left_out))
        notes += [f"By {name}: {note}".replace("group = ", "") if by else note for note in own]
    p_value = np.nan
    if len(levels) > 1 and deaths.any():
        try:
            p_value = logrank(cohort, by, end).p_value
        except DataError:
            notes.append(
                f"There is no log-rank test for {name}: deaths fall in one group's time alone."
            )
    return table.assign(p_value=p_value)


def _percent(estimate: float, lower: float, upper: float) -> str:
    limits = f" ({100 * lower:.1f}, {100 * upper:.1f})" if lower < upper else ""
    return "-" if np.isnan(estimate) else f"{100 * estimate:.1f}{limits}"
