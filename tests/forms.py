"""Write one table in the many forms in which people save it."""

import datetime as dt
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import rdata
import xlwt


def gompertz(age, sex="male"):
    return (2e-4 + 4e-5 * np.exp(0.092 * age)) * (1 if sex == "male" else 0.6)


def human_rates(years=range(2000, 2005), ages=range(100)):
    rows = [(s, y, a, gompertz(a, s)) for s in ("male", "female") for y in years for a in ages]
    return pd.DataFrame(rows, columns=["sex", "year", "age", "rate"])


def rows_of(frame):
    cells = frame.astype(object).where(frame.notna(), None)
    return [list(frame.columns), *cells.to_numpy().tolist()]


def write_xlsx(rows, path, hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for row in hidden:
        book.active.row_dimensions[row].hidden = True
    book.save(path)


def write_strict(rows, path, hidden=()):
    write_xlsx(rows, usual := path.with_suffix(".usual"), hidden)
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            text = source.read(name)
            for part in (b"spreadsheetml", b"officeDocument"):
                old = b"schemas.openxmlformats.org/%s/2006/" % part
                text = text.replace(old, b"purl.oclc.org/ooxml/%s/" % part)
            target.writestr(name, text)


def write_xls(rows, path, hidden=()):
    book = xlwt.Workbook()
    page, date = book.add_sheet("Sheet"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate(rows):
        page.row(i).hidden = i + 1 in hidden
        for j, cell in enumerate(row):
            if cell == "#REF!":
                page.row(i).set_cell_error(j, cell)
            else:
                page.write(i, j, cell, *[date] * isinstance(cell, dt.date))
    book.save(path)


def write_ods(rows, path, hidden=()):
    from odf import opendocument, table, text

    def cell(value):
        if isinstance(value, dt.date):
            return table.TableCell(valuetype="date", datevalue=value.isoformat())
        if isinstance(value, int | float):
            return table.TableCell(valuetype="float", value=value)
        made = table.TableCell(valuetype="string")
        made.addElement(text.P(text=value or ""))
        return made

    book, page = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Sheet")
    for number, values in enumerate(rows, 1):
        row = table.TableRow(visibility="collapse" if number in hidden else "visible")
        for value in values:
            row.addElement(cell(value))
        row.addElement(table.TableCell(numbercolumnsrepeated=16_000))
        page.addElement(row)
    page.addElement(last := table.TableRow(numberrowsrepeated=1_000_000))
    last.addElement(table.TableCell(numbercolumnsrepeated=16_384))
    book.spreadsheet.addElement(page)
    book.save(path)


def write_dbf(frame, path, encoding="cp850", driver=2, deleted=()):
    kinds = [{"M": b"D", "i": b"N", "f": b"N"}.get(dtype.kind, b"C") for dtype in frame.dtypes]
    widths = [8 if kind == b"D" else 24 for kind in kinds]
    size = 33 + 32 * len(kinds)
    data = struct.pack("<4BIHH17xB2x", 3, 120, 1, 1, len(frame), size, 1 + sum(widths), driver)
    for name, kind, width in zip(frame.columns, kinds, widths, strict=True):
        data += struct.pack("<11sc4xBB14x", name.encode(encoding), kind, width, 0)
    data += b"\r"
    for i, row in enumerate(rows_of(frame)[1:]):
        data += b"*" if i in deleted else b" "
        for cell, width in zip(row, widths, strict=True):
            text = f"{cell:%Y%m%d}" if isinstance(cell, dt.date) else "" if cell is None else cell
            data += str(text).encode(encoding).ljust(width)
    path.write_bytes(data + b"\x1a")


def write_rds(frame, path):
    dates = {name: frame[name].dt.strftime("%Y-%m-%d") for name in frame.select_dtypes("datetime")}
    frame = frame.assign(**dates).reset_index(drop=True)
    texts = {name: object for name in frame if frame[name].dtype.kind == "O"}
    rdata.write_rds(path, frame.astype(texts))


WORKBOOKS = {"xlsx": write_xlsx, "strict.xlsx": write_strict, "xls": write_xls, "ods": write_ods}
WRITERS = {
    **{k: lambda frame, path, w=w: w(rows_of(frame), path) for k, w in WORKBOOKS.items()},
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "csv.xz": lambda frame, path: frame.to_csv(path, index=False),
    "european.csv": lambda frame, path: frame.to_csv(
        path, index=False, sep=";", decimal=",", encoding="cp1252"
    ),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dbf": write_dbf,
    "rds": write_rds,
}
