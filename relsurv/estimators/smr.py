"""The standardised mortality ratio and excess deaths."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from relsurv import limits
from relsurv.arrays import Floats, check_times, divide, poisson_limits
from relsurv.columns.levels import level_text
from relsurv.errors import DataError, warn
from relsurv.followup.cohort import Cohort, expecting
from relsurv.followup.endpoint import Clock
from relsurv.followup.kernel import check_breaks
from relsurv.followup.patients import Rows
from relsurv.followup.period import in_year
from relsurv.followup.tabulation import Cells, add_up, person_time
from relsurv.results import Printable, Sheet, beside, level_of, noted, number, with_limits

_SUMS = ("n", "d", "y", "d_star")
_LIMITS = ("", "_lower", "_upper")


class MortalityTable(Printable, pd.DataFrame):
    """A DataFrame that prints in words, for as long as it has the columns that it came with."""

    def _sheet(self) -> Sheet:
        title, level, unit, columns = self.attrs.get("shown", (None,) * 4)
        if tuple(self.columns) != columns:
            return Sheet.of("", self)
        clock, keys = Clock(unit), self.iloc[:, : columns.index("d")]
        header = ["Calendar year" if name == "calendar_year" else str(name) for name in keys]
        cells = [list(map(level_text, keys[name])) for name in keys]
        if columns[len(header) - 2 : len(header)] == ("start", "end"):
            spans = zip(self["start"], self["end"], strict=True)
            header[-2:] = [unit.capitalize()]
            cells[-2:] = [[f"{clock.number(a)}-{clock.number(b)}" for a, b in spans]]
        ratios = self[["estimate", "lower", "upper"]].to_numpy()
        rates = 1000 * self[[f"excess_rate{end}" for end in _LIMITS]].to_numpy()
        shown = {
            "Person-years": [f"{y:,.1f}" for y in self["y"]],
            "Observed": [f"{d:,}" for d in self["d"]],
            "Expected": [number(d_star, 1 if d_star >= 10 else 2) for d_star in self["d_star"]],
            f"SMR ({level} CI)": [with_limits(a, b, c, 2) for a, b, c in ratios],
            f"Excess rate ({level} CI)": [with_limits(a, b, c, 1) for a, b, c in rates],
        }
        rows = list(zip(*cells, *shown.values(), strict=True))
        footnote = "The excess rate is the deaths beyond those expected, per 1,000 person-years."
        return Sheet(title, [*header, *shown], rows, [footnote])


def smr(
    cohort: Cohort,
    by: str | Sequence[str] | None = None,
    horizon: float | None = None,
    *,
    breaks: Sequence[float] | None = None,
    calendar: bool = False,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Compare observed with expected deaths, with exact Poisson limits.

    Parameters
    ----------
    cohort : Cohort
        Under the "strs" convention, age and year move on at each break, or else once a year.
    by : str or sequence of str, optional
        Columns to group by.
    horizon : float, optional
        Censor everyone at this many years.
    breaks : sequence of float, optional
        Instead, give a row for each interval of follow-up between these years.
    calendar : bool
        Give a row for each calendar year, with the deaths and the time at risk that fall in it.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    DataFrame
        The `by` columns; ``calendar_year``, ``start`` and ``end`` if asked for; ``d``, ``y`` and
        ``d_star``; the SMR as ``estimate``, ``lower`` and ``upper``; and ``excess``, in deaths,
        and ``excess_rate``, per person-year, each with ``_lower`` and ``_upper``. It prints in
        words.
    """
    patients = expecting(cohort, "The SMR")
    if breaks is not None and horizon is not None:
        raise DataError("Give breaks or horizon, not both. The last break is the horizon.")
    end = limits.FOLLOW_UP_YEARS if horizon is None else check_times(horizon)[0]
    yearly = [0, *np.arange(1, end - 1e-3 if cohort.convention == "strs" else 1), end]
    edges, names = check_breaks(yearly if breaks is None else breaks), patients.names(by)
    cells = patients.summable(names).tabulate(edges, person_time)
    notes, keys, sums = list(cells.notes), cells.keys, np.array([cells.sums[k] for k in _SUMS])
    if breaks is None and horizon is None:  # the last break stands for the end of follow-up
        notes = [note for note in notes if note not in patients.endpoint.cure_notes(end)]
        notes += patients.endpoint.cure_notes(patients.census.last)
    if calendar:
        keys, sums = _by_year(patients.in_memory(), names, cells)
    sums = sums.sum(axis=2, keepdims=True) if breaks is None else sums
    rows, interval = np.nonzero(sums[0])
    _, d, y, d_star = sums[:, rows, interval]
    if (d_star == 0).any():
        notes.append("There is no SMR where no deaths are expected.")
    columns = {} if breaks is None else {"start": edges[interval], "end": edges[interval + 1]}
    columns |= {"d": d.astype(int), "y": y, "d_star": d_star}
    deaths = np.array([d, *poisson_limits(d, alpha)])
    columns |= dict(zip(("estimate", "lower", "upper"), divide(deaths, d_star), strict=True))
    for name, values in (("excess", deaths - d_star), ("excess_rate", divide(deaths - d_star, y))):
        columns |= {name + limit: own for limit, own in zip(_LIMITS, values, strict=True)}
    table = MortalityTable(beside(keys, rows, columns))
    within = "" if horizon is None else f" within {patients.endpoint.clock.text(end)}"
    title = patients.titled(f"Observed and expected deaths{within}")
    table.attrs["shown"] = title, level_of(alpha), cohort.display_unit, tuple(table.columns)
    return noted(table, cohort.notes + warn(notes))


def _by_year(patients: Rows, names: list[str], cells: Cells) -> tuple[pd.DataFrame, Floats]:
    """Give the keys with each calendar year, and their sums."""
    spells, group, parts = patients.spells, patients.select(names).group, []
    first, last = spells.years_needed(spells.entry, spells.exit)
    years = np.arange(first - 1, last + 2)
    for year in years.tolist():
        own, rows = in_year(spells, year, patients.census.dated)
        sums = add_up(own, cells.breaks, group[rows], cells.keys, person_time)[0]
        parts.append([sums[name] for name in _SUMS])
    rows, k = np.indices((len(cells.keys), len(years))).reshape(2, -1)
    return beside(cells.keys, rows, {"calendar_year": years[k]}), np.array(parts)[
        k, :, rows
    ].swapaxes(0, 1)
