"""Read a cohort's columns into times in years, gathering every fault on the way."""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.columns.dates import (
    Moments,
    Window,
    decide_order,
    moment_text,
    month_starts,
    order_evidence,
    read_moments,
)
from relsurv.columns.levels import is_number, read_levels, value_labels
from relsurv.columns.names import find_column, matching
from relsurv.columns.numbers import checked_numbers
from relsurv.columns.problems import DROP_HINT, GIVE_CODES, Problems
from relsurv.columns.quantities import PER_YEAR, holds_durations, read_duration, stray_codes
from relsurv.errors import DataError, count
from relsurv.followup.arguments import Arguments
from relsurv.followup.endpoint import Endpoint
from relsurv.followup.events import meanings, used_levels
from relsurv.followup.linking import Links
from relsurv.population.rates import RateTable
from relsurv.population.strata import match_strata

_OLDEST_AT_DIAGNOSIS, OLDEST_AT_EXIT = 125, 150
UNIT_HINT = "If times are in months or days, say so with time_unit= (--time-unit)."


def find_roles(
    arguments: Arguments, data: pd.DataFrame, problems: Problems
) -> dict[str, pd.Series]:
    """Find the column for each role."""
    found: dict[str, pd.Series] = {}
    for role in ("diagnosis", "age", "birth", "time", "exit", "entry", "event", "id", "weights"):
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
        self,
        data: pd.DataFrame,
        table: RateTable | None,
        arguments: Arguments,
        statuses: Sequence[object],
    ) -> None:
        self.arguments, self.problems = arguments, Problems()
        self.notes: list[str] = []
        self.readings: list[tuple[str, object, str]] = []
        self.empty: dict[Hashable, Mask] = {}
        self.columns = find_roles(arguments, data, self.problems)
        self._unknown: Floats = np.broadcast_to(np.nan, len(data))
        self.faulty: dict[str, Mask] = {}  # by the reason for leaving them out
        self._data = data
        today, zero = dt.date.today().year, np.broadcast_to(0.0, len(data))
        self.moments = self._read_calendar(table.years if table else range(today - 20, today))

        self.year = self.age = self.entry = zero  # where they are not given
        if arguments.diagnosis is not None:
            known = self.moments.get("diagnosis")
            self.year = known.years if known else self._unknown
        if arguments.birth or arguments.age:
            self.age = (
                -self._elapsed("birth") if arguments.birth else self._quantity("age", "years")
            )
        self.exit = (
            self._elapsed("exit") if arguments.exit else self._quantity("time", arguments.time_unit)
        )
        if arguments.entry:
            by_date = arguments.exit is not None
            self.entry = (
                self._elapsed("entry") if by_date else self._quantity("entry", arguments.time_unit)
            )
        self.dead: Mask = np.zeros(len(data), bool)
        self.survived = self.cured = self.dead
        self.competing: Ints | None = None
        self.endpoint = Endpoint()
        self.stratum: Ints = np.broadcast_to(0, len(data))
        with self.problems.catching():
            self._read_event(data, statuses, table is not None)
        with self.problems.catching():
            if table is not None:
                self._match(table)
        self._check_ranges()
        self.weight = self._read_weights()
        self.links: Links | None = None
        with self.problems.catching():
            self._link()
        if arguments.missing == "error":
            remedy = f"Fill them in, {DROP_HINT}"
            for name, empty in self.empty.items():
                self.problems.rows(data[name], empty, "missing values", remedy, show=False)

    @property
    def ended(self) -> Mask:
        return self.dead if self.competing is None else self.dead | (self.competing > 0)

    def _read_weights(self) -> Floats | None:
        if (column := self.column("weights")) is None:
            return None
        values, empty = checked_numbers(column, self.problems)
        wrong = (values < 0) | np.isinf(values)
        self.problems.rows(column, wrong, "a negative or infinite weight", "Correct these rows.")
        self._record("weights", empty, f"weights{_range(values)}")
        return values

    def _link(self) -> None:
        if (ids := self.column("id")) is None:
            return
        fixed = {"diagnosis": self.year, "age": self.age, "life-table stratum": self.stratum}
        links = Links.of(
            ids, (self.entry, self.exit), self.ended, self.weight, fixed, self.problems
        )
        self.readings.append(
            ("id", ids.name, f"{count(len(ids), 'row')} of {count(links.final.sum(), 'patient')}")
        )
        if links.final.all():
            return
        self.links, self.entry = links, self.entry[links.first]
        self.weight = None if self.weight is None else self.weight[links.first]
        self.survived, self.cured = self.survived & links.final, self.cured & links.final
        # Stata's stsplit empties the status in all but a patient's last row.
        name = getattr(self.column("event"), "name", None)
        if name in self.empty and (self.empty[name] & ~links.final).any():
            self.empty[name] = self.empty[name] & links.final
            self.notes.append(f"An empty {name!r} before a patient's last row means no event.")

    def dated(self, column: pd.Series) -> Floats:
        """Read one more column of dates, as years from diagnosis."""
        dayfirst, known = self.arguments.dayfirst, calendar(self.arguments, self.columns)
        if dayfirst is None:
            dayfirst = decide_order(order_evidence([*known.values(), column]))
        window = partial(self._window, "exit", self.moments["diagnosis"], dayfirst, range(0))
        read = read_moments(column, dayfirst, self.arguments.origin, self.problems, window)
        self.notes = [*read.notes, *month_starts(read, column.name)]
        return read.since(self.moments["diagnosis"])

    def _match(self, table: RateTable) -> None:
        match, codes = self.arguments.match or {}, self.arguments.codes or {}
        found = match_strata(table, self._data, match, codes, drop=self.arguments.missing == "drop")
        self.stratum = found.index
        self.empty.update(found.empty.items())
        self.faulty |= found.unknown
        self.readings += found.readings
        self.notes += found.notes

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
                    self._record(role, read.empty, read.reading + _dates(read))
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

    def _read_event(self, data: pd.DataFrame, statuses: Sequence[object], expecting: bool) -> None:
        """In a partition, `statuses` are the values in the whole cohort."""
        if (column := self.column("event")) is None:
            return
        status = used_levels(read_levels(column))
        labels, levels = value_labels(data, column.name), list(status.categories)
        every, own = levels, np.arange(len(levels))
        if statuses:
            both = read_levels(pd.Series([*levels, *statuses], dtype=object))
            every, own = list(both.categories), both.codes[: len(levels)]
        found = meanings(every, labels, self.arguments, column.name, expecting, self.notes)

        def by_row(values: Ints) -> Ints:
            return np.asarray(np.pad(values[own], (0, 1))[status.codes])

        self.endpoint, self.dead = found.endpoint, by_row(found.reached)
        self.survived, self.cured = by_row(found.survived), by_row(found.cured)
        self.competing = by_row(found.competing) if found.competing.any() else None
        self._record("event", status.codes < 0, found.reading)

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
        past = f"age {OLDEST_AT_EXIT}" if self.column("age", "birth") is not None else "150 years"
        check("time", too_long, f"follow-up past {past}", UNIT_HINT)
        check("exit", too_long, f"follow-up past {past}")
        impossible("entry", (self.entry > self.exit) & (self.exit >= 0), "entry after exit")
        if not self.arguments.exit:
            impossible("entry", self.entry < 0, "a negative time")


