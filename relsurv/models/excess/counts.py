"""The cells that the piecewise model is fitted to, from a cohort or ready-made."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.columns.levels import group_rows, level_text, read_covariate, read_levels, value_labels
from relsurv.columns.names import matching
from relsurv.columns.numbers import SQUARED, read_counts, required_numbers
from relsurv.columns.problems import Problems, refuse, rows_text
from relsurv.errors import DataError, count, listing
from relsurv.followup.patients import Patients
from relsurv.followup.spells import ROUND_OFF, Spells
from relsurv.followup.tabulation import person_time, weighted_time
from relsurv.models.design.formula import Formula
from relsurv.models.design.matrix import Design, Reference, interval_labels
from relsurv.models.design.sample import Sample


@dataclass(frozen=True)
class Counts:
    """Rows of deaths, person-years and expected deaths, each in one pattern and one interval."""

    pattern: Ints
    interval: Ints
    d: Floats
    y: Floats
    d_star: Floats

    def take(self, rows: Ints | Mask) -> Counts:
        return Counts(*(part[rows] for part in vars(self).values()))

    def locate(self, pattern: Ints, interval: Ints) -> Ints:
        """Give the row of each pattern and interval, or -1. The rows must be distinct."""
        shape = (
            max(self.pattern.max(), pattern.max(initial=0)) + 2,
            max(self.interval.max(), interval.max(initial=0)) + 1,
        )
        row = np.full(shape, -1)
        row[self.pattern, self.interval] = np.arange(len(self.d))
        return row[pattern, interval]


@dataclass(frozen=True, eq=False)
class Table:
    """Cells with their design, and with the patients or the ready-made rows that they came from."""

    design: Design
    cells: Counts
    breaks: Floats | None
    source: Sample | pd.DataFrame
    squares: Floats | None = None  # if the cells are weighted: their deaths' squared weights

    def matrix(self, design: Design) -> Floats:
        """Give a row for each cell, with these terms or others in the same columns."""
        return design.matrix(self.design.patterns, self.cells.pattern, self.cells.interval)

    def patients(self) -> tuple[Spells, Ints, Floats]:
        """Give the spells, each patient's pattern and the breaks, of a cohort's cells."""
        assert isinstance(self.source, Sample) and self.breaks is not None
        return self.source.spells, self.source.pattern, self.breaks


def tabulated(
    text: str, patients: Patients, breaks: Floats, reference: Reference, notes: list[str]
) -> Table:
    """Select the complete cases, tabulate them by the formula's columns, and make their design."""
    formula = Formula(text, patients.columns)
    patients = patients.over(formula.columns)
    selection = patients.summable(formula.columns)
    table = selection.tabulate(breaks, weighted_time if patients.weighted else person_time)
    notes += table.notes
    group, interval = np.nonzero(table.sums["n"])
    cells = Counts(group, interval, *(table.sums[n][group, interval] for n in ("d", "y", "d_star")))
    cells = cells.take(_with_time(cells, notes))
    kept, pattern = np.unique(cells.pattern, return_inverse=True)
    sample = Sample(patients, selection, table.keys, table.mix, kept)
    intervals = interval_labels(breaks), np.unique(cells.interval).tolist()
    design = Design(
        formula, sample.patterns, table.patients[kept], patients.labels, reference, *intervals
    )
    squares = table.sums["wd"][cells.pattern, cells.interval] if patients.weighted else None
    return Table(design, replace(cells, pattern=pattern), breaks, sample, squares)


