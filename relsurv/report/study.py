"""The report: a whole analysis on one self-contained page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from relsurv.columns.levels import group_name
from relsurv.errors import DataError, check_choice, count, listing, quiet, warn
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
from relsurv.report.document import Document
from relsurv.report.figures import excess, forests, survival
from relsurv.report.methods import methods_paragraph
from relsurv.results import Sheet, level_of, notes_of, p_text, sheet_of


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
        study = _Study(Document(title, folder, table_format), cohort, models, options, exposure)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        steps: list[Callable[[], None]] = [
            study.patients,
            study.survival,
            study.models,
            study.over_time,
            partial(study.sensitivity, factors),
            study.close,
        ]
        for step in progress(steps, "Writing the report"):
            step()
        write_text(study.page.html(), path)
    return cohort.notes + warn(note for note in study.notes if note not in cohort.notes)


class _Study:
    """The report's sections, in order."""

    def __init__(
        self,
        page: Document,
        cohort: Cohort,
        models: Comparison,
        options: Options,
        exposure: str | None,
    ) -> None:
        self.page, self.cohort, self.comparison, self.options = page, cohort, models, options
        self.fit: ExcessHazardFit = models.fits["EHR"]
        model = model_of(self.fit)
        assert isinstance(model, PiecewiseModel)
        self.rows, self.model, self.formula = rows_of(cohort), model, model.design.formula
        self.breaks, self.notes, self.done = model.breaks.tolist(), list(models.notes), list[str]()
        factors = [
            f.name for f in self.formula.factors if f.bare and len(model.design.coded[f]) > 1
        ]
        self.exposure = model.design.factor(exposure)[0] if exposure else next(iter(factors), None)
        self.level = level_of(options["alpha"])

    def patients(self) -> None:
        page, cohort = self.page, self.cohort
        if self.rows.frame.attrs.get("simulated"):
            page.text("These data are simulated. The patients do not exist.", "banner")
        page.heading("Patients")
        selections = [note for note in cohort.notes if note.startswith("Selected ")]
        excluded = [str(remark) for remark in self.rows.census.remarks if remark.excluded]
        incomplete = self.rows.select(self.formula.columns).left_out
        page.items(
            [
                *(selections or [f"The data has {count(len(self.rows.frame), 'patient')}."]),
                *(
                    excluded
                    or ["Nobody was left out for their dates, status or life-table strata."]
                ),
                *(f"In the models: {note}" for note in incomplete),
                f"The excess-hazard model has {count(self.fit.patients or 0, 'patient')}, of whom "
                f"{self.fit.deaths:,} died within {count(self.breaks[-1], 'year')}.",
            ]
        )
        page.table(replace(sheet_of(cohort), title="How the columns were read"), numbered=False)
        page.heading("Life table")
        page.table(sheet_of(cohort.table), numbered=False)

    def survival(self) -> None:
        page, cohort, end, alpha = self.page, self.cohort, self.breaks[-1], self.options["alpha"]
        description = describe(cohort, self.formula.columns, end, alpha=alpha)
        self.notes += description.notes
        page.heading("Survival")
        page.table(sheet_of(description))
        rows = description.table[1:].query("level != '(missing)'")
        levels = {name: list(rows["level"][rows["term"] == name]) for name in rows["term"].unique()}
        shown = [name for name in levels if len(levels[name]) <= survival.MOST_CURVES][:26]
        if others := [name for name in levels if name not in shown]:
            self.notes.append(f"Too many levels for a Kaplan-Meier panel: {listing(others)}.")
        panels = []
        for k, name in enumerate(shown):
            height = max(survival.panel_height(levels[n]) for n in shown[k - k % 2 :][:2])
            draw = partial(survival.plot_kaplan_meier, cohort, name, end)
            panels.append((f"Observed survival by {name}.", height, draw))
        page.figures(*panels, lettered=True)
        censored = self.rows.spells.censored(end, self.rows.spells.exit > 0)[0]
        self.notes += net_survival(as_cohort(replace(self.rows, spells=censored))).notes
        page.figures(
            (
                "Observed survival, that expected in the population, and net survival: survival "
                f"if the disease were the sole cause of death. Bands are {self.level} limits.",
                3.4,
                partial(survival.plot_survival, cohort, end, alpha=alpha),
            ),
            (
                "The probability of having died, split into deaths due to the disease and those "
                "expected from other causes.",
                3.4,
                partial(survival.plot_crude, cohort, end),
            ),
        )
        self.done.append(
            "Net survival was estimated by the Pohar Perme method, and crude probabilities of "
            "death by that of Cronin and Feuer."
        )

    def models(self) -> None:
        self.page.heading("Three models compared")
        self.page.text(
            "The odds ratio (OR) and the hazard ratio (HR) concern deaths from any cause. The "
            "excess hazard ratio (EHR) concerns the deaths beyond those expected from the life "
            "table. The rows under interval compare the excess hazard between parts of follow-up."
        )
        self.page.table(sheet_of(self.comparison))
        table = forests.forest_table(self.comparison)
        if len(table):
            caption = f"The ratios of Table 2, with {self.level} limits."
            if (
                not table[["estimate", "lower", "upper"]]
                .fillna(1)
                .map(lambda v: 1e-3 <= v <= 1e3)
                .all(axis=None)
            ):
                caption += (
                    " An open arrow marks a limit beyond the axis, or an estimate of 0 or infinity."
                )
            self.page.figures(
                (
                    caption,
                    forests.forest_height(table),
                    partial(forests.plot_forest, self.comparison),
                )
            )

    def over_time(self) -> None:
        page, design, alpha = self.page, self.model.design, self.options["alpha"]
        page.heading("Effects over time")
        try:
            tests = self.fit.proportionality()
        except DataError as error:
            page.text(f"Proportionality was not tested. {error}")
            return
        self.notes += notes_of(tests)
        page.text(
            "A small p-value suggests that a term's excess hazard ratio changes over follow-up."
        )
        rows = [(term, f"{chi2:.2f}", str(df), p_text(p)) for term, chi2, df, p in tests.to_numpy()]
        page.table(
            Sheet("Tests of proportional excess hazards", ("Term", "Chi-squared", "df", "p"), rows)
        )
        self.done.append(
            "Proportional excess hazards were tested by likelihood ratio, adding each term's "
            "interaction with the interval."
        )
        if self.exposure is None:
            return
        term = (next(f for f in design.formula.factors if f.name == str(self.exposure)), INTERVAL)
        terms = design.terms if set(term) in map(set, design.terms) else (*design.terms, term)
        cells = replace(self.model.table, design=design.with_terms(terms))
        try:
            fit = set_up(cells, self.options["likelihood"]).fit(self.options["information"])
        except DataError as error:
            self.notes.append(f"The effect of {self.exposure} over time is not drawn. {error}")
            return
        self.notes += [
            f"With {self.exposure} varying over time: {n}" for n in fit.notes if n not in self.notes
        ]
        common = typical(design).drop(columns=self.exposure)
        others = f", for patients with {group_name(common, 0)}" if len(common.columns) else ""
        zero = (
            " Triangles on an edge mark an estimate of 0 or infinity."
            if np.isinf(estimates_of(fit).log_ratios(cells.design.rows())[0]).any()
            else ""
        )
        page.figures(
            (
                f"The excess hazard by {self.exposure}, with {self.level} limits{others}. A very "
                "wide band runs off the top.",
                3.4,
                partial(excess.plot_hazard, fit, self.exposure, alpha=alpha),
            ),
            (
                f"The excess hazard ratio for {self.exposure} in each interval, with {self.level} "
                f"limits.{zero}",
                3.4,
                partial(excess.plot_hazard_ratio, fit, self.exposure, alpha=alpha),
            ),
        )
        self.done.append(
            f"The figures over time come from the model with that interaction for {self.exposure}."
        )

    def sensitivity(self, factors: Sequence[float]) -> None:
        table = life_table_sensitivity(
            self.formula.text, self.cohort, self.breaks, factors, **self.options
        )
        self.notes += [note for note in notes_of(table) if not note.startswith("At factor 1:")]
        table = table[table["term"] != "interval"]
        parts = {
            factor: table[table["factor"] == factor] for factor in sorted(set(table["factor"]))
        }
        if not parts:
            return
        self.page.heading("Sensitivity to the life table")
        self.page.text(
            "The life table may itself hold deaths from the disease, or these patients may die "
            "of other causes more often than the population. A ratio that changes little along "
            "its row does not depend on that."
        )
        title = f"Excess hazard ratios ({self.level} CI) with the life table's rates multiplied"
        self.page.table(
            Sheet(
                title,
                ["", *(f"× {factor:g}" for factor in parts)],
                ratio_lines(list(parts.values())),
            )
        )
        self.done.append(
            "The model was refitted with the life table's rates multiplied by "
            f"{listing(f'{f:g}' for f in parts)}."
        )

    def close(self) -> None:
        self.page.heading("Notes")
        self.page.items(
            dict.fromkeys(self.notes) or ["Nothing was left out, filled in or not estimable."]
        )
        self.page.heading("Methods")
        self.page.text(
            methods_paragraph(
                self.cohort,
                self.formula.text,
                self.breaks,
                self.options,
                self.comparison.fits,
                self.done,
            )
        )
