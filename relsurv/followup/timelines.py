"""Columns that change during follow-up, and the cutting of spells where they do.

A cohort keeps a patient's follow-up whole. It is cut only for an analysis that uses such a column,
so what does not know of them cannot count the pieces as patients.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.columns.levels import read_covariate
from relsurv.followup.spells import ROUND_OFF, Spells


@dataclass(frozen=True, eq=False)
class Timeline:
    """Values that each hold from just after a time. Each spell's first time is minus infinity."""

    spell: Ints  # in order
    time: Floats
    columns: Mapping[str, pd.Series]

    def cut(self, spells: Spells, origin: Ints) -> tuple[Spells, Ints, Ints]:
        """Cut pieces of the spells `origin`. Give the new ones, and each one's piece and values."""
        counts = np.bincount(self.spell)
        each, first = counts[origin], (np.cumsum(counts) - counts)[origin]
        piece = np.repeat(np.arange(len(origin)), each)
        which = (first - np.cumsum(each) + each)[piece] + np.arange(len(piece))
        following = np.append(self.time[1:], -np.inf)
        entry, exit = spells.entry[piece], spells.exit[piece]
        begins, ends = (
            np.where(t <= entry + ROUND_OFF, entry, np.where(t >= exit - ROUND_OFF, exit, t))
            for t in (self.time[which], np.where(following == -np.inf, np.inf, following)[which])
        )
        kept = np.flatnonzero(ends > begins)
        own = spells.take(piece[kept]).ending(ends[kept], (ends == exit)[kept])
        return replace(own, entry=begins[kept]), piece[kept], which[kept]

    def at(self, time: float) -> Ints:
        """Give each spell's values just after a time."""
        counts = np.bincount(self.spell)
        reached = np.bincount(self.spell, self.time <= time + ROUND_OFF).astype(int)
        return np.asarray(np.cumsum(counts) - counts + reached - 1)


@dataclass(frozen=True, eq=False)
class History:
    """The rows of the data behind the spells, where patients have several."""

    frame: pd.DataFrame  # by patient and time
    patient: Ints
    spell: Ints
    start: Floats
    _read: dict[str, tuple[pd.Series, list[str], Mask]] = field(default_factory=dict)

    def read(self, name: str) -> tuple[pd.Series, list[str], Mask]:
        """Give a column, the notes on reading it, and the rows in which it changes."""
        if name not in self._read:
            column = read_covariate(self.frame[name], notes := list[str]())
            codes = pd.factorize(column)[0]
            changed = np.append(False, (np.diff(codes) != 0) & (np.diff(self.patient) == 0))
            self._read[name] = column, notes, changed
        return self._read[name]

    def timeline(self, names: Sequence[str] | None = None) -> Timeline:
        """Give the changes in some columns, or by default every row."""
        begins = np.diff(self.spell, prepend=-1) != 0
        rows = np.flatnonzero(
            np.any([begins | (names is None), *(self.read(n)[2] for n in names or ())], axis=0)
        )
        columns = {name: self.read(name)[0].iloc[rows] for name in names or ()}
        return Timeline(self.spell[rows], np.where(begins, -np.inf, self.start)[rows], columns)
