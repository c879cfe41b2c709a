"""Errors, warnings and the wording that they share."""

from __future__ import annotations

import importlib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_QUIET: ContextVar[bool] = ContextVar("quiet", default=False)


class RelsurvError(Exception):
    """Base class of every error that relsurv raises on purpose."""


class DataError(RelsurvError, ValueError):
    """Input that cannot be used as it is. The message names the place and the remedy."""


class MissingExtraError(RelsurvError, ImportError):
    """An optional dependency is not installed."""


class RelsurvWarning(UserWarning):
    """Something was left out, filled in or not estimable. The text is also in ``.notes``."""


def warn(notes: Iterable[str]) -> tuple[str, ...]:
    """Raise one warning per distinct note, at the caller's line, and return the notes."""
    distinct = tuple(dict.fromkeys(notes))
    if distinct and not _QUIET.get():
        level = 1
        frame = inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "relsurv":
            frame, level = frame.f_back, level + 1
        for note in distinct:
            warnings.warn(note, RelsurvWarning, stacklevel=level)
    return distinct


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back the warnings of inner steps whose notes the caller reports itself."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def listing(values: Iterable[object], most: int = 8, total: int | None = None) -> str:
    """Join the first few values and count the rest."""
    items = list(values)
    shown = [text if len(text := str(item)) <= 80 else text[:77] + "..." for item in items[:most]]
    rest = (len(items) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest > 0 else "")


def count(number: float, noun: str) -> str:
    """Give '1 patient' or '1,200 patients'."""
    return f"{round(number, 4):,.12g} {noun}{'' if number == 1 else 's'}"


def spans(years: Iterable[int]) -> str:
    """Write whole numbers as runs: '2001-2004, 2006'."""
    runs: list[list[int]] = []
    for year in sorted(set(years)):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return listing((f"{a}" if a == b else f"{a}-{b}" for a, b in runs), most=30)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse an option that is not one of `choices`."""
    if value not in choices:
        raise DataError(f"{name} must be one of {listing(map(repr, choices), 20)}, not {value!r}.")


def afford(numbers: float, what: str, remedy: str) -> None:
    """Refuse a job that would hold more numbers than there is memory for."""
    if (needed := 8 * numbers) > 2e8:
        import psutil

        if needed > (free := psutil.virtual_memory().available):
            raise DataError(
                f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} "
                f"GB are free. {remedy}."
            )


def require(module: str, extra: str, purpose: str, package: str | None = None) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs the extra relsurv[{extra}]. Run 'pip install \".[{extra}]\"' in "
            f"the relsurv folder, or 'pip install {package}'."
        ) from error
