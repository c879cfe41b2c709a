"""The standardised mortality ratio and excess deaths."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from relsurv import limits
from relsurv.arrays import check_times, divide, poisson_limits
from relsurv.errors import warn
from relsurv.followup.cohort import Cohort, patients_of
from relsurv.followup.kernel import check_breaks
from relsurv.followup.tabulation import person_time
from relsurv.results import beside, noted


def smr(
    cohort: Cohort,
    by: str | Sequence[str] | None = None,
    horizon: float | None = None,
    *,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Compare observed with expected deaths, with exact Poisson limits.

    Parameters
    ----------
    cohort : Cohort
        Under the "strs" convention, age and year move on once a year of follow-up.
    by : str or sequence of str, optional
        Columns to group by.
    horizon : float, optional
        Censor everyone at this many years.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    DataFrame
        The `by` columns, ``d``, ``y``, ``d_star``; the SMR as ``estimate``, ``lower`` and
        ``upper``; and ``excess``, ``excess_lower`` and ``excess_upper``, in deaths.
    """
    end = limits.FOLLOW_UP_YEARS if horizon is None else check_times(horizon)[0]
    patients = patients_of(cohort)
    breaks = check_breaks([0, *np.arange(1, end - 1e-3 if cohort.convention == "strs" else 1), end])
    cells = patients.summable(patients.names(by)).tabulate(breaks, person_time)
    rows, notes = np.flatnonzero(cells.patients), list(cells.notes)
    d, y, d_star = (cells.sums[name].sum(axis=1)[rows] for name in ("d", "y", "d_star"))
    lower, upper = poisson_limits(d, alpha)
    if (d_star == 0).any():
        notes.append("There is no SMR where no deaths are expected.")
    columns = {"d": d.astype(int), "y": y, "d_star": d_star}
    columns |= {
        name: divide(v, d_star) for name, v in (("estimate", d), ("lower", lower), ("upper", upper))
    }
    columns |= {
        "excess": d - d_star,
        "excess_lower": lower - d_star,
        "excess_upper": upper - d_star,
    }
    return noted(beside(cells.keys, rows, columns), cohort.notes + warn(notes))