def since_diagnosis(
    data: pd.DataFrame, arguments: Arguments, name: str, notes: list[str]
) -> Floats:
    """Read a column in the form of `time` or `exit`, or as dates. An empty cell is NaN."""
    column, unit, problems = data[name], arguments.time_unit, Problems()
    if column.isna().all():
        return np.full(len(column), np.nan)
    if column.dtype.kind == "m":
        column, unit = column.dt.total_seconds() / 86_400, "days"
    elif arguments.exit or not holds_durations(column):
        if arguments.diagnosis is None:
            raise DataError(
                f"Column {name!r} must hold {unit}. Dates need diagnosis= (--diagnosis)."
            )
        # The other columns have been checked already, and rows may have been left out since.
        read = Reading(data, None, replace(arguments, id=None, weights=None), ())
        read.problems = problems
        values = read.dated(column)
        problems.raise_any()
        notes += read.notes
        return values
    values = read_duration(column, unit, value_labels(data, name), problems, notes)[0]
    notes += stray_codes(values, name, negative=False)
    values = values / PER_YEAR[unit]
    remedy = f"It must be in {unit} from diagnosis, as time is; leave it empty for 'never'."
    problems.rows(column, np.abs(values) > OLDEST_AT_EXIT, "an impossible time", remedy)
    problems.raise_any()
    return np.asarray(values)


def _range(values: Floats) -> str:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return "" if np.isnan(low) else f", {round(low, 2):g} to {round(high, 2):g}"


def _dates(read: Moments) -> str:
    known = not np.isnan(read.years).all()
    return f", {moment_text(read)} to {moment_text(read, np.nanmax)}" if known else ""
