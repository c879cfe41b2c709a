"""Read life tables from files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from relsurv.columns.names import as_list, matching, slug
from relsurv.errors import DataError, check_choice, listing, quiet, warn
from relsurv.io.data import read_content
from relsurv.io.sources import PathLike, existing
from relsurv.io.text import Grid
from relsurv.io.writing import check_version, unguarded
from relsurv.population.build import build_table
from relsurv.population.layouts import from_context, lengthen, tidy_grid
from relsurv.population.recognise import VALUE_ROLES, column_for, role_of, with_role
from relsurv.population.table import MARK, VERSION, LifeTable


def read_life_table(
    path: PathLike | Sequence[PathLike],
    *,
    age: str | None = None,
    year: str | int | None = None,
    rate: str | None = None,
    death_probability: str | None = None,
    survival_probability: str | None = None,
    strata: str | Sequence[str] | None = None,
    country: str | None = None,
    select: Mapping[str, object] | None = None,
    per: float | None = None,
    span: str | None = None,
    fill: str = "log-linear",
    values: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> LifeTable:
    """Read a life table: tidy or wide, or as the UN, WHO, HMD or ONS publish it.

    Parameters
    ----------
    path : path or sequence of paths
        Several files, such as one for each sex, make one table. So do a workbook's sheets.
    age, year, rate, death_probability, survival_probability, strata
        The columns, as in `LifeTable.from_frame`.
    country, select, per, span, fill
        As in `LifeTable.from_frame`.
    values : {"mx", "qx", "px"}, optional
        What the cells of a wide table hold: rates, or death or survival probabilities.
    sheet, encoding, decimal
        As in `read_data`.

    Returns
    -------
    LifeTable
    """
    check_choice("values", values, (None, "mx", "qx", "px"))
    if isinstance(path, pd.DataFrame):
        raise DataError("read_life_table takes paths. For a DataFrame use LifeTable.from_frame.")
    files, notes = [existing(one) for one in as_list(path)], list[str]()
    named = rate or death_probability or survival_probability
    parts = [
        part
        for file in files
        for part in _tables(file, sheet, encoding, decimal, named, values, len(files) > 1, notes)
    ]
    if not parts:
        raise DataError("Give the path of at least one file.")
    frame = _joined(parts)
    if MARK in frame:
        check_version(frame[MARK], VERSION, "life table")
        # In our own files the strata are whatever stands before the year, whatever their names.
        own = frame.columns[: list(frame).index(column_for(frame, "year", year))]
        strata = (
            [name for name in own if not matching(select or {}, name)] if strata is None else strata
        )
        per, frame = per or 1, frame.drop(columns=MARK)
    kinds = {"rate": rate, "death": death_probability, "survival": survival_probability}
    with quiet():
        table = build_table(
            frame, age, year, kinds, strata, country, select or {}, per, span, fill, ""
        )
    source = table.source or f"Read from {listing(file.name for file in files)}."
    return LifeTable(replace(table, source=source, notes=warn((*notes, *table.notes))))


def _tables(
    file: Path,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    named: str | None,
    values: str | None,
    several: bool,
    notes: list[str],
) -> list[tuple[str, pd.DataFrame]]:
    """Give a file's tables in tidy form, each with the name of its sheet or file."""
    content = read_content(file, sheet, encoding, decimal, notes)
    sheets: Sequence[Grid | pd.DataFrame] = content if isinstance(content, list) else [content]
    found = []
    for grid in sheets:
        own: list[str] = []
        table = (grid, "") if isinstance(grid, pd.DataFrame) else tidy_grid(grid, decimal, own)
        if table is None:
            continue
        frame, name = unguarded(table[0]), grid.name if isinstance(grid, Grid) else ""
        context = [table[1], name, file.stem]
        frame = frame if named else lengthen(frame, context, values, own)
        mortality = (
            matching(frame, named) if named else [n for n in frame if role_of(n) in VALUE_ROLES]
        )
        # A workbook also has sheets of contents and explanations.
        if len(sheets) == 1 or (mortality and with_role(frame, "age")):
            found.append(
                (name or file.name, from_context(frame, context, several or len(sheets) > 1))
            )
            notes += own
    if not found:
        hint = " Name its sheet with sheet= (--sheet)." if len(sheets) > 1 else ""
        raise DataError(f"{file.name} has no table with ages and rates.{hint}")
    return found


def _joined(parts: Sequence[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Stack tables whose columns may be named differently, labelling rows by their origin."""
    first, frames = parts[0][1], []
    if len(parts) == 1:
        return first
    for origin, frame in parts:
        names = {
            old: new
            for old in frame
            for new in first
            if old not in first and slug(old) == slug(new)
        }
        for role in ("age", "year", "sex", "rate"):
            if (old := with_role(frame, role)) and (new := with_role(first, role)):
                names[old[0]] = new[0]
        frames.append(
            frame.rename(columns=names).set_axis([f"{row} of {origin}" for row in frame.index])
        )
    return pd.concat(frames)
