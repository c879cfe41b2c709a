"""Check a tidy frame cell by cell and build a `LifeTable` from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from relsurv import limits
from relsurv.arrays import Floats, Ints, Mask, divide
from relsurv.columns.levels import group_name, group_rows, read_levels, value_labels
from relsurv.columns.names import as_list, matching
from relsurv.columns.numbers import checked_numbers, read_numbers
from relsurv.columns.problems import Problems, rows_text
from relsurv.errors import DataError, check_choice, count, listing, spans, warn
from relsurv.population import recognise
from relsurv.population.axes import parse_period, read_ages, read_years
from relsurv.population.conversion import check_scale, fill_years, from_probabilities
from relsurv.population.rates import FILL_WORDS, RateTable, fill_notes

# From this age a published table may leave a rate empty because nobody was alive.
_THIN_AGE = 100


def build_table(
    frame: pd.DataFrame,
    age: str | None,
    year: str | int | None,
    values: Mapping[str, str | None],
    strata: object,
    country: str | None,
    select: Mapping[str, object],
    per: float | None,
    span: str | None,
    fill: str,
    source: str,
) -> RateTable:
    """Do the work of `LifeTable.from_frame`."""
    check_choice("fill", fill, ("log-linear", "previous"))
    check_choice("span", span, (None, "band", "year"))
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise DataError("The life table must be a DataFrame with at least one row.")
    if per is not None and not 0 < per < np.inf:
        raise DataError(f"per must be a positive number such as 1000, not {per}.")
    if frame.columns.has_duplicates:
        twice = listing(map(repr, frame.columns[frame.columns.duplicated()].unique()))
        raise DataError(f"The life table has several columns called {twice}. Rename them.")
    notes: list[str] = []
    problems = Problems()
    if year is not None and not matching(frame.columns, year) and parse_period(year):
        if recognise.with_role(frame, "year"):
            raise DataError(f"The life table has its own years. To keep {year} alone, use select=.")
        frame, year = frame.assign(year=year), "year"
    frame = recognise.choose_rows(frame, country, select, as_list(strata), notes)
    age, year = recognise.column_for(frame, "age", age), recognise.column_for(frame, "year", year)
    kind, value = recognise.value_column(frame, values)
    names = recognise.strata_columns(frame, strata, [year, age, value])

    levels = {
        name: pd.Series(read_levels(frame[name], notes).remove_unused_categories())
        for name in names
    }
    for name in names:
        problems.rows(frame[name], levels[name].isna().to_numpy(), "no value", "Fill it in.")
    numbers, _ = checked_numbers(frame[value], problems)
    width = [name for name in recognise.with_role(frame, "width") if name not in names]
    stated = read_numbers(frame[width[0]])[0] if width else None
    band, ages, widths = read_ages(frame[age], stated, problems)
    period, periods = read_years(frame[year], problems, notes)
    stratum, keys = group_rows(levels, len(frame))
    keys.columns = ["sex" if recognise.role_of(n) == "sex" else str(n) for n in names]

    if per is None and (per := recognise.stated_per(value)):
        notes.append(f"Column {value!r} was divided by {per:,.0f}, as its name says.")
    if per is None:
        check_scale(numbers, ages[band], kind, value)
    numbers = numbers / (per or 1)
    problems.rows(frame[value], numbers < 0, "a negative value", "Correct it.")
    if kind != "rate":
        problems.rows(frame[value], numbers > 1, "a probability above 1", "Correct it.")
    else:
        impossible = (numbers > 20) & (ages[band] < _THIN_AGE)
        problems.rows(frame[value], impossible, "an impossibly high rate", "Correct it.")
    problems.raise_any()

    shape = (len(keys), len(periods), len(ages))
    if len(keys) * (periods[-1][-1] - periods[0][0] + 1) * len(ages) > limits.LIFE_TABLE_CELLS:
        raise DataError(f"The strata {listing(names)} make too large a table. Name them: strata=.")
    cell = np.ravel_multi_index((stratum, period, band), shape)

    def describe(cells: Ints) -> str:
        shown = [
            f"({f'{group_name(keys, s)}, ' if names else ''}year {spans(periods[p])}, age "
            f"{ages[a]})"
            for s, p, a in zip(*np.unravel_index(cells[:5], shape), strict=True)
        ]
        return listing(shown, total=len(cells))

    _check_once(frame, cell, int(np.prod(shape)), describe)
    grid = np.empty(len(cell))
    grid[cell] = numbers
    rates: Floats = grid.reshape(shape)
    if kind != "rate":
        survival = 1 - rates if kind == "death" else rates
        rates = from_probabilities(survival, widths, value, span, notes)
        _close_open_band(rates, survival[:, :, -1] == 0, frame, cell, ages[-1], notes)
    _carry_oldest(rates, ages, notes)
    if np.isnan(rates).any():
        raise DataError(
            f"Column {value!r} gives no usable rate for {describe(np.flatnonzero(np.isnan(rates)))}"
            f", in {rows_text(frame.index, np.isnan(rates.ravel()[cell]))}. Fill these cells in; "
            "only the last age band may have a death probability of 1."
        )

    rates, filled = fill_years(rates, periods, fill)
    for name in recognise.with_role(frame, "filled"):
        marked = frame[name].isin(list(FILL_WORDS)).to_numpy()
        filled |= {
            periods[p][0]: how for p, how in zip(period[marked], frame[name][marked], strict=True)
        }
    labels = {new: value_labels(frame, old) for new, old in zip(keys.columns, names, strict=True)}
    source, told = source or _stored_source(frame), warn([*notes, *fill_notes(filled)])
    return RateTable(rates, keys, labels, periods[0][0], tuple(ages.tolist()), filled, source, told)


def _check_once(
    frame: pd.DataFrame, cell: Ints, size: int, describe: Callable[[Ints], str]
) -> None:
    """Require exactly one row for each stratum, year and age."""
    uses = np.bincount(cell, minlength=size)
    problems = Problems()
    if (uses > 1).any():
        problems.add(
            f"The life table repeats {describe(np.flatnonzero(uses > 1))}, in "
            f"{rows_text(frame.index, uses[cell] > 1)}. Remove the repeats, or name the column "
            "that tells them apart with strata= or select=."
        )
    if (uses == 0).any():
        problems.add(
            f"The life table is missing {describe(np.flatnonzero(uses == 0))}. Add these rows or, "
            "if a column is not a stratum, name the true ones with strata=."
        )
    problems.raise_any()


def _close_open_band(
    rates: Floats, certain: Mask, frame: pd.DataFrame, cell: Ints, age: int, notes: list[str]
) -> None:
    """Give a rate to an open band whose death probability is 1, which says nothing of pace."""
    if not certain.any():
        return
    if columns := recognise.with_role(frame, "expectancy"):
        expectancy = np.empty(rates.size)
        expectancy[cell] = read_numbers(frame[columns[0]])[0]
        rate, how = divide(1, expectancy.reshape(rates.shape)[:, :, -1]), "1 / life expectancy"
    elif rates.shape[2] > 1:
        rate, how = rates[:, :, -2], "that of the band before it"
    else:
        return
    rates[:, :, -1] = np.where(certain, rate, rates[:, :, -1])
    notes.append(f"Everyone dies in the open band {age}+, so its rate was taken as {how}.")


def _carry_oldest(rates: Floats, ages: Ints, notes: list[str]) -> None:
    """Give an empty cell at the oldest ages the rate of the age before."""
    empty: Mask = np.isnan(rates) & (ages >= _THIN_AGE)
    for band in np.unique(np.nonzero(empty[:, :, 1:])[2]) + 1:
        rates[:, :, band] = np.where(empty[:, :, band], rates[:, :, band - 1], rates[:, :, band])
    if empty.any():
        notes.append(
            f"The life table has no rate in {count(int(empty.sum()), 'cell')} from age "
            f"{ages[np.nonzero(empty)[2].min()]} up; the rate of the age before was carried."
        )


def _stored_source(frame: pd.DataFrame) -> str:
    columns = recognise.with_role(frame, "source")
    return "; ".join(map(str, frame[columns[0]].dropna().unique()[:5])) if columns else ""
