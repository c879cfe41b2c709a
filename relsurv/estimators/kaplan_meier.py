"""All-cause survival, by Kaplan and Meier."""

from __future__ import annotations

from collections.abc import Sequence

from relsurv.arrays import z_value
from relsurv.errors import check_choice, warn
from relsurv.estimators.curves import Curve, Steps, last_exit
from relsurv.estimators.intervals import SCALES
from relsurv.followup.cohort import Cohort, rows_of
from relsurv.followup.risk_sets import risk_sets


def kaplan_meier(
    cohort: Cohort,
    by: str | Sequence[str] | None = None,
    *,
    limits: str = "log-log",
    alpha: float = 0.05,
) -> Curve:
    """Estimate survival, or the share yet to reach the endpoint, with Greenwood's standard errors.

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
    patients, notes = rows_of(cohort), list[str]()
    selection = patients.select(patients.names(by))
    sets, own = risk_sets(selection, notes), patients.endpoint
    title = patients.titled(f"{'Observed survival' if own.death else own.free} (Kaplan-Meier)")
    steps = [Steps(own, own.factors, own.greenwood) for own in sets]
    shared = (title, selection.keys, last_exit(sets), alpha, own)
    return Curve(*shared, "kaplan-meier", limits, steps, notes=cohort.notes + warn(notes))
