"""Read a cohort's columns into times in years, gathering every fault on the way."""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.columns.dates import (
    Moments,
    Window,
    decide_order,
    month_starts,
    order_evidence,
    read_moments,
)
from relsurv.columns.levels import is_number, level_text, read_levels, value_labels
from relsurv.columns.names import find_column, matching
from relsurv.columns.problems import DROP_HINT, GIVE_CODES, Problems
from relsurv.columns.quantities import PER_YEAR, read_duration, stray_codes
from relsurv.errors import listing
from relsurv.followup.arguments import Arguments
from relsurv.followup.events import dead_levels, used_levels
from relsurv.population.rates import RateTable
from relsurv.population.strata import match_strata

_OLDEST_AT_DIAGNOSIS, OLDEST_AT_EXIT = 125, 150
UNIT_HINT = "If times are in months or days, say so with time_unit= (--time-unit)."


def find_roles(
    arguments: Arguments, data: pd.DataFrame, problems: Problems
) -> dict[str, pd.Series]:
    """Find the column for each role."""
    found: dict[str, pd.Series] = {}
    for role in ("diagnosis", "age", "birth", "time", "exit", "entry", "event"):
        name = getattr(arguments, role)
        if role == "diagnosis" and not matching(data.columns, name) and is_number(name):
            found[role] = pd.Series(float(name), data.index, name=role)
        elif name is not None:
            with problems.catching():
                found[role] = data[find_column(data.columns, name, role)]
    return found


