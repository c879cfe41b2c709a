"""Decide who is at risk and when, and check that the life table covers that time."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from relsurv.arrays import DAYS_PER_YEAR, Floats, Mask
from relsurv.columns.dates import Moments, day_of, on_day, read_moment
from relsurv.columns.problems import rows_text
from relsurv.errors import DataError, count, spans
from relsurv.followup.arguments import Arguments
from relsurv.followup.reading import OLDEST_AT_EXIT, UNIT_HINT, Reading
from relsurv.followup.spells import DAY, ROUND_OFF, Spells
from relsurv.population.rates import RateTable

_HALF_DAY = DAY / 2
# Risk sets are open on the left, so a window opens this much early to hold its first moment. It is
# no person-time to speak of, but more than `tied` rounds away.
_INSTANT = 3e-10


@dataclass(frozen=True)
class Remark:
    """Something done to some patients. Partitions' remarks add up."""

    text: str  # with {} where the number of patients goes
    patients: int
    rows: str
    excluded: bool = False

    def __str__(self) -> str:
        return f"{self.text.replace('{}', count(self.patients, 'patient'), 1)} ({self.rows})."


@dataclass(frozen=True)
class Census:
    """Who was enrolled, and how their columns were read."""

    patients: int
    deaths: int
    late: bool  # someone enters after diagnosis
    readings: Sequence[tuple[str, object, str]]  # the role, the column, and what it was read as
    remarks: Sequence[Remark]
    notes: Sequence[str]


