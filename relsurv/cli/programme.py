"""The commands for a TB programme's register and laboratory."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from itertools import pairwise

import pandas as pd

import relsurv as rs
from relsurv.cli.loading import (
    coded,
    levels_by_column,
    load_cohort,
    load_file,
    load_rows,
    refuse,
    split,
    statuses,
)
from relsurv.cli.modelling import safe_formula
from relsurv.cli.output import draw, show
from relsurv.columns.names import find_column, matching
from relsurv.errors import DataError
from relsurv.followup.cohort import patients_of
from relsurv.io.writing import write_csv
from relsurv.results import Sheet


def outcomes(args: Namespace) -> None:
    """Print WHO's table, or with a formula the ratios of an unfavourable outcome."""
    data, codes = load_rows(args), coded(args.codes)
    if args.formula is None:
        from relsurv.report.figures.outcomes import bars_height

        refuse(args, ("reference", "cluster", "unfavourable", "leave_out"), "without --formula")
        by, limits = split(args.by, data.columns), args.limits or "wilson"
        table = rs.tb.outcomes(data, args.outcome, by, codes, method=limits, alpha=args.alpha)
        groups = int((table.table["outcome"] == "success").sum())
        draw(args, partial(rs.report.plot_outcomes, table), bars_height(groups))
        return show(args, table)
    refuse(args, ("by", "limits", "figure"), "with --formula")
    safe_formula(args, list(data.columns))
    ratios = rs.tb.outcome_ratios(
        args.formula,
        data,
        args.outcome,
        codes,
        **{name: split(v) for name in ("unfavourable", "leave_out") if (v := getattr(args, name))},
        reference=dict(args.reference or ()),
        cluster=args.cluster,
        alpha=args.alpha,
    )
    show(args, ratios)


def conversion(args: Namespace) -> None:
    """Count conversions and reversions, and write each patient's, joined to the register."""
    cultures, register = load_rows(args), None
    if args.register is None:
        refuse(args, ("outcome", "ended", "register_sheet"), "without --register")
    elif None in (args.outcome, args.ended):
        raise DataError("--register needs its columns --outcome and --ended.")
    else:
        plain = {"sheet": args.register_sheet, "header": None, "missing_values": None}
        register = load_file(args.register, Namespace(**vars(args) | plain))
    start, dates = args.start, {"dayfirst": args.dayfirst, "origin": args.origin}
    if start is not None and register is not None and not matching(cultures.columns, start):
        patient, start = (find_column(register.columns, name) for name in (args.id, start))
        start = register.set_index(patient)[start]
    table = rs.tb.culture_conversion(
        cultures,
        *(args.id, args.time, args.result, args.apart),
        start=start,
        baseline=args.baseline,
        codes=coded(args.codes),
        **dates,
    )
    sheet = _counted(table)
    if register is not None:
        table = rs.tb.with_conversion(
            register,
            table,
            args.id,
            outcome=args.outcome,
            time=args.ended,
            start=args.start,
            **dates,
        )
    if args.output:
        write_csv(table, args.output)
    print(sheet.text())


def _counted(table: pd.DataFrame) -> Sheet:
    sizes = len(table), table["converted"].sum(), table["reverted"].sum()
    names = ("With a positive baseline culture", "  Converted", "    Reverted")
    shares = ("", *(f"{100 * b / a:.1f}" if a else "" for a, b in pairwise(sizes)))
    rows = [(name, f"{n:,}", share) for name, n, share in zip(names, sizes, shares, strict=True)]
    advice = "For the time to conversion, join --register, save with -o, and run relsurv incidence."
    return Sheet("Culture conversion", ("", "Patients", "%"), rows, [advice])


def loss(args: Namespace) -> None:
    """Print the risk and the ratios as more of the lost are taken to have died."""
    cohort = load_cohort(args)
    safe_formula(args, patients_of(cohort).columns)
    names = ("risks", "within", "by", "draws", "seed", "relative_risk", "cluster", "alpha")
    result = rs.tb.loss_sensitivity(
        args.formula,
        cohort,
        args.breaks,
        statuses(args.lost, cohort),
        subgroup=levels_by_column(args.subgroup),
        reference=dict(args.reference or ()),
        **{name: getattr(args, name) for name in names},
    )
    show(args, result)
