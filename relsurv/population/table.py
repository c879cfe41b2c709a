"""The life table."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints
from relsurv.columns.dates import FIRST_YEAR, LAST_YEAR
from relsurv.columns.levels import Labels, level_text
from relsurv.columns.names import find_column
from relsurv.errors import DataError, listing, spans, warn
from relsurv.population.lines import Diagonals
from relsurv.population.strata import match_strata
from relsurv.results import Result, Sheet

FILL_WORDS = {
    "log-linear": "filled by log-linear interpolation",
    "previous": "filled with the previous year's rates",
    "nearest": "carried from the nearest year",
}


def fill_notes(filled: Mapping[int, str]) -> list[str]:
    """Say which years were filled, and how."""
    years = {how: [year for year in filled if filled[year] == how] for how in FILL_WORDS}
    return [
        f"Life-table years {FILL_WORDS[how]}: {spans(years[how])}." for how in years if years[how]
    ]


class LifeTable(Result):
    """Population death rates by age, calendar year and any strata.

    Make one with `relsurv.read_life_table`, `LifeTable.from_frame` or `LifeTable.from_un`.
    Rates are constant within a year and an age band, and the last band is open.

    Attributes
    ----------
    strata : tuple of str
        The names of the strata, such as ``("sex",)``.
    ages : tuple of int
        The first age of each band.
    years : range
        The calendar years covered.
    filled_years : tuple of int
        The years that were interpolated or carried.
    source : str
        Where the rates come from, with any credit that is due.
    notes : tuple of str
        What was filled or converted.
    """

    strata: tuple[str, ...]
    ages: tuple[int, ...]
    years: range
    filled_years: tuple[int, ...]
    source: str
    _rates: Floats  # stratum, year, band
    _keys: pd.DataFrame  # one row per stratum
    _labels: Mapping[str, Labels]
    _filled: Mapping[int, str]
    _band: Ints
    _cached: Diagonals | None

    def __init__(self) -> None:
        raise TypeError("Use read_life_table, LifeTable.from_frame or LifeTable.from_un.")

    @classmethod
    def _make(cls, first_year: int, **parts: Any) -> LifeTable:
        table = object.__new__(cls)
        table._set(**parts)
        table._set(
            strata=tuple(table._keys),
            years=range(first_year, first_year + table._rates.shape[1]),
            filled_years=tuple(sorted(table._filled)),
            _band=np.maximum(
                np.searchsorted(table.ages, np.arange(table.ages[-1] + 1), "right") - 1, 0
            ),
            _cached=None,
        )
        return table

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        age: str | None = None,
        year: str | int | None = None,
        rate: str | None = None,
        death_probability: str | None = None,
        survival_probability: str | None = None,
        strata: str | Sequence[str] | None = None,
        country: str | None = None,
        select: Mapping[str, Any] | None = None,
        per: float | None = None,
        span: str | None = None,
        fill: str = "log-linear",
        source: str = "",
    ) -> LifeTable:
        """Build a table from a tidy frame with one row per stratum, year and age.

        Parameters
        ----------
        frame : DataFrame
            Columns with the usual names need not be named in the other arguments.
        age : str, optional
            The column of ages: first ages of bands, or text such as ``"5-9"`` and ``"85+"``.
        year : str or int, optional
            The column of years or periods, or the year of a table that has no such column.
        rate, death_probability, survival_probability : str, optional
            The column of mortality. Name one at most.
        strata : str or sequence of str, optional
            The columns to stratify by. By default, the remaining columns of categories.
        country : str, optional
            The name or code of the country to keep.
        select : mapping, optional
            Keep the rows with these values, such as ``{"sex": "Total"}``.
        per : float, optional
            The denominator of the values, such as 1000.
        span : {"band", "year"}, optional
            Whether a probability covers its whole age band or one year. ``qx`` and ``px``
            cover the band; other columns must say.
        fill : {"log-linear", "previous"}
            How to fill years that lie between the table's years.
        source : str
            A description to keep with the table.

        Returns
        -------
        LifeTable
        """
        from relsurv.population.build import build_table

        values = {"rate": rate, "death": death_probability, "survival": survival_probability}
        return build_table(
            frame, age, year, values, strata, country, select or {}, per, span, fill, source
        )

    @classmethod
    def from_un(
        cls,
        country: str,
        *,
        path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
        projections: bool = False,
        cache: str | os.PathLike[str] | None = None,
    ) -> LifeTable:
        """Get a country's table from the UN's World Population Prospects 2024.

        Parameters
        ----------
        country : str
            An ISO3 code or a name.
        path : path or sequence of paths, optional
            Copies of the UN's files on disk. Without them the file is downloaded once.
        projections : bool
            Also download the projections for 2024-2100. The estimates cover 1950-2023.
        cache : path, optional
            The folder for downloads. By default ``RELSURV_CACHE`` or the user's cache folder.

        Returns
        -------
        LifeTable
        """
        from relsurv.io.un import un_table

        return un_table(country, path, projections, cache)

    def rate(self, age: Any, year: Any, **strata: Any) -> Any:
        """Look up deaths per person-year.

        Parameters
        ----------
        age, year : float or array
        **strata
            A value, or an array of values, for each stratum: ``sex="male"``.

        Returns
        -------
        float or ndarray
            Shaped as the arguments broadcast.
        """
        named = {find_column(self.strata, name, "stratum"): v for name, v in strata.items()}
        values = (np.asarray(value, dtype=object) for value in named.values())
        ages, years, *levels = np.broadcast_arrays(np.floor(age), np.floor(year), *values)
        outside = ~((years >= self.years[0]) & (years <= self.years[-1]))
        if outside.any():
            raise DataError(
                f"The life table covers {spans(self.years)}, not "
                f"{listing(map(level_text, np.unique(years[outside])))}. Use extend() to carry "
                "the nearest year."
            )
        if not (ages >= self.ages[0]).all():
            raise DataError(f"The life table starts at age {self.ages[0]}, not {np.min(age)}.")
        columns = {name: level.ravel() for name, level in zip(named, levels, strict=True)}
        frame = pd.DataFrame(columns, index=range(ages.size))
        stratum = match_strata(self._keys, self._labels, frame, {}, {}).index
        if (stratum < 0).any():
            raise DataError(f"A value is missing among {listing(named)}.")
        rates = self._lookup(stratum.reshape(ages.shape), years, ages)
        return rates if rates.ndim else float(rates)

    def extend(self, first: int | None = None, last: int | None = None) -> LifeTable:
        """Carry the nearest year's rates back to `first` and on to `last`.

        Parameters
        ----------
        first, last : int, optional
            The calendar years that the new table must reach.

        Returns
        -------
        LifeTable
        """
        if any(
            not FIRST_YEAR <= end <= LAST_YEAR + 150 for end in (first, last) if end is not None
        ):
            raise DataError(f"Give first and last as calendar years, not {first} and {last}.")
        start = min(self.years[0], int(first or self.years[0]))
        years = np.arange(start, max(self.years[-1], int(last or 0)) + 1)
        added = {int(year): "nearest" for year in years if int(year) not in self.years}
        return self._changed(
            start,
            _rates=self._rates[:, np.clip(years - self.years[0], 0, len(self.years) - 1)],
            _filled={**self._filled, **added},
            notes=self.notes + warn(fill_notes(added)),
        )

    def to_frame(self) -> pd.DataFrame:
        """Give the table as a tidy frame: strata, ``year``, ``age`` and ``rate``."""
        stratum, year, band = np.indices(self._rates.shape).reshape(3, -1)
        return (
            self._keys.take(stratum)
            .reset_index(drop=True)
            .assign(year=year + self.years[0], age=np.take(self.ages, band))
            .assign(rate=self._rates.flatten())
        )

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a tidy CSV file that `read_life_table` reads back without loss."""
        from relsurv.io.life_tables import write_life_table

        write_life_table(self, path)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, LifeTable)
            and self.to_frame().astype(object).equals(other.to_frame().astype(object))
            and self._filled == other._filled
        )

    def __hash__(self) -> int:
        return hash((self.strata, self.ages, self.years))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cached": None}

    def _changed(self, first_year: int, **parts: Any) -> LifeTable:
        return self._make(first_year, **{**self.__dict__, **parts})

    def _lookup(self, stratum: Ints, year: Any, age: Any) -> Floats:
        """Give rates at whole years and ages, carrying the table's edges."""
        row = np.clip(year - self.years[0], 0, len(self.years) - 1).astype(np.intp)
        band = self._band[np.minimum(age, self.ages[-1]).astype(np.intp)]
        return np.asarray(self._rates[stratum, row, band])

    def _diagonals(self, first_birth: int, last_birth: int, oldest: int) -> Diagonals:
        """Give running sums that reach these birth years and ages, reusing the last ones."""
        lines = self._cached
        if lines is None or not lines.covers(first_birth, last_birth, oldest):
            ages = np.arange(oldest + 1)
            years = np.arange(first_birth, last_birth + 1)[:, None] + ages
            strata = np.arange(len(self._rates))[:, None, None]
            lines = Diagonals.of(first_birth, self._lookup(strata, years, ages))
            self._set(_cached=lines)
        return lines

    def _sheet(self) -> Sheet:
        bands = "single years" if set(np.diff(self.ages)) == {1} else f"{len(self.ages)} bands"
        rows = [
            ("years", spans(self.years)),
            ("filled years", spans(self.filled_years) or "none"),
            ("ages", f"{self.ages[0]} to {self.ages[-1]}+, {bands}"),
            *((name, listing(map(level_text, self._keys[name].unique()))) for name in self.strata),
        ]
        return Sheet("", ("Life table", "Covers"), rows, [self.source] if self.source else [])