def from_frame(text: str, frame: pd.DataFrame, reference: Reference, notes: list[str]) -> Table:
    """Check ready-made cells. Each row stays a cell of its own."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise DataError("cells must be a DataFrame with rows, such as Cohort.tabulate gives.")
    formula = Formula(
        text, [c for c in frame.columns if c not in matching(frame.columns, "interval")]
    )
    d, y, d_star, *squares = read_counts(frame)
    if squares and squares[0].any():  # so that the deaths count for what they are worth
        unit = squares[0].sum() / d.sum()
        d, y, d_star, squares = d / unit, y / unit, d_star / unit, [squares[0] / unit**2]
    elif frame.attrs.get("weighted") and not squares:
        raise DataError(f"These cells are weighted, and need their column {SQUARED!r}.")
    interval, labels, breaks = _intervals(frame)
    columns = {name: read_covariate(frame[name], notes) for name in formula.columns}
    cells = Counts(group_rows(columns, len(frame))[0], interval, d, y, d_star)
    complete = cells.pattern >= 0
    if not complete.all():
        lacking = listing(repr(name) for name, column in columns.items() if column.isna().any())
        notes.append(
            f"Left out cells with no value in {lacking} ({rows_text(frame.index, ~complete)})."
        )
    rows = np.flatnonzero(complete)[_with_time(cells.take(complete), notes)]
    pattern, patterns = group_rows({n: c.iloc[rows] for n, c in columns.items()}, len(rows))
    cells = replace(cells.take(rows), pattern=pattern)
    design = Design(
        formula,
        patterns,
        np.bincount(pattern),
        lambda name: value_labels(frame, name),
        reference,
        labels,
        np.unique(cells.interval).tolist(),
    )
    return Table(design, cells, breaks, frame.iloc[rows].copy(), *(own[rows] for own in squares))


def death_rows(table: Table) -> tuple[Counts, Ints]:
    """Give rows whose Poisson likelihood is the individual one, and the cell of each.

    That likelihood is sum(log(rate + e)) over deaths, less sum(y e) over cells. So deaths get a
    row for each distinct population rate, and share out their cell's person-time.
    """
    cells = table.cells
    cell, rate, rows = deaths_in_cells(table)
    code, rates = pd.factorize(rate)
    pairs, which = np.unique(cell * len(rates) + code, return_inverse=True)
    d = np.bincount(which, table.patients()[0].take(rows).weight)
    cell, code = np.divmod(pairs, max(len(rates), 1))
    quiet = np.flatnonzero(cells.d == 0)
    y = np.concatenate([cells.y[cell] * d / cells.d[cell], cells.y[quiet]])
    d_star = np.concatenate([rates[code] * y[: len(d)], cells.d_star[quiet]])
    cell = np.concatenate([cell, quiet])
    deaths = np.concatenate([d, np.zeros(len(quiet))])
    return Counts(cells.pattern[cell], cells.interval[cell], deaths, y, d_star), cell


def deaths_in_cells(table: Table) -> tuple[Ints, Floats, Ints]:
    """Give the cell, the population rate and the cohort row of each death in the model."""
    spells, pattern, breaks = table.patients()
    rows = np.flatnonzero(spells.dead)
    dead = spells.take(rows)
    last = dead.last_interval(breaks)
    inside = (last >= 0) & (last < len(breaks) - 1)
    last = np.where(inside, last, 0)
    cell = np.where(inside, table.cells.locate(pattern[rows], last), -1)
    rate = dead.rate(breaks[last] if spells.convention == "strs" else dead.exit)
    return cell[cell >= 0], rate[cell >= 0], rows[cell >= 0]


def _with_time(cells: Counts, notes: list[str]) -> Ints:
    """Give the cells that have time at risk; the others have no rate to model."""
    timeless = cells.y <= ROUND_OFF / 100
    if lost := int(np.ceil(cells.d[timeless].sum())):
        notes.append(
            f"Left out {count(lost, 'death')} in cells with no time at risk. Under the strs "
            "convention a death exactly on a break belongs to the next interval."
        )
    if timeless.all():
        raise DataError("No cell has any time at risk.")
    return np.flatnonzero(~timeless)


def _intervals(frame: pd.DataFrame) -> tuple[Ints, list[str], Floats | None]:
    """Read intervals from `start` and `end`, from a column `interval`, or as one for all."""
    problems = Problems()
    edges = [frame[found[0]] for n in ("start", "end") if (found := matching(frame.columns, n))]
    if not matching(frame.columns, "start"):
        names = matching(frame.columns, "interval") or matching(frame.columns, "end")
        if not names:
            return np.zeros(len(frame), int), ["all"], None
        levels = read_levels(frame[names[0]])
        refuse(frame[names[0]], levels.codes < 0, "missing values", "Fill them in.")
        return levels.codes.astype(int), [level_text(level) for level in levels.categories], None
    times = [required_numbers(column, problems).round(7) for column in edges]
    problems.raise_any()
    breaks = np.unique(times) if len(times) == 2 else np.append(np.unique(times), np.nan)
    interval = np.searchsorted(breaks, times[0])
    if len(times) == 2:
        spanning = np.searchsorted(breaks, times[1]) != interval + 1
        fault = "an interval that overlaps others or is empty"
        refuse(edges[1], spanning, fault, "All cells must use the same breaks.")
    return interval, interval_labels(breaks), breaks
