"""Tell the dead from the censored."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from relsurv.arrays import Mask
from relsurv.columns.levels import Labels, find_level, key, level_index, level_text
from relsurv.columns.names import plain
from relsurv.columns.words import DEATH, LIFE
from relsurv.errors import DataError, listing

_TRUTH: dict[str | float, bool] = {
    **dict.fromkeys((1.0, "true", "yes", "y"), True),
    **dict.fromkeys((0.0, "false", "no", "n"), False),
}
_DENIAL = re.compile(r"(not?|non|nao|nicht|не) ")


def dead_levels(
    levels: Sequence[object],
    labels: Labels,
    dead: Sequence[object],
    column: object,
    notes: list[str],
) -> Mask:
    """Mark the levels of the event column that mean death."""
    texts = [level_text(level) for level in levels]
    if not dead:
        return _self_evident(texts, labels, column)
    found = [level_index(levels, value, labels) for value in dead]
    if all(index is None for index in found) and len(levels):
        find_level(levels, dead[0], column, labels)
    marks = np.isin(np.arange(len(levels)), [index for index in found if index is not None])
    if absent := [repr(v) for v, index in zip(dead, found, strict=True) if index is None]:
        notes.append(f"Column {column!r} never has the value {listing(absent)}, given in dead.")
    named = [plain(text) for text, mark in zip(texts, marks, strict=True) if mark]
    rest = [text for text, mark in zip(texts, marks, strict=True) if not mark]
    rest = [text for text in rest if not _DENIAL.match(plain(text))]
    # In a language that is not known here, kinds of death still tend to start with one word.
    stems = {_stem(text) for text in named if not DEATH.search(text)}
    stems = stems if any(_stem(plain(text)) not in stems for text in rest) else set()
    alike = [
        repr(text)
        for text, own in zip(rest, map(plain, rest), strict=True)
        if DEATH.search(own)
        or sorted(own) in map(sorted, named)
        or difflib.get_close_matches(own, named, cutoff=0.8)
        or (len(_stem(own)) > 3 and _stem(own) in stems and not LIFE.search(own))
    ]
    if alike:
        notes.append(
            f"Column {column!r}: {listing(alike)} counted as censored. Relative survival needs "
            "deaths from every cause, so add to dead (--dead) any value that means death."
        )
    return marks


def _stem(text: str) -> str:
    return re.split(r"[\W\d_]", text)[0]


def _self_evident(texts: list[str], labels: Labels, column: object) -> Mask:
    codes = {key(label): key(code) for code, label in labels.items()}
    marks = [_TRUTH.get(key(text), _TRUTH.get(codes.get(key(text), ""))) for text in texts]
    contrary = any(
        (LIFE if mark else DEATH).search(plain(text))
        for text, mark in zip(texts, marks, strict=True)
    )
    if None in marks or contrary:
        raise DataError(
            f"Column {column!r} has the values {listing(map(repr, texts), 12)}. Say which mean "
            "death, from any cause, with dead=[...] (--dead)."
        )
    return np.array(marks, bool)


def used_levels(values: pd.Categorical) -> pd.Categorical:
    """Drop the levels that no row has, without sorting the rows."""
    used = np.zeros(len(values.categories) + 1, bool)
    used[values.codes] = True
    return values if used[:-1].all() else values.set_categories(values.categories[used[:-1]])
