"""Sums over the kernel's pieces, by group and interval. They add up across sets of patients."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relsurv import limits
from relsurv.arrays import Floats, Ints
from relsurv.columns.names import find_column
from relsurv.columns.numbers import checked_numbers
from relsurv.columns.problems import Problems
from relsurv.errors import DataError, count, listing
from relsurv.followup.kernel import Piece, split
from relsurv.followup.lives import CHUNK, Lives
from relsurv.results import beside

Measure = Callable[[Piece], Mapping[str, Any]]
# Fewer patients than this, in a cohort of late entrants, say too little about the mix.
_ENOUGH = 30


def person_time(piece: Piece) -> Mapping[str, Any]:
    """Deaths, person-years and expected deaths."""
    return {"d": piece.dead, "y": piece.y, "d_star": piece.d_star}


class Heads(NamedTuple):
    """The numbers of patients in each group."""

    at_risk: Ints  # between the breaks
    incident: Ints  # as `Lives.incident` has it, whatever the breaks
    everyone: Ints


@dataclass(frozen=True)
class Cells:
    """Arrays of sums with a row per group and a column per interval."""

    keys: pd.DataFrame
    breaks: Floats
    sums: Mapping[str, Floats]  # "n" counts the patients at risk in each cell
    heads: Heads
    gaps: Mapping[Any, int]  # patients without a value, by column
    left_out: int

    @property
    def notes(self) -> list[str]:
        return missing_notes(self.gaps, self.left_out)

    def checked(self) -> Cells:
        """Refuse cells with nobody in them."""
        if not self.heads.at_risk.any():
            nobody = f"Nobody is at risk between {self.breaks[0]:g} and {self.breaks[-1]:g} years."
            raise DataError(" ".join([nobody, *self.notes]))
        return self

    def frame(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Give the cells in which anyone is at risk as rows: keys, start, end and `columns`."""
        group, interval = np.nonzero(self.sums["n"])
        values = {"start": self.breaks[interval], "end": self.breaks[interval + 1]}
        for name, array in columns.items():
            counted = name in ("n", "d", "w")
            values[name] = array[group, interval].astype(np.int64 if counted else float)
        return beside(self.keys, group, values)


def read_counts(frame: pd.DataFrame) -> list[Floats]:
    """Give the columns d, y and d_star of ready-made cells."""
    problems, counts = Problems(), []
    for name in ("d", "y", "d_star"):
        with problems.catching():
            column = frame[find_column(frame.columns, name, "cells need d, y and d_star")]
            values, empty = checked_numbers(column, problems)
            problems.rows(column, empty, "missing values", "Fill them in.", show=False)
            problems.rows(column, values < 0, "a negative value", "Correct it.")
            counts.append(values)
    problems.raise_any()
    return counts


def years_needed(lives: Lives, breaks: Floats) -> tuple[int, int]:
    """Give the calendar years from diagnosis to the end of each patient's last interval."""
    last = np.clip(lives.last_interval(breaks), 0, len(breaks) - 2)
    end = breaks[last] + 1e-3 if lives.convention == "strs" else breaks[last + 1]
    return lives.years_needed(0.0, end)


def missing_notes(gaps: Mapping[Any, int], left_out: int) -> list[str]:
    """Say how many patients were left out for missing values, and in which columns."""
    columns = listing(f"{name!r} ({number:,})" for name, number in gaps.items() if number)
    return (
        [f"Left out {count(left_out, 'patient')} with no value in {columns}."] if left_out else []
    )


def add_up(
    lives: Lives, breaks: Floats, group: Ints, keys: pd.DataFrame, measure: Measure
) -> tuple[dict[str, Floats], Heads]:
    """Sum `measure` into cells, and count each group's patients. Group -1 is left out."""
    shape = (len(breaks) - 1, len(keys))
    if shape[0] * shape[1] > limits.CELLS:
        raise DataError(
            f"{listing(keys)} and the breaks make {shape[0] * shape[1]:,} cells; the limit is "
            f"{limits.CELLS:,}. Group or round the columns, or use fewer breaks."
        )
    none, no = np.zeros(0), np.zeros(0, bool)
    names = ["n", *measure(Piece(0, 0, np.zeros(0, int), none, none, no, no, none, none, none))]
    sums: dict[str, Floats] = {name: np.zeros(shape) for name in names}
    patients = np.zeros(len(keys), np.int64)
    for piece in split(lives, breaks, group >= 0):
        own = group[piece.rows].astype(np.intp)
        for name, values in {"n": 1.0, **measure(piece)}.items():
            np.add.at(sums[name][piece.interval], own, np.asarray(values, float))
        np.add.at(patients, own if piece.interval == shape[0] - 1 else own[piece.ends], 1)
    heads = Heads(patients, *count_heads(lives, group, len(keys)))
    return {name: total.T for name, total in sums.items()}, heads


def count_heads(lives: Lives, group: Ints, size: int) -> tuple[Ints, Ints]:
    """Count each group's incident patients, and all of its patients."""
    incident, everyone = np.zeros((2, size + 1), np.int64)
    for rows in (slice(first, first + CHUNK) for first in range(0, len(lives), CHUNK)):
        np.add.at(incident, group[rows][lives.take(rows).incident()], 1)
        np.add.at(everyone, group[rows], 1)
    return incident[:-1], everyone[:-1]


def mix_at_diagnosis(incident: Ints, everyone: Ints, period: bool, notes: list[str]) -> Ints:
    """Choose the counts that a default standard follows. Late entrants are survivors."""
    some, total = int(incident.sum()), int(everyone.sum())
    if some == total or (period and some):
        return incident
    if some and (some >= _ENOUGH or some >= total / 10):
        notes.append(
            f"The standard is the mix of the {count(some, 'patient')} followed from diagnosis; "
            "those who entered late are survivors."
        )
        return incident
    lacking = "Nobody was diagnosed in the period" if period else "Nearly everyone entered late"
    notes.append(
        f"{lacking}, so the mix at diagnosis is unknown. The standard is the mix of those who "
        "survived to enter, which favours the groups that survive best."
    )
    return everyone
