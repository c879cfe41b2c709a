"""Read Stata files. pandas gives the values, and the header each column's format and label set."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from relsurv.columns.dates import as_dates
from relsurv.columns.levels import Labels

_TAGGED = re.compile(rb"<formats>(.*?)</formats><value_label_names>(.*?)</value_label_n", re.DOTALL)


def read_stata(file: Path, notes: list[str]) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """Give the rows, and the value labels of each column that has some."""
    with warnings.catch_warnings(record=True) as caught, pd.io.stata.StataReader(file) as reader:
        warnings.simplefilter("always")
        frame = reader.read(convert_categoricals=False)  # type: ignore[attr-defined]
        sets: dict[str, Labels] = {str(name): own for name, own in reader.value_labels().items()}
    if any(issubclass(warning.category, UnicodeWarning) for warning in caught):
        notes.append(f"Some text in {file.name} is not UTF-8 and was read as Latin-1.")
    labels = {}
    for name, display, key in zip(frame.columns, *_header(file, frame.shape[1]), strict=True):
        if frame[name].dtype.kind in "iuf" and re.match(rb"%-?t?d", display):
            frame[name] = as_dates(frame[name].to_numpy(float), "1960-01-01")
        elif frame[name].dtype.kind == "i":
            frame[name] = frame[name].astype(np.int64)  # Stata's bytes overflow in arithmetic
        labels[name] = sets.get(key.decode(errors="replace")) or sets.get(key.decode("latin-1"), {})
    return frame, labels


def _header(file: Path, columns: int) -> list[list[bytes]]:
    """Give each column's display format and the name of its label set, as 'help dta' lays out."""
    with file.open("rb") as stream:
        head = stream.read(2000 + 400 * columns)
    if found := _TAGGED.search(head):
        tables = [found[1], found[2]]
    else:
        version = head[0]
        name, form = 33 if version > 108 else 9, 49 if version > 113 else 12 if version > 104 else 7
        # The sizes, the label and the time; then each column's type, name and place in the sort.
        start = (10 if version > 102 else 8) + (81 if version > 105 else 32) + 18 * (version > 104)
        start += columns * (1 + name) + 2 * (columns + 1)
        end = start + columns * form
        tables = [head[start:end], head[end : end + columns * name]]
    texts = (np.frombuffer(table, f"S{len(table) // columns}") for table in tables)
    return [[text.partition(b"\0")[0] for text in own] for own in texts]
