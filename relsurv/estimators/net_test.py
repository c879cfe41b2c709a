"""The log-rank-type test of equal net survival (Grafféo et al. 2016, Biometrics 72:760)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relsurv import limits
from relsurv.arrays import Floats, Ints, divide
from relsurv.errors import DataError, listing, warn
from relsurv.estimators.curves import ChiSquared, RiskSets
from relsurv.estimators.sweep import risk_sums
from relsurv.followup.cohort import Cohort, check_cohort
from relsurv.followup.lives import carried_notes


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
    names, within, notes = (
        check_cohort(cohort)._names(by),
        cohort._names(strata, "strata"),
        list[str](),
    )
    complete = cohort._groups(list(dict.fromkeys(names + within)), notes).index >= 0
    lives, kept = cohort._lives.censored(horizon, complete)
    groups, layers = (cohort._groups(columns, []) for columns in (names, within))
    size = len(groups.keys)
    if size * len(layers.keys) > limits.GROUPS:
        raise DataError(
            f"{listing(names + within)} make more than {limits.GROUPS:,} groups. Use fewer."
        )
    group, layer = groups.index[kept], layers.index[kept]
    score, variance = np.zeros(size), np.zeros((size, size))
    for rows in (layer == k for k in np.unique(layer)):
        sets = RiskSets(lives.take(rows))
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
    notes += carried_notes(lives.table, *lives.years_needed(0.0, lives.exit))
    title = f"Test of equal net survival by {listing(names)}" + (
        f" within {listing(within)}" if within else ""
    )
    return ChiSquared(
        cohort._titled(title), statistic, informative.sum(), cohort.notes + warn(notes)
    )


def _score(sets: RiskSets, group: Ints, size: int) -> tuple[Floats, Floats]:
    """Give each group's weighted excess deaths less its share of all, and their covariance."""
    lives, shape = sets.lives, (size, len(sets.times))

    def by_time(index: Ints, values: Floats) -> Floats:
        cell = group.astype(np.intp) * shape[1] + index
        return np.bincount(cell, values, size * shape[1]).reshape(shape)

    weight = np.zeros(shape)
    for g in np.unique(group):
        weight[g, 1:] = risk_sums(lives.take(group == g), sets.times[1:], 1)
    at_exit, at_entry = (np.exp(lives.cumulative(time)) for time in (lives.exit, lives.entry))
    after = weight - by_time(sets.exits, at_exit) + by_time(sets.entries, at_entry)
    ones = np.ones(len(lives))
    occupied = np.cumsum(by_time(sets.entries, ones) - by_time(sets.exits, ones), axis=1) > 0
    start, end = after[:, :-1] * occupied[:, :-1], weight[:, 1:] * occupied[:, :-1]
    deaths, squares = (by_time(sets.exits, lives.dead * at_exit**power)[:, 1:] for power in (1, 2))

    # The weighted population hazard is the growth of the weights. What is left of the deaths is
    # in proportion to the weights at the start of a step, however long rounding has made it.
    excess, share = deaths - (end - start), divide(start, start.sum(axis=0), 0)
    score = (excess - share * excess.sum(axis=0)).sum(axis=1)
    # With equal weights this is the log-rank test's (n - d) / (n - 1) for tied deaths.
    d, n = sets.leaving(lives.dead)[1:], sets.at_risk[1:]
    dying = divide(deaths.sum(axis=0), end.sum(axis=0), 0)
    squares *= np.maximum(1 - dying * divide((d - 1) * n, d * (n - 1), 0), 0)
    cross, spread = squares @ share.T, (share * squares.sum(axis=0)) @ share.T
    return score, np.diag(squares.sum(axis=1)) - cross - cross.T + spread
