"""The report: a whole analysis on one self-contained page."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from relsurv import __version__
from relsurv.columns.levels import group_name
from relsurv.errors import DataError, check_choice, listing, quiet, warn
from relsurv.estimators.net import net_survival
from relsurv.followup.cohort import Cohort, as_cohort, rows_of
from relsurv.io.inputs import protecting
from relsurv.io.sources import PathLike
from relsurv.io.writing import check_target, write_text
from relsurv.models.comparators.comparison import Comparison, compare
from relsurv.models.design.formula import INTERVAL
from relsurv.models.design.matrix import Reference
from relsurv.models.design.sample import typical
from relsurv.models.excess.piecewise import ExcessHazardFit, Options, set_up
from relsurv.models.excess.piecewise_model import PiecewiseModel
from relsurv.models.excess.sensitivity import life_table_sensitivity
from relsurv.models.inference.fit import estimates_of
from relsurv.models.inference.predictions import model_of
from relsurv.models.inference.ratios import ratio_lines
from relsurv.progress import progress
from relsurv.report.description import describe
from relsurv.report.exhibits import Exhibits
from relsurv.report.figures import excess, forests, survival
from relsurv.results import Sheet, level_of, notes_of, p_text, render, sheet_of

_LIBRARIES = ("statsmodels", "lifelines", "pandas", "numpy", "scipy", "patsy", "matplotlib")


def write_report(
    formula: str,
    cohort: Cohort,
    breaks: Sequence[float],
    path: PathLike,
    *,
    title: str = "Relative survival analysis",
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
    alpha: float = 0.05,
) -> tuple[str, ...]:
    """Run the whole analysis and write it as one HTML page, which holds no patient rows.

    Parameters
    ----------
    formula, cohort, breaks, reference, likelihood, information, method, alpha
        As in `compare`.
    relative_risk, censoring
        As in `compare`.
    path : path
        The page to write.
    title : str
    exposure : str, optional
        The factor whose excess hazard is drawn over time. By default the formula's first.
    factors : sequence of float
        As in `life_table_sensitivity`.
    export : path, optional
        A folder in which to save each table, and each figure as PNG and SVG.
    table_format : {"xlsx", "docx", "csv", "tex", "md", "html"}
        The format of the exported tables.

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
        alpha=alpha,
    )
    folder = None if export is None else Path(export).expanduser()
    with quiet(), protecting(rows_of(cohort).frame.attrs.get("files", ())):
        models = compare(
            formula, cohort, breaks, relative_risk=relative_risk, censoring=censoring, **options
        )
        study = _Study(Exhibits(folder, table_format), cohort, models, options, exposure, factors)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        for step in progress(
            [study.survival, study.models, study.over_time, study.sensitivity], "Writing the report"
        ):
            step()
        write_text(study.html(title), path)
    return cohort.notes + warn(note for note in study.notes if note not in cohort.notes)


