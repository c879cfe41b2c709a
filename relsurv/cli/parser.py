"""The commands and their flags. Nothing heavy may be imported here."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import partial
from typing import NoReturn

from relsurv import __version__
from relsurv.cli import config
from relsurv.cli import options as flags
from relsurv.followup.arguments import Arguments

_Command = Callable[..., Callable[..., object]]

_COHORT = ("cohort", "life_table", *(f.name for f in fields(Arguments) if f.default is MISSING))
_NET = ("pohar-perme", "ederer2", "ederer1", "hakulinen")
_ESTIMATES = (*_NET, "kaplan-meier", "crude", "years-lost", "smr", "test")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See '{self.prog} --help'.\n")


def _command(
    commands: argparse._SubParsersAction[_Parser],
    run: str,
    summary: str,
    *groups: Callable[[flags.Parser], None],
    needs: tuple[str, ...] = (),
) -> Callable[..., object]:
    """Add the command that the function `run` carries out, and give its `add_argument`."""
    name, on_cohort = run.partition(".")[2].replace("_", "-"), flags.cohort in groups
    usage = f"relsurv {name} COHORT --life-table FILE [options]" if on_cohort else None
    own: flags.Parser = commands.add_parser(
        name, help=summary, description=summary, usage=usage, allow_abbrev=False
    )
    own.set_defaults(run=run, needs=(*_COHORT, *needs) if on_cohort else needs)
    for add in groups:
        add(own)
    return own.add_argument


def _add_analyses(command: _Command) -> None:
    add = command("analyses.demo", "run the whole analysis on simulated data", flags.output)
    add("--seed", type=int, default=0, help="of the simulated cohort")
    add("--save-data", metavar="FOLDER", help="also write the simulated files there")
    add("--report", metavar="FILE", help="also write the HTML report")

    add = command(
        "analyses.check", "show how a cohort is read, and who would be left out", flags.cohort
    )
    add("--formula", help="also check this formula's columns")

    model = (flags.cohort, flags.model, flags.imputation, flags.output)
    command(
        "modelling.compare",
        "odds ratios, hazard ratios and excess hazard ratios",
        *model,
        flags.risks,
        needs=("formula", "breaks"),
    )

    add = command(
        "modelling.fit",
        "one excess-hazard model, with its tests and diagnostics",
        *model,
        flags.diagnostics,
        needs=("formula",),
    )
    add(
        "--sensitivity", type=flags.numbers, metavar="FACTORS", help="scale the background: 0.5,1,2"
    )
    add("--subgroup", **flags.pairs("COL=LEVEL", "scale it for these alone"))
    add("--cluster", metavar="COL", help="cluster-robust standard errors")
    add("--df", type=int, help="fit the flexible parametric model, with this many df")
    add("--horizon", type=float, metavar="YEARS", help="with --df: censor at this time")
    add("--time-varying", action="append", metavar="TERMS", help="with --df: effects that vary")

    add = command(
        "modelling.report",
        "the whole analysis as one HTML page",
        flags.cohort,
        flags.model,
        flags.risks,
        needs=("formula", "breaks", "output"),
    )
    add("-o", "--output", metavar="FILE", help="the page to write")
    add("--title", default="Relative survival analysis", help="of the page")
    add("--exposure", metavar="COL", help="the factor to draw over time; default: the first")
    add(
        "--sensitivity",
        type=flags.numbers,
        default=[0.5, 1, 2],
        metavar="FACTORS",
        help="default: 0.5,1,2",
    )
    add("--alpha", type=float, default=0.05, help="one minus the confidence level")
    add("--export", metavar="FOLDER", help="also save each table and figure there")
    add(
        "--table-format",
        **flags.one_of("xlsx", "docx", "csv", "tex", "md", "html", help="for --export"),
    )
    add("--config", metavar="FILE", help="take options from this TOML file")
    add("--save-config", metavar="FILE", help="write the options to this TOML file")

    add = command(
        "analyses.describe",
        "patients, deaths and survival by each covariate",
        flags.cohort,
        flags.by,
        flags.output,
        needs=("horizon",),
    )
    add("--horizon", type=float, metavar="YEARS", help="the time at which survival is given")

    estimate = (flags.cohort, flags.by, flags.standard, flags.output)
    add = command(
        "analyses.table",
        "observed, expected and relative survival by interval",
        *estimate,
        flags.breaks,
        needs=("breaks",),
    )
    add("--pohar-perme", action="store_true", help="add Pohar Perme's net survival")

    add = command("analyses.survival", "net survival, crude probabilities and the SMR", *estimate)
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

    add = command(
        "analyses.tabulate",
        "write a cell file, which holds counts and no patients",
        flags.cohort,
        flags.breaks,
        flags.by,
        needs=("breaks", "output"),
    )
    add("-o", "--output", metavar="FILE", help="the CSV file to write")

    add = command(
        "modelling.combine",
        "fit the grouped model to several sites' cell files",
        flags.formula,
        flags.diagnostics,
        flags.output,
        needs=("formula",),
    )
    add("cells", nargs="+", metavar="CELLS", help="files from relsurv tabulate")

    add = command("analyses.lifetable", "get a country's life table from the UN")
    add("country", help="an ISO3 code or a name")
    add("-o", "--output", metavar="FILE", help="the CSV file; default: standard output")
    add("--file", action="append", help="a copy of the UN's file, instead of a download")
    add("--projections", action="store_true", help="add the years 2024-2100")


def _add_calculators(command: _Command) -> None:
    shared = (flags.columns, flags.output)
    add = command("calculators.rate", "a rate, from counts or a published interval", *shared)
    add("events", nargs="?", metavar="EVENTS", help="the number of events")
    add("time", nargs="?", metavar="TIME", help="the person-time")
    add("--rate", help="a published rate, whose events and time to recover")
    add("--lower", help="its lower limit")
    add("--upper", help="its upper limit")
    add("--per", type=float, default=1.0, help="the time that the rate is per")
    add("--method", **flags.one_of("exact", "wald"))

    add = command("calculators.rate_ratio", "a rate ratio or rate difference", *shared)
    for name in ("events1", "time1", "events0", "time0"):
        add(
            name, metavar=name.upper(), help="in the exposed" if "1" in name else "in the reference"
        )
    add("--method", **flags.one_of("wald", "exact", "mid-p", "mantel-haenszel", "difference"))
    add("--per", type=float, default=1.0, help="the time that a difference is per")

    add = command(
        "calculators.pool", "pool the rate ratios of several studies", flags.file, flags.output
    )
    add("file", metavar="FILE", help="events1, time1, events0, time0; or ratio, lower, upper")
    add("--method", **flags.one_of("dl", "pm", "reml", help="of tau squared"))

    add = command(
        "calculators.case_fatality",
        "TB case-fatality ratios, or an observed one",
        *shared,
        flags.assumptions,
    )
    add("--deaths", help="with --patients: an observed proportion")
    add("--patients", help="its denominator")
    add("--time", metavar="COL", help="with --dead: years of follow-up in --file")
    add("--dead", metavar="COL", help="0/1 or yes/no")
    add("--horizon", type=float, metavar="YEARS", help="count deaths up to this time")
    add("--method", **flags.one_of("wilson", "exact"))

    add = command(
        "calculators.tb_deaths", "deaths due to TB, and deaths averted", *shared, flags.assumptions
    )
    add("--cases", type=flags.numbers, help="in each of the eight strata")
    for name, meaning in {
        "incidence": "as a number or a rate",
        "notified": "in the same unit",
        "hiv-share": "of TB cases, from 0 to 1",
        "art-coverage": "of those with HIV",
        "long-art-share": "of those on ART: a year or more",
        "incidence-sd": "the uncertainty of incidence",
        "hiv-share-sd": "and of the HIV share",
        "new-art-coverage": "give the deaths averted at this coverage",
        "new-notified": "or with this many treated",
    }.items():
        add(f"--{name}", metavar="X", help=meaning)
    add("--draws", type=int, default=10_000, help="of the Monte Carlo interval")
    add("--seed", type=int, default=0, help="default: 0")


def build() -> tuple[flags.Parser, dict[str, flags.Parser]]:
    """Give the main parser, and each command's."""
    parser = _Parser(prog="relsurv", description="Relative survival and excess-hazard models.")
    parser.add_argument("--version", action="version", version=f"relsurv {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    _add_analyses(partial(_command, commands))
    _add_calculators(partial(_command, commands))
    return parser, dict(commands.choices)


def parse(argv: list[str]) -> argparse.Namespace:
    """Read the command line, and exit with a message if something is lacking."""
    parser, commands = build()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.exit(2, parser.format_help())
    if getattr(args, "config", None):
        config.apply(commands[args.command], args, argv)
    if lacking := [name for name in args.needs if getattr(args, name) is None]:
        names = ("COHORT" if n == "cohort" else f"--{n.replace('_', '-')}" for n in lacking)
        commands[args.command].error(f"these are required: {', '.join(names)}")
    return args
