"""What every result shares: immutability, notes, and a layout for terminals and notebooks."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from operator import attrgetter
from typing import TYPE_CHECKING, Generic, TypeVar, cast, dataclass_transform

from relsurv.errors import DataError, count, listing

if TYPE_CHECKING:
    import pandas as pd
    from jinja2 import Environment

    from relsurv.arrays import Floats, Ints

_Class = TypeVar("_Class")


@dataclass(frozen=True)
class Sheet:
    """A table ready to be shown: every cell is text.

    A row of one cell is a heading, and the rows under it have an indented first cell.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnotes: Sequence[str] = ()

    def text(self) -> str:
        """Lay the table out in columns for a terminal."""
        header, *rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        full = [row for row in (header, *rows) if len(row) == len(header)]
        widths = [max(map(_width, column)) for column in zip(*full, strict=True)]

        def line(row: Sequence[str]) -> str:
            cells = zip(row, widths, strict=False)
            return "  ".join(cell + " " * (width - _width(cell)) for cell, width in cells).rstrip()

        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        lines = [printable(self.title), line(header), rule, *map(line, rows), rule]
        lines += [textwrap.fill(printable(note), max(len(rule), 78)) for note in self.footnotes]
        return "\n".join(lines).lstrip("\n")

    def html(self) -> str:
        """Give a ``<table>`` in which users' text stays text."""
        return render("sheet.html", sheet=self)

    @classmethod
    def of(cls, title: str, frame: pd.DataFrame, footnotes: Sequence[str] = ()) -> Sheet:
        """Show a tidy frame as it is."""
        columns = [_column_text(frame[name]) for name in frame]
        rows = list(zip(*columns, strict=True))
        return cls(title, [str(name) for name in frame], rows, footnotes)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def immutable(cls: type[_Class]) -> type[_Class]:
    """Make a frozen dataclass that keeps its own way of printing."""
    return dataclass(frozen=True, eq=False, repr=False)(cls)


class Part(Generic[_Class]):
    """A read-only attribute that is the attribute of the same name on an inner record."""

    def __init__(self, record: str) -> None:
        self.record = record

    def __set_name__(self, owner: type, name: str) -> None:
        self.read = attrgetter(f"{self.record}.{name}")

    def __get__(self, instance: object, owner: type | None = None) -> _Class:
        return cast(_Class, self if instance is None else self.read(instance))

    def __set__(self, instance: object, value: object) -> None:
        raise AttributeError("A result cannot be changed; make a new one.")


class Printable:
    """An object that prints as a table, in a terminal and in a notebook."""

    def _sheet(self) -> Sheet:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()


def sheet_of(result: Printable) -> Sheet:
    """Give the table that an object prints."""
    return result._sheet()  # noqa: SLF001


@immutable
class Result(Printable):
    """What an analysis gives, with its notes."""

    notes: tuple[str, ...] = field(default=(), kw_only=True)


@immutable
class Summary(Result):
    """A table to print."""

    _shown: Sheet

    def _sheet(self) -> Sheet:
        return self._shown


@immutable
class TableResult(Summary):
    """A result that also holds a tidy table, and hands out copies of it."""

    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return noted(self._table.copy(), self.notes)


def render(template: str, **values: object) -> str:
    """Fill in an HTML template. Every value is escaped."""
    return _templates().get_template(template).render(values, count=count, listing=listing)


@cache
def _templates() -> Environment:
    from jinja2 import Environment, PackageLoader

    loader = PackageLoader("relsurv")
    return Environment(loader=loader, autoescape=True, trim_blocks=True, keep_trailing_newline=True)


def notes_of(frame: pd.DataFrame) -> tuple[str, ...]:
    """Give the notes that `noted` put on a frame."""
    return tuple(frame.attrs.get("notes", ()))


def noted(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """Give a plain DataFrame ``.notes``, and ``attrs["notes"]``, which survives slicing."""
    frame.attrs["notes"] = tuple(dict.fromkeys(notes))
    object.__setattr__(frame, "notes", frame.attrs["notes"])
    return frame


def beside(keys: pd.DataFrame, rows: Ints, columns: Mapping[str, Floats]) -> pd.DataFrame:
    """Put result columns beside the given rows of the group keys."""
    for name in keys:
        if name in columns:
            raise DataError(f"The result has its own column {name!r}. Rename yours to group by it.")
    return keys.take(rows).reset_index(drop=True).assign(**columns)


def printable(text: str) -> str:
    """Blank out control characters, which a terminal would act on."""
    return "".join(" " if unicodedata.category(c) == "Cc" else c for c in text)


def number(value: float, digits: int = 3) -> str:
    """Write a number with fixed decimals, unless that would show it as zero or run long."""
    if math.isnan(value):
        return ""
    if value == 0 or math.isinf(value):
        return f"{value + 0:g}"
    fixed = 10.0**-digits <= abs(value) < 1e7
    return f"{value:.{digits}f}" if fixed else f"{value:.2g}"


def p_text(value: float) -> str:
    """Write a p-value as papers do."""
    return "<0.001" if value < 0.001 else number(value)


def with_limits(estimate: float, lower: float, upper: float, digits: int = 3) -> str:
    """Write 'estimate (lower, upper)'."""
    if math.isnan(estimate):
        return "not estimable"
    if math.isnan(lower) and math.isnan(upper):
        return number(estimate, digits)
    low, high = (number(limit, digits) or "-" for limit in (lower, upper))
    return f"{number(estimate, digits)} ({low}, {high})"


def percent(estimate: float, lower: float, upper: float) -> str:
    """Write a share and its limits as percentages."""
    limits = f" ({100 * lower:.1f}, {100 * upper:.1f})" if lower < upper else ""
    return "-" if math.isnan(estimate) else f"{100 * estimate:.1f}{limits}"


def level_of(alpha: float) -> str:
    """Write the confidence level: '95%'."""
    return f"{100 * (1 - alpha):g}%"


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def _column_text(column: pd.Series) -> list[str]:
    if column.dtype.kind != "f":
        return ["" if gap else str(v) for v, gap in zip(column, column.isna(), strict=True)]
    if column.name == "p_value":
        return [p_text(value) for value in column]
    if column.name in ("start", "end", "time") or (column.dropna() % 1 == 0).all():
        return ["" if math.isnan(value) else f"{round(value, 4):.12g}" for value in column]
    return [number(value, 1 if column.abs().max() >= 1000 else 4) for value in column]
