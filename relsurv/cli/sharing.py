"""What the other commands take from an analysis file, whose keys are the flags of `report`.

A flag of the same name may mean something else in another command, as --method, --outcome and
--codes do, so each key that is taken is named here. Nothing heavy may be imported.
"""

from __future__ import annotations

import argparse
from argparse import Namespace
from collections.abc import Callable, Collection

from relsurv.cli import options as flags
from relsurv.errors import DataError

# The commands that read a register's rows without making a cohort of them.
ON_REGISTER = ("outcomes", "conversion", "weights")
_MODEL = ("formula", "reference", "cluster")
_PIECEWISE = ("breaks", "likelihood", "information")
_IMPUTATION = ("unknown", "auxiliary", "transform", "floor", "seed")
_TAKEN = {
    "check": ("formula",),
    "compare": (*_MODEL, *_PIECEWISE, "method", "relative_risk", "censoring"),
    "fit": (*_MODEL, *_PIECEWISE, "method"),
    "cox": _MODEL,
    "loss": (*_MODEL, "breaks", "lost", "relative_risk"),
    "table": ("breaks",),
    "tabulate": ("breaks",),
    "smr": ("breaks",),
}


def roles_of(args: Namespace) -> Namespace | None:
    """Give the flags or keys that say what the register's columns mean, if there are any."""
    return args if "event" in args else getattr(args, "analysis", None)


def taken(args: Namespace, typed: Collection[str]) -> set[str]:
    """Name the keys that a command takes as they are."""
    names = _names(flags.register if args.command in ON_REGISTER else flags.cohort)
    names |= {*_TAKEN.get(args.command, ()), "alpha"}
    if args.command == "outcomes" and "formula" in typed:
        names |= {"reference", "cluster"}
    if args.command == "fit" and {"df", "smooth", "cure"} & {*typed}:
        names -= {*_PIECEWISE}
    if args.command == "smr" and "horizon" in typed:
        names.remove("breaks")
    # In the report, imputed ratios stand beside the others. Here they would replace them.
    if "impute" in typed:
        names = (names | {*_IMPUTATION}) - {"method"}
    return names & {*vars(args)}


def share(args: Namespace, analysis: Namespace, typed: Collection[str]) -> None:
    """Fill in a command's flags that were not `typed` from the report's options, `analysis`."""
    values = {name: getattr(analysis, name) for name in taken(args, typed)}
    piecewise = "breaks" in values or "breaks" in typed
    if "horizon" in args and analysis.breaks and not piecewise:
        values["horizon"] = analysis.breaks[-1]
    if args.command in ON_REGISTER:
        values |= _for_register(args, analysis)
    vars(args).update({name: value for name, value in values.items() if name not in typed})
    args.analysis = analysis


def _for_register(args: Namespace, analysis: Namespace) -> dict[str, object]:
    for name in ("id", "landmark", "weights"):
        if getattr(analysis, name) is not None:
            raise DataError(
                f"relsurv {args.command} counts the register's rows as they are, and cannot allow "
                f"for the analysis file's {name}. Give it the register itself."
            )
    if args.command == "outcomes":
        outcome = analysis.outcome or analysis.event
        codes = analysis.outcome_codes if args.outcome in (None, outcome) else None
        return {"outcome": outcome, "codes": codes, "closing": analysis.closing}
    if args.command == "conversion" and analysis.exit is not None:
        return {"outcome": analysis.event, "ended": analysis.exit, "start": analysis.diagnosis}
    return {}


def _names(group: Callable[[flags.Parser], None]) -> set[str]:
    parser = argparse.ArgumentParser()
    group(parser)
    return set(vars(parser.parse_args(["a file"])))
