"""The arguments of `Cohort`. Each is declared here, and is also a flag and a key of analysis files.

The command line imports this module to list its flags, so nothing heavy may be imported here.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from relsurv.columns.names import as_list
from relsurv.errors import DataError, check_choice

# How a flag is typed. cli/options.py says what each form looks like.
Form = Literal["text", "switch", "either", "values", "range", "pairs", "codes"]


def _flag(value: str | tuple[str, ...], help: str, form: Form = "text") -> dict[str, object]:
    """Describe a flag by its choices, or by the word that stands for its value."""
    return {"choices" if isinstance(value, tuple) else "metavar": value, "help": help, "form": form}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Arguments:
    """What the columns of a cohort's data mean. `Cohort` documents each argument."""

    diagnosis: str | float = field(
        metadata=_flag("COL", "date or decimal year of diagnosis, or one year for all")
    )
    event: str = field(metadata=_flag("COL", "vital status at exit"))
    age: str | None = field(default=None, metadata=_flag("COL", "age at diagnosis in years"))
    birth: str | None = field(
        default=None, metadata=_flag("COL", "date of birth, instead of --age")
    )
    time: str | None = field(
        default=None, metadata=_flag("COL", "time from diagnosis to death or censoring")
    )
    time_unit: str = field(
        default="years", metadata=_flag(("years", "months", "days"), "of --time; default: years")
    )
    exit: str | None = field(
        default=None, metadata=_flag("COL", "date of death or censoring, instead of --time")
    )
    dead: Any = field(
        default=None, metadata=_flag("VALUES", "the values that mean death: 1,2", "values")
    )
    entry: str | None = field(
        default=None, metadata=_flag("COL", "late entry, in the form of --time or --exit")
    )
    match: Mapping[str, str] | None = field(
        default=None, metadata=_flag("STRATUM=COL", "a stratum's column", "pairs")
    )
    codes: Mapping[str, Mapping[Any, Any]] | None = field(
        default=None, metadata=_flag("MAP", "sex:1=male,2=female", "codes")
    )
    convention: str = field(
        default="exact",
        metadata=_flag(
            ("exact", "strs"), "exact integration (default), or the rules of Stata's strs"
        ),
    )
    dayfirst: bool | None = field(
        default=None, metadata=_flag("", "whether 03/01 is 3 January", "either")
    )
    origin: object = field(
        default=None,
        metadata=_flag("ORIGIN", "day 0 of day numbers: excel, stata, sas, r or a date"),
    )
    missing: str = field(
        default="error", metadata=_flag(("error", "drop"), "on gaps in these columns")
    )
    extend: bool = field(
        default=False, metadata=_flag("", "carry the life table's nearest year", "switch")
    )
    period: Sequence[object] | None = field(
        default=None, metadata=_flag("START,END", "period analysis: 2000-01-01,2004-12-31", "range")
    )


def checked(given: Arguments) -> Arguments:
    """Give a copy that holds the arguments alone, with lists and mappings of its own."""
    values = {}
    for one in fields(Arguments):
        value, form = getattr(given, one.name), one.metadata["form"]
        if choices := (None, True, False) if form == "either" else one.metadata.get("choices"):
            check_choice(one.name, value, choices)
        if value is not None and form in ("values", "range", "pairs", "codes"):
            value = as_list(value) if form in ("values", "range") else dict(value)
        values[one.name] = value
    for first, other in (("age", "birth"), ("time", "exit")):
        if (values[first] is None) == (values[other] is None):
            raise DataError(f"Give exactly one of {first}= and {other}= (--{first}, --{other}).")
    if values["period"] is not None and len(values["period"]) != 2:
        raise DataError("period must be a start and an end, such as (2000, 2005).")
    return Arguments(**values)
