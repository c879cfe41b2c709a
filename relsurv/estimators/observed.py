"""All-cause survival: Kaplan-Meier curves and the log-rank test, through lifelines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relsurv.arrays import divide, z_value
from relsurv.errors import DataError, check_choice, listing, warn
from relsurv.estimators.curves import ChiSquared, Curve, RiskSets, Steps, greenwood, risk_sets
from relsurv.estimators.intervals import SCALES
from relsurv.followup.cohort import Cohort, check_cohort


def kaplan_meier(
    cohort: Cohort,
    by: str | Sequence[str] | None = None,
    *,
    limits: str = "log-log",
    alpha: float = 0.05,
) -> Curve:
    """Estimate all-cause survival, with Greenwood's standard errors.

    Parameters
    ----------
    cohort : Cohort
    by : str or sequence of str, optional
        Columns to group by.
    limits : {"log-log", "log", "plain"}
        The scale of the confidence limits.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    Curve
    """
    z_value(alpha)
    check_choice("limits", limits, SCALES)
    notes: list[str] = []
    keys, sets = risk_sets(check_cohort(cohort), cohort._names(by), notes)
    return Curve(
        method="kaplan-meier",
        notes=cohort.notes + warn(notes),
        _title=cohort._titled("Observed survival (Kaplan-Meier)"),
        _keys=keys,
        _steps=[_steps(own) for own in sets],
        _standard=None,
        _alpha=alpha,
        _scale=limits,
    )


def _steps(sets: RiskSets) -> Steps:
    from lifelines import KaplanMeierFitter

    factors = np.ones(len(sets.times))
    # lifelines refuses a risk set that empties early, so it gets each unbroken stretch alone.
    edges = np.flatnonzero(sets.after == 0)
    stretch = np.searchsorted(edges, sets.exits)
    for rows in (stretch == k for k in np.unique(stretch)):
        # Entry falls between the ranks: entering at a death's time is not being at risk of it.
        entry = sets.entries[rows] + 0.5 if sets.entries[rows].any() else None
        ranks = np.arange(sets.entries[rows].min() + 1, sets.exits[rows].max() + 1)
        fitted = KaplanMeierFitter().fit(sets.exits[rows], sets.lives.dead[rows], entry=entry)
        survival = fitted.survival_function_at_times(ranks).to_numpy()
        factors[ranks] = divide(survival, np.append(1, survival[:-1]), 1)
    return Steps(sets, factors, greenwood(sets, sets.leaving(sets.lives.dead)))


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
    notes: list[str] = []
    names = check_cohort(cohort)._names(by)
    group = cohort._groups(names, notes).index
    lives, kept = cohort._lives.censored(horizon, group >= 0)
    sets = RiskSets(lives)
    group = group[kept][sets.order]
    # A group that is never at risk when someone dies tells nothing, and adds no degree of freedom.
    died = np.cumsum(sets.leaving(sets.lives.dead))
    present = np.unique(group[died[sets.exits] > died[sets.entries]])
    if len(present) < 2:
        raise DataError(
            f"The log-rank test needs deaths and two or more groups of {listing(names) or 'by='}."
        )
    rows = np.isin(group, present)
    exits, dead, group = sets.exits[rows], sets.lives.dead[rows], group[rows]
    if sets.entries.any():
        # lifelines' test has no late entry.
        from statsmodels.duration.survfunc import survdiff

        statistic = survdiff(exits + 0.0, dead.astype(int), group, entry=sets.entries[rows] + 0.5)[
            0
        ]
    else:
        from lifelines.statistics import multivariate_logrank_test

        statistic = multivariate_logrank_test(exits, group, dead).test_statistic
    title = cohort._titled(f"Log-rank test by {listing(names)}")
    return ChiSquared(title, statistic, len(present) - 1, cohort.notes + warn(notes))
