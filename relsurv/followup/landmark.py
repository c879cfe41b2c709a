"""The patients at risk at a chosen time, as they then were, followed from there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from relsurv.arrays import DAYS_PER_YEAR, Ints, Mask, check_times
from relsurv.columns.problems import rows_text
from relsurv.errors import DataError, count, listing
from relsurv.followup.enrolment import Remark
from relsurv.followup.patients import Landmark, Rows
from relsurv.followup.spells import ROUND_OFF, Spells, last_day
from relsurv.notes import Code, Note


def from_landmark(patients: Rows, when: float, notes: list[str]) -> Rows:
    """Give those patients. Their spells, ages and years count from the landmark."""
    time, *others = check_times(when)
    if others or patients.landmark is not None:
        raise DataError("A cohort takes one landmark. Make each from the whole cohort.")
    spells = patients.spells
    endpoint = patients.endpoint
    text = endpoint.clock.text(time)
    days = spells.exit[spells.exit > time] * DAYS_PER_YEAR
    if np.allclose(days, days.round(), rtol=0, atol=1e-3):
        time = float(last_day(time))  # the same patients, and their times stay whole days

    ends_later = spells.exit > time + ROUND_OFF
    at_risk = np.flatnonzero(ends_later & (spells.entry <= time + ROUND_OFF))
    if not len(at_risk):
        raise DataError(f"Nobody is at risk at {text}. A landmark is in years.")
    patient = spells.who
    present = np.isin(patient, patient[at_risk])
    # A patient whose rows have a gap or a change of weight keeps several spells.
    kept = np.flatnonzero(ends_later & present)
    current = at_risk[np.searchsorted(patient[at_risk], patient[kept])]
    later = _counted_from(spells.take(kept), time, kept == current)

    remarks = []
    if (gone := ~present & spells.last).any():
        where = rows_text(patients.frame.index[patients.keep], gone)
        remarks.append(
            Remark(
                Note(Code.LEFT_OUT, f"Left out {{}} not at risk at {text}"),
                int(gone.sum()),
                where,
                True,
            )
        )
    notes += [remark.note for remark in remarks]
    census = replace(
        patients.census,
        patients=later.heads(),
        deaths=int(later.dead.sum()),
        late=bool(later.entry.any()),
        last=float(later.exit.max()),
        dated=False,
        endpoint=replace(
            endpoint,
            first_cure=max(endpoint.first_cure - time, 0),
            clock=replace(endpoint.clock, since="since the landmark"),
            landmark=f"from a landmark at {text}",
        ),
        remarks=[*patients.census.remarks, *remarks],
    )
    frame = _as_they_were(patients, time, kept, current)
    return Rows(
        arguments=patients.arguments,
        rates=patients.rates,
        frame=_unknown_after_cure(frame, patients, time, later, notes),
        census=census,
        notes=patients.notes,
        keep=slice(None),
        spells=later,
        landmark=Landmark(time, patients, kept),
    )


def _counted_from(spells: Spells, time: float, current: Mask) -> Spells:
    """Move the origin of time. `current` marks the spells in which the landmark falls."""
    return replace(
        spells,
        year=spells.year + time,
        age=spells.age + time,
        entry=np.where(current, 0, spells.entry - time),
        exit=spells.exit - time,
        carried_from=None if spells.carried_from is None else spells.carried_from - time,
        opens=None,
    )


def _as_they_were(patients: Rows, time: float, kept: Ints, current: Ints) -> pd.DataFrame:
    """Give a row for each `kept` spell, with its own outcome and the other columns at `time`.

    `current` has, for each of them, the same patient's spell in which that time falls.
    """
    frame = patients.frame.iloc[patients.keep].iloc[kept]
    if (history := patients.history) is not None:
        ends = frame
        frame = history.frame.iloc[history.timeline().at(time)[current]].set_axis(ends.index)
        for name in patients.role_columns("event", "time", "exit", "weights"):
            frame[name] = ends[name].array
        first_rows = history.first_rows[current]
        for name in patients.role_columns("entry"):
            frame[name] = history.frame[name].array[first_rows]
    frame = frame.copy(deep=False)
    for name, exposure in patients.exposures.items():
        frame[name] = exposure.columns[name].array[exposure.at(time)[current]]
    return frame


def _unknown_after_cure(
    frame: pd.DataFrame, patients: Rows, time: float, later: Spells, notes: list[str]
) -> pd.DataFrame:
    """Empty the columns that change in treatment alone, for those who were cured already."""
    if later.carried_from is None or not (cured := later.carried_from <= ROUND_OFF).any():
        return frame
    roles = patients.role_columns("event", "time", "exit", "entry", "weights")
    unique = frame.columns[~frame.columns.duplicated(keep=False)]
    changing = patients.changing([name for name in unique if name not in roles])
    names = patients.changing_in_treatment(changing, by=time)
    for name in names:
        frame[name] = frame[name].mask(cured).array
    if names:
        notes.append(
            f"{listing(map(repr, names))} changes only during treatment, so it is empty for "
            f"{count(later.heads(cured), 'patient')} cured before the landmark. They cannot die "
            "under survived=, and would flatter the level at which they were left."
        )
    return frame