class Enrolment:
    """The patients who are at risk, with a remark on every one who was changed or left out."""

    def __init__(
        self,
        data: pd.DataFrame,
        table: RateTable,
        arguments: Arguments,
        statuses: Sequence[object] = (),
    ) -> None:
        self._index, self.arguments = data.index, arguments
        read = self._read = Reading(data, table, arguments, statuses)
        self.notes = read.notes
        self.remarks: list[Remark] = []
        self._opens: float | None = None
        self.keep: Mask = np.ones(len(data), bool)
        for name, empty in read.empty.items():
            self._exclude(empty, f"no value in {name!r}")
        for reason, rows in read.faulty.items():
            self._exclude(rows, reason)
        # Faulty cells are already on the list of problems; the other rows are still checked.
        self.keep &= (read.year + read.age + read.exit + read.entry >= 0) & (read.exit >= 0)
        entry, exit, dead = self._at_risk()
        self._check_plausible(exit)
        table = self._covering(table, entry, exit)
        read.problems.raise_any()
        people = (read.year, read.age, entry, exit, dead, read.stratum)
        spells = Spells(*people, table, arguments.convention, self._opens)
        self.spells = spells if self.keep.all() else spells.take(self.keep)

    def census(self) -> Census:
        own, readings = self.spells, self._read.readings
        deaths, late = int(own.dead.sum()), bool(own.entry.any())
        return Census(len(own), deaths, late, readings, self.remarks, self.notes)

    def _remark(self, rows: Mask, text: str, excluded: bool = False) -> None:
        rows = rows & self.keep
        if rows.any():
            self.remarks.append(
                Remark(text, int(rows.sum()), rows_text(self._index, rows), excluded)
            )

    def _exclude(self, rows: Mask, reason: str) -> None:
        self._remark(rows, f"Left out {{}} with {reason}", excluded=True)
        self.keep &= ~rows

    def _at_risk(self) -> tuple[Floats, Floats, Mask]:
        entry, exit, dead = self._read.entry, self._read.exit, self._read.dead
        if (early := entry < 0).any():
            self._remark(early, "Time at risk starts at diagnosis for {} who entered before it")
            entry = np.maximum(entry, 0)
        if self.arguments.convention == "exact" and (sudden := dead & (exit == 0)).any():
            self._remark(
                sudden, "Kept {} who died on the day of diagnosis, with half a day at risk"
            )
            exit = np.where(sudden, _HALF_DAY, exit)
        self._exclude(exit <= entry, "no follow-up time")
        if self.arguments.period is not None and "diagnosis" in self._read.moments:
            return self._in_period(entry, exit, dead, *_window(self.arguments))
        return entry, exit, dead

    def _in_period(
        self, entry: Floats, exit: Floats, dead: Mask, first: Moments, last: Moments
    ) -> tuple[Floats, Floats, Mask]:
        """Keep follow-up from `first` to just before `last`, so that adjacent periods add up."""
        diagnosis, self._opens = self._read.moments["diagnosis"], float(first.years[0])
        opens, closes = first.since(diagnosis), last.since(diagnosis)
        at_start, at_end = (dead & (np.abs(exit - end) <= ROUND_OFF) for end in (opens, closes))
        if diagnosis.days is None:
            self._remark(
                at_start | at_end,
                "The period holds its first moment and not its last, which matters for {} who died "
                "at one of them. If times are rounded, put its ends between the recorded times",
            )
        # A death on a period's first day brings half a day at risk with it from the period before.
        opens = np.where(at_start, exit - _HALF_DAY, opens - _INSTANT)
        closes = np.where(at_end, exit - _HALF_DAY, closes - _INSTANT)
        entry, exit, dead = (
            np.maximum(entry, opens),
            np.minimum(exit, closes),
            dead & (exit < closes),
        )
        window = f"{first.years[0]:.3f} to {last.years[0]:.3f}"
        self._exclude(exit <= entry + ROUND_OFF, f"no time at risk in the period {window}")
        return entry, exit, dead

    def _check_plausible(self, exit: Floats) -> None:
        """Remark on values that are possible but more likely in the wrong unit."""
        read, arguments = self._read, self.arguments
        hint = "; check time_unit" if arguments.time else ""
        self._remark(read.age + exit > 120, f"Follow-up runs past age 120 for {{}}{hint}")
        future = read.year + exit > dt.date.today().year + 1
        self._remark(future, f"Follow-up ends in the future for {{}}{hint}")
        deaths = read.exit[self.keep & read.dead]
        if len(deaths) >= 50 and not (deaths % 1).any() and len(np.unique(deaths)) > 2:
            self.notes.append(
                "Every death is at a whole number of years, which is taken as its exact time. If "
                "times were rounded, person-time is biased: use finer times, or each year's "
                "middle."
            )
        if arguments.time and arguments.time_unit == "days" and self.keep.sum() >= 20:
            days = exit[self.keep] * DAYS_PER_YEAR
            if days.max() < 31 and (np.abs(days - days.round()) > 0.01).mean() > 0.5:
                self.notes.append(
                    f"Column {arguments.time!r} was read as days, but its values are fractions "
                    "below 31. If they are years or months, change time_unit (--time-unit)."
                )

    def _covering(self, table: RateTable, entry: Floats, exit: Floats) -> RateTable:
        read = self._read
        ages, dates = read.column("age", "birth"), read.column("diagnosis")
        if ages is None or dates is None or not self.keep.any():
            return table
        young = self.keep & (read.age >= 0) & (read.age + entry + ROUND_OFF < table.ages[0])
        fault = f"an age below the life table's first, {table.ages[0]},"
        read.problems.rows(ages, young, fault, "Use a table that reaches these ages.")
        possible = self.keep & (read.age + exit <= OLDEST_AT_EXIT)
        # A period's first and last day may lie just outside the table; its edge serves for them.
        slack = ROUND_OFF if self._opens is None else 2 * DAY
        starts = read.year + entry
        first = int(starts.min(where=possible, initial=table.years[0]) + slack)
        outside = starts < table.years[0] - slack
        ends = np.add(read.year, exit, out=starts)
        last = int(ends.max(where=possible, initial=table.years[-1] + 0.5) - slack)
        outside |= ends > table.years[-1] + 1 + slack
        if first >= table.years[0] and last <= table.years[-1]:
            return table
        if self.arguments.extend:
            return table.extended(first, last)
        lacking = spans(year for year in range(first, last + 1) if year not in table.years)
        read.problems.add(
            f"The life table covers {spans(table.years)}, but follow-up from {dates.name!r} needs "
            f"{lacking}, in {rows_text(self._index, outside & possible)}. Use a longer table, or "
            "carry the nearest year with extend=True (--extend)."
            + (f" {UNIT_HINT}" if self.arguments.time and last > table.years[-1] else "")
        )
        return table


def _window(arguments: Arguments) -> tuple[Moments, Moments]:
    """Give the moments at which the period opens and closes. A last date is a day within it."""
    first, last = (read_moment(end, "period", arguments.dayfirst) for end in arguments.period or ())
    if last.years[0] <= first.years[0]:
        raise DataError(f"period must end after it starts, not {arguments.period}.")
    # Patients' dates are compared with the window in days, and their decimal years in years.
    first, until = (
        replace(end, days=np.array([day_of(end.years[0])]).round(6)) for end in (first, last)
    )
    return first, until if last.days is None else on_day(np.floor(last.days[0]) + 1)
