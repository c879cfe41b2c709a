"""The log-rank test, and its form for net survival (Grafféo et al. 2016, Biometrics 72:760)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from relsurv import limits
from relsurv.arrays import Floats, Ints, divide
from relsurv.errors import DataError, listing, warn
from relsurv.estimators.risk_sums import risk_sums
from relsurv.followup.cohort import Cohort, rows_of
from relsurv.followup.risk_sets import RiskSets
from relsurv.followup.spells import carried_notes
from relsurv.results import Sheet, TableResult, immutable


@immutable
class ChiSquared(TableResult):
    """A chi-squared test.

    Attributes
    ----------
    statistic : float
    df : int
    p_value : float
    table : DataFrame
        The test as one row.
    notes : tuple of str
    """

    statistic: float
    df: int
    p_value: float


def _chi_squared(title: str, statistic: float, df: int, notes: tuple[str, ...]) -> ChiSquared:
    from scipy.special import chdtrc

    values = float(statistic), int(df), float(chdtrc(df, statistic))
    table = pd.DataFrame([values], columns=["statistic", "df", "p_value"])
    return ChiSquared(Sheet.of(title, table), table, *values, notes=notes)


def logrank(cohort: Cohort, by: str | Sequence[str], horizon: float | None = None) -> ChiSquared:
    """Test whether all-cause survival differs between groups.

    Parameters
    ----------
    cohort : Cohort
    by : str or sequence of str
        Columns that make the groups.
    horizon : float, optional
        Censor everyone at this many years.

    Returns
    -------
    ChiSquared
    """
    patients = rows_of(cohort)
    selection = patients.select(names := patients.names(by))
    spells, kept = selection.spells.censored(horizon, selection.group >= 0)
    sets = RiskSets(spells)
    group = selection.group[kept][sets.order]
    # A group that is never at risk when someone dies tells nothing, and adds no degree of freedom.
    died = np.cumsum(sets.deaths)
    present = np.unique(group[died[sets.exits] > died[sets.entries]])
    if len(present) < 2:
        raise DataError(
            f"The log-rank test needs deaths and two or more groups of {listing(names) or 'by='}."
        )
    rows = np.isin(group, present)
    exits, dead, group = sets.exits[rows], sets.spells.dead[rows], group[rows]
    if sets.entries.any():
        # lifelines' test has no late entry.
        from statsmodels.duration.survfunc import survdiff

        statistic = survdiff(exits + 0.0, dead * 1, group, entry=sets.entries[rows] + 0.5)[0]
    else:
        from lifelines.statistics import multivariate_logrank_test

        statistic = multivariate_logrank_test(exits, group, dead).test_statistic
    title = patients.titled(f"Log-rank test by {listing(names)}")
    return _chi_squared(title, statistic, len(present) - 1, cohort.notes + warn(selection.notes))


def net_survival_test(
    cohort: Cohort,
    by: str | Sequence[str],
    strata: str | Sequence[str] | None = None,
    horizon: float | None = None,
) -> ChiSquared:
    """Test whether net survival differs between groups.

    Parameters
    ----------
    cohort : Cohort
    by : str or sequence of str
        Columns that make the groups.
    strata : str or sequence of str, optional
        Compare the groups within the levels of these columns.
    horizon : float, optional
        Censor everyone at this many years.

    Returns
    -------
    ChiSquared
    """
    patients = rows_of(cohort)
    names, within = patients.names(by), patients.names(strata, "strata")
    complete, groups, layers = map(patients.select, (names + within, names, within))
    spells, kept = complete.spells.censored(horizon, complete.group >= 0)
    size = len(groups.keys)
    if size * len(layers.keys) > limits.GROUPS:
        raise DataError(
            f"{listing(names + within)} make more than {limits.GROUPS:,} groups. Use fewer."
        )
    group, layer = groups.group[kept], layers.group[kept]
    score, variance = np.zeros(size), np.zeros((size, size))
    for rows in (layer == k for k in np.unique(layer)):
        sets = RiskSets(spells.take(rows))
        own_score, own_variance = _score(sets, group[rows][sets.order], size)
        score, variance = score + own_score, variance + own_variance

    sizes, directions = np.linalg.eigh(variance)
    informative = sizes > max(1e-10 * sizes.max(), 1e-12)
    if not informative.any():
        raise DataError(
            f"The test needs deaths, and two or more groups of {listing(names) or 'by='} in a "
            "stratum."
        )
    statistic = ((directions.T @ score)[informative] ** 2 / sizes[informative]).sum()
    notes = complete.notes + carried_notes(spells.table, *spells.years_needed(0.0, spells.exit))
    title = f"Test of equal net survival by {listing(names)}"
    title = patients.titled(title + f" within {listing(within)}" * bool(within))
    return _chi_squared(title, statistic, informative.sum(), cohort.notes + warn(notes))


def _score(sets: RiskSets, group: Ints, size: int) -> tuple[Floats, Floats]:
    """Give each group's weighted excess deaths less its share of all, and their covariance."""
    spells, shape = sets.spells, (size, len(sets.times))

    def by_time(index: Ints, values: Floats) -> Floats:
        cell = group.astype(np.intp) * shape[1] + index
        return np.bincount(cell, values, size * shape[1]).reshape(shape)

    weight = np.zeros(shape)
    for g in np.unique(group):
        weight[g, 1:] = risk_sums(spells.take(group == g), sets.times[1:], 1)
    at_exit, at_entry = (np.exp(spells.cumulative(time)) for time in (spells.exit, spells.entry))
    after = weight - by_time(sets.exits, at_exit) + by_time(sets.entries, at_entry)
    ones = np.ones(len(spells))
    occupied = np.cumsum(by_time(sets.entries, ones) - by_time(sets.exits, ones), axis=1) > 0
    start, end = after[:, :-1] * occupied[:, :-1], weight[:, 1:] * occupied[:, :-1]
    deaths, squares = (by_time(sets.exits, spells.dead * at_exit**power)[:, 1:] for power in (1, 2))

    # The weighted population hazard is the growth of the weights. What is left of the deaths is
    # in proportion to the weights at the start of a step, however long rounding has made it.
    excess, share = deaths - (end - start), divide(start, start.sum(axis=0), 0)
    score = (excess - share * excess.sum(axis=0)).sum(axis=1)
    # With equal weights this is the log-rank test's (n - d) / (n - 1) for tied deaths.
    d, n = sets.deaths[1:], sets.at_risk[1:]
    dying = divide(deaths.sum(axis=0), end.sum(axis=0), 0)
    squares *= np.maximum(1 - dying * divide((d - 1) * n, d * (n - 1), 0), 0)
    cross, spread = squares @ share.T, (share * squares.sum(axis=0)) @ share.T
    return score, np.diag(squares.sum(axis=1)) - cross - cross.T + spread
