"""The manner of a journal's tables: labels for column names, and few decimals.

Results print with the columns' own names, which a program needs. Within `journal`, whatever lays
out a table or a figure uses the labels instead.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Integral

from relsurv.errors import DataError

HIDDEN = "*"
_CAPITALS = re.compile(r"\b(hiv|aids|tb|mdr|xdr|art|cd4|bmi|dm|icd|tnm)\b")


@dataclass(frozen=True)
class Manner:
    labels: Mapping[str, str] | None = None
    digits: int = 3  # of ratios
    least: int = 0  # the smallest count that may be shown


_MANNER: ContextVar[Manner | None] = ContextVar("manner", default=None)


def manner() -> Manner:
    return _MANNER.get() or Manner()


@contextmanager
def journal(labels: Mapping[str, str], digits: int = 2, least: int | None = None) -> Iterator[None]:
    """Lay out this block's tables and figures for a paper."""
    if not isinstance(digits, Integral) or not 1 <= digits <= 6:
        raise DataError(f"digits must be a whole number from 1 to 6, not {digits!r}.")
    if least is not None and (not isinstance(least, Integral) or least < 3):
        raise DataError(f"hide_below must be a whole number from 3, such as 5, not {least!r}.")
    token = _MANNER.set(Manner(labels, digits, least or 0))
    try:
        yield
    finally:
        _MANNER.reset(token)


def named(term: object, otherwise: str | None = None) -> str:
    """Give a column or a model's term as it is to be shown."""
    labels, term = manner().labels, str(term)
    if labels is None:
        return otherwise or term
    if term in labels:
        return labels[term]
    return " × ".join(labels.get(part, part) for part in term.split(":"))


def per_unit(term: object) -> str:
    """Name a continuous term's ratio."""
    label = named(term)
    if label == str(term):
        return f"{label} (per unit)"
    return label if re.search(r"\bper \d", label) else f"{label}, per unit"


def readable(name: object) -> str:
    """Make a label of a column that has none: 'hiv_status' gives 'HIV status'."""
    text = str(name).replace("_", " ").strip() or str(name)
    if not text.islower():
        return text
    text = _CAPITALS.sub(lambda found: found[0].upper(), text)
    return text[0].upper() + text[1:]
