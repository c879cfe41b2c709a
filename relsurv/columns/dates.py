"""Read dates, deciding the order of day and month once for all of a table's columns."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relsurv.arrays import DAYS_PER_YEAR, Floats, Mask
from relsurv.columns.levels import is_number
from relsurv.columns.names import MISSING, fold
from relsurv.columns.numbers import is_numeric, read_numbers
from relsurv.columns.problems import Problems
from relsurv.errors import DataError

FIRST_YEAR, LAST_YEAR = 1750, 2200
_EPOCH = dt.date(1970, 1, 1).toordinal()
_ORIGINS = {"excel": "1899-12-30", "stata": "1960-01-01", "sas": "1960-01-01", "r": "1970-01-01"}
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_CLOCK = re.compile(r"[ t:](\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[+-][\d:]+)?$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ]+(\d{1,2})[-/. ]+(\d{1,2})")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4})")
_NAMED = (
    re.compile(r"(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4})"),
    re.compile(r"(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{4})"),
    re.compile(r"(?P<y>\d{4})[-/. ]*(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d{1,2})"),
)
_SHORT_YEAR = re.compile(r"\d{1,2}(?:[-/.]\d{1,2}[-/.]|[-/. ]?[a-z]{3,9}[-/. ]?)\d\d")


@dataclass(frozen=True)
class Moments:
    """Points in calendar time. `days` counts from 1970, and is None for decimal years."""

    years: Floats
    days: Floats | None
    empty: Mask
    reading: str

    def since(self, start: Moments) -> Floats:
        """Give the years from `start`, by counting days where both are dates."""
        if self.days is not None and start.days is not None:
            return np.asarray((self.days - start.days) / DAYS_PER_YEAR)
        return np.asarray(self.years - start.years)


def on_day(day: float) -> Moments:
    """Give the start of a day, counted from 1970."""
    calendar, new_years = _new_years()
    days = np.array([day])
    return Moments(np.interp(days, new_years, calendar), days, np.zeros(1, bool), "dates")


def day_of(year: float) -> float:
    """Give the days from 1970 to a decimal year."""
    return float(np.interp(year, *_new_years()))


def _new_years() -> tuple[Floats, Floats]:
    calendar = np.arange(FIRST_YEAR, LAST_YEAR + 1)
    return calendar, (calendar - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float)


def as_dates(days: Floats, origin: str = "1970-01-01") -> Floats:
    """Turn day numbers into dates. pandas' own conversion can overflow on NaN."""
    return np.asarray(np.datetime64(origin) + np.floor(days).astype("timedelta64[D]"))


def order_evidence(columns: Iterable[pd.Series]) -> dict[str, str]:
    """Find an example each of a date that is day-first, month-first, or could be either."""
    examples: dict[str, str] = {}
    for column in columns:
        if column.dtype.kind != "O":
            continue
        for row, value in column.drop_duplicates().items():
            found = isinstance(value, str) and _YEAR_LAST.fullmatch(_CLOCK.sub("", fold(value)))
            if found and found[1].lstrip("0") != found[2].lstrip("0"):
                fits = [not np.isnan(_day(value, order)) for order in (True, False)]
                if any(fits):
                    kind = "either" if all(fits) else "day" if fits[0] else "month"
                    examples.setdefault(kind, f"{value!r} (column {column.name!r}, row {row})")
    return examples


def decide_order(examples: dict[str, str]) -> bool:
    """Tell whether dates are day-first, or ask."""
    if "day" in examples and "month" in examples:
        raise DataError(
            f"The dates mix two orders: {examples['day']} is day-first and {examples['month']} is "
            "month-first. Correct them; dayfirst=True or False (--dayfirst, --no-dayfirst) lists "
            "the rows that break the order you meant."
        )
    if set(examples) == {"either"}:
        raise DataError(
            f"Dates such as {examples['either']} may be day-first or month-first. "
            "Pass dayfirst=True or dayfirst=False (--dayfirst, --no-dayfirst)."
        )
    return "month" not in examples


