"""Propose a register's closing date, from its title rows or from its latest date."""

from __future__ import annotations

import datetime as dt
import re
from argparse import Namespace

import numpy as np
import pandas as pd

from relsurv.arrays import Floats
from relsurv.cli.date_columns import read_dates, whole_days
from relsurv.cli.survey import PLANNED, Survey
from relsurv.columns.date_forms import day_number
from relsurv.columns.dates import as_dates, order_evidence
from relsurv.columns.names import plain
from relsurv.errors import DataError

_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|"
    r"\b\d\d?(?:st|nd|rd|th)?[-/. ]*[a-z]{3,9}[-/., ]*\d{4}|"
    r"[a-z]{3,9}[. ]+\d\d?(?:st|nd|rd|th)?[, ]+\d{4}"
)
# Words just before a date that make it the date of the extract, and not of a reporting period.
_EXTRACTED = re.compile(
    r"(extra[ci]|export|as (of|at|on)|print|generat|download|updat|clos|cut.?off|run on|"
    r"[ac]{1,2}tualiza|corte|mis a jour|arrete|выгруз|по состоянию)\D{0,25}$"
)
_SLIP = 180  # days by which a few dates must stand beyond all others to be taken for slips


def proposed_closing(data: pd.DataFrame, survey: Survey, args: Namespace) -> tuple[str, str]:
    """Give a date, and where it came from; or two empty texts."""
    today = day_number(dt.date.today(), None)
    latest = _latest(_recorded_days(data, survey, args), today)
    title = plain(data.attrs.get("title", ""))
    dayfirst = args.dayfirst
    if dayfirst is None:
        evidence = order_evidence(
            own.values for own in survey.columns.values() if own.kind == "dates"
        )
        dayfirst = True if "day" in evidence else False if "month" in evidence else None
    stated: list[tuple[bool, float]] = []
    for found in _DATE.finditer(title):
        orders = (True, False) if dayfirst is None else (dayfirst,)
        days = [day for order in orders if (day := day_number(found[0], order)) <= today]
        named = bool(_EXTRACTED.search(title[: found.start()]))
        # Of 01/10/2023's two readings, the extract is the one nearer to the latest entry.
        day = min(days, key=lambda day: (day < latest, abs(day - latest)), default=np.nan)
        if days and (named or day >= latest):
            stated.append((named, day))
    if stated:
        return _written(max(stated)[1]), "It is in the title rows."
    if np.isnan(latest):
        return "", ""
    return _written(latest), "It is the latest date in the file; the extract may be later."


def _recorded_days(data: pd.DataFrame, survey: Survey, args: Namespace) -> Floats:
    roles = [survey.roles[role].name for role in ("diagnosis", "exit") if role in survey.roles]
    days = [np.zeros(0)]
    for name, column in zip(data.columns, survey.columns.values(), strict=True):
        if column.name in roles or (column.kind == "dates" and not PLANNED.search(column.words)):
            try:
                days.append(whole_days(read_dates(data, name, args, [])))
            except DataError:  # a column that is used will be reported by the trial run
                continue
    return np.concatenate(days)


def _latest(days: Floats, today: float) -> float:
    """Give the last day that has come, without the few that stand far beyond the rest."""
    days = np.sort(days[days <= today])[::-1]
    if not len(days):
        return np.nan
    few = min(len(days) // 50, 3)
    gaps = np.flatnonzero(-np.diff(days[: few + 1]) > _SLIP)
    return float(days[gaps[-1] + 1 if len(gaps) else 0])


def _written(day: float) -> str:
    return str(as_dates(np.array(day)))
