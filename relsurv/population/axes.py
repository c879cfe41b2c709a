"""Read the two axes of a life table: age bands, and years or periods."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints
from relsurv.columns.dates import FIRST_YEAR, LAST_YEAR
from relsurv.columns.levels import level_text
from relsurv.columns.names import fold
from relsurv.columns.problems import Problems
from relsurv.errors import DataError, listing, spans

_WORDS = re.compile(r"ages?d?|years?|yrs?|old|[ _]")
_BAND = re.compile(
    r"(?:<|under|lessthan)(?P<below>\d+)"
    r"|(?P<open>>=|≥)?(?P<first>\d+)(?:[.,]0+)?"
    r"(?:(?:-|to)(?P<last>\d+)|(?P<plus>\+|-|plus|(?:and|or|&)(?:over|above|more|er)))?"
)
_HALF_OPEN = re.compile(r"\[(\d+)(?:\.0)?,(\d+|inf)(?:\.0)?\)")  # as pandas.cut and R write them
_PERIOD = re.compile(r"(\d{4})(?:[.,]0+)?(?: ?(?:-|to) ?(\d{4}))?")


def parse_band(value: object) -> tuple[int, float] | None:
    """Give a band's first age and width: infinite if open, NaN if the text does not say."""
    text = _WORDS.sub("", fold(level_text(value)))
    if found := _HALF_OPEN.fullmatch(text):
        return int(found[1]), float(found[2]) - int(found[1])
    found = _BAND.fullmatch(text)
    if not found:
        return None
    if found["below"]:
        return 0, float(found["below"])
    first = int(found["first"])
    if first > 150:
        return None
    if found["last"]:
        return first, int(found["last"]) - first + 1
    return first, np.inf if found["open"] or found["plus"] else np.nan


def parse_period(value: object) -> tuple[int, int] | None:
    """Give the first and last year that '2003' or '2000-2005' names."""
    found = _PERIOD.fullmatch(fold(level_text(value)))
    if not found:
        return None
    first, last = int(found[1]), int(found[2] or found[1])
    return (first, last) if FIRST_YEAR <= first <= last <= LAST_YEAR else None


def read_ages(
    column: pd.Series, stated: Floats | None, problems: Problems
) -> tuple[Ints, Ints, Floats]:
    """Give each row's band, and each band's first age and width."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    bands = [parse_band(value) for value in distinct]
    bad = np.array([band is None for band in bands])[codes]
    problems.rows(column, bad, "an unreadable age", "Write ages like 5, 5-9 or 85+.")
    problems.raise_any()
    first, width = np.array([band for band in bands if band]).T[:, codes]
    if stated is not None:
        width = np.where(stated < 0, np.inf, stated)
    ages, band = np.unique(first.astype(int), return_inverse=True)
    said = pd.Series(width).groupby(band).max().to_numpy()
    steps = np.diff(ages)
    # "20-25, 25-30" names the upper edges rather than the last whole ages.
    if len(steps) and (said[:-1] == steps + 1).sum() > len(steps) / 2:
        said = np.where(np.append(said[:-1] == steps, False), said, said - 1)
    wrong = np.where(np.isnan(said[:-1]), _skipped(steps), said[:-1] != steps)
    if wrong.any():
        gaps = (f"between {ages[i]} and {ages[i + 1]}" for i in np.flatnonzero(wrong))
        raise DataError(
            f"Column {column.name!r}: ages are missing or overlap {listing(gaps)}. Add the "
            "missing rows or, if the bands are meant to be uneven, write them like 20-29."
        )
    last = said[-1] if np.isfinite(said[-1]) else steps[-1] if len(steps) else 1
    return band, ages, np.append(steps, last).astype(float)


def _skipped(steps: Ints) -> np.ndarray:
    """Mark the steps between bare first ages that look like lost rows rather than wide bands."""
    if len(steps) >= 10 and (steps == 1).mean() > 0.8:
        return np.asarray(steps != 1)
    marks = np.zeros(len(steps), bool)
    before, here, after = steps[:-2], steps[1:-1], steps[2:]
    marks[1:-1] = (here > after) & ((before == after) | ((here % after == 0) & (before < after)))
    return marks


def read_years(column: pd.Series, problems: Problems, notes: list[str]) -> tuple[Ints, list[range]]:
    """Give each row's period, and the calendar years that each period's rates stand for."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    read = [parse_period(value) for value in distinct]
    bad = np.array([period is None for period in read])[codes]
    problems.rows(column, bad, "an unreadable year", "Write years like 2003 or 2000-2004.")
    problems.raise_any()
    periods = sorted({period for period in read if period})
    position = {period: i for i, period in enumerate(periods)}
    index = np.array([position[period] for period in read if period])[codes]
    if any(later[0] < earlier[1] for earlier, later in pairwise(periods)):
        years = [range((a + b) // 2, (a + b) // 2 + 1) for a, b in periods]
        notes.append("The life table's periods overlap, so each stands for its middle year.")
    else:
        # In "1950-1955, 1955-1960" the last year named already belongs to the next period.
        shared = any(b[0] == a[1] > a[0] for a, b in pairwise(periods))
        years = [range(a, max(b + (not shared), a + 1)) for a, b in periods]
    every = [year for run in years for year in run]
    if len(set(every)) < len(every):
        twice = spans(year for year in every if every.count(year) > 1)
        raise DataError(
            f"Column {column.name!r}: several periods stand for {twice}. Keep one each."
        )
    return index, years
