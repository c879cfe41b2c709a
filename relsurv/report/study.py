"""The report: a whole analysis on one self-contained page."""

from __future__ import annotations

import platform
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from relsurv import __version__
from relsurv.errors import DataError, check_choice, listing, quiet, warn
from relsurv.followup.cohort import Cohort, rows_of
from relsurv.io.inputs import protecting
from relsurv.io.sources import PathLike
from relsurv.io.writing import check_target, write_text
from relsurv.models.comparators.comparison import compare
from relsurv.models.design.matrix import Reference
from relsurv.models.excess.piecewise import Options
from relsurv.progress import progress
from relsurv.report.exhibits import Exhibits
from relsurv.report.sections import Study
from relsurv.results import level_of, render, sheet_of
from relsurv.tb.outcomes.classify import Codes

_LIBRARIES = ("statsmodels", "pandas", "numpy", "scipy", "patsy", "matplotlib")
_TITLE = "Relative survival analysis"


def write_report(
    formula: str,
    cohort: Cohort,
    breaks: Sequence[float],
    path: PathLike,
    *,
    title: str = _TITLE,
    exposure: str | None = None,
    factors: Sequence[float] = (0.5, 1, 2),
    export: PathLike | None = None,
    table_format: str = "xlsx",
    reference: Reference = None,
    likelihood: str = "grouped",
    information: str = "observed",
    method: str = "wald",
    relative_risk: bool = False,
    censoring: str = "weighted",
    cluster: str | None = None,
    outcome: str | None = None,
    outcome_codes: Codes = None,
    lost: object = None,
    alpha: float = 0.05,
) -> tuple[str, ...]:
    """Run the whole analysis and write it as one HTML page, which holds no patient rows.

    It has the sections that the cohort allows. Those that need expected deaths are left out
    without them, and competing outcomes bring the cumulative incidence and the Fine-Gray model.

    Parameters
    ----------
    formula, cohort, breaks, reference, likelihood, information, method, alpha
        As in `compare`.
    relative_risk, censoring, cluster
        As in `compare`.
    path : path
        The page to write.
    title : str
        Without expected deaths, the default names the endpoint instead.
    exposure : str, optional
        The factor by which outcomes, the SMR and effects over time are shown. By default
        the formula's first.
    factors : sequence of float
        As in `life_table_sensitivity`.
    export : path, optional
        A folder in which to save each table, and each figure as PNG and SVG.
    table_format : {"xlsx", "docx", "csv", "tex", "md", "html"}
        The format of the exported tables.
    outcome, outcome_codes : optional
        The column of TB treatment outcomes and its `codes`, as in `relsurv.tb.outcomes`. By
        default the cohort's status column, if it plainly holds them.
    lost : value or sequence, optional
        The values of the status column that mean lost: add `relsurv.tb.loss_sensitivity`.

    Returns
    -------
    tuple of str
        Every note on the page.
    """
    check_choice("table_format", table_format, ("xlsx", "docx", "csv", "tex", "md", "html"))
    if check_target(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"The report is a web page, so {Path(path).name} must end in .html.")
    options = Options(
        reference=reference,
        likelihood=likelihood,
        information=information,
        method=method,
        cluster=cluster,
        alpha=alpha,
    )
    folder = None if export is None else Path(export).expanduser()
    with quiet(), protecting(rows_of(cohort).frame.attrs.get("files", ())):
        models = compare(
            formula, cohort, breaks, relative_risk=relative_risk, censoring=censoring, **options
        )
        study = Study(Exhibits(folder, table_format), cohort, formula, breaks, models, options)
        study.choose(exposure)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        steps: list[Callable[[], None]] = [
            lambda: study.outcomes(outcome, outcome_codes),
            study.survival,
            study.models,
            study.competing,
            study.excess_over_time,
            study.cox_over_time,
            lambda: study.life_table(factors),
            lambda: study.loss(lost),
        ]
        for step in progress(steps, "Writing the report"):
            step()
        write_text(_html(study, title), path)
    return cohort.notes + warn(note for note in study.notes if note not in cohort.notes)


def _html(study: Study, title: str) -> str:
    cohort, patients = study.cohort, study.rows
    tables = {"columns": replace(sheet_of(cohort), title="How the columns were read")}
    if cohort.table is not None and patients.rates is not None:
        tables["life table"] = sheet_of(cohort.table)
    elif title == _TITLE:
        title = f"Analysis of {patients.endpoint.name}"
    libraries = listing(f"{name} {version(name)}" for name in _LIBRARIES)
    return render(
        "report.html",
        title=title,
        study=study,
        tables=tables | study.page.tables,
        figures=study.page.figures,
        level=level_of(study.options["alpha"]),
        edges=listing((f"{edge:.4g}" for edge in study.breaks), 30),
        software=f"relsurv {__version__} on Python {platform.python_version()}, with {libraries}",
    )
