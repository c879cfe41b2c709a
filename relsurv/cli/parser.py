"""The commands and their flags. Nothing heavy may be imported here."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import NoReturn

from relsurv import __version__
from relsurv.cli import options as flags

_COHORT = ("cohort", "life_table", "diagnosis", "event")
_ESTIMATES = (
    "pohar-perme",
    "ederer2",
    "ederer1",
    "hakulinen",
    "kaplan-meier",
    "crude",
    "years-lost",
    "smr",
    "test",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See '{self.prog} --help'.\n")


def build() -> tuple[flags.Parser, dict[str, flags.Parser]]:
    """Give the main parser, and each command's."""
    parser = _Parser(prog="relsurv", description="Relative survival and excess-hazard models.")
    parser.add_argument("--version", action="version", version=f"relsurv {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(
        name: str,
        run: str,
        summary: str,
        needs: tuple[str, ...],
        *groups: Callable[[flags.Parser], None],
    ) -> flags.Parser:
        usage = (
            f"relsurv {name} COHORT --life-table FILE [options]"
            if flags.add_cohort in groups
            else None
        )
        own = commands.add_parser(
            name, help=summary, description=summary, usage=usage, allow_abbrev=False
        )
        own.set_defaults(run=run, needs=needs)
        for add in groups:
            add(own)
        return own

    demo = command(
        "demo", "analyses.demo", "run the whole analysis on simulated data", (), flags.add_output
    )
    demo.add_argument("--seed", type=int, default=0, help="of the simulated cohort")
    demo.add_argument("--save-data", metavar="FOLDER", help="also write the simulated files there")

    command(
        "check",
        "analyses.check",
        "show how a cohort is read, and who would be left out",
        _COHORT,
        flags.add_cohort,
    ).add_argument("--formula", help="also check this formula's columns")

    compare = command(
        "compare",
        "modelling.compare",
        "odds ratios, hazard ratios and excess hazard ratios",
        (*_COHORT, "formula", "breaks"),
        flags.add_cohort,
        flags.add_model,
        flags.add_imputation,
        flags.add_output,
    )
    compare.add_argument("--relative-risk", action="store_true", help="add relative risks")

    fit = command(
        "fit",
        "modelling.fit",
        "one excess-hazard model, with its tests and diagnostics",
        (*_COHORT, "formula"),
        flags.add_cohort,
        flags.add_model,
        flags.add_diagnostics,
        flags.add_imputation,
        flags.add_output,
    )
    add = fit.add_argument
    add(
        "--sensitivity", type=flags.numbers, metavar="FACTORS", help="scale the background: 0.5,1,2"
    )
    add(
        "--subgroup",
        action="append",
        type=flags.pair,
        metavar="COL=LEVEL",
        help="scale it for these alone",
    )
    add("--df", type=int, help="fit the flexible parametric model, with this many df")
    add("--horizon", type=float, metavar="YEARS", help="with --df: censor at this time")
    add("--time-varying", action="append", metavar="TERMS", help="with --df: effects that vary")

    table = command(
        "table",
        "analyses.table",
        "a life table of observed, expected and relative survival",
        (*_COHORT, "breaks"),
        flags.add_cohort,
        flags.add_breaks,
        flags.add_by,
        flags.add_output,
    )
    table.add_argument("--pohar-perme", action="store_true", help="add Pohar Perme's net survival")

    flags.add_standard(table)

    survival = command(
        "survival",
        "analyses.survival",
        "net survival, crude probabilities, the SMR and related estimates",
        _COHORT,
        flags.add_cohort,
        flags.add_by,
        flags.add_standard,
        flags.add_output,
    )
    add = survival.add_argument
    add(
        "--method",
        choices=_ESTIMATES,
        default="pohar-perme",
        metavar="METHOD",
        help=", ".join(_ESTIMATES),
    )
    add("--times", type=flags.numbers, help="years from diagnosis: 1,2,5")
    add("--given", type=float, default=0.0, metavar="YEARS", help="condition on being alive then")
    add("--limits", choices=["log", "log-log", "plain"], help="the scale of the confidence limits")
    add("--closing", metavar="DATE", help="when follow-up closed, for hakulinen")
    add("--strata", action="append", metavar="COLS", help="for test: compare --by within these")

    un = command("lifetable", "analyses.lifetable", "get a country's life table from the UN", ())
    un.add_argument("country", help="an ISO3 code or a name")
    un.add_argument("-o", "--output", metavar="FILE", help="the CSV file; default: standard output")
    un.add_argument(
        "--file", action="append", help="a copy of the UN's file, instead of a download"
    )
    un.add_argument("--projections", action="store_true", help="add the years 2024-2100")
    return parser, dict(commands.choices)


def parse(argv: list[str]) -> argparse.Namespace:
    """Read the command line, and exit with a message if something is lacking."""
    parser, commands = build()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.exit(2, parser.format_help())
    lacking = [name for name in args.needs if getattr(args, name) is None]
    if lacking:
        names = (
            "COHORT" if name == "cohort" else f"--{name.replace('_', '-')}" for name in lacking
        )
        commands[args.command].error(f"these are required: {', '.join(names)}")
    return args
