"""A cohort in a Dask DataFrame. Each partition is checked and tabulated alone; cells add up."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.columns.dates import decide_order, order_evidence
from relsurv.columns.levels import group_rows, read_covariate, read_levels
from relsurv.columns.names import matching
from relsurv.columns.problems import Problems
from relsurv.errors import DataError, count, quiet
from relsurv.followup.cells import Cells, Heads, Measure, add_up, years_needed
from relsurv.followup.cohort import Cohort
from relsurv.followup.enrolment import Enrolment, Remark
from relsurv.followup.observed import Observed
from relsurv.followup.reading import Spec
from relsurv.population.table import LifeTable

_FAN_IN = 16


@dataclass(frozen=True)
class _Sums:
    """Sums by the values as they are stored. Those are interpreted once, when all are in."""

    keys: pd.DataFrame
    arrays: dict[str, Floats]  # each with a row per key
    years: tuple[int, int]


class PartitionedCohort(Cohort):
    """What `Cohort` gives for a Dask DataFrame."""

    _source: Any
    _used: list[Any]
    _stretches: list[Observed]  # one for each partition
    _years: dict[bytes, tuple[int, int]]

    def _enrol(self, data: Any, table: LifeTable, spec: Spec) -> None:
        import dask

        problems = Problems()
        roles = spec.columns(data._meta, problems)
        problems.raise_any()
        wanted = [*(column.name for column in roles.values()), *table.strata, *spec.match.values()]
        used = [
            name for name in data.columns if any(name in matching(data.columns, w) for w in wanted)
        ]
        self._set(
            _source=data, _used=used, _frame=data._meta, _years={}, convention=spec.convention
        )

        # What the status codes and the order of dates are must be decided once, for all rows.
        surveys = dask.compute(*self._each([], _survey, spec))
        examples = {kind: text for found, _ in reversed(surveys) for kind, text in found.items()}
        statuses = list(dict.fromkeys(status for _, own in surveys for status in own))
        dayfirst = decide_order(examples) if spec.dayfirst is None else spec.dayfirst
        spec = replace(spec, dayfirst=dayfirst, statuses=statuses)

        checks = dict(enumerate(dask.compute(*self._each([], _check, table, spec))))
        if faults := {k: check for k, check in checks.items() if isinstance(check, str)}:
            k, message = next(iter(faults.items()))
            more = f" {count(len(faults) - 1, 'other partition')} failed too." * (len(faults) > 1)
            raise DataError(f"In partition {k}: {message}{more}")
        found = {k: check for k, check in checks.items() if check}
        remarks: dict[str, Remark] = {}
        for k, remark in ((k, remark) for k, check in found.items() for remark in check["remarks"]):
            first = remarks.get(
                remark.text,
                replace(remark, patients=0, rows=f"first in partition {k}, {remark.rows}"),
            )
            remarks[remark.text] = replace(first, patients=first.patients + remark.patients)
        years = [year for check in found.values() for year in check["years"]] or [table.years[0]]
        with quiet():
            table = table.extend(min(years), max(years))
        notes = (note for check in found.values() for note in check["notes"])
        self._set(
            table=table,
            deaths=sum(check["deaths"] for check in found.values()),
            notes=tuple(dict.fromkeys((*table.notes, *notes, *map(str, remarks.values())))),
            _spec=spec,
            _size=sum(check["patients"] for check in found.values()),
            _late=any(check["late"] for check in found.values()),
            _stretches=[check["observed"] for check in found.values()],
            _remarks=list(remarks.values()),
            _readings=[
                (r, c, f"{text} (in one partition)")
                for r, c, text in next((check["readings"] for check in found.values()), ())
            ],
        )

    def _each(self, names: Sequence[Any], task: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Plan a task for each partition, reading the columns that it needs and no others."""
        import dask

        shared = dask.delayed(_Parcel(arguments), traverse=False)
        parts = self._source[list(dict.fromkeys([*self._used, *names]))].to_delayed()
        return [dask.delayed(_run)(task, part, shared) for part in parts]

    def _cells(
        self, breaks: Floats, names: Sequence[Any], measure: Measure
    ) -> tuple[Cells, list[str]]:
        import dask

        plans = self._each(names, _tabulate, self.table, self._spec, breaks, list(names), measure)
        while len(plans) > 1:
            plans = [
                dask.delayed(_merge)(*plans[k : k + _FAN_IN]) for k in range(0, len(plans), _FAN_IN)
            ]
        found, notes = plans[0].compute(), list[str]()
        self._years[breaks.tobytes()] = found.years
        everyone = found.arrays["everyone"]
        columns = {name: read_covariate(found.keys[name], notes, everyone) for name in names}
        group, keys = group_rows(columns, len(everyone))
        sums = _totals(found.arrays, group, len(keys))
        gaps = {name: int(everyone[column.isna()].sum()) for name, column in columns.items()}
        heads = Heads(*(sums.pop(name).astype(np.int64) for name in Heads._fields))
        left_out = int(everyone.sum() - heads.everyone.sum())
        cells = Cells(keys, breaks, sums, heads, gaps, left_out).checked()
        return cells, notes + cells.notes

    def _observed(self, rows: Callable[[], Mask]) -> Observed:
        # Partitions cannot be searched for some patients, so this is the whole cohort's.
        spells = np.hstack([(own.starts, own.ends) for own in self._stretches])
        return Observed.of(*spells)

    def _observed_by(self, names: Sequence[Any], size: int) -> list[Observed]:
        return [self._observed(lambda: np.zeros(0, bool))] * size

    def _years_needed(self, breaks: Floats) -> tuple[int, int]:
        return self._years[breaks.tobytes()]

    def _is_numeric(self, name: Any) -> bool:
        return bool(self._frame[name].dtype.kind in "iuf")

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("_lives", "_covariates", "_keep"):
            raise DataError(
                "This needs all rows in memory. A Dask cohort serves tabulate, survival_table, "
                "smr and the grouped ExcessHazard model. For the rest, make the Cohort from "
                "data.compute() (--in-memory)."
            )
        raise AttributeError(name)


