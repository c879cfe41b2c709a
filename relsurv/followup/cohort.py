"""The cohort: patients' data, checked once against a life table."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.columns.levels import Labels, group_rows, read_covariate, value_labels
from relsurv.columns.names import as_list, find_column
from relsurv.columns.problems import Problems
from relsurv.errors import DataError, count, warn
from relsurv.followup.cells import Cells, Measure, add_up, missing_notes, person_time, years_needed
from relsurv.followup.enrolment import Enrolment, Remark
from relsurv.followup.kernel import check_breaks
from relsurv.followup.lives import Lives
from relsurv.followup.observed import Observed
from relsurv.followup.reading import Spec
from relsurv.population.table import LifeTable
from relsurv.results import Result, Sheet, noted

# A larger frame is shared with the caller, because a copy would double the memory in use.
_COPIED_CELLS = 20_000_000


@dataclass(frozen=True)
class Groups:
    """Each patient's group, -1 where a value is missing, and a row of values per group."""

    index: Ints
    keys: pd.DataFrame
    gaps: Mapping[Any, int]

    @property
    def left_out(self) -> int:
        return int((self.index < 0).sum()) if self.gaps else 0

    @property
    def notes(self) -> list[str]:
        return missing_notes(self.gaps, self.left_out)

    def members(self) -> list[Ints]:
        """Give the rows of each group."""
        order = np.argsort(self.index, kind="stable")
        return np.split(order, np.searchsorted(self.index[order], np.arange(len(self.keys))))[1:]