class _Study:
    """Makes the report's tables and figures in order, and holds what its template says of them."""

    untested = held = ""
    arrows = triangles = False

    def __init__(
        self,
        page: Exhibits,
        cohort: Cohort,
        models: Comparison,
        options: Options,
        exposure: str | None,
        factors: Sequence[float],
    ) -> None:
        self.page, self.cohort, self.comparison, self.options = page, cohort, models, options
        self.fit: ExcessHazardFit = models.fits["EHR"]
        model = model_of(self.fit)
        assert isinstance(model, PiecewiseModel)
        self.rows, self.model, self.formula = rows_of(cohort), model, model.design.formula
        self.breaks, self.notes, self._factors = model.breaks.tolist(), list(models.notes), factors
        levelled = [f.name for f in self.formula.factors if f.bare and model.design.coded[f][1:]]
        self.exposure = model.design.factor(exposure)[0] if exposure else next(iter(levelled), None)
        self.incomplete = self.rows.select(self.formula.columns).left_out
        self.weighted = "OR" in models.fits and bool(estimates_of(models.fits["OR"]).facts)

    def survival(self) -> None:
        page, cohort, end, alpha = self.page, self.cohort, self.breaks[-1], self.options["alpha"]
        description = describe(cohort, self.formula.columns, end, alpha=alpha)
        self.notes += description.notes
        page.table("description", sheet_of(description))
        rows = description.table[1:].query("level != '(missing)'")
        levels = {name: list(rows["level"][rows["term"] == name]) for name in rows["term"].unique()}
        self.panels = [name for name in levels if len(levels[name]) <= survival.MOST_CURVES][:26]
        if others := [name for name in levels if name not in self.panels]:
            self.notes.append(f"Too many levels for a Kaplan-Meier panel: {listing(others)}.")
        for k, name in enumerate(self.panels):
            height = max(survival.panel_height(levels[n]) for n in self.panels[k - k % 2 :][:2])
            draw = partial(survival.plot_kaplan_meier, cohort, name, end)
            page.figure(("panel", name), draw, height, chr(65 + k))
        censored = self.rows.spells.censored(end, self.rows.spells.exit > 0)[0]
        self.notes += net_survival(as_cohort(replace(self.rows, spells=censored))).notes
        page.figure("net", partial(survival.plot_survival, cohort, end, alpha=alpha))
        page.figure("crude", partial(survival.plot_crude, cohort, end))

    def models(self) -> None:
        self.page.table("models", sheet_of(self.comparison))
        if len(table := forests.forest_table(self.comparison)):
            ratios = table[["estimate", "lower", "upper"]].to_numpy()
            self.arrows = bool(((ratios < 1e-3) | (ratios > 1e3)).any())
            draw = partial(forests.plot_forest, self.comparison)
            self.page.figure("forest", draw, forests.forest_height(table))

    def over_time(self) -> None:
        page, design, name = self.page, self.model.design, self.exposure
        try:
            tests = self.fit.proportionality()
        except DataError as error:
            self.untested = str(error)
            return
        self.notes += notes_of(tests)
        rows = [(term, f"{chi2:.2f}", str(df), p_text(p)) for term, chi2, df, p in tests.to_numpy()]
        title, header = "Tests of proportional excess hazards", ("Term", "Chi-squared", "df", "p")
        page.table("proportionality", Sheet(title, header, rows))
        if name is None:
            return
        term = (next(f for f in design.formula.factors if f.name == str(name)), INTERVAL)
        terms = design.terms if set(term) in map(set, design.terms) else (*design.terms, term)
        cells = replace(self.model.table, design=design.with_terms(terms))
        try:
            fit = set_up(cells, self.options["likelihood"]).fit(self.options["information"])
        except DataError as error:
            self.notes.append(f"The effect of {name} over time is not drawn. {error}")
            return
        self.notes += [
            f"With {name} varying over time: {n}" for n in fit.notes if n not in self.notes
        ]
        others = typical(design).drop(columns=name)
        self.held = group_name(others, 0) if len(others.columns) else ""
        self.triangles = bool(np.isinf(estimates_of(fit).log_ratios(cells.design.rows())[0]).any())
        for key, plot in (("hazard", excess.plot_hazard), ("ratio", excess.plot_hazard_ratio)):
            page.figure(key, partial(plot, fit, name, alpha=self.options["alpha"]))

    def sensitivity(self) -> None:
        arguments = (self.formula.text, self.cohort, self.breaks, self._factors)
        table = life_table_sensitivity(*arguments, **self.options)
        self.notes += [note for note in notes_of(table) if not note.startswith("At factor 1:")]
        table, level = table[table["term"] != "interval"], level_of(self.options["alpha"])
        parts = {f"{k:g}": table[table["factor"] == k] for k in sorted(set(table["factor"]))}
        self.factors = list(parts)
        if parts:
            title = f"Excess hazard ratios ({level} CI) with the life table's rates multiplied"
            header, rows = ["", *(f"× {k}" for k in parts)], ratio_lines(list(parts.values()))
            self.page.table("sensitivity", Sheet(title, header, rows))

    def html(self, title: str) -> str:
        columns = replace(sheet_of(self.cohort), title="How the columns were read")
        libraries = listing(f"{name} {version(name)}" for name in _LIBRARIES)
        python = platform.python_version()
        return render(
            "report.html",
            title=title,
            study=self,
            tables={
                "columns": columns,
                "life table": sheet_of(self.cohort.table),
                **self.page.tables,
            },
            figures=self.page.figures,
            level=level_of(self.options["alpha"]),
            edges=listing((f"{edge:.4g}" for edge in self.breaks), 30),
            software=f"relsurv {__version__} on Python {python}, with {libraries}",
        )
