"""The log-rank-type test of equal net survival (Grafféo et al. 2016, Biometrics 72:760)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relsurv import limits
from relsurv.arrays import DAYS_PER_YEAR, Floats, Ints, divide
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
    lives = sets.lives
    # Groups' shares of the weight drift between exits. Cut at least daily, that is negligible.
    times = np.union1d(sets.times, np.arange(0, sets.times[-1], 1 / DAYS_PER_YEAR))
    shape = (size, len(times))

    def by_time(when: Floats, values: Floats) -> Floats:
        cell = group.astype(np.intp) * len(times) + np.searchsorted(times, when)
        return np.bincount(cell, values, size * len(times)).reshape(shape)

    weight = np.zeros(shape)
    for g in np.unique(group):
        weight[g, 1:] = risk_sums(lives.take(group == g), times[1:], 1)
    at_exit = np.exp(lives.cumulative(lives.exit))
    after = (
        weight
        - by_time(lives.exit, at_exit)
        + by_time(lives.entry, np.exp(lives.cumulative(lives.entry)))
    )
    ones = np.ones(len(lives))
    occupied = np.cumsum(by_time(lives.entry, ones) - by_time(lives.exit, ones), axis=1)[:, :-1] > 0
    start, end = after[:, :-1] * occupied, weight[:, 1:] * occupied
    deaths, squares = (by_time(lives.exit, lives.dead * at_exit**power)[:, 1:] for power in (1, 2))

    share, mean_share = (divide(w, w.sum(axis=0), 0) for w in (end, start + end))
    expected = end - start  # the weighted population hazard is the growth of the weights
    score = (
        deaths - share * deaths.sum(axis=0) - expected + mean_share * expected.sum(axis=0)
    ).sum(axis=1)
    cross = squares @ share.T
    return score, np.diag(squares.sum(axis=1)) - cross - cross.T + (
        share * squares.sum(axis=0)
    ) @ share.T
