"""Sum a function of the population cumulative hazard H over those at risk, at many times.

Within a year of follow-up a patient's H is linear between their birthday and new year, so
exp(H) is a short power series in time, and the series of all patients add up. Going back from the
year's end, the sum changes at each exit, entry, birthday and new year. The last two fall at the
same point of every year of follow-up, so one sort orders them for all years. The cost is linear
in person-years, however many times are asked for.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from relsurv.arrays import Floats, Ints, Mask
from relsurv.followup.lives import CHUNK, Lives
from relsurv.population.lines import Diagonals, Point

# For this few times it is quicker to add up the patients directly.
_FEW = 6

# Events in order of their time in the year: that time, H then, 1 if it counts or 0, and the
# table cells whose series come (+1) or go (-1) as the sweep passes it.
_Batch = tuple[Floats, Floats, Floats, list[tuple[Ints, int]]]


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
    lines = lives.diagonals(times[-1] + 1)
    events: list[_Yearly | _Once] = [
        _Yearly(lives, lines, kind) for kind in ("birthday", "new year", "end")
    ]
    events.append(_Once(lives, lines, lives.exit, 1))
    if lives.entry.any():
        events.append(_Once(lives, lines, lives.entry, -1))
    totals = np.zeros(len(times))
    # Year m of follow-up holds the times in (m, m + 1].
    edges = np.searchsorted(times, np.arange(math.ceil(times[-1]) + 1), "right")
    for year, (first, last) in enumerate(pairwise(edges)):
        if last > first:
            offsets = times[first:last] - year
            changes = np.zeros((len(offsets), lines.powers[1].shape[1] if sign else 2))
            for batch in (batch for kind in events for batch in kind.during(year)):
                _add(changes, offsets, batch, lines, sign)
            totals[first:last] = _evaluate(changes, (offsets - 0.5) * (sign or 1))
    return totals


def _phases(lives: Lives) -> tuple[Floats, Floats]:
    """Give when in a year of follow-up the birthday and the new year fall, in (0, 1]."""
    return 1 - (lives.age - np.floor(lives.age)), 1 - (lives.year - np.floor(lives.year))


def _cell(lives: Lives, lines: Diagonals, older: Mask | bool, later: Mask | bool) -> Ints:
    """Give the cell of the first year of follow-up, before or after its birthday and new year."""
    age = np.floor(lives.age) + older
    return np.asarray(
        lines.locate(lives.stratum, np.floor(lives.year) + later, age)[0] + age.astype(int)
    )


class _Yearly:
    """Everyone's birthdays, new years, or ends of a year of follow-up."""

    def __init__(self, lives: Lives, lines: Diagonals, kind: str) -> None:
        self.lines, self.late_entry = lines, lives.entry.any()
        order = np.arange(len(lives))
        if kind != "end":
            phase = _phases(lives)[kind == "new year"]
            order = np.argsort(phase)[: np.count_nonzero(phase < 1)]
        self.blocks = [
            self._block(lives.take(order[k : k + CHUNK]), kind) for k in range(0, len(order), CHUNK)
        ]

    def _block(self, lives: Lives, kind: str) -> list[Floats]:
        birthday, new_year = _phases(lives)
        pieces: list[tuple[Mask | bool, Mask | bool]]
        if kind == "birthday":  # on the same day as the new year, it counts as first
            when, pieces = birthday, [(False, new_year < birthday), (True, new_year < birthday)]
        elif kind == "new year":
            when, pieces = new_year, [(birthday <= new_year, False), (birthday <= new_year, True)]
        else:
            when, pieces = np.ones(len(lives)), [(birthday < 1, new_year < 1)]
        start, late = self.lines.locate(lives.stratum, lives.year, lives.age)
        origin = self.lines.cumulative(start, late, lives.age)
        point = self.lines.point(start, late, lives.age + when)
        cells = [_cell(lives, self.lines, *piece) for piece in pieces]
        return [when, lives.entry, lives.exit, origin, *point, *cells]

    def during(self, year: int) -> Iterator[_Batch]:
        """Yield a year's events. Years must come in order, since those who left are dropped."""
        self._thin(year)
        for when, entry, exit, origin, *rest in self.blocks:
            counts = when < exit - year
            if self.late_entry:
                counts &= entry - year <= when
            hazard = self.lines.reached(Point(*rest[:4]), year) - origin
            yield (
                when,
                hazard,
                counts.astype(float),
                [(cell + year, way) for cell, way in zip(rest[4:], (1, -1), strict=False)],
            )

    def _thin(self, year: int) -> None:
        blocks: list[list[Floats]] = []
        for block in self.blocks:
            staying = block[2] > year
            # Copying costs more than carrying a few who have left.
            if np.count_nonzero(staying) < 0.8 * len(staying):
                rows = np.flatnonzero(staying)
                block = [part.take(rows) for part in block]
            if blocks and len(blocks[-1][0]) + len(block[0]) <= CHUNK:
                block = [np.concatenate(pair) for pair in zip(blocks.pop(), block, strict=True)]
            if len(block[0]):
                blocks.append(block)
        self.blocks = blocks


