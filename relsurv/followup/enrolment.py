"""Decide who is at risk and when, and check that the life table covers that time."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relsurv.arrays import DAYS_PER_YEAR, Floats, Mask
from relsurv.columns.dates import read_moment
from relsurv.columns.problems import rows_text
from relsurv.errors import DataError, count, quiet, spans
from relsurv.followup.lives import ROUND_OFF, Lives
from relsurv.followup.reading import OLDEST_AT_EXIT, UNIT_HINT, Reading, Spec
from relsurv.population.table import LifeTable

_HALF_DAY = 0.5 / DAYS_PER_YEAR


@dataclass(frozen=True)
class Remark:
    """Something done to some patients. Partitions' remarks add up."""

    text: str  # with {} where the number of patients goes
    patients: int
    rows: str
    excluded: bool = False

    def __str__(self) -> str:
        return f"{self.text.replace('{}', count(self.patients, 'patient'), 1)} ({self.rows})."


class Enrolment:
    """The patients who are at risk, with a remark on every one who was changed or left out."""

    def __init__(self, data: pd.DataFrame, table: LifeTable, spec: Spec) -> None:
        self._index, self.spec = data.index, spec
        read = self._read = Reading(data, table, spec)
        self.readings, self.notes = read.readings, read.notes
        self.remarks: list[Remark] = []
        self.keep: Mask = np.ones(len(data), bool)
        for name, empty in read.empty.items():
            self._exclude(empty, f"no value in {name!r}")
        # Faulty cells are already on the list of problems; the other rows are still checked.
        self.keep &= (read.year + read.age + read.exit + read.entry >= 0) & (read.exit >= 0)
        entry, exit, dead = self._at_risk()
        self._check_plausible(exit)
        table = self._covering(table, entry, exit)
        read.problems.raise_any()
        lives = Lives(read.year, read.age, entry, exit, dead, read.stratum, table, spec.convention)
        self.lives = lives if self.keep.all() else lives.take(self.keep)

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
        if self.spec.convention == "exact" and (sudden := dead & (exit == 0)).any():
            self._remark(
                sudden, "Kept {} who died on the day of diagnosis, with half a day at risk"
            )
            exit = np.where(sudden, _HALF_DAY, exit)
        self._exclude(exit <= entry, "no follow-up time")
        if self.spec.period is not None and "diagnosis" in self._read.moments:
            first, last = (
                read_moment(end, "period", self.spec.dayfirst) for end in self.spec.period
            )
            if last.years[0] <= first.years[0]:
                raise DataError(f"period must end after it starts, not {self.spec.period}.")
            opens, closes = (end.since(self._read.moments["diagnosis"]) for end in (first, last))
            inside = exit <= closes + ROUND_OFF
            entry, exit, dead = (
                np.maximum(entry, opens),
                np.where(inside, exit, closes),
                dead & inside,
            )
            window = f"{first.years[0]:.3f} to {last.years[0]:.3f}"
            self._exclude(exit <= entry + ROUND_OFF, f"no time at risk in the period {window}")
        return entry, exit, dead

    def _check_plausible(self, exit: Floats) -> None:
        """Remark on values that are possible but more likely in the wrong unit."""
        read, spec = self._read, self.spec
        hint = "; check time_unit" if spec.time else ""
        self._remark(read.age + exit > 120, f"Follow-up runs past age 120 for {{}}{hint}")
        future = read.year + exit > dt.date.today().year + 1
        self._remark(future, f"Follow-up ends in the future for {{}}{hint}")
        if spec.time and spec.time_unit == "days" and self.keep.sum() >= 20:
            days = exit[self.keep] * DAYS_PER_YEAR
            if days.max() < 31 and (np.abs(days - days.round()) > 0.01).mean() > 0.5:
                self.notes.append(
                    f"Column {spec.time!r} was read as days, but its values are fractions below "
                    "31. If they are years or months, change time_unit (--time-unit)."
                )

    def _covering(self, table: LifeTable, entry: Floats, exit: Floats) -> LifeTable:
        read = self._read
        ages, dates = read.column("age", "birth"), read.column("diagnosis")
        if ages is None or dates is None or not self.keep.any():
            return table
        young = self.keep & (read.age >= 0) & (read.age + entry + ROUND_OFF < table.ages[0])
        fault = f"an age below the life table's first, {table.ages[0]},"
        read.problems.rows(ages, young, fault, "Use a table that reaches these ages.")
        possible = self.keep & (read.age + exit <= OLDEST_AT_EXIT)
        starts = read.year + entry
        first = int(starts.min(where=possible, initial=table.years[0]) + ROUND_OFF)
        outside = starts < table.years[0] - ROUND_OFF
        ends = np.add(read.year, exit, out=starts)
        last = int(ends.max(where=possible, initial=table.years[-1] + 0.5) - ROUND_OFF)
        outside |= ends > table.years[-1] + 1 + ROUND_OFF
        if first >= table.years[0] and last <= table.years[-1]:
            return table
        if self.spec.extend:
            with quiet():
                return table.extend(first, last)
        lacking = spans(year for year in range(first, last + 1) if year not in table.years)
        read.problems.add(
            f"The life table covers {spans(table.years)}, but follow-up from {dates.name!r} needs "
            f"{lacking}, in {rows_text(self._index, outside & possible)}. Use a longer table, or "
            "carry the nearest year with extend=True (--extend)."
            + (f" {UNIT_HINT}" if self.spec.time and last > table.years[-1] else "")
        )
        return table
