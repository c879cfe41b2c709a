"""WHO's table of treatment outcomes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Mask, proportion_limits
from relsurv.columns.levels import categorical, group_name, group_rows, read_covariate
from relsurv.columns.names import as_list, find_column
from relsurv.columns.problems import rows_text
from relsurv.columns.words import SUCCESS, outcome_of
from relsurv.errors import DataError, count, warn
from relsurv.followup.selection import missing_notes
from relsurv.journal import HIDDEN
from relsurv.results import Sheet, TableResult, beside, immutable, level_of, notes_of
from relsurv.tb.outcomes.classify import Codes, checked_table, classify

OUTCOMES = (*SUCCESS, "failed", "died", "lost", "not evaluated")
LABELS = dict(
    zip(
        OUTCOMES,
        (
            *("Cured", "Treatment completed", "Treatment success", "Treatment failed"),
            *("Died", "Lost to follow-up", "Not evaluated"),
        ),
        strict=True,
    )
)
# With more groups than this side by side, the table is printed with the groups down the page.
_ACROSS = 4


@immutable
class Outcomes(TableResult):
    """The result of `outcomes`. Printing it gives the table.

    Attributes
    ----------
    table : DataFrame
        The groups' columns, ``outcome``, ``n``, ``total``, ``estimate``, ``lower`` and ``upper``.
        The outcomes are cured, completed, success (their sum), failed, died, lost and
        not evaluated.
    notes : tuple of str
    """

    _outcome: pd.Series

    @property
    def outcome(self) -> pd.Series:
        """Each row's outcome by those names, on the data's index. A changed diagnosis is empty."""
        return self._outcome.copy()


def read_outcomes(data: pd.DataFrame, column: str, codes: Codes, notes: list[str]) -> Floats:
    """Give each row's outcome, or "" where the diagnosis was changed."""
    choices = (*OUTCOMES, "changed diagnosis")
    kinds = classify(checked_table(data, "data"), column, outcome_of, codes, choices)

    def note(rows: Mask, text: str) -> None:
        if rows.any():
            notes.append(text.format(count(rows.sum(), "patient"), rows_text(data.index, rows)))

    note(changed := kinds == "changed diagnosis", "Left out {} whose diagnosis was changed ({}).")
    note(empty := kinds == "", "Counted {} with an empty outcome as not evaluated ({}).")
    note(
        waiting := kinds == "on treatment",
        "Counted {} still on treatment as not evaluated ({}), which lowers the success rate. "
        "Keep to the years of enrolment that have had time to finish.",
    )
    if changed.all():
        raise DataError("Every patient's diagnosis was changed, so nobody remains.")
    return np.where(changed, "", np.where(empty | waiting, "not evaluated", kinds))


def titled(title: str, data: pd.DataFrame) -> str:
    return title + " (simulated data)" * bool(data.attrs.get("simulated"))


def outcomes(
    data: pd.DataFrame,
    outcome: str,
    by: str | Sequence[str] | None = None,
    codes: Codes = None,
    *,
    method: str = "wilson",
    alpha: float = 0.05,
) -> Outcomes:
    """Tabulate treatment outcomes as WHO defines them, over all who started treatment.

    Those not evaluated, transfers among them, stay in the denominator. A changed diagnosis
    leaves the cohort.

    Parameters
    ----------
    data : DataFrame
        One row per patient.
    outcome : str
        The column of outcomes, in English, Portuguese, Spanish, French or Russian.
    by : str or sequence of str, optional
        Columns to group by.
    codes : mapping, optional
        ``{value: outcome}`` for numeric codes and other words, such as ``{1: "cured"}``. An
        outcome is one of the table's, or "changed diagnosis".
    method : {"wilson", "exact"}
        Wilson's score limits, or Clopper and Pearson's.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    Outcomes
    """
    notes: list[str] = []
    code = pd.Index(OUTCOMES).get_indexer(pd.Index(read_outcomes(data, outcome, codes, notes)))
    names, kept = [find_column(data.columns, name, "by") for name in as_list(by)], code >= 0
    columns = {name: read_covariate(data[name][kept], notes) for name in names}
    group, keys = group_rows(columns, int(kept.sum()))
    gaps = {name: int(column.isna().sum()) for name, column in columns.items()}
    notes += missing_notes(gaps, int((group < 0).sum()))
    if not len(keys):
        raise DataError(f"No patient remains. {notes[-1]}")
    counts = np.zeros((len(keys), len(OUTCOMES)), int)
    np.add.at(counts, (group[group >= 0], code[kept][group >= 0]), 1)
    if unsplit := counts[:, 2].sum():
        notes.append(
            f"{count(unsplit, 'patient')} had a success that is not said to be a cure or a "
            "completion, so those two rows add up to less than success."
        )
    total = counts.sum(axis=1)
    counts[:, 2] = counts[:, :3].sum(axis=1)
    rows, kind = np.indices(counts.shape).reshape(2, -1)
    n = counts.ravel()
    lower, upper = proportion_limits(n, total[rows], method, alpha)
    values = {"outcome": np.take(OUTCOMES, kind).astype(object), "n": n, "total": total[rows]}
    table = beside(
        keys, rows, values | {"estimate": n / total[rows], "lower": lower, "upper": upper}
    )
    title = titled(f"Treatment outcomes: n, % ({level_of(alpha)} CI)", data)
    each = pd.Series(categorical(code, OUTCOMES), data.index, name="outcome")
    return Outcomes(
        outcome_sheet(title, table, keys), table, each, notes=notes_of(data) + warn(notes)
    )


def outcome_sheet(title: str, table: pd.DataFrame, keys: pd.DataFrame) -> Sheet:
    texts = [
        HIDDEN
        if np.isnan(n)
        else f"{n:,.0f}, {100 * share:.1f} ({100 * lower:.1f}, {100 * upper:.1f})"
        for n, share, lower, upper in table[["n", "estimate", "lower", "upper"]].to_numpy()
    ]
    totals = [
        HIDDEN if np.isnan(total) else f"{total:,.0f}" for total in table["total"][:: len(OUTCOMES)]
    ]
    cells = np.vstack([totals, np.reshape(texts, (len(keys), -1)).T])
    labels = ["Patients", *("  " * (k in SUCCESS[:2]) + label for k, label in LABELS.items())]
    lines = [[labels[k], *cells[k].tolist()] for k in (0, 3, 1, 2, 4, 5, 6, 7)]
    groups = [group_name(keys, g) if len(keys.columns) else "All" for g in range(len(keys))]
    if len(groups) <= _ACROSS:
        return Sheet(title, ["", *groups], lines)
    rows = [
        row
        for g, name in enumerate(groups, 1)
        for row in ([name], *([f"  {line[0]}", line[g]] for line in lines))
    ]
    return Sheet(title, ["", "n, %"], rows)