class Cohort(Result):
    """Patients' follow-up, matched to a life table.

    Parameters
    ----------
    data : DataFrame
        One row per patient. It is never modified. A Dask DataFrame serves `tabulate`,
        `survival_table`, `smr` and the grouped `ExcessHazard` model.
    table : LifeTable
        Must cover every patient's time at risk, unless `extend` is set.
    diagnosis : str or float
        The column of dates or decimal years at which follow-up starts, or one year for all.
    age, birth : str
        The column of ages in years at diagnosis, or that of birth dates. Give one.
    time, exit : str
        The column of times from diagnosis to death or censoring, or that of exit dates. Give one.
    time_unit : {"years", "months", "days"}
        The unit of `time`. A year is 365.25 days.
    event : str
        The column of vital status at exit.
    dead : value or sequence, optional
        The values of `event` that mean death, from any cause. Needed unless the column is
        0/1, boolean or yes/no.
    entry : str, optional
        The column of late entry, in the form of `time` or of `exit`.
    match : mapping, optional
        ``{life-table stratum: cohort column}``. Equal names match by themselves.
    codes : mapping, optional
        ``{life-table stratum: {cohort value: life-table value}}``, where they differ.
    convention : {"exact", "strs"}
        Integrate the population hazard exactly, or follow the rules of Stata's ``strs``.
    dayfirst : bool, optional
        Whether 03/01/2003 is 3 January. By default the dates must settle it.
    origin : {"excel", "stata", "sas", "r"} or date, optional
        Day 0, where dates are stored as day numbers.
    missing : {"error", "drop"}
        What to do with patients who lack a value in one of the columns above.
    extend : bool
        Carry the life table's nearest year to follow-up outside its years.
    period : pair of dates or decimal years, optional
        Period analysis: count only the time at risk and the deaths in this window. Dates are its
        first and last day; ``(2003, 2005)`` is the years 2003 and 2004.

    Attributes
    ----------
    table : LifeTable
    convention : str
    deaths : int
    notes : tuple of str
        What was filled, changed or left out. ``len(cohort)`` counts the patients who remain.

    Raises
    ------
    DataError
        With every fault in the data, by column and row.
    """

    table: LifeTable
    convention: str
    deaths: int
    _spec: Spec
    _size: int
    _late: bool
    _frame: pd.DataFrame
    _keep: Mask | None
    _lives: Lives
    _remarks: Sequence[Remark]
    _readings: Sequence[tuple[str, Any, str]]
    _covariates: dict[Any, tuple[pd.Series, list[str]]]

    def __new__(cls, data: Any = None, *_: Any, **__: Any) -> Cohort:
        if type(data).__module__.startswith("dask"):
            from relsurv.followup.partitioned import PartitionedCohort

            return object.__new__(PartitionedCohort)
        return object.__new__(cls)

    def __init__(
        self,
        data: pd.DataFrame,
        table: LifeTable,
        *,
        diagnosis: str | float,
        event: str,
        age: str | None = None,
        birth: str | None = None,
        time: str | None = None,
        time_unit: str = "years",
        exit: str | None = None,
        dead: Any = None,
        entry: str | None = None,
        match: Mapping[str, str] | None = None,
        codes: Mapping[str, Mapping[Any, Any]] | None = None,
        convention: str = "exact",
        dayfirst: bool | None = None,
        origin: Any = None,
        missing: str = "error",
        extend: bool = False,
        period: Sequence[Any] | None = None,
    ) -> None:
        if not isinstance(table, LifeTable):
            raise DataError(
                "table must be a LifeTable: use read_life_table or LifeTable.from_frame."
            )
        spec = Spec(
            diagnosis=diagnosis,
            age=age,
            birth=birth,
            time=time,
            time_unit=time_unit,
            exit=exit,
            event=event,
            dead=as_list(dead),
            entry=entry,
            match=dict(match or {}),
            codes=dict(codes or {}),
            convention=convention,
            dayfirst=dayfirst,
            origin=origin,
            missing=missing,
            extend=extend,
            period=None if period is None else as_list(period),
        )
        self._enrol(data, table, spec)
        if not len(self):
            raise DataError(
                " ".join(["No patient has any time at risk.", *map(str, self._remarks)])
            )
        earlier = (*getattr(data, "attrs", {}).get("notes", ()), *table.notes)
        self._set(notes=earlier + warn(note for note in self.notes if note not in earlier))

    def _enrol(self, data: Any, table: LifeTable, spec: Spec) -> None:
        if not isinstance(data, pd.DataFrame):
            raise DataError(f"data must be a DataFrame, not {type(data).__name__}. See read_data.")
        if not len(data):
            raise DataError("The data has no rows. If you selected some, check the selection.")
        frame = data.copy(deep=data.size <= _COPIED_CELLS)
        found = Enrolment(frame, table, spec)
        self._set(
            convention=spec.convention,
            notes=(*found.lives.table.notes, *found.notes, *map(str, found.remarks)),
            _spec=spec,
            _frame=frame,
            _keep=None if found.keep.all() else found.keep,
            _remarks=found.remarks,
            _readings=found.readings,
            _covariates={},
        )
        self._follow(found.lives)

    def _follow(self, lives: Lives) -> None:
        self._set(table=lives.table, deaths=int(lives.dead.sum()), _lives=lives)
        self._set(_size=len(lives), _late=bool(lives.entry.any()))

    def __len__(self) -> int:
        return self._size

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows that are in the analysis."""
        return self._kept_rows().copy()

    def _kept_rows(self) -> pd.DataFrame:
        return self._frame if self._keep is None else self._frame[self._keep]

    def tabulate(
        self, breaks: Sequence[float], by: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Count deaths, person-years and expected deaths in intervals of follow-up.

        Parameters
        ----------
        breaks : sequence of float
            The edges of the intervals, in years from diagnosis.
        by : str or sequence of str, optional
            Columns to group by.

        Returns
        -------
        DataFrame
            The `by` columns, ``start``, ``end``, ``d``, ``y`` and ``d_star``, with a row for
            each cell in which anyone is at risk.
        """
        cells, notes = self._cells(check_breaks(breaks), self._names(by), person_time)
        frame = cells.frame({name: cells.sums[name] for name in ("d", "y", "d_star")})
        frame.attrs |= {"convention": self.convention, "breaks": cells.breaks.tolist()}
        return noted(frame, self.notes + warn(notes))

    @property
    def _columns(self) -> list[Any]:
        return list(self._frame.columns)

    def _labels(self, name: object) -> Labels:
        return value_labels(self._frame, name)

    def _names(self, by: Any, role: str = "by") -> list[Any]:
        problems, names = Problems(), []
        for name in as_list(by):
            with problems.catching():
                names.append(find_column(self._columns, name, role))
        problems.raise_any()
        return list(dict.fromkeys(names))

    def _covariate(self, name: Any, notes: list[str] | None = None) -> pd.Series:
        """Give a column for the patients in the analysis, as numbers or as categories."""
        if name not in self._covariates:
            raw, own = self._frame[name], list[str]()
            column = read_covariate(raw if self._keep is None else raw[self._keep], own)
            if column.dtype.kind == "f":
                problems = Problems()
                problems.rows(
                    column, np.isinf(column.to_numpy()), "infinity", "Correct or empty it."
                )
                problems.raise_any()
            self._covariates[name] = column, own
        column, own = self._covariates[name]
        if notes is not None:
            notes += own
        return column

    def _is_numeric(self, name: Any) -> bool:
        return not isinstance(self._covariate(name).dtype, pd.CategoricalDtype)

    def _groups(self, names: Sequence[Any], notes: list[str]) -> Groups:
        """Group the patients by columns, adding to `notes` what that changed or left out."""
        columns = {name: self._covariate(name, notes) for name in names}
        index, keys = group_rows(columns, len(self))
        gaps = {name: gap for name in names if (gap := int(columns[name].isna().sum()))}
        groups = Groups(index, keys, gaps)
        if not len(keys):
            raise DataError(f"No patient remains. {groups.notes[0]}")
        notes += groups.notes
        return groups

    def _cells(
        self, breaks: Floats, names: Sequence[Any], measure: Measure
    ) -> tuple[Cells, list[str]]:
        """Sum `measure` by group and interval. What can run on partitions comes through here."""
        notes: list[str] = []
        groups = self._groups(names, notes)
        sums, heads = add_up(self._lives, breaks, groups.index, groups.keys, measure)
        cells = Cells(groups.keys, breaks, sums, heads, groups.gaps, groups.left_out)
        return cells.checked(), notes

    def _observed(self, rows: Callable[[], Mask]) -> Observed:
        """Give the time in which any of some patients was at risk."""
        lives = self._lives.take(rows())
        return Observed.of(lives.entry, lives.exit)

    def _observed_by(self, names: Sequence[Any], size: int) -> list[Observed]:
        """Give the same for each of the `size` groups of `_cells`."""
        entry, exit = self._lives.entry, self._lives.exit
        return [Observed.of(entry[rows], exit[rows]) for rows in self._groups(names, []).members()]

    def _years_needed(self, breaks: Floats) -> tuple[int, int]:
        return years_needed(self._lives, breaks)

    def _with(self, lives: Lives | None = None, columns: Mapping[Any, Any] | None = None) -> Cohort:
        """Give the same patients with other follow-up, or with columns added or replaced."""
        other = copy.copy(self)
        other._set(_covariates=dict(self._covariates))
        if lives is not None:
            other._follow(lives)
        if columns:
            frame = self._kept_rows().copy(deep=False)
            for name, values in columns.items():
                frame[name] = values
                other._covariates.pop(name, None)
            other._set(_frame=frame, _keep=None)
        return other

    def _titled(self, title: str) -> str:
        """Mark a result's title if it comes from simulated data."""
        return f"{title} (simulated data)" if self._frame.attrs.get("simulated") else title

    def _sheet(self) -> Sheet:
        title = f"Cohort: {count(len(self), 'patient')}, {count(self.deaths, 'death')}"
        rows = [(role, str(name), reading) for role, name, reading in self._readings]
        title = self._titled(f"{title}, {self.convention} convention")
        return Sheet(title, ("Role", "Column", "Read as"), rows)


def check_cohort(cohort: Cohort) -> Cohort:
    """Refuse a DataFrame or anything else in the place of a cohort."""
    if not isinstance(cohort, Cohort):
        raise DataError(f"Pass a Cohort(data, table, ...), not a {type(cohort).__name__}.")
    return cohort
