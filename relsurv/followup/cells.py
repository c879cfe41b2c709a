"""Sums over the kernel's pieces, by group and interval. They add up across sets of patients."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relsurv import limits
from relsurv.arrays import Floats, Ints
from relsurv.columns.names import find_column
from relsurv.columns.numbers import checked_numbers
from relsurv.columns.problems import Problems
from relsurv.errors import DataError, count, listing
from relsurv.followup.kernel import Piece, split
from relsurv.followup.lives import Lives
from relsurv.results import beside

Measure = Callable[[Piece], Mapping[str, Any]]


def person_time(piece: Piece) -> Mapping[str, Any]:
    """Deaths, person-years and expected deaths."""
    return {"d": piece.dead, "y": piece.y, "d_star": piece.d_star}


@dataclass(frozen=True)
class Cells:
    """Arrays of sums with a row per group and a column per interval."""

    keys: pd.DataFrame
    breaks: Floats
    sums: Mapping[str, Floats]  # "n" counts the patients at risk in each cell
    patients: Ints  # in each group, at risk between the breaks
    gaps: Mapping[Any, int]  # patients without a value, by column
    left_out: int

    @property
    def notes(self) -> list[str]:
        return missing_notes(self.gaps, self.left_out)

    def checked(self) -> Cells:
        """Refuse cells with nobody in them."""
        if not self.patients.any():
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
) -> tuple[dict[str, Floats], Ints]:
    """Sum `measure` into cells, and count each group's patients. Group -1 is left out."""
    shape = (len(breaks) - 1, len(keys))
    if shape[0] * shape[1] > limits.CELLS:
        raise DataError(
            f"{listing(keys)} and the breaks make {shape[0] * shape[1]:,} cells; the limit is "
            f"{limits.CELLS:,}. Group or round the columns, or use fewer breaks."
        )
    none, no = np.zeros(0), np.zeros(0, bool)
    names = ["n", *measure(Piece(0, np.zeros(0, int), none, none, no, no, none, none))]
    sums: dict[str, Floats] = {name: np.zeros(shape) for name in names}
    patients = np.zeros(len(keys), np.int64)
    for piece in split(lives, breaks, group >= 0):
        own = group[piece.rows].astype(np.intp)
        for name, values in {"n": 1.0, **measure(piece)}.items():
            np.add.at(sums[name][piece.interval], own, np.asarray(values, float))
        np.add.at(patients, own if piece.interval == shape[0] - 1 else own[piece.ends], 1)
    return {name: total.T for name, total in sums.items()}, patients
