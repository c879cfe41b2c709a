"""Simulated cohorts, each with one awkward property or with all of them."""

from functools import cache, cached_property

import numpy as np
import pandas as pd

import relsurv as rs
from relsurv.errors import quiet
from tests.helpers import flat_table, rough_table
from tests.matrix.oracle import Oracle

PROPERTIES = [
    "late entry",
    "period",
    "closing date",
    "heavy ties",
    "censoring at the horizon",
    "censoring by a covariate",
    "breaks after 0",
    "level without events",
]
DESIGNS = {"plain": [], **{name: [name] for name in PROPERTIES}, "everything": PROPERTIES}
CONVENTIONS = ["exact", "strs"]
YEAR, SIZE, PERIOD = 365.25, 320, (2001.5, 2004.5)
CLOSING = 2004.4


def simulate(has):
    rng = np.random.default_rng(1)
    levels = [*"aaabbb", *"c" * ("level without events" in has)]
    data = pd.DataFrame(
        {
            "g": rng.choice(levels, SIZE),
            "sex": rng.choice(["f", "m"], SIZE),
            "age": rng.uniform(30, 80, SIZE),
            "year": rng.uniform(2000, 2004, SIZE),
        }
    )
    death = rng.exponential(1 / np.where(data.g == "b", 0.5, 0.25)) + 99 * (data.g == "c")
    lost = rng.exponential(np.where((data.g == "b") & ("censoring by a covariate" in has), 2, 12))
    step = YEAR / 4 if "heavy ties" in has else 1e-6
    days = np.ceil(np.minimum(death, lost) * YEAR / step) * step
    end = 730 if "censoring at the horizon" in has else 3 * YEAR
    data = data.assign(days=np.minimum(days, end), dead=(death < lost) & (days <= end))
    entry = np.floor(rng.uniform(0, 1.5 * YEAR, SIZE) / step) * step * (rng.random(SIZE) < 0.5)
    data = data.assign(entered=entry * ("late entry" in has))
    data["kind"] = np.where(data.dead, rng.choice(["dead", "dead", "other"], SIZE), "censored")
    return data[data.entered < data.days].reset_index(drop=True)


class Design:
    """A cohort, and the oracle for the same patients."""

    def __init__(self, has, convention):
        self.has, self.convention, self.data = has, convention, simulate(has)
        self.breaks = [0.5 if "breaks after 0" in has else 0, 1, 2]
        self.late = "late entry" in has or "period" in has
        opens, closes = PERIOD if "period" in has else (0, 9999)
        self.closing = CLOSING if "closing date" in has else None
        closes = min(closes, self.closing or 9999)
        self.cohort = self.make()
        p = self.data
        p = p.assign(
            entry=np.maximum(p.entered / YEAR, opens - p.year),
            exit=np.minimum(p.days / YEAR, closes - p.year),
            dead=p.dead & (p.year + p.days / YEAR < closes),
            incident=p.year >= opens if opens else p.entered == 0,
        )
        self.oracle = Oracle(p[p.exit > p.entry], convention)

    def make(self, data=None, background=True, **changed):
        options = {
            "table": rough_table() if background else flat_table(0),
            "diagnosis": "year",
            "age": "age",
            "event": "dead",
            "entry": "entered",
            "time": "days",
            "time_unit": "days",
            "convention": self.convention,
            "period": PERIOD if "period" in self.has else None,
            "closing": self.closing,
        }
        options |= changed
        data = self.data if data is None else data
        if self.closing and "id" not in options:
            # Of the records that run past closing, the men's are open and the women's go on.
            unfinished = ~(data.year + data.days / YEAR <= self.closing) & (data.sex == "m")
            status = data[options["event"]].astype(object).mask(unfinished)
            data = data.assign(days=data.days.mask(unfinished), **{options["event"]: status})
        with quiet():
            return rs.Cohort(data, **options)

    @cached_property
    def competing(self):
        """The same patients, of whose deaths a third are another outcome."""
        return self.make(event="kind", dead="dead", censored="censored")


@cache
def design(name, convention):
    return Design(DESIGNS[name], convention)
