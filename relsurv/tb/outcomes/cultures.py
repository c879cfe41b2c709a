"""Culture conversion and reversion, from a laboratory table with a row for each culture."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.columns.identifiers import identities
from relsurv.columns.levels import read_levels
from relsurv.columns.names import find_column
from relsurv.columns.problems import refuse
from relsurv.columns.words import CULTURES, culture_of
from relsurv.errors import DataError, count, listing, warn
from relsurv.results import noted, notes_of
from relsurv.tb.outcomes.classify import Codes, checked_table, classify
from relsurv.tb.outcomes.records import read_days, starts_by_id


def culture_conversion(
    cultures: pd.DataFrame,
    id: str = "id",
    time: str = "day",
    result: str = "culture",
    apart: float = 30,
    *,
    start: str | pd.Series | None = None,
    baseline: Sequence[float] = (-90, 7),
    codes: Codes = None,
    dayfirst: bool | None = None,
    origin: object = None,
) -> pd.DataFrame:
    """Find when each patient's cultures turned negative, and whether they turned back.

    Conversion is a run of negative cultures after the start of treatment, whose first and last
    are at least `apart` days apart. It is dated at the first. Reversion is such a run of positives
    afterwards. Contaminated and missing cultures are skipped. A day with a positive is positive.

    Parameters
    ----------
    cultures : DataFrame
        One row per culture, in any order.
    id, time, result : str
        The columns of the patient, of the days from the start of treatment or the date of the
        specimen, and of the result.
    apart : float
        30 in WHO's definitions of 2013, and 7 in those of 2021.
    start : str or Series, optional
        With dates: the column of the dates on which treatment started, or a Series of them by
        patient. Without it, days count from each patient's first culture.
    baseline : pair of float
        The days between which a patient needs a positive culture. The others are left out.
    codes : mapping, optional
        ``{value: "positive", "negative" or "contaminated"}``, for numeric codes and other words.
    dayfirst, origin
        As in `Cohort`.

    Returns
    -------
    DataFrame
        A row for each patient: the `id` column, ``converted``, ``time``, ``reverted`` and
        ``reversion_time``. Times are in days. Without conversion, ``time`` is the last culture's.
    """
    data, notes = checked_table(cultures, "cultures"), list[str]()
    if not apart > 0 or len(baseline) != 2 or not baseline[0] <= baseline[1]:
        raise DataError("apart must be days above 0, and baseline two days, such as (-90, 7).")
    ids, when = (data[find_column(data.columns, n, r)] for n, r in ((id, "id"), (time, "time")))
    patient, names = identities(ids)
    signs = read_levels(data[find_column(data.columns, result, "result")]).categories
    kinds = classify(data, result, partial(culture_of, among=list(signs)), codes, CULTURES)
    if skipped := int((~(valid := np.isin(kinds, CULTURES[:2]))).sum()):
        notes.append(
            f"Skipped {count(skipped, 'culture')} that were contaminated or had no result."
        )
    if isinstance(start, pd.Series):
        begun: pd.Series | None = starts_by_id(start, names, patient, data.index, notes)
    else:
        begun = None if start is None else data[find_column(data.columns, start, "start")]
    day, dated = read_days(when, begun, dayfirst, origin, notes)
    remedy = "Fill it in, or take these rows out."
    if isinstance(start, pd.Series) and begun is not None:
        valid &= begun.notna().to_numpy()
    refuse(when, valid & np.isnan(day), "no time for a result", remedy, show=False)
    if not valid.any():
        raise DataError(f"Column {result!r} has no positive or negative culture to use.")
    if dated and begun is None:
        day = (
            day
            - pd.Series(np.where(valid, day, np.nan)).groupby(patient).transform("min").to_numpy()
        )
        notes.append(
            "Days count from each patient's first culture. To count from the start of treatment, "
            "give start= (--start)."
        )

    first, conversion, reversion, last = _runs(
        patient[valid], day[valid], kinds[valid] == "positive", len(names), apart, baseline
    )
    eligible = np.isfinite(first)
    window = f"a positive culture from day {baseline[0]:g} to day {baseline[1]:g}"
    if not eligible.any():
        raise DataError(f"Nobody has {window}. Check the times, or change baseline= (--baseline).")
    example = ids.iloc[np.unique(patient, return_index=True)[1]]
    if not eligible.all():
        notes.append(
            f"Left out {count((~eligible).sum(), 'patient')} without {window}: "
            f"{listing(example[~eligible], 5)}."
        )
    columns = {
        "converted": np.isfinite(conversion),
        "time": np.where(np.isfinite(conversion), conversion, np.maximum(last, 0)),
        "reverted": np.isfinite(reversion),
        "reversion_time": np.where(np.isfinite(reversion), reversion, np.nan),
    }
    if ids.name in columns:
        raise DataError(f"The result has its own column {ids.name!r}. Rename the patients' id.")
    table = example.to_frame().assign(**columns)[eligible].reset_index(drop=True)
    table.attrs = {"simulated": True} if data.attrs.get("simulated") else {}
    return noted(table, notes_of(data) + warn(notes))


def _runs(
    patient: Ints, day: Floats, positive: Mask, size: int, apart: float, baseline: Sequence[float]
) -> tuple[Floats, Floats, Floats, Floats]:
    """Give each patient's day of baseline, conversion and reversion, or infinity; and last day."""

    def earliest(rows: Mask, days: Floats) -> Floats:
        found = np.full(size, np.inf)
        np.minimum.at(found, patient[rows], days[rows])
        return found

    order = np.lexsort((~positive, day, patient))
    new = np.append(True, (np.diff(patient[order]) != 0) | (np.diff(day[order]) != 0))
    patient, day, positive = (values[order[new]] for values in (patient, day, positive))
    first = earliest(positive & (day >= baseline[0]) & (day <= baseline[1]), day)
    treated = day > np.maximum(first[patient], 0)
    # A run ends where the patient or the result changes, and at the start of treatment.
    begins = np.append(True, (np.diff(np.array([patient, positive, treated])) != 0).any(axis=0))
    since = day[begins][np.cumsum(begins) - 1]
    lasting = treated & (day - since >= apart - 1e-9)
    conversion = earliest(lasting & ~positive, since)
    reversion = earliest(lasting & positive & (since > conversion[patient]), since)
    return first, conversion, reversion, -earliest(np.ones(len(day), bool), -day)
