"""The cohort: patients' data, checked once against a life table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field, replace

import pandas as pd

from relsurv.errors import DataError, count, warn
from relsurv.followup.arguments import Arguments, checked
from relsurv.followup.kernel import check_breaks
from relsurv.followup.partitioned import Partitions
from relsurv.followup.patients import Patients, Rows
from relsurv.followup.tabulation import person_time
from relsurv.population.table import LifeTable, rates_of
from relsurv.results import Part, Printable, Sheet, noted


@dataclass(frozen=True, eq=False, repr=False)
class _Given(Arguments):
    """The positional arguments. They stand apart because `Cohort.data` is not the frame given."""

    data: InitVar[pd.DataFrame]
    table: LifeTable


@dataclass(frozen=True, eq=False, repr=False)
class Cohort(_Given, Printable):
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
        With any years that `extend` added. The other arguments are kept as they were given.
    deaths : int
    notes : tuple of str
        What was filled, changed or left out. ``len(cohort)`` counts the patients who remain.

    Raises
    ------
    DataError
        With every fault in the data, by column and row.
    """

    _patients: Patients = field(init=False)
    deaths = Part[int]("_patients.census")
    notes = Part[tuple[str, ...]]("_patients")

    def __post_init__(self, data: pd.DataFrame) -> None:
        table, kind = (
            rates_of(self.table),
            Partitions if type(data).__module__.startswith("dask") else Rows,
        )
        patients = kind.enrol(data, table, checked(self))
        remarks = list(map(str, patients.census.remarks))
        if not patients.census.patients:
            raise DataError(" ".join(["No patient has any time at risk.", *remarks]))
        earlier = (*getattr(data, "attrs", {}).get("notes", ()), *table.notes)
        own = (*patients.table.notes, *patients.census.notes, *remarks)
        notes = earlier + warn(note for note in own if note not in earlier)
        object.__setattr__(self, "_patients", replace(patients, notes=notes))
        if patients.table is not table:
            object.__setattr__(self, "table", LifeTable(patients.table))

    def __len__(self) -> int:
        return self._patients.census.patients

    @property  # type: ignore[misc]
    def data(self) -> pd.DataFrame:
        """A copy of the rows that are in the analysis."""
        rows = self._patients.in_memory()
        return rows.frame.iloc[rows.keep].copy()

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
        edges, names = check_breaks(breaks), self._patients.names(by)
        cells = self._patients.summable(names).tabulate(edges, person_time)
        frame = cells.frame({name: cells.sums[name] for name in ("d", "y", "d_star")})
        frame.attrs |= {"convention": self.convention, "breaks": cells.breaks.tolist()}
        return noted(frame, self.notes + warn(cells.notes))

    def _sheet(self) -> Sheet:
        title = f"Cohort: {count(len(self), 'patient')}, {count(self.deaths, 'death')}"
        rows = [(role, str(name), text) for role, name, text in self._patients.census.readings]
        title = self._patients.titled(f"{title}, {self.convention} convention")
        return Sheet(title, ("Role", "Column", "Read as"), rows)


def patients_of(cohort: Cohort) -> Patients:
    """Give the record behind a cohort, and refuse a DataFrame or anything else in its place."""
    if not isinstance(cohort, Cohort):
        raise DataError(f"Pass a Cohort(data, table, ...), not a {type(cohort).__name__}.")
    return cohort._patients  # noqa: SLF001


def rows_of(cohort: Cohort) -> Rows:
    """Give that record, for what needs the single patients."""
    return patients_of(cohort).in_memory()


def as_cohort(patients: Patients) -> Cohort:
    """Wrap patients who have been checked already."""
    cohort = object.__new__(Cohort)
    vars(cohort).update(
        vars(patients.arguments), table=LifeTable(patients.table), _patients=patients
    )
    return cohort
