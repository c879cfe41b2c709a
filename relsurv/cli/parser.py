"""Read the command line. Nothing heavy may be imported here."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import partial
from typing import NoReturn

from relsurv import __version__
from relsurv.cli import config
from relsurv.cli import options as flags
from relsurv.cli.commands import (
    add_analyses,
    add_calculators,
    add_outcomes,
    add_paper,
    add_registers,
)
from relsurv.cli.sharing import ON_REGISTER
from relsurv.followup.arguments import Arguments

_COHORT = ("cohort", *(f.name for f in fields(Arguments) if f.default is MISSING))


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
    usage = None
    if on_cohort or name in ON_REGISTER:
        table = "COHORT --event COL" if on_cohort else "FILE"
        usage = f"relsurv {name} ANALYSIS.toml [options]\n       relsurv {name} {table} [options]"
    own: flags.Parser = commands.add_parser(
        name, help=summary, description=summary, usage=usage, allow_abbrev=False
    )
    own.set_defaults(run=run, needs=(*_COHORT, *needs) if on_cohort else needs)
    for add in groups:
        add(own)
    return own.add_argument


def build() -> tuple[flags.Parser, dict[str, flags.Parser]]:
    """Give the main parser, and each command's."""
    parser = _Parser(prog="relsurv", description="Relative survival and excess-hazard models.")
    parser.add_argument("--version", action="version", version=f"relsurv {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for add in (add_paper, add_analyses, add_outcomes, add_registers, add_calculators):
        add(partial(_command, commands))
    return parser, dict(commands.choices)


def parse(argv: list[str]) -> argparse.Namespace:
    """Read the command line, and exit with a message if something is lacking."""
    parser, commands = build()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.exit(2, parser.format_help())
    if (getattr(args, "cohort", None) or "").lower().endswith(".toml"):
        if getattr(args, "config", None) or not ("event" in args or args.command in ON_REGISTER):
            commands[args.command].error("give a table here, and not an analysis file")
        args.config, args.cohort = args.cohort, None
    if getattr(args, "config", None):
        config.apply(commands[args.command], commands["report"], args, argv)
    if "cohort" in args and args.cohort is None and "cohort" not in args.needs:
        commands[args.command].error("the analysis file has no key 'cohort'")
    if lacking := [name for name in args.needs if getattr(args, name) is None]:
        names = ("COHORT" if n == "cohort" else f"--{n.replace('_', '-')}" for n in lacking)
        commands[args.command].error(f"these are required: {', '.join(names)}")
    return args
