"""Read Stata, SPSS, SAS and Parquet files, keeping their value labels."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from relsurv import limits
from relsurv.columns.levels import Labels, categorical, level_text
from relsurv.columns.names import tidy
from relsurv.errors import DataError, require
from relsurv.io.column_types import trimmed
from relsurv.io.stata import read_stata

_READSTAT = {
    "spss": "read_sav",
    "portable": "read_por",
    "sas": "read_sas7bdat",
    "xport": "read_xport",
}


def read_typed(file: Path, kind: str, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """Read a format whose columns have types. Labelled columns become categoricals."""
    labels: Mapping[str, Labels] = {}
    if kind == "parquet":
        frame = _parquet(file)
    elif kind == "stata":
        frame, labels = read_stata(file, notes)
    else:
        readstat = require("pyreadstat", "formats", "Reading SPSS and SAS files")
        options = {"encoding": encoding} if encoding and kind != "portable" else {}
        frame, about = getattr(readstat, _READSTAT[kind])(
            str(file), dates_as_pandas_datetime=True, **options
        )
        labels = about.variable_value_labels
    kept = {}
    for name in frame.columns:
        column = frame[name]
        if column.dtype in (object, "str"):
            codes, distinct = pd.factorize(column)
            cells = map(trimmed, distinct)
            column = frame[name] = (
                pd.Series([*cells, np.nan], dtype=object).take(codes).set_axis(frame.index)
            )
        own = {_code(code): tidy(str(text)) for code, text in labels.get(name, {}).items()}
        # Labels of values that never occur, such as 999 for an unknown age, change nothing.
        if own and column.isin(list(own)).any():
            frame[name], kept[tidy(str(name))] = _labelled(column, own), own
    frame.columns = [tidy(str(name)) for name in frame]
    frame.attrs = (
        {"value_labels": kept} if kept else {k: v for k, v in frame.attrs.items() if k != "notes"}
    )
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _code(code: str | float) -> str | float:
    return code if isinstance(code, str) else int(code) if float(code).is_integer() else float(code)


def _labelled(column: pd.Series, labels: Labels) -> pd.Categorical:
    codes, values = pd.factorize(column, sort=True)
    texts = [labels.get(value) or level_text(value) for value in values]
    levels = list(dict.fromkeys(texts))
    recode = np.array([*map(levels.index, texts), -1])
    return categorical(recode[codes], levels, ordered=True)


def _parquet(file: Path) -> pd.DataFrame:
    dataset = require("pyarrow.dataset", "formats", "Reading Parquet files").dataset(
        file, partitioning="hive"
    )
    if not dataset.files:
        raise DataError(f"The folder {file.name} has no Parquet files. Give the path of a file.")
    if dataset.count_rows() * len(dataset.schema) * 8 > limits.UNPACKED_BYTES:
        raise DataError(
            f"{file.name} unpacks to more than the limit of {limits.UNPACKED_BYTES >> 30} GiB. "
            "Read it with dask.dataframe.read_parquet, or give its folder on the command line."
        )
    frame = pd.read_parquet(file)
    return frame.reset_index(drop=not any(frame.index.names))
