"""Read the sheets of an Excel workbook as grids of cells."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from relsurv import limits
from relsurv.columns.names import matching, suggestion
from relsurv.errors import DataError, listing, require
from relsurv.io.text import Grid

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_Rows = Iterator[tuple[int, Sequence[object]]]  # each with its number


def read_workbook(file: Path, kind: str, sheet: str | None) -> list[Grid]:
    """Give the named sheet, or every visible one that has cells."""
    # openpyxl warns about styles and data validation, which do not touch the values.
    with warnings.catch_warnings(), file.open("rb") as stream:
        warnings.simplefilter("ignore")
        if kind == "xls":
            require("xlrd", "formats", "Reading .xls files")
            frames = pd.read_excel(stream, None, header=None, dtype=object, na_filter=False)
            sheets: dict[str, _Rows] = {
                name: enumerate(f.to_numpy().tolist(), 1) for name, f in frames.items()
            }
            visible = list(sheets)
        else:
            import openpyxl

            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {page.title: _rows(page) for page in book.worksheets}
            visible = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        if sheet is not None:
            visible = matching(sheets, sheet)[:1]
            if not visible:
                raise DataError(
                    f"{file.name} has no sheet {sheet!r}.{suggestion(sheet, sheets)} Its sheets "
                    f"are: {listing(sheets, 20)}."
                )
        grids = [_grid(sheets[name], name) for name in visible]
    grids = [grid for grid in grids if len(grid.cells)]
    if not grids:
        raise DataError(f"{file.name} has no cells{f' in sheet {sheet!r}' if sheet else ''}.")
    return grids


def _rows(page: Worksheet) -> _Rows:
    # Some programs write a wrong size, which would cut the sheet short.
    page.reset_dimensions()
    return enumerate(page.iter_rows(values_only=True), 1)


def _grid(rows: _Rows, name: str) -> Grid:
    kept, width = {}, 0
    for number, row in rows:
        cells = ["" if cell is None else cell for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept[number], width = cells, max(width, len(cells))
        if len(kept) * width > limits.SHEET_CELLS:
            raise DataError(
                f"Sheet {name!r} has over {limits.SHEET_CELLS:,} cells. Save it as Parquet."
            )
    padded = [cells + [""] * (width - len(cells)) for cells in kept.values()]
    return Grid(pd.DataFrame(padded, list(kept), dtype=object), name)
