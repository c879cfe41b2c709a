"""The commands that work on a cohort."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import relsurv as rs
from relsurv.cli.loading import load_cohort, named
from relsurv.cli.modelling import safe_formula
from relsurv.cli.output import emit, show
from relsurv.columns.levels import level_text
from relsurv.errors import DataError, listing, quiet
from relsurv.estimators.curves import heading, usual_times
from relsurv.estimators.net import METHODS
from relsurv.followup.cohort import patients_of, rows_of
from relsurv.io.writing import csv_text, write_csv
from relsurv.population.table import stored_frame
from relsurv.results import Sheet, printable, sheet_of

_STRS_COLUMNS = (
    *("start", "end", "n", "d", "w", "p", "p_star", "r", "cp", "cp_e2", "cr_e2"),
    *("lo_cr_e2", "hi_cr_e2", "cns_pp", "lo_cns_pp", "hi_cns_pp"),
)


def demo(args: Namespace) -> None:
    """Run the study's analysis on the simulated cohort."""
    if args.seed < 0:
        raise DataError("--seed must not be negative.")
    data, table = rs.datasets.simulate_mdr_tb(seed=args.seed), rs.datasets.simulated_life_table()
    if args.save_data:
        folder = Path(args.save_data).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        write_csv(data, folder / "simulated_cohort.csv")
        table.to_csv(folder / "simulated_life_table.csv")
    roles: dict[str, Any] = {
        "diagnosis": "diagnosed",
        "age": "age",
        "time": "days",
        "event": "status",
    }
    cohort = rs.Cohort(data, table, **roles, time_unit="days", dead="Died")
    truth = rs.datasets.MDR_TB_TRUTH
    print(
        f"Simulated data: {len(cohort):,} MDR-TB patients and a formula-made life table. "
        f"The true EHR for HIV is {truth['hiv']['Positive']}.",
        file=sys.stdout if args.format == "text" else sys.stderr,
    )
    if args.format == "text":
        survival = rs.survival_table(cohort, [0, 1, 2], by="hiv", alpha=args.alpha)
        print(f"\n{_table_sheet(cohort, survival, ['hiv']).text()}\n")
    result = rs.compare(" + ".join(truth), cohort, [0, 1, 2], alpha=args.alpha)
    show(args, result)
    if args.report:
        title = "Excess mortality in a simulated MDR-TB cohort"
        rs.report.write_report(
            result.fits["EHR"].model.formula,
            cohort,
            [0, 1, 2],
            args.report,
            title=title,
            exposure="hiv",
            alpha=args.alpha,
        )


def describe(args: Namespace) -> None:
    """Print Table 1."""
    cohort = load_cohort(args)
    result = rs.report.describe(cohort, named(args.by, cohort), args.horizon, alpha=args.alpha)
    show(args, result)


def check(args: Namespace) -> None:
    """Print how each column was understood, and what would be left out."""
    with quiet():
        cohort = load_cohort(args)
    notes = list(cohort.notes)
    print(f"{cohort!r}\n\n{cohort.table!r}\n")
    patients = patients_of(cohort)
    names = safe_formula(args, patients.columns).columns if args.formula else []
    if names:
        notes += rows_of(cohort).select(names).notes
    used = {name for _, name, _ in patients.census.readings}
    rows = []
    for name in names or [name for name in patients.columns if name not in used]:
        try:
            column = rows_of(cohort).covariate(patients.names(name)[0], notes)
        except DataError as error:
            rows.append((str(name), "", str(error)))
            continue
        if patients.is_numeric(name):
            reading = f"numbers, {column.min():g} to {column.max():g}"
        else:
            levels = column.cat.categories
            # A column with this many values may hold names, which stay off the screen.
            reading = f"{len(levels):,} levels" + (
                f": {listing(map(level_text, levels))}"
                if len(levels) <= min(30, len(column) / 2)
                else ""
            )
        rows.append((str(name), f"{column.isna().sum():,}", reading))
    if rows:
        print(Sheet("Covariates", ("Column", "Missing", "Read as"), rows).text(), end="\n\n")
    print("\n".join(map(printable, dict.fromkeys(notes))) or "Nobody would be left out.")


def table(args: Namespace) -> None:
    """Print the life table of relative survival."""
    cohort = load_cohort(args)
    by = patients_of(cohort).names(named(args.by, cohort))
    result = rs.survival_table(
        cohort,
        args.breaks,
        by,
        pohar_perme=args.pohar_perme,
        standardise=args.standardise,
        weights=args.weights,
        alpha=args.alpha,
    )
    emit(args, result, _table_sheet(cohort, result, by))


def survival(args: Namespace) -> None:
    """Print one of the estimates in continuous time."""
    takes: dict[str, tuple[str, ...]] = dict.fromkeys(
        METHODS, ("standardise", "weights", "given", "limits", "closing")
    )
    takes |= {"kaplan-meier": ("given", "limits"), "test": ("strata",)}
    for name in ("standardise", "weights", "given", "limits", "closing", "strata"):
        if getattr(args, name) and name not in takes.get(args.method, ()):
            raise DataError(f"--{name} does not apply to --method {args.method}.")
    cohort = load_cohort(args)
    by, titled = named(args.by, cohort), patients_of(cohort).titled
    if args.method in ("smr", "test"):
        horizon, *others = args.times or [None]
        if others:
            raise DataError(
                f"--method {args.method} takes one time, at which follow-up is censored."
            )
        if args.method == "smr":
            emit(
                args, rs.smr(cohort, by, horizon, alpha=args.alpha), titled("SMR and excess deaths")
            )
        else:
            test = rs.net_survival_test(cohort, by, named(args.strata, cohort), horizon)
            emit(args, test.table, sheet_of(test).title)
    elif args.method in ("crude", "years-lost"):
        title, end = heading(crude := rs.crude_probability(cohort, by, alpha=args.alpha))
        times = args.times or usual_times(end)
        if args.method == "crude":
            emit(args, crude.at(times), title)
        else:
            emit(args, crude.years_lost(times), titled("Restricted mean years of life lost"))
    else:
        options = {n: v for n in takes[args.method] if n != "given" and (v := getattr(args, n))}
        if args.method == "kaplan-meier":
            curve = rs.kaplan_meier(cohort, by, alpha=args.alpha, **options)
        else:
            curve = rs.net_survival(cohort, args.method, by, alpha=args.alpha, **options)
        title, end = heading(curve)
        times = args.times or [t for t in usual_times(end) if t > args.given] or [end]
        title += f", given survival to {args.given:g} years" if args.given else ""
        emit(args, curve.at(times, args.given), title)


def _table_sheet(cohort: rs.Cohort, table: pd.DataFrame, by: list[str]) -> Sheet:
    shown = table[[*by, *(name for name in _STRS_COLUMNS if name in table)]]
    return Sheet.of(patients_of(cohort).titled("Relative survival, Ederer II"), shown)


def tabulate(args: Namespace) -> None:
    """Write a site's cell file."""
    cohort = load_cohort(args)
    rs.write_cells(cohort.tabulate(args.breaks, named(args.by, cohort)), args.output)


def lifetable(args: Namespace) -> None:
    """Write a country's UN life table as tidy CSV."""
    result = rs.LifeTable.from_un(args.country, path=args.file, projections=args.projections)
    if args.output:
        result.to_csv(args.output)
    else:
        print(csv_text(stored_frame(result)), end="")
    print(result, file=sys.stderr)
