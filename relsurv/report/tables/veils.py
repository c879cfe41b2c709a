"""Bring the report's other tables of counts under the same ledger.

Each function enters a table's counts, and gives a function that lays it out once all are in.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from relsurv.arrays import Ints
from relsurv.columns.levels import group_rows, read_covariate
from relsurv.columns.names import as_list
from relsurv.columns.words import SUCCESS
from relsurv.followup.patients import Rows
from relsurv.journal import HIDDEN
from relsurv.report.description import members
from relsurv.report.tables.hiding import Count, Ledger, blurred
from relsurv.results import Sheet, sheet_of
from relsurv.tb.outcomes.table import Outcomes, kinds_in, outcome_sheet, too_recent

Later = Callable[[], Sheet]


def _by_rows(ledger: Ledger, sheet: Sheet, needs: Sequence[Sequence[Count]], keep: int) -> Later:
    """Hide all but the first `keep` cells of each row that rests on a hidden count."""

    def laid_out() -> Sheet:
        hidden = iter([any(count.hidden for count in own) for own in needs])
        rows = [
            [*row[:keep], *[HIDDEN] * (len(row) - keep)] if len(row) > 1 and next(hidden) else row
            for row in sheet.rows
        ]
        return ledger.marked(replace(sheet, rows=rows))

    return laid_out if ledger.least else lambda: sheet


def described(
    ledger: Ledger, sheet: Sheet, patients: Rows, names: Sequence[str], end: float
) -> Later:
    who, died, needs = patients.spells.who, patients.spells.dead_by(end), list[list[Count]]()
    for rows in members(patients, names) if ledger.least else ():
        ledger.count(np.setdiff1d(who[rows], who[died]), shown=False)
        own = [ledger.count(who[rows]), ledger.count(who[rows & died])]
        needs.append(own + (needs[0][:1] if needs else []))  # a percentage gives the total away
    return _by_rows(ledger, sheet, needs, 1)


def expected(
    ledger: Ledger,
    sheet: Sheet,
    table: pd.DataFrame,
    patients: Rows,
    by: str | None,
    breaks: Sequence[float],
) -> Later:
    names, needs = patients.names(by), list[list[Count]]()
    patients = patients.over(names)
    spells = patients.spells
    for k in range(len(table) * bool(ledger.least)):
        interval = np.searchsorted(breaks, table["start"].iloc[k])
        rows = spells.dead & (spells.last_interval(np.array(breaks)) == interval)
        for name in names:
            rows &= (patients.covariate(name) == table[name].iloc[k]).to_numpy()
        needs.append([ledger.count(spells.who[rows])])
    return _by_rows(ledger, sheet, needs, len(names) + 1)


def treated(
    ledger: Ledger, result: Outcomes, frame: pd.DataFrame, who: Ints, by: str | None
) -> Later:
    """WHO's table is of the rows in `frame`, whose patients have the numbers `who`."""
    if not ledger.least:
        return lambda: sheet_of(result)
    outcome = result.outcome
    kept = outcome.notna().to_numpy()
    columns = {name: read_covariate(frame[name][kept]) for name in as_list(by)}
    group, keys = group_rows(columns, int(kept.sum()))
    kinds = [
        outcome[kept].isin(SUCCESS if k == "success" else [k]).to_numpy()
        for k in kinds_in(result.table)
    ]
    cells = [
        (ledger.count(who[kept][(group == g) & kind]), total)
        for g in range(len(keys))
        for total in [ledger.count(who[kept][group == g])]
        for kind in kinds
    ]

    def laid_out() -> Sheet:
        n = [np.nan if total.hidden else count.value for count, total in cells]
        table = result.table.assign(n=n, total=[total.value for _, total in cells])
        title = sheet_of(result).title
        return ledger.marked(outcome_sheet(title, table, keys, too_recent(result.table)))

    return laid_out


def uncounted(ledger: Ledger, sheet: Sheet, crude: Sequence[int] = ()) -> Sheet:
    """Take out of a table of ratios the two rows of counts that end it, and its `crude` columns."""
    if not ledger.least:
        return sheet
    header, *rows = (
        [cell for k, cell in enumerate(row) if k not in crude]
        for row in (sheet.header, *sheet.rows[:-2])
    )
    return Sheet(sheet.title, header, rows, list(map(blurred, sheet.footnotes)))


def without_risks(ledger: Ledger, sheet: Sheet) -> Sheet:
    """Take the risks out of the table of losses, since they give the number who were lost."""
    if not ledger.least:
        return sheet
    blocks = [k for k, row in enumerate(sheet.rows) if not row[0].startswith("  ")]
    rows = sheet.rows[blocks[1] :] if blocks[1:] else []
    return replace(sheet, rows=rows, footnotes=list(map(blurred, sheet.footnotes)))
