"""The one record that estimators and models take from a cohort: its follow-up, in groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask, divide
from relsurv.columns.levels import MEASURED, level_text
from relsurv.errors import count, listing
from relsurv.followup.endpoint import Endpoint
from relsurv.followup.gaps import Observed
from relsurv.followup.spells import Spells
from relsurv.followup.tabulation import Cells, Measure, Mix, add_up, years_needed
from relsurv.notes import Code, Note

# Gives an array, dense or sparse, that adds up over patients, from spells and their groups.
Task = Callable[[Spells, Ints], Any]
# A loss to missing values is uneven if a level's share differs by this much, and this many SEs.
_MUCH, _BEYOND_CHANCE, _MOST_LEVELS = 0.2, 3, 100


class Summable(Protocol):
    """What can be had of grouped patients even if they are in partitions. See `Selection`."""

    def tabulate(self, breaks: Floats, measure: Measure) -> Cells: ...
    def summed(self, task: Task) -> Any: ...
    def years_needed(self, breaks: Floats) -> tuple[int, int]: ...
    def observed(self, groups: Mask) -> Observed: ...
    def observed_by_group(self, size: int) -> list[Observed]: ...
    def in_memory(self) -> Selection: ...


@dataclass(frozen=True, eq=False)
class Selection:
    """Every patient's spell at risk, and their group by some columns."""

    spells: Spells
    group: Ints  # -1 where a value is missing
    keys: pd.DataFrame  # a row of values for each group
    changed: tuple[str, ...]  # notes on how the columns were read
    left_out: tuple[str, ...]  # and on the patients without a value
    endpoint: Endpoint

    @property
    def notes(self) -> list[str]:
        return [*self.changed, *self.left_out]

    def notes_to(self, horizon: float | None) -> list[str]:
        """Give the notes of an analysis that runs to `horizon`, or through all follow-up."""
        end = float(self.spells.exit.max()) if horizon is None else horizon
        return self.notes + self.endpoint.cure_notes(end)

    @property
    def mix(self) -> Mix:
        return Mix.of(self.spells, self.group, len(self.keys))

    def members(self) -> list[Ints]:
        """Give the rows of each group."""
        order = np.argsort(self.group, kind="stable")
        return np.split(order, np.searchsorted(self.group[order], np.arange(len(self.keys))))[1:]

    def tabulate(self, breaks: Floats, measure: Measure) -> Cells:
        """Sum `measure` by group and interval."""
        sums, patients = add_up(self.spells, breaks, self.group, self.keys, measure)
        unit = None if self.spells.weight is None else self.spells.unit
        return Cells(self.keys, breaks, sums, patients, self.mix, self.notes_to(breaks[-1]), unit)

    def summed(self, task: Task) -> Any:
        return task(self.spells, self.group)

    def years_needed(self, breaks: Floats) -> tuple[int, int]:
        """Give the calendar years that the last table, with these breaks, reached."""
        return years_needed(self.spells, breaks)

    def observed(self, groups: Mask) -> Observed:
        """Give the time in which anyone in the marked groups was at risk."""
        return self._observed(np.append(groups, False)[self.group])

    def observed_by_group(self, size: int) -> list[Observed]:
        return [self._observed(rows) for rows in self.members()]

    def in_memory(self) -> Selection:
        return self

    def _observed(self, rows: Ints | Mask) -> Observed:
        return Observed.of(self.spells.entry[rows], self.spells.exit[rows])


def missing_notes(gaps: Mapping[str, int], left_out: int, partly: bool = False) -> tuple[str, ...]:
    """Say how many patients were left out for missing values, and in which columns."""
    columns = listing(f"{name!r} ({number:,})" for name, number in gaps.items() if number)
    whom = "the time at risk of " * partly + count(left_out, "patient")
    return (Note(Code.LEFT_OUT, f"Left out {whom} with no value in {columns}."),) * bool(left_out)


def uneven_notes(columns: Mapping[str, pd.Series], lost: Mask, sizes: Floats) -> tuple[str, ...]:
    """Name the levels that lose far more patients to missing values than the others do."""
    found = []
    for name, column in columns.items() if lost.any() else ():
        codes, levels = pd.factorize(column, sort=True)
        if not 1 < len(levels) <= (MEASURED if column.dtype.kind in "iuf" else _MOST_LEVELS):
            continue
        n, gone = (np.bincount(codes + 1, own)[1:] for own in (sizes, sizes * lost))
        rest, others, share = n.sum() - n, gone.sum() - gone, gone.sum() / max(n.sum(), 1)
        gap = divide(gone, n, 0) - divide(others, rest, 0)
        z = divide(gap, np.sqrt(share * (1 - share) * (divide(1, n, 0) + divide(1, rest, 0))), 0)
        if (z := z * (gap >= _MUCH) * (rest > 0))[k := int(np.argmax(z))] >= _BEYOND_CHANCE:
            found.append(
                f"{gone[k]:,.0f} of {n[k]:,.0f} patients with {name} = {level_text(levels[k])}, "
                f"against {others[k]:,.0f} of {rest[k]:,.0f} others"
            )
    return (
        f"Complete cases lose {'; and '.join(found[:3])}. Those who remain may be untypical, "
        "which can bias or reverse a comparison. Leave out the column with the gaps, or, if "
        "they hide real values, impute them (--impute).",
    ) * bool(found)
