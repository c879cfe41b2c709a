"""The patients at risk at a chosen time, as they then were, followed from there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relsurv.arrays import DAYS_PER_YEAR, check_times
from relsurv.columns.problems import rows_text
from relsurv.errors import DataError
from relsurv.followup.enrolment import Remark
from relsurv.followup.patients import Rows
from relsurv.followup.spells import ROUND_OFF, last_day


def from_landmark(patients: Rows, when: float) -> tuple[Rows, list[Remark]]:
    """Give those patients, and the remark on the others."""
    (time, *others), spells, endpoint = check_times(when), patients.spells, patients.endpoint
    if others or patients.origin:
        raise DataError("A cohort takes one landmark. Make each from the whole cohort.")
    text, days = endpoint.clock.text(time), spells.exit[spells.exit > time] * DAYS_PER_YEAR
    if np.allclose(days, days.round(), rtol=0, atol=1e-3):
        time = float(last_day(time))  # the same patients, and their times stay whole days
    who = spells.who
    later = spells.exit > time + ROUND_OFF
    now = np.flatnonzero(later & (spells.entry <= time + ROUND_OFF))
    if not len(now):
        raise DataError(f"Nobody is at risk at {text}. A landmark is in years.")
    present = np.isin(who, who[now])
    rows = np.flatnonzero(later & present)
    current = now[np.searchsorted(who[now], who[rows])]
    base = patients.frame.iloc[patients.keep]
    if (history := patients.history) is None:
        frame = base.iloc[current]
    else:
        frame = history.frame.iloc[history.timeline().at(time)[current]]
    frozen = {
        n: own.columns[n].array[own.at(time)[current]] for n, own in patients.exposures.items()
    }
    own, gone = spells.take(rows), ~present & spells.first
    own = replace(
        own,
        year=own.year + time,
        age=own.age + time,
        entry=np.where(rows == current, 0, own.entry - time),
        exit=own.exit - time,
        opens=None,
    )
    reason = f"Left out {{}} not at risk at {text}"
    remarks = (
        [Remark(reason, int(gone.sum()), rows_text(base.index, gone), True)] if gone.any() else []
    )
    endpoint = replace(
        endpoint,
        first_cure=max(endpoint.first_cure - time, 0),
        clock=replace(endpoint.clock, since="since the landmark"),
        landmark=f"from a landmark at {text}",
    )
    census = replace(
        patients.census,
        patients=own.heads(),
        deaths=int(own.dead.sum()),
        late=bool(own.entry.any()),
        last=float(own.exit.max()),
        dated=False,
        endpoint=endpoint,
        remarks=[*patients.census.remarks, *remarks],
    )
    shared = (patients.arguments, patients.rates, frame.assign(**frozen), census, patients.notes)
    return Rows(*shared, slice(None), own, origin=time), remarks
