"""Save a table as CSV, Excel, Word, LaTeX, Markdown, HTML or text. Labels stay text in each."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from relsurv.errors import DataError, listing, require
from relsurv.io.sources import PathLike
from relsurv.io.writing import atomic, write_csv, write_text
from relsurv.results import Printable, Sheet, notes_of, printable, render, sheet_of

if TYPE_CHECKING:
    from docx.document import Document
    from openpyxl import Workbook

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # they would be read as part of \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": "$<$",
    ">": "$>$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}


def save_table(result: Printable | pd.DataFrame, path: PathLike) -> None:
    """Save a result as it prints, with its notes, or save a DataFrame.

    Parameters
    ----------
    result : result or DataFrame
        Such as that of `describe` or `compare`. For tidy numbers at full precision in CSV or
        Excel, pass its ``.table``.
    path : path
        Ending in .csv, .xlsx, .docx, .tex, .md, .html or .txt. LaTeX needs ``booktabs``.
    """
    if isinstance(result, pd.DataFrame):
        frame = result.reset_index(drop=not any(result.index.names))
        save(Sheet.of("", frame), frame, notes_of(result), path)
    elif isinstance(result, Printable):
        save(sheet_of(result), None, getattr(result, "notes", ()), path)
    else:
        raise DataError(
            f"save_table takes a relsurv result or a DataFrame, not a {type(result).__name__}."
        )


def save(sheet: Sheet, tidy: pd.DataFrame | None, notes: Sequence[str], path: PathLike) -> None:
    """Write `sheet`; CSV and Excel take `tidy` instead if it is given."""
    sheet, suffix = replace(sheet, footnotes=(*sheet.footnotes, *notes)), Path(path).suffix.lower()
    texts: dict[str, Callable[[Sheet], str]] = {
        ".tex": _latex,
        ".md": markdown,
        ".html": lambda own: render("page.html", title=own.title or "Table", sheet=own).rstrip(),
        ".txt": Sheet.text,
    }
    if suffix in texts:
        write_text(texts[suffix](sheet) + "\n", path)
    elif suffix == ".csv":
        write_csv(
            pd.DataFrame(_padded(sheet), columns=list(sheet.header)) if tidy is None else tidy, path
        )
    elif suffix in (".xlsx", ".docx"):
        document = _excel(sheet, tidy) if suffix == ".xlsx" else _word(sheet)
        with atomic(path) as draft:
            document.save(str(draft))
    else:
        raise DataError(
            f"{Path(path).name} must end in one of {listing(['.csv', '.xlsx', '.docx', *texts])}."
        )


def _padded(sheet: Sheet) -> list[list[str]]:
    return [[*map(printable, row), *[""] * (len(sheet.header) - len(row))] for row in sheet.rows]


def _marked_up(
    sheet: Sheet, escape: Callable[[str], str], bold: str, indent: str
) -> list[list[str]]:
    """Give the header and rows escaped, with headings in bold and their rows indented."""
    rows = [[escape(printable(cell)) for cell in sheet.header]]
    for row, cells in zip(sheet.rows, _padded(sheet), strict=True):
        first, *rest = (escape(cell.strip()) for cell in cells)
        heading = len(row) < len(cells)
        rows.append(
            [
                bold.replace("@", first) if heading else indent * row[0].startswith("  ") + first,
                *rest,
            ]
        )
    return rows


def _latex(sheet: Sheet) -> str:
    def escape(text: str) -> str:
        return printable(text).translate(str.maketrans(_LATEX))

    header, *rows = (
        " & ".join(row) + r" \\" for row in _marked_up(sheet, escape, r"\textbf{@}", r"\quad ")
    )
    return "\n".join(
        [
            r"\begin{table}",
            r"\footnotesize",
            *([rf"\caption{{{escape(sheet.title)}}}"] if sheet.title else []),
            rf"\begin{{tabular}}{{{'l' * len(sheet.header)}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"),
            *(rf"\par {escape(note)}" for note in sheet.footnotes),
            r"\end{table}",
        ]
    )


def markdown(sheet: Sheet) -> str:
    """Give a pipe table."""

    def escape(text: str) -> str:
        plain = re.sub(r"[\\`*_\[\]|#]", r"\\\g<0>", html.escape(printable(text), quote=False))
        return plain.replace("$", "&#36;").replace("~", "&#126;")

    header, *rows = (
        f"| {' | '.join(row)} |" for row in _marked_up(sheet, escape, "**@**", "&emsp;")
    )
    table = "\n".join([header, "|---" * len(sheet.header) + "|", *rows])
    title = [f"**{escape(sheet.title)}**"] if sheet.title else []
    return "\n\n".join([*title, table, *map(escape, sheet.footnotes)])


def _excel(sheet: Sheet, tidy: pd.DataFrame | None) -> Workbook:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    def value(cell: Any) -> object:
        if isinstance(cell, bool | int) or (isinstance(cell, float) and math.isfinite(cell)):
            return cell
        return None if pd.isna(cell) or cell == "" else printable(str(cell))

    book = Workbook()
    rows = [
        list(sheet.header),
        *(sheet.rows if tidy is None else tidy.astype(object).to_numpy().tolist()),
    ]
    pages = {
        book.active: rows,
        book.create_sheet("Notes"): [[n] for n in (sheet.title, *sheet.footnotes) if n],
    }
    book.active.title = "Table"
    for own, lines in pages.items():
        for i, row in enumerate(lines, 1):
            for j, content in enumerate(row, 1):
                cell = own.cell(i, j, value(content))
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # openpyxl takes text that starts with "=" as a formula
                cell.font = Font(bold=i == 1 or len(row) < len(lines[0]))
        for column in own.columns:
            width = max(len(str(cell.value or "")) for cell in column)
            own.column_dimensions[column[0].column_letter].width = min(width + 2, 60)
    return book


def _word(sheet: Sheet) -> Document:
    docx = require("docx", "word", "Writing Word files", "python-docx")
    points = docx.shared.Pt
    document: Document = docx.Document()
    document.add_paragraph(printable(sheet.title), "Caption")
    table = document.add_table(0, len(sheet.header), "Table Grid")
    for row in (sheet.header, *sheet.rows):
        cells = table.add_row().cells
        if len(row) < len(cells):
            cells[0].merge(cells[-1])
        for cell, text in zip(cells, row, strict=False):
            paragraph = cell.paragraphs[0]
            paragraph.paragraph_format.left_indent = points(8 * text.startswith("  "))
            run = paragraph.add_run(printable(text).strip())
            run.bold, run.font.size = row is sheet.header or len(row) < len(cells), points(9)
    for note in sheet.footnotes:
        document.add_paragraph().add_run(printable(note)).font.size = points(8)
    return document