@dataclass(frozen=True)
class _Parcel:
    """Arguments that Dask must pass on whole, and store once."""

    contents: tuple[Any, ...]


def _run(task: Callable[..., Any], frame: pd.DataFrame, parcel: _Parcel) -> Any:
    return task(frame, *parcel.contents) if len(frame) or task is _survey else None


def _survey(frame: pd.DataFrame, spec: Spec) -> tuple[dict[str, str], list[Any]]:
    columns = spec.columns(frame, Problems())
    statuses = read_levels(columns["event"]).remove_unused_categories().categories
    return order_evidence(spec.calendar(columns).values()), list(statuses[:1000])


def _check(frame: pd.DataFrame, table: LifeTable, spec: Spec) -> dict[str, Any] | str:
    try:
        found = Enrolment(frame, table, spec)
    except DataError as error:
        return str(error)
    lives = found.lives
    return {
        "patients": len(lives),
        "deaths": int(lives.dead.sum()),
        "late": bool(lives.entry.any()),
        "observed": Observed.of(lives.entry, lives.exit),
        "years": (lives.table.years[0], lives.table.years[-1]),
        **{name: getattr(found, name) for name in ("remarks", "notes", "readings")},
    }


def _tabulate(
    frame: pd.DataFrame,
    table: LifeTable,
    spec: Spec,
    breaks: Floats,
    names: list[Any],
    measure: Measure,
) -> _Sums | None:
    found = Enrolment(frame, table, spec)
    if not len(found.lives):
        return None
    group, keys = _stored_groups(frame.loc[found.keep, names])
    sums, heads = add_up(found.lives, breaks, group, keys, measure)
    return _Sums(keys, sums | heads._asdict(), years_needed(found.lives, breaks))


def _merge(*parts: _Sums | None) -> _Sums | None:
    given = [part for part in parts if part is not None]
    if not given:
        return None
    stacked = {
        name: np.concatenate([part.arrays[name] for part in given]) for name in given[0].arrays
    }
    columns = {name: _joined([part.keys[name] for part in given]) for name in given[0].keys}
    group, keys = _stored_groups(pd.DataFrame(columns, index=range(len(stacked["n"]))))
    years = [year for part in given for year in part.years]
    return _Sums(keys, _totals(stacked, group, len(keys)), (min(years), max(years)))


def _joined(columns: list[pd.Series]) -> pd.Series:
    """Stack columns. Categories that differ between partitions have no order, but stay levels."""
    dtype = columns[0].dtype
    if not isinstance(dtype, pd.CategoricalDtype) or all(c.dtype == dtype for c in columns):
        return pd.concat(columns, ignore_index=True)
    return (
        pd.concat([column.astype(object) for column in columns], ignore_index=True)
        .infer_objects()
        .astype("category")
    )


def _stored_groups(frame: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Group rows by their values as stored, with missing as one more value."""
    codes = {name: pd.Series(pd.factorize(frame[name])[0]) for name in frame}
    group, keys = group_rows(codes, len(frame))
    example = np.zeros(len(keys), int)
    example[group] = np.arange(len(frame))
    return group, frame.iloc[example].reset_index(drop=True)


def _totals(arrays: dict[str, Floats], group: Ints, size: int) -> dict[str, Floats]:
    totals = {name: np.zeros((size, *array.shape[1:])) for name, array in arrays.items()}
    for name, array in arrays.items():
        np.add.at(totals[name], group[group >= 0], array[group >= 0])
    return totals
