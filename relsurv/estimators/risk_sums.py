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
from typing import NamedTuple

import numpy as np

from relsurv.arrays import Floats, Ints, Mask
from relsurv.followup.spells import CHUNK, Spells
from relsurv.population.lexis import Diagonals, Point
from relsurv.progress import progress

# For this few times it is quicker to add up the patients directly.
_FEW = 6
# Patients who are taken through all years together. More would only cost memory.
_TOGETHER = 4 * CHUNK

# Events in order of their time in the year: that time, H then, its weight or 0, and the
# first year's cells whose series come (+1) or go (-1) as the sweep passes it.
_Batch = tuple[Floats, Floats, Floats, list[tuple[Ints, int]]]


def transform(hazard: Floats, sign: int) -> Floats:
    """Give exp(sign * H), or H itself for sign 0."""
    return np.exp(sign * hazard) if sign else hazard


def risk_sums(spells: Spells, times: Floats, sign: int) -> Floats:
    """Sum `transform` over the patients with entry < t <= exit, at sorted times t > 0."""
    if len(times) <= _FEW:
        at_risk = (spells.take((spells.entry < t) & (t <= spells.exit)) for t in times)
        return np.array(
            [
                own.weighted(transform(own.cumulative(t), sign)).sum()
                for own, t in zip(at_risk, times, strict=True)
            ]
        )
    lexis = spells.diagonals(times[-1] + 1)
    # Year m of follow-up holds the times in (m, m + 1].
    edges = np.searchsorted(times, np.arange(math.ceil(times[-1]) + 1), "right")
    years = {m: slice(a, b) for m, (a, b) in enumerate(pairwise(edges)) if b > a}
    offsets = times - (np.ceil(times) - 1)
    changes = np.zeros((len(times), lexis.powers[1].shape[1] if sign else 2))
    for events in progress(_events(spells, lexis), "Summing"):
        for year, rows in years.items():
            for batch in events.during(year):
                _add(changes[rows], offsets[rows], batch, lexis, year, sign)
    return np.concatenate(
        [_evaluate(changes[r], (offsets[r] - 0.5) * (sign or 1)) for r in years.values()]
    )


def _events(spells: Spells, lexis: Diagonals) -> Iterator[_Yearly | _Once]:
    """Yield all events, in sets that are each in order of their time in the year."""
    people = _People.of(spells, lexis)
    yield _Once(people, lexis, spells.exit, 1)
    if spells.entry.any():
        yield _Once(people, lexis, spells.entry, -1)
    for kind, phase in (
        ("end", None),
        ("birthday", 1 - people.aged),
        ("new year", people.new_year),
    ):
        order = (
            np.arange(len(spells))
            if phase is None
            else np.argsort(phase)[: np.count_nonzero(phase < 1)]
        )
        for first in range(0, len(order), _TOGETHER):
            yield _Yearly(people, order[first : first + _TOGETHER], lexis, kind)


class _People(NamedTuple):
    """What all kinds of event need to know of each patient."""

    entry: Floats
    exit: Floats
    weight: Floats
    origin: Floats  # the cumulative hazard from birth to diagnosis
    late: Floats
    aged: Floats  # the time since the last birthday, at diagnosis
    new_year: Floats  # when it falls in a year of follow-up, in (0, 1]
    place: Ints  # on the life line's diagonal, at the last birthday
    cell: Ints  # of the rate at diagnosis

    @classmethod
    def of(cls, spells: Spells, lexis: Diagonals) -> _People:
        people = cls(
            spells.entry,
            spells.exit,
            np.broadcast_to(1.0, len(spells)) if spells.weight is None else spells.weight,
            *np.empty((4, len(spells))),
            *np.empty((2, len(spells)), np.intp),
        )
        for rows in (slice(k, k + CHUNK) for k in range(0, len(spells), CHUNK)):
            own = spells.take(rows)
            age, year = np.floor(own.age), np.floor(own.year)
            point = lexis.point(*lexis.locate(own.stratum, own.year, own.age), own.age)
            cell = lexis.locate(own.stratum, year, age)[0] + age.astype(np.intp)
            found = (
                lexis.reached(point),
                point.late,
                own.age - age,
                1 - (own.year - year),
                point.cell,
                cell,
            )
            for array, values in zip(people[3:], found, strict=True):
                array[rows] = values
        return people

    def take(self, rows: Ints) -> _People:
        return _People(*(part[rows] if part.strides[0] else part[: len(rows)] for part in self))

    def point(self, lexis: Diagonals, when: Floats) -> Point:
        """Place a time in the first year of follow-up on each life line."""
        return lexis.point(self.place, self.late, self.aged + when)

    def cell_after(self, lexis: Diagonals, older: Mask | bool, later: Mask | bool) -> Ints:
        """Give the first year's cell, before or after its birthday and its new year."""
        return np.asarray(self.cell + older * (1 - lexis.ages) + later * lexis.ages)