def read_moments(column: pd.Series, dayfirst: bool, origin: object, problems: Problems) -> Moments:
    """Read dates, day numbers from `origin`, or decimal years; record cells that are none."""
    if column.dtype.kind == "M":
        stamps = pd.Series(pd.DatetimeIndex(column).tz_localize(None)).to_numpy("datetime64[ms]")
        days = (stamps - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
        return _from_days(column, days, np.isnat(stamps), "dates", problems)
    if not is_numeric(column):
        codes, distinct = pd.factorize(column)
        blank = np.array([*(fold(value) in MISSING for value in distinct), True])
        numeric = np.array([*(is_number(value) for value in distinct), False])
        days = np.array([*(_day(value, dayfirst) for value in distinct), np.nan])
        if not numeric.any() or not np.isnan(days).all():
            if origin is not None and numeric.any():
                serial = read_numbers(pd.Series(distinct[numeric[:-1]], name=column.name))[0]
                days[numeric] = serial + _origin_day(origin)
            short = np.array([*(bool(_SHORT_YEAR.fullmatch(fold(v))) for v in distinct), False])
            bad = np.isnan(days) & ~blank & ~short
            problems.rows(column, short[codes], "a two-digit year", "Write years in full.")
            remedy = "Write dates like 2003-01-31."
            if (bad & numeric).any():
                remedy += " For day numbers among them, give origin= (--origin)."
            problems.rows(column, bad[codes], "an impossible or unreadable date", remedy)
            _check_spreadsheet_swap(column, distinct, problems)
            reading = "dates"
            if any(_YEAR_LAST.match(fold(value)) for value in distinct):
                reading = f"dates, {'day' if dayfirst else 'month'} first"
            return _from_days(column, days[codes], blank[codes], reading, problems)
    return _from_numbers(column, origin, problems)


def read_moment(value: object, name: str, dayfirst: bool | None = None) -> Moments:
    """Read one date or decimal year given as an argument."""
    column, problems = pd.Series([value], name=name), Problems()
    order = decide_order(order_evidence([column])) if dayfirst is None else dayfirst
    moment = read_moments(column, order, None, problems)
    if problems.found or moment.empty.any():
        raise DataError(f"{name} must be a date like 2003-01-31 or a year, not {value!r}.")
    return moment


def _check_spreadsheet_swap(column: pd.Series, distinct: pd.Index, problems: Problems) -> None:
    """Catch a spreadsheet that read dates in the wrong order and left the rest as text."""
    stamps = [value for value in distinct if isinstance(value, dt.date)]
    typed = [_YEAR_LAST.match(fold(value)) for value in distinct if isinstance(value, str)]
    unconverted = [max(int(found[1]), int(found[2])) > 12 for found in typed if found]
    if stamps and unconverted and all(unconverted) and all(stamp.day <= 12 for stamp in stamps):
        problems.rows(
            column,
            column.map(lambda value: isinstance(value, dt.date)).to_numpy(bool),
            "day and month may be swapped",
            "Only the dates with a day up to 12 are stored as dates, as happens when a "
            "spreadsheet expects the other order. Import the column again, as text.",
        )


def _from_numbers(column: pd.Series, origin: object, problems: Problems) -> Moments:
    values, bad = read_numbers(column)
    problems.rows(column, bad, "neither a date nor a number", "Correct or empty these cells.")
    empty = np.isnan(values) & ~bad
    if origin is not None:
        days = np.where(bad, np.nan, values + _origin_day(origin))
        return _from_days(column, days, empty, f"days from the origin {origin}", problems)
    outside = ((values < FIRST_YEAR) | (values > LAST_YEAR)) & ~bad
    if outside.any() and (values[outside] > FIRST_YEAR * 10_000).all() and outside.mean() > 0.5:
        codes, distinct = pd.factorize(values)
        packed = [re.sub(r"^(\d{4})(\d\d)(\d\d)\.0$", r"\1-\2-\3", str(v)) for v in distinct]
        days = np.array([*(_day(text, True) for text in packed), np.nan])[codes]
        problems.rows(column, np.isnan(days) & ~empty & ~bad, "an impossible date", "Correct it.")
        return _from_days(column, days, empty, "dates written as YYYYMMDD", problems)
    problems.rows(
        column,
        outside,
        "a number that is not a calendar year",
        "If these are day numbers, give origin='excel', 'stata', 'sas' or a date (--origin).",
    )
    if outside.any() or bad.any():
        values = np.where(outside | bad, np.nan, values)
    return Moments(values, None, empty, "decimal years")


def _from_days(
    column: pd.Series, days: Floats, empty: Mask, reading: str, problems: Problems
) -> Moments:
    calendar, new_years = _new_years()
    outside = (days < new_years[0]) | (days > new_years[-1])
    fault = f"a date outside {FIRST_YEAR}-{LAST_YEAR}"
    problems.rows(column, outside, fault, "Correct it, or check origin= (--origin).")
    days = np.where(outside, np.nan, days)
    return Moments(np.interp(days, new_years, calendar), days, empty, reading)


def _origin_day(origin: object) -> float:
    day = _day(_ORIGINS.get(fold(origin), origin), None)
    if np.isnan(day):
        raise DataError(
            "origin must be 'excel', 'stata', 'sas', 'r' or a date like 1960-01-01, not "
            f"{origin!r}."
        )
    return day


def _day(value: object, dayfirst: bool | None) -> float:
    """Give the days from 1970 to one date, or NaN."""
    text = fold(value)
    part = 0.0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        part = (hour + int(clock[2]) / 60 + float(clock[3] or 0) / 3600) / 24
        text = text[: clock.start()].rstrip(", ")
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, found.groups())
    elif (found := _YEAR_LAST.fullmatch(text)) and dayfirst is not None:
        first, second, year = map(int, found.groups())
        day, month = (first, second) if dayfirst else (second, first)
    elif found := next(filter(None, (form.fullmatch(text) for form in _NAMED)), None):
        month = next((i for i, name in enumerate(_MONTHS, 1) if name.startswith(found["m"])), 0)
        year, day = int(found["y"]), int(found["d"])
    else:
        return np.nan
    try:
        return dt.date(year, month, day).toordinal() - _EPOCH + part
    except ValueError:
        return np.nan
