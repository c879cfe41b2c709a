"""Turn a life table's rates or probabilities into hazards per person-year."""

from __future__ import annotations

import numpy as np

from relsurv.arrays import Floats
from relsurv.columns.names import slug
from relsurv.errors import DataError

_WHOLE_BAND = ("qx", "nqx", "qxn", "px", "npx", "pxn")


def cumulative_hazard(survival: Floats) -> Floats:
    """Give -log(p), and NaN where nobody survives."""
    return np.asarray(-np.log(np.where(survival > 0, survival, np.nan)) + 0.0)


def from_probabilities(
    survival: Floats, widths: Floats, name: object, span: str | None, notes: list[str]
) -> Floats:
    """Give -log(p) per year. A band that nobody survives gives NaN."""
    if (widths > 1).any() and span is None:
        if slug(name) not in _WHOLE_BAND:
            raise DataError(
                f"The life table has age bands, and {name!r} may be a probability for one year or "
                "for the whole band. Give span='year' or span='band' (--table-option span=...)."
            )
        notes.append(f"Column {name!r} was read as a probability over each whole age band.")
    hazard = cumulative_hazard(survival)
    return np.asarray(hazard if span == "year" else hazard / widths)


def fill_years(rates: Floats, periods: list[range], fill: str) -> tuple[Floats, dict[int, str]]:
    """Lay periods out on single years and fill the gaps between them."""
    first = periods[0][0]
    full = np.empty((len(rates), periods[-1][-1] - first + 1, rates.shape[2]))
    filled = {}
    for i, period in enumerate(periods):
        full[:, period[0] - first : period[-1] - first + 1] = rates[:, i : i + 1]
        if i + 1 == len(periods):
            break
        before, after, end = rates[:, i], rates[:, i + 1], periods[i + 1][0]
        for year in range(period[-1] + 1, end):
            share = 0.0 if fill == "previous" else (year - period[-1]) / (end - period[-1])
            # A zero rate has no logarithm, so such a cell is interpolated linearly.
            full[:, year - first] = np.where(
                (before > 0) & (after > 0),
                before ** (1 - share) * after**share,
                before * (1 - share) + after * share,
            )
            filled[year] = fill
    return full, filled
