"""Match patients to the strata of a life table, without guessing what a number means."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import Ints, Mask
from relsurv.columns.levels import (
    SEX,
    Labels,
    categorical,
    find_level,
    group_name,
    group_rows,
    key,
    level_index,
    level_text,
    read_levels,
    value_labels,
)
from relsurv.columns.names import find_column, matching
from relsurv.columns.problems import Problems, rows_text
from relsurv.errors import DataError, listing
from relsurv.population.rates import RateTable


@dataclass
class Matched:
    """Each row's stratum (-1 where a value is missing), and how it was found."""

    index: Ints
    empty: dict[str, Mask] = field(default_factory=dict)
    readings: list[tuple[str, str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def match_strata(
    table: RateTable,
    data: pd.DataFrame,
    match: Mapping[str, str],
    codes: Mapping[str, Mapping[Any, Any]],
) -> Matched:
    """Find each row of `data` among the strata of a life table."""
    keys, labels = table.keys, table.labels
    match = {find_column(keys, name, "life-table stratum"): c for name, c in match.items()}
    by_column = {column: name for name, column in match.items()}
    codes = {
        find_column(keys, by_column.get(name, name), "life-table stratum in codes"): mapping
        for name, mapping in codes.items()
    }
    problems = Problems()
    found = Matched(np.zeros(0, np.int32))
    translated = {}
    for name in keys.columns:
        levels = list(keys[name].cat.categories)
        if name not in match and not matching(data.columns, name) and len(levels) == 1:
            found.notes.append(f"The life table for {name} = {levels[0]} was used for everyone.")
            continue
        with problems.catching():
            role = f"a stratum of the life table; name yours with match={{{name!r}: ...}}, --match"
            column = find_column(data.columns, match.get(name, name), role)
            own = read_levels(data[column])
            targets = _translate(
                own, value_labels(data, column), levels, labels.get(name, {}), codes.get(name), name
            )
            code = np.array([*(-2 if t is None else t for t in targets), -1], np.int32)[own.codes]
            if (code == -2).any():
                raise _unmatched(data[column], own, code == -2, name, levels)
            found.empty[column] = code == -1
            translated[name] = pd.Series(categorical(code, keys[name].cat.categories))
            pairs = [
                f"{level_text(level)} -> {level_text(levels[target])}"
                for level, target in zip(own.categories, targets, strict=True)
                if target is not None
            ]
            found.readings.append((f"stratum {name}", column, listing(pairs)))
    problems.raise_any()

    group, wanted = group_rows(translated, len(data))
    stratum = np.zeros(len(wanted), int)
    if translated:
        known = pd.MultiIndex.from_frame(keys[list(translated)])
        stratum = known.get_indexer(pd.MultiIndex.from_frame(wanted))
    if (stratum < 0).any():
        absent = np.flatnonzero(stratum < 0).tolist()
        raise DataError(
            "The life table has no rates for "
            f"{listing(f'({group_name(wanted, i)})' for i in absent)}, needed in "
            f"{rows_text(data.index, np.isin(group, absent))}. Add them to the table."
        )
    found.index = np.append(stratum, -1).astype(np.int32)[group]
    return found


def _translate(
    own: pd.Categorical,
    own_labels: Labels,
    levels: list[object],
    labels: Labels,
    mapping: Mapping[Any, Any] | None,
    name: str,
) -> list[int | None]:
    """Give the table's level for each of the cohort's levels."""
    mine = list(own.categories)
    stated = {
        level_index(mine, value, own_labels): find_level(levels, target, name, labels)
        for value, target in (mapping or {}).items()
    }
    keys = {key(level): i for i, level in enumerate(levels)}
    sexes = {SEX[text]: i for text, i in keys.items() if isinstance(text, str) and text in SEX}
    # A file's labels say what its own codes mean. They bridge to the other side only where that
    # side is bare numbers, since two labelled files may number the same words differently.
    own_codes = {} if labels else {key(label): key(code) for code, label in own_labels.items()}
    table_codes = {} if own_labels else {key(code): key(label) for code, label in labels.items()}

    def target(i: int, value: str | float) -> int | None:
        options = (
            stated.get(i),
            keys.get(value),
            sexes.get(SEX.get(str(value), "")) if len(sexes) == len(keys) else None,
            keys.get(own_codes.get(value, "")),
            keys.get(table_codes.get(value, "")),
        )
        return next((option for option in options if option is not None), None)

    return [target(i, key(level)) for i, level in enumerate(mine)]


def _unmatched(
    column: pd.Series, own: pd.Categorical, rows: Mask, name: str, levels: list[object]
) -> DataError:
    values = [level_text(value) for value in own[rows].unique().sort_values()]
    return DataError(
        f"Column {column.name!r}: the life table has no {name} {listing(map(repr, values))}, in "
        f"{rows_text(column.index, rows)}. It has {listing(repr(level_text(v)) for v in levels)}. "
        f"Say which is which: codes={{{name!r}: {{{values[0]!r}: ...}}}} (--codes "
        f"'{name}:{values[0]}=...')."
    )
