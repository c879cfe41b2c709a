"""Read a cohort's file, as it was saved, into a DataFrame."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from relsurv.errors import DataError, check_choice, warn
from relsurv.io.grids import header_position, only_table, to_frame
from relsurv.io.inputs import identity
from relsurv.io.sources import PathLike, existing, kind_of, reading
from relsurv.io.statistical import read_typed
from relsurv.io.text import Grid, read_text
from relsurv.io.workbooks import read_workbook
from relsurv.results import noted


def read_data(
    path: PathLike,
    *,
    sheet: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or TSV (also gzipped), Excel, Stata, SPSS, SAS or Parquet file.

    The encoding, separator, decimal mark and header row are found from the file. Where it does
    not settle one of them, the error or note says which argument to give.

    Parameters
    ----------
    path : path
    sheet : str, optional
        The sheet of a workbook that has several tables.
    header : int, optional
        The header's row number, counting from 1.
    encoding : str, optional
        Such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The decimal mark.

    Returns
    -------
    DataFrame
        Dates written as text stay text, for `Cohort` to read together. Labelled columns are
        categoricals of their labels; their codes are kept in ``attrs["value_labels"]``.
    """
    frame = read_rows(path, sheet, header, encoding, decimal)
    frame.index = pd.RangeIndex(len(frame))
    return frame


def read_rows(
    path: PathLike, sheet: str | None, header: int | None, encoding: str | None, decimal: str | None
) -> pd.DataFrame:
    """Do as `read_data`, but index the rows by their numbers in the file, for messages."""
    file, notes = existing(path), list[str]()
    content = read_content(file, sheet, encoding, decimal, notes)
    if isinstance(content, list):
        grid = only_table(content, file.name, notes)
        content = to_frame(grid, find_header(grid, header, file.name), decimal, notes)
    if not len(content):
        raise DataError(f"{file.name} has no rows of data under its header.")
    content.attrs["files"] = [identity(file)]  # so that a report of these rows spares the file
    return noted(content, warn(notes))


def read_content(
    file: Path, sheet: str | None, encoding: str | None, decimal: str | None, notes: list[str]
) -> pd.DataFrame | list[Grid]:
    """Give a typed format's frame, or the grids of a text file or workbook."""
    check_choice("decimal", decimal, (None, ".", ","))
    with reading(file):
        kind = kind_of(file)
        if kind in ("xlsx", "xls"):
            return read_workbook(file, kind, sheet)
        if sheet is not None:
            raise DataError(f"{file.name} is not a workbook, so it has no sheet {sheet!r}.")
        if kind == "text":
            return [read_text(file, encoding, notes)]
        return read_typed(file, kind, encoding, notes)


def find_header(grid: Grid, row: int | None, name: str) -> int:
    """Give the position of the header, from its row number if that is given."""
    if row is None:
        position = header_position(grid.cells, grid.separator)
    else:
        position = list(grid.cells.index).index(row) if row in grid.cells.index else None
    if position is None or not any(
        str(cell).strip() for cell in grid.cells.iloc[position].dropna()
    ):
        raise DataError(
            f"No header was found in {name}. Give its row number with header= (--header)."
        )
    return int(position)
