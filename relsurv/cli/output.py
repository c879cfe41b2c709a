"""Print a result as text, CSV or JSON."""

from __future__ import annotations

import json
import math
from argparse import Namespace
from typing import Any

import pandas as pd

from relsurv.io.writing import csv_text
from relsurv.results import Sheet


def emit(args: Namespace, table: pd.DataFrame, sheet: Sheet | str) -> None:
    """Print the tidy `table`, or for people the `sheet` (or the table under that title)."""
    if args.format == "csv":
        print(csv_text(table), end="")
    elif args.format == "json":
        rows = [{name: _plain(v) for name, v in row.items()} for row in table.to_dict("records")]
        print(json.dumps(rows, indent=1, default=str, allow_nan=False))
    else:
        print((Sheet.of(sheet, table) if isinstance(sheet, str) else sheet).text())


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: the first becomes null and the second the text 'inf'."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
