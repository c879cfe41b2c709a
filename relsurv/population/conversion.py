"""Turn a life table's rates or probabilities into hazards per person-year."""

from __future__ import annotations

import numpy as np

from relsurv.arrays import DAYS_PER_YEAR, Floats, Ints
from relsurv.columns.names import slug
from relsurv.errors import DataError

_WHOLE_BAND = ("qx", "nqx", "qxn", "px", "npx", "pxn")


def check_scale(values: Floats, age: Ints, kind: str, name: object) -> None:
    """Refuse values that can only be on another scale, and suggest the scale."""
    known = ~np.isnan(values)
    values, age = values[known], age[known]
    if not len(values):
        return
    young, old = values[age < 90], values[age >= 80]
    if kind == "rate":
        too_high = young.max(initial=0) > 2 or np.median(values) > 1.5
    else:
        too_high = (values > 1).mean() > 0.2
    if too_high:
        # Adult mortality is within a factor of ten of this Gompertz curve everywhere.
        ratio = np.median(values / (2e-4 + 5e-5 * np.exp(0.09 * age)))
        per = 100 if kind == "survival" else 1000 if ratio < 2e4 else 100_000
        raise DataError(
            f"Column {name!r} reaches {values.max():g}, too high for one person: it looks like a "
            f"figure per {per:,}. Give its denominator with per={per} (--per {per}), or correct "
            "the values."
        )
    if kind == "rate" and len(old) and 0 < 20 * values.min() < old.max() < 0.004:
        raise DataError(
            f"Column {name!r} stays below {old.max():.2g} above age 80: it looks like a rate per "
            f"day. Give per={1 / DAYS_PER_YEAR:.9f} (--per) if so, or per=1 if it is per year."
        )
    if kind != "rate" and len(young) > 10:
        survival = np.median(young) > 0.5
        if survival != (kind == "survival"):
            other = "survival_probability" if survival else "death_probability"
            raise DataError(
                f"Column {name!r} is typically {np.median(young):.3g}, which is no {kind} "
                f"probability. Name it with {other}={name!r} (--table-option {other}={name})."
            )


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
    hazard = -np.log(np.where(survival > 0, survival, np.nan)) + 0.0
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
