"""The exact integral of a life table's hazard along life lines, in constant time each.

Someone born a share `late` of the way through year b spends 1 - late of each age a in year
b + a, and the rest in the year after. Their cumulative hazard at a birthday is therefore a blend
of the running sums down two neighbouring diagonals of the table.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relsurv.arrays import Floats, Ints


@dataclass(frozen=True)
class Diagonals:
    """Rates and their running sums, flat, by stratum, year of birth and age."""

    first_birth: int
    births: int
    ages: int
    rates: Floats
    sums: Floats

    @classmethod
    def of(cls, first_birth: int, rates: Floats) -> Diagonals:
        sums = np.zeros_like(rates)
        np.cumsum(rates[:, :, :-1], axis=2, out=sums[:, :, 1:])
        return cls(first_birth, rates.shape[1], rates.shape[2], rates.ravel(), sums.ravel())

    def covers(self, first_birth: int, last_birth: int, oldest: int) -> bool:
        births = self.first_birth <= first_birth and last_birth < self.first_birth + self.births
        return births and oldest < self.ages

    def locate(self, stratum: Ints, year: Floats, age: Floats) -> tuple[Ints, Floats]:
        """Give where each life line's diagonal starts, and its `late`."""
        birth = year - age
        whole = np.floor(birth)
        row = stratum.astype(np.intp) * self.births + (whole.astype(np.intp) - self.first_birth)
        return row * self.ages, birth - whole

    def cumulative(self, start: Ints, late: Floats, age: Floats) -> Floats:
        """Give the hazard accumulated from birth to `age`."""
        whole = age.astype(np.intp)
        here = start + whole
        after = here + self.ages
        part = age - whole
        early = np.minimum(part, 1 - late)
        total: Floats = self.sums.take(here)
        total += late * (self.sums.take(after) - total)
        total += early * self.rates.take(here)
        total += (part - early) * self.rates.take(after)
        return total
