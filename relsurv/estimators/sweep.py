"""Sum a function of the population cumulative hazard H over those at risk, at many times.

Within a year of follow-up a patient's H is linear between their birthday and new year, so
exp(H) is a short power series in time, and the series of all patients add up. Going back from the
year's end, the sum changes at each exit, entry, birthday and new year. The last two fall at the
same point of every year of follow-up, so one sort orders them for all years. The cost is linear
in person-years, however many times are asked for.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from relsurv.arrays import Floats, Ints, Mask
from relsurv.followup.lives import CHUNK, Lives
from relsurv.population.lines import Diagonals

# For this few times it is quicker to add up the patients directly.
_FEW = 6
_ACCURACY = 1e-13


def transform(hazard: Floats, sign: int) -> Floats:
    """Give exp(sign * H), or H itself for sign 0."""
    return np.exp(sign * hazard) if sign else hazard


def risk_sums(lives: Lives, times: Floats, sign: int) -> Floats:
    """Sum `transform` over the patients with entry < t <= exit, at sorted times t > 0."""
    if len(times) <= _FEW:
        at_risk = (lives.take((lives.entry < t) & (t <= lives.exit)) for t in times)
        return np.array(
            [
                transform(own.cumulative(t), sign).sum()
                for own, t in zip(at_risk, times, strict=True)
            ]
        )
    sweep = _Sweep(lives, times, sign)
    sweep.add(lives.exit, _exits, yearly=False)
    sweep.add(1 - lives.age % 1, _birthdays, yearly=True)
    sweep.add(1 - lives.year % 1, _new_years, yearly=True)
    if lives.entry.any():
        sweep.add(lives.entry, _entries, yearly=False)
    return sweep.totals


class _Block:
    """Some patients, in the order of one kind of event."""

    def __init__(self, lives: Lives, lines: Diagonals) -> None:
        self.lines = lines
        self.entry, self.exit, self.age = lives.entry, lives.exit, lives.age
        self.birthday, self.new_year = 1 - lives.age % 1, 1 - lives.year % 1
        self.start, self.late = lines.locate(lives.stratum, lives.year, lives.age)
        self.origin = lines.cumulative(self.start, self.late, lives.age)
        whole = np.floor(lives.age)
        self.cell = lines.locate(lives.stratum, np.floor(lives.year), whole)[0] + whole.astype(int)

    def hazard(self, rows: Ints, time: Floats) -> Floats:
        total = self.lines.cumulative(self.start[rows], self.late[rows], self.age[rows] + time)
        return np.asarray(total - self.origin[rows])

    def rate(self, rows: Ints, year: int, older: Mask | int, later: Mask | int) -> Floats:
        """Give the rate in a year of follow-up, before or after its birthday and new year."""
        ages = self.lines.ages
        return np.asarray(
            self.lines.rates.take(self.cell[rows] + (year + older * (1 - ages) + later * ages))
        )


# An event gives its patients, when in the year it falls, and the rates before and after it.
# None stands for not being at risk.
_Events = tuple[Ints, Floats, Floats | None, Floats | None]


def _exits(block: _Block, rows: Ints, year: int) -> _Events:
    when = np.minimum(block.exit[rows] - year, 1)
    return rows, when, _current(block, rows, year, when), None


def _entries(block: _Block, rows: Ints, year: int) -> _Events:
    rows = rows[block.entry[rows] > year]
    when = block.entry[rows] - year
    return rows, when, None, _current(block, rows, year, when)


def _current(block: _Block, rows: Ints, year: int, when: Floats) -> Floats:
    return block.rate(rows, year, when > block.birthday[rows], when > block.new_year[rows])


def _during(block: _Block, rows: Ints, year: int, phase: Floats) -> tuple[Ints, Floats]:
    when = phase[rows]
    inside = (block.entry[rows] - year <= when) & (when < block.exit[rows] - year) & (when < 1)
    return rows[inside], when[inside]


def _birthdays(block: _Block, rows: Ints, year: int) -> _Events:
    rows, when = _during(block, rows, year, block.birthday)
    later = block.new_year[rows] < when  # on the same day, the birthday counts as first
    return rows, when, block.rate(rows, year, 0, later), block.rate(rows, year, 1, later)


def _new_years(block: _Block, rows: Ints, year: int) -> _Events:
    rows, when = _during(block, rows, year, block.new_year)
    older = block.birthday[rows] <= when
    return rows, when, block.rate(rows, year, older, 0), block.rate(rows, year, older, 1)


class _Sweep:
    def __init__(self, lives: Lives, times: Floats, sign: int) -> None:
        self.lives, self.sign = lives, sign
        self.totals = np.zeros(len(times))
        self.lines = lives.diagonals(times[-1] + 1)
        # Year m of follow-up holds the times in (m, m + 1].
        edges = np.searchsorted(times, np.arange(math.ceil(times[-1]) + 1), "right")
        self.years = {
            m: (times[a:b] - m, self.totals[a:b])
            for m, (a, b) in enumerate(pairwise(edges))
            if b > a
        }
        self.terms = self._terms(float(self.lines.rates.max()))

    def add(
        self, key: Floats, events: Callable[[_Block, Ints, int], _Events], yearly: bool
    ) -> None:
        """Add, at each time, the change at every such event at or after it in the same year."""
        order = np.argsort(key)
        carried = {year: np.zeros(self.terms) for year in self.years}
        for first in reversed(range(0, len(order), CHUNK)):
            members = order[first : first + CHUNK]
            block, alive = _Block(self.lives.take(members), self.lines), np.arange(len(members))
            low, high = key[order[first - 1]] if first else -np.inf, key[members[-1]]
            for year, (times, totals) in self.years.items():
                shift = 0 if yearly else year
                a, b = np.searchsorted(times, (low - shift, high - shift), "right")
                alive = alive[block.exit[alive] > year]
                rows, when, before, after = events(
                    block, alive[block.entry[alive] < year + 1], year
                )
                series = np.zeros((self.terms, len(rows) + 1))
                if len(rows):
                    hazard = block.hazard(rows, year + when)
                    for rate, weight in ((before, 1), (after, -1)):
                        if rate is not None:
                            self._expand(series[:, :-1], hazard + rate * (0.5 - when), rate, weight)
                series[:, -1] = carried[year]
                if b == a:
                    carried[year] = series.sum(axis=1)
                    continue
                np.cumsum(series[:, ::-1], axis=1, out=series[:, ::-1])
                carried[year] = series[:, 0].copy()
                totals[a:b] += _evaluate(
                    series, np.searchsorted(when, times[a:b]), times[a:b] - 0.5
                )

    def _terms(self, rate: float) -> int:
        """Count the terms that half a year at this rate needs."""
        terms = 2
        while self.sign and (rate / 2) ** terms / math.factorial(terms) > _ACCURACY:
            terms += 1
        return terms

    def _expand(self, series: Floats, middle: Floats, rate: Floats, weight: int) -> None:
        """Add each patient's derivatives at mid-year."""
        term = weight * transform(middle, self.sign)
        series[0] += term
        if not self.sign:
            series[1] += weight * rate
            return
        slope = self.sign * rate
        for k in range(1, self._terms(float(rate.max()))):
            term *= slope
            series[k] += term


def _evaluate(series: Floats, columns: Ints, offsets: Floats) -> Floats:
    """Sum Taylor series by Horner's rule."""
    total: Floats = series[-1].take(columns)
    for k in range(len(series) - 1, 0, -1):
        total *= offsets
        total *= 1 / k
        total += series[k - 1].take(columns)
    return total
