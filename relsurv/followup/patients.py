"""A cohort's checked patients, as the rest of the package sees them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from relsurv.arrays import Mask
from relsurv.columns.levels import Labels, group_rows, read_covariate, value_labels
from relsurv.columns.names import as_list, find_column
from relsurv.columns.problems import Problems, refuse
from relsurv.errors import DataError
from relsurv.followup.arguments import Arguments
from relsurv.followup.enrolment import Census, Enrolment
from relsurv.followup.selection import Selection, Summable, missing_notes
from relsurv.followup.spells import Spells
from relsurv.population.rates import RateTable

# A larger frame is shared with the caller, because a copy would double the memory in use.
_COPIED_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Patients(ABC):
    """What is known of a cohort, whether its rows are in memory or in partitions."""

    arguments: Arguments
    table: RateTable
    frame: pd.DataFrame  # the rows as given; of partitions, the columns alone
    census: Census
    notes: tuple[str, ...]

    @abstractmethod
    def summable(self, names: Sequence[str]) -> Summable:
        """Group the patients by columns, for what needs only sums."""

    @abstractmethod
    def in_memory(self) -> Rows:
        """Give the single patients, or refuse."""

    def is_numeric(self, name: str) -> bool:
        return self.frame[name].dtype.kind in "iuf"

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def labels(self, name: str) -> Labels:
        return value_labels(self.frame, name)

    def names(self, by: object, role: str = "by") -> list[str]:
        """Find the columns that a user names."""
        problems, names = Problems(), []
        for name in as_list(by):
            with problems.catching():
                names.append(find_column(self.columns, name, role))
        problems.raise_any()
        return list(dict.fromkeys(names))

    def titled(self, title: str) -> str:
        """Mark a result's title if it comes from simulated data."""
        return f"{title} (simulated data)" if self.frame.attrs.get("simulated") else title


@dataclass(frozen=True, eq=False)
class Rows(Patients):
    """Patients in memory."""

    keep: Mask | slice  # the rows of `frame` that are in the analysis
    spells: Spells
    _read: dict[str, tuple[pd.Series, list[str]]] = field(default_factory=dict)

    @classmethod
    def enrol(cls, data: pd.DataFrame, table: RateTable, arguments: Arguments) -> Rows:
        if not isinstance(data, pd.DataFrame):
            raise DataError(f"data must be a DataFrame, not {type(data).__name__}. See read_data.")
        if not len(data):
            raise DataError("The data has no rows. If you selected some, check the selection.")
        frame = data.copy(deep=data.size <= _COPIED_CELLS)
        found = Enrolment(frame, table, arguments)
        keep, spells = slice(None) if found.keep.all() else found.keep, found.spells
        return cls(arguments, spells.table, frame, found.census(), (), keep, spells)

    def summable(self, names: Sequence[str]) -> Selection:
        return self.select(names)

    def in_memory(self) -> Rows:
        return self

    def is_numeric(self, name: str) -> bool:
        return not isinstance(self.covariate(name).dtype, pd.CategoricalDtype)

    def covariate(self, name: str, notes: list[str] | None = None) -> pd.Series:
        """Give a column for the patients in the analysis, as numbers or as categories."""
        if name not in self._read:
            own: list[str] = []
            column = read_covariate(self.frame[name].iloc[self.keep], own)
            if column.dtype.kind == "f":
                refuse(column, np.isinf(column.to_numpy()), "infinity", "Correct or empty it.")
            self._read[name] = column, own
        column, own = self._read[name]
        if notes is not None:
            notes += own
        return column

    def select(self, names: Sequence[str]) -> Selection:
        """Group the patients by columns."""
        notes: list[str] = []
        columns = {name: self.covariate(name, notes) for name in names}
        group, keys = group_rows(columns, len(self.spells))
        gaps = {name: int(column.isna().sum()) for name, column in columns.items()}
        left_out = missing_notes(gaps, int((group < 0).sum()))
        if not len(keys):
            raise DataError(f"No patient remains. {left_out[0]}")
        return Selection(self.spells, group, keys, tuple(notes), left_out)

    def with_columns(self, columns: Mapping[str, ExtensionArray]) -> Rows:
        """Give the same patients with columns added or replaced."""
        frame = self.frame.iloc[self.keep].copy(deep=False)
        for name, values in columns.items():
            frame[name] = values
        read = {name: own for name, own in self._read.items() if name not in columns}
        return replace(self, frame=frame, keep=slice(None), _read=read)
