"""Split delimited text into a grid of cells, whatever its encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from relsurv import limits
from relsurv.errors import DataError, listing
from relsurv.io.sources import read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 50_000


@dataclass(frozen=True)
class Grid:
    """A sheet's cells, indexed by row number. A cell past the end of a short line is None."""

    cells: pd.DataFrame
    name: str = ""
    separator: str = ""


def read_text(file: Path, encoding: str | None, notes: list[str]) -> Grid:
    """Read a text file's cells as strings."""
    text = _decode(read_bytes(file), file.name, encoding, notes).rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise DataError(
            f"Line {line} of {file.name} has a NUL byte, so it is not text. Remove it, or save the "
            "file as CSV, Excel, Stata, SPSS, SAS or Parquet."
        )
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text[:200], re.IGNORECASE):
        raise DataError(f"{file.name} is a web page or XML, not a table. Save it as CSV or Excel.")
    stated = re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    separator = stated[1] if stated else _separator(text[:200_000])
    records, blocks, size = _records(text, separator, file.name), [], 0
    while block := list(itertools.islice(records, _BLOCK)):
        numbers, rows = zip(*block, strict=True)
        width = max(map(len, rows))
        size += len(rows) * width
        if size > limits.SHEET_CELLS:
            raise DataError(
                f"{file.name} has over {limits.SHEET_CELLS:,} cells. Save it as Parquet."
            )
        padded = [row if len(row) == width else row + [None] * (width - len(row)) for row in rows]
        frame = pd.DataFrame(padded, np.array(numbers), dtype=object)
        # Equal cells share one string, which keeps a large file's memory in bounds.
        blocks.append(frame.apply(_shared))
    if not blocks:
        raise DataError(f"{file.name} is empty.")
    return Grid(pd.concat(blocks), "", separator)


def _shared(column: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(column)
    return pd.Series(
        np.append(distinct.to_numpy(), np.array([None]))[codes], column.index, dtype=object
    )


def _decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or marked or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        line, start = data.count(b"\n", 0, error.start) + 1, error.start
    remedy = "Name its encoding with encoding= (--encoding), or save it as UTF-8."
    lossy = data[max(start - 10**6, 0) : start + 10**6].decode("utf-8", "replace")
    # Mostly valid UTF-8 has a stray byte; it is not in another code page.
    mixed = sum(not c.isascii() for c in lossy) >= 2 * lossy.count("\ufffd")
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        text = ""
    if encoding or marked or mixed or not text:
        raise DataError(
            f"Line {line} of {name} is not {encoding or marked or 'UTF-8'} text. {remedy}"
        )
    letters = listing(sorted({c for c in text[start : start + 10**5] if not c.isascii()}))
    notes.append(
        f"{name} is not UTF-8 and was read as Windows-1252, which gives the letters {letters}. If "
        f"those are wrong: {remedy}"
    )
    return text


def _separator(text: str) -> str:
    """Choose the separator that gives most lines the same number of cells."""
    lines = [line for line in text.splitlines()[:300] if line.strip()]
    best, score = " ", len(lines) / 2
    for separator in "\t;|,":
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Lines of uneven length count for less, so that a decimal comma does not win.
        own = (widths.total() + 0.5 * max(widths.values(), default=0)) / 1.5
        if own > score or (own and best == " " and all(len(line.split()) == 1 for line in lines)):
            best, score = separator, own
    return best


def _records(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    stream = io.StringIO(text, newline=None)
    lines = (line.strip().replace("\t", " ") for line in stream) if separator == " " else stream
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num > line and any(
                "\n" in cell and cell.count(separator) >= max(len(row) - 1, 1) for cell in row
            ):
                raise csv.Error
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"Line {line} of {name} opens a quotation mark that swallows the lines after it. "
            "Close or remove it."
        ) from None