def calendar(arguments: Arguments, columns: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    """Pick the columns that hold points in calendar time."""
    roles = ["diagnosis", "birth", "exit", *(["entry"] if arguments.exit else [])]
    return {role: columns[role] for role in roles if role in columns}


class Reading:
    """A cohort's columns as arrays. A missing or faulty cell is NaN."""

    def __init__(
        self, data: pd.DataFrame, table: RateTable, arguments: Arguments, statuses: Sequence[object]
    ) -> None:
        self.arguments, self.problems = arguments, Problems()
        self.notes: list[str] = []
        self.readings: list[tuple[str, object, str]] = []
        self.empty: dict[Hashable, Mask] = {}
        self.columns = find_roles(arguments, data, self.problems)
        self._unknown: Floats = np.broadcast_to(np.nan, len(data))
        self.faulty: dict[str, Mask] = {}  # by the reason for leaving them out
        self._data = data
        self.moments = self._read_calendar(table.years)

        self.year = (
            self.moments["diagnosis"].years if "diagnosis" in self.moments else self._unknown
        )
        self.age = -self._elapsed("birth") if arguments.birth else self._quantity("age", "years")
        self.exit = (
            self._elapsed("exit") if arguments.exit else self._quantity("time", arguments.time_unit)
        )
        self.entry: Floats = np.broadcast_to(0.0, len(data))
        if arguments.entry:
            by_date = arguments.exit is not None
            self.entry = (
                self._elapsed("entry") if by_date else self._quantity("entry", arguments.time_unit)
            )
        self.dead: Mask = np.zeros(len(data), bool)
        self.stratum: Ints = np.zeros(0, np.int32)
        with self.problems.catching():
            self._read_event(data, statuses)
        with self.problems.catching():
            match, codes = arguments.match or {}, arguments.codes or {}
            matched = match_strata(table, data, match, codes, drop=arguments.missing == "drop")
            self.stratum = matched.index
            self.empty.update(matched.empty.items())
            self.faulty |= matched.unknown
            self.readings += matched.readings
            self.notes += matched.notes
        self._check_ranges()
        if arguments.missing == "error":
            remedy = f"Fill them in, {DROP_HINT}"
            for name, empty in self.empty.items():
                self.problems.rows(data[name], empty, "missing values", remedy, show=False)

    def column(self, *roles: str) -> pd.Series | None:
        return next((self.columns[role] for role in roles if role in self.columns), None)

    def _record(self, role: str, empty: Mask, reading: str) -> None:
        name = self.columns[role].name
        self.readings.append((role, name, reading))
        if empty.any():
            self.empty[name] = empty

    def _read_calendar(self, years: range) -> dict[str, Moments]:
        columns, moments = calendar(self.arguments, self.columns), dict[str, Moments]()
        with self.problems.catching():
            dayfirst = self.arguments.dayfirst
            if dayfirst is None:
                dayfirst = decide_order(order_evidence(columns.values()))
            for role, column in columns.items():
                with self.problems.catching():
                    window = partial(self._window, role, moments.get("diagnosis"), dayfirst, years)
                    read = moments[role] = read_moments(
                        column, dayfirst, self.arguments.origin, self.problems, window
                    )
                    self.notes += [*read.notes, *month_starts(read, column.name)]
                    self._record(role, read.empty, f"{read.reading}{_range(read.years)}")
        if any(moment.days is not None for moment in moments.values()):
            for role, moment in moments.items():
                if moment.days is None and not (moment.years % 1 > 0).any():
                    name = columns[role].name
                    self.notes.append(f"Column {name!r} has whole years, taken as 1 January.")
        return moments

    def _window(self, role: str, diagnosis: Moments | None, dayfirst: bool, years: range) -> Window:
        """Give the years in which a date can lie, allowing for slips that are reported later."""
        if diagnosis is not None:
            back, on = (105, 1) if role == "birth" else (20, 80)
            return diagnosis.years - back, diagnosis.years + on
        # A diagnosis is near the dates that are written in full, or else the life table's years.
        columns = [self.columns[name] for name in ("diagnosis", "exit") if name in self.columns]
        read = (read_moments(one, dayfirst, self.arguments.origin, Problems()) for one in columns)
        full = np.concatenate([moments.years for moments in read])
        ends = years if np.isnan(full).all() else [np.nanmedian(full)]
        return ends[0] - 40, min(ends[-1] + 40, dt.date.today().year + 1)

    def _elapsed(self, role: str) -> Floats:
        if role not in self.moments or "diagnosis" not in self.moments:
            return self._unknown
        return self.moments[role].since(self.moments["diagnosis"])

    def _quantity(self, role: str, unit: str) -> Floats:
        values = self._unknown
        if (column := self.column(role)) is None:
            return values
        if column.dtype.kind == "M":
            advice = "birth=" if role == "age" else "exit=, and entry= as a date too"
            self.problems.add(f"Column {column.name!r} holds dates, not {role}. Use {advice}.")
            return values
        if column.dtype.kind == "m":
            column, unit = column.dt.total_seconds() / 86_400, "days"
        with self.problems.catching():
            labels = value_labels(self._data, column.name)
            values, empty = read_duration(column, unit, labels, self.problems, self.notes)
            self._record(role, empty, f"{unit}{_range(values)}")
            self.notes += stray_codes(values, column.name, negative=False)
        return values if unit == "years" else values / PER_YEAR[unit]

    def _read_event(self, data: pd.DataFrame, statuses: Sequence[object]) -> None:
        """In a partition, `statuses` are the values in the whole cohort."""
        if (column := self.column("event")) is None:
            return
        status = used_levels(read_levels(column))
        labels, levels = value_labels(data, column.name), list(status.categories)
        every, own = levels, np.arange(len(levels))
        if statuses:
            both = read_levels(pd.Series([*levels, *statuses], dtype=object))
            every, own = list(both.categories), both.codes[: len(levels)]
        marks = dead_levels(every, labels, self.arguments.dead or (), column.name, self.notes)[own]
        self.dead = np.append(marks, False)[status.codes]
        texts = np.array([level_text(level) for level in levels], object)
        reading = (
            f"dead: {listing(texts[marks]) or 'none'}; censored: {listing(texts[~marks]) or 'none'}"
        )
        self._record("event", status.codes < 0, reading)

    def _check_ranges(self) -> None:
        def check(role: str, rows: Mask, fault: str, remedy: str = "Correct these rows.") -> None:
            if role in self.columns:
                self.problems.rows(self.columns[role], rows, fault, remedy)

        def impossible(role: str, rows: Mask, fault: str) -> None:
            """A few of these are slips in the register, which the user may choose to leave out."""
            if self.arguments.missing == "error":
                check(role, rows, fault, f"Correct these rows, {DROP_HINT}")
            elif role in self.columns:
                self.faulty[f"{fault} in {self.columns[role].name!r}"] = rows

        too_old = self.age > _OLDEST_AT_DIAGNOSIS
        unit = f"Ages must be in years; give any code for 'unknown' with {GIVE_CODES}."
        impossible("age", self.age < 0, "a negative age")
        check("age", too_old, f"an age above {_OLDEST_AT_DIAGNOSIS}", unit)
        impossible("birth", self.age < 0, "birth after diagnosis")
        check("birth", too_old, f"birth more than {_OLDEST_AT_DIAGNOSIS} years before diagnosis")
        impossible("time", self.exit < 0, "a negative time")
        impossible("exit", self.exit < 0, "exit before diagnosis")
        too_long = (self.age + self.exit > OLDEST_AT_EXIT) & ~too_old
        check("time", too_long, f"follow-up past age {OLDEST_AT_EXIT}", UNIT_HINT)
        check("exit", too_long, f"follow-up past age {OLDEST_AT_EXIT}")
        impossible("entry", (self.entry > self.exit) & (self.exit >= 0), "entry after exit")
        if not self.arguments.exit:
            impossible("entry", self.entry < 0, "a negative time")


def _range(values: Floats) -> str:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return "" if np.isnan(low) else f", {round(low, 2):g} to {round(high, 2):g}"