class _Yearly:
    """Some patients' birthdays, new years, or ends of a year of follow-up."""

    def __init__(self, people: _People, order: Ints, lexis: Diagonals, kind: str) -> None:
        self.lexis = lexis
        self.blocks = [
            self._block(people.take(order[k : k + CHUNK]), kind)
            for k in range(0, len(order), CHUNK)
        ]

    def _block(self, own: _People, kind: str) -> list[Floats]:
        birthday, new_year = 1 - own.aged, own.new_year
        pieces: list[tuple[Mask | bool, Mask | bool]]
        if kind == "birthday":  # on the same day as the new year, it counts as first
            when, pieces = birthday, [(False, new_year < birthday), (True, new_year < birthday)]
        elif kind == "new year":
            when, pieces = new_year, [(birthday <= new_year, False), (birthday <= new_year, True)]
        else:
            when, pieces = np.ones(len(birthday)), [(birthday < 1, new_year < 1)]
        cells = [own.cell_after(self.lexis, *piece) for piece in pieces]
        return [
            when,
            own.entry,
            own.exit,
            own.weight,
            own.origin,
            *own.point(self.lexis, when),
            *cells,
        ]

    def during(self, year: int) -> Iterator[_Batch]:
        """Yield a year's events. Years must come in order, since those who left are dropped."""
        self._thin(year)
        for when, entry, exit, weight, origin, *rest in self.blocks:
            counts = (when < exit - year) & (entry - year <= when)
            hazard = self.lexis.reached(Point(*rest[:4]), year) - origin
            yield (when, hazard, counts * weight, list(zip(rest[4:], (1, -1), strict=False)))

    def _thin(self, year: int) -> None:
        blocks: list[list[Floats]] = []
        for block in self.blocks:
            staying = block[2] > year
            # Copying costs more than carrying a few who have left.
            if np.count_nonzero(staying) < 0.8 * len(staying):
                rows = np.flatnonzero(staying)
                block = [
                    part.take(rows) if part.strides[0] else part[: len(rows)] for part in block
                ]
            if blocks and len(blocks[-1][0]) + len(block[0]) <= CHUNK:
                block = [np.concatenate(pair) for pair in zip(blocks.pop(), block, strict=True)]
            if len(block[0]):
                blocks.append(block)
        self.blocks = blocks


class _Once:
    """Everyone's exits (+1) or entries (-1)."""

    def __init__(self, people: _People, lexis: Diagonals, times: Floats, way: int) -> None:
        self.people, self.lexis, self.way = people, lexis, way
        self.order = np.argsort(times, kind="stable")  # quick where they are in order already
        self.times = times[self.order]

    def during(self, year: int) -> Iterator[_Batch]:
        first, last = np.searchsorted(self.times, (year, year + 1), "right")
        for rows in (slice(k, min(k + CHUNK, last)) for k in range(first, last, CHUNK)):
            own, when = self.people.take(self.order[rows]), self.times[rows] - year
            hazard = self.lexis.reached(own.point(self.lexis, when), year) - own.origin
            cell = own.cell_after(self.lexis, when > 1 - own.aged, when > own.new_year)
            yield when, hazard, own.weight, [(cell, self.way)]


def _add(
    changes: Floats, offsets: Floats, batch: _Batch, lexis: Diagonals, year: int, sign: int
) -> None:
    """Add each event's series about mid-year to the last time at or before it."""
    from scipy.sparse import csr_array

    when, hazard, counted, cells = batch
    first, last = np.searchsorted(offsets, (when[0], when[-1]), "right")
    if not last:
        return
    first = max(first - 1, 0)
    bounds = np.append(np.searchsorted(when, offsets[first:last]), len(when)).astype(np.int32)
    (which, powers), skip, to_middle = lexis.powers, bounds[0], 0.5 - when

    def summed(values: Floats, rates: Ints) -> Floats:
        shape = (last - first, len(powers))
        return np.asarray(csr_array((values[skip:], rates[skip:], bounds - skip), shape) @ powers)

    for cell, way in cells:
        rates = lexis.rates[year:].take(cell)
        middle = rates * to_middle
        middle += hazard
        # Long after someone has left, H may be too large to exponentiate.
        middle *= counted > 0 if sign else counted
        if sign:
            weights = np.exp(middle if sign > 0 else -middle, out=middle)
            weights *= counted
            changes[first:last] += summed(weights if way > 0 else -weights, which[year:].take(cell))
        else:
            place = np.repeat(np.arange(last - first), np.diff(bounds))
            for k, values in enumerate((middle, counted * rates)):
                changes[first:last, k] += way * np.bincount(place, values[skip:], last - first)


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