class _Once:
    """Everyone's exits (+1) or entries (-1)."""

    def __init__(self, lives: Lives, lines: Diagonals, times: Floats, way: int) -> None:
        self.lives, self.lines, self.way = lives, lines, way
        self.order = np.argsort(times, kind="stable")  # quick where they are in order already
        self.times = times[self.order]

    def during(self, year: int) -> Iterator[_Batch]:
        first, last = np.searchsorted(self.times, (year, year + 1), "right")
        for rows in (slice(k, min(k + CHUNK, last)) for k in range(first, last, CHUNK)):
            lives, when = self.lives.take(self.order[rows]), self.times[rows] - year
            birthday, new_year = _phases(lives)
            start, late = self.lines.locate(lives.stratum, lives.year, lives.age)
            hazard = self.lines.cumulative(start, late, lives.age + self.times[rows])
            hazard -= self.lines.cumulative(start, late, lives.age)
            cell = _cell(lives, self.lines, when > birthday, when > new_year) + year
            yield when, hazard, np.ones(len(when)), [(cell, self.way)]


def _add(changes: Floats, offsets: Floats, batch: _Batch, lines: Diagonals, sign: int) -> None:
    """Add each event's series about mid-year to the last time at or before it."""
    from scipy.sparse import csr_array

    when, hazard, counted, cells = batch
    first, last = np.searchsorted(offsets, (when[0], when[-1]), "right")
    if not last:
        return
    first = max(first - 1, 0)
    bounds = np.append(np.searchsorted(when, offsets[first:last]), len(when)).astype(np.int32)
    (which, powers), skip, to_middle = lines.powers, bounds[0], 0.5 - when

    def summed(values: Floats, rates: Ints) -> Floats:
        shape = (last - first, len(powers))
        return np.asarray(csr_array((values[skip:], rates[skip:], bounds - skip), shape) @ powers)

    for cell, way in cells:
        middle, rates = lines.rates.take(cell), which.take(cell)
        middle *= to_middle
        middle += hazard
        middle *= counted  # long after someone has left, H may be too large to exponentiate
        if sign:
            weights = np.exp(middle if sign > 0 else -middle, out=middle)
            weights *= counted
            changes[first:last] += way * summed(weights, rates)
        else:
            changes[first:last, 0] += way * summed(middle, rates)[:, 0]
            changes[first:last, 1] += way * summed(counted, rates)[:, 1]


def _evaluate(changes: Floats, offsets: Floats) -> Floats:
    """Add the changes up from the year's end, and sum each time's series by Horner's rule."""
    totals, carried = np.empty(len(offsets)), np.zeros(changes.shape[1])
    for last in range(len(offsets), 0, -4096):
        rows = slice(max(last - 4096, 0), last)
        series = np.cumsum(np.ascontiguousarray(changes[rows][::-1].T), axis=1) + carried[:, None]
        carried = series[:, -1]
        totals[rows] = np.polynomial.polynomial.polyval(offsets[rows][::-1], series, tensor=False)[
            ::-1
        ]
    return totals
