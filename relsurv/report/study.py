"""The report: a whole analysis on one self-contained page."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from relsurv.columns.levels import group_name
from relsurv.errors import DataError, check_choice, count, listing, quiet, warn
from relsurv.estimators.net import net_survival
from relsurv.followup.cohort import Cohort, check_cohort
from relsurv.io.inputs import protecting
from relsurv.io.sources import PathLike
from relsurv.io.writing import check_target, write_text
from relsurv.models.comparison import compare
from relsurv.models.excess import ExcessHazard
from relsurv.models.fit import ratio_lines
from relsurv.models.formula import INTERVAL
from relsurv.models.sensitivity import life_table_sensitivity
from relsurv.models.standard import typical
from relsurv.progress import progress
from relsurv.report import curves, forests, hazards
from relsurv.report.description import describe
from relsurv.report.document import Document
from relsurv.report.methods import methods_paragraph
from relsurv.results import Sheet, level_of, p_text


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
    reference: Mapping[str, Any] | None = None,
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
    options = {
        "reference": reference,
        "likelihood": likelihood,
        "information": information,
        "method": method,
        "alpha": alpha,
    }
    folder = None if export is None else Path(export).expanduser()
    with quiet(), protecting(check_cohort(cohort)._frame.attrs.get("files", ())):
        study = _Study(
            Document(title, folder, table_format),
            formula,
            cohort,
            breaks,
            options,
            {"relative_risk": relative_risk, "censoring": censoring},
            exposure,
        )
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
        formula: str,
        cohort: Cohort,
        breaks: Sequence[float],
        options: dict[str, Any],
        risks: dict[str, Any],
        exposure: str | None,
    ) -> None:
        self.page, self.formula, self.cohort, self.options = page, formula, cohort, options
        self.comparison = compare(formula, cohort, breaks, **risks, **options)
        self.fit, self.breaks = self.comparison.fits["EHR"], [float(edge) for edge in breaks]
        self.notes, self.done = list(self.comparison.notes), list[str]()
        design = self.fit._design
        factors = [f.name for f in design.formula.factors if f.bare and len(design.coded[f]) > 1]
        self.exposure = self.fit._factor(exposure)[0] if exposure else next(iter(factors), None)
        self.level = level_of(options["alpha"])

    def patients(self) -> None:
        page, cohort = self.page, self.cohort
        if cohort._frame.attrs.get("simulated"):
            page.text("These data are simulated. The patients do not exist.", "banner")
        page.heading("Patients")
        selections = [note for note in cohort.notes if note.startswith("Selected ")]
        excluded = [str(remark) for remark in cohort._remarks if remark.excluded]
        incomplete = cohort._groups(self.fit._design.formula.columns, []).notes
        page.items(
            [
                *(selections or [f"The data has {count(len(cohort._frame), 'patient')}."]),
                *(
                    excluded
                    or ["Nobody was left out for their dates, status or life-table strata."]
                ),
                *(f"In the models: {note}" for note in incomplete),
                f"The excess-hazard model has {count(self.fit.patients, 'patient')}, of whom "
                f"{self.fit.deaths:,} died within {count(self.breaks[-1], 'year')}.",
            ]
        )
        page.table(replace(cohort._sheet(), title="How the columns were read"), numbered=False)
        page.heading("Life table")
        page.table(cohort.table._sheet(), numbered=False)

    def survival(self) -> None:
        page, cohort, end, alpha = self.page, self.cohort, self.breaks[-1], self.options["alpha"]
        description = describe(cohort, self.fit._design.formula.columns, end, alpha=alpha)
        self.notes += description.notes
        page.heading("Survival")
        page.table(description._sheet())
        rows = description.table[1:].query("level != '(missing)'")
        levels = {name: list(own) for name, own in rows.groupby("term", sort=False)["level"]}
        shown = [name for name in levels if len(levels[name]) <= curves.MOST_CURVES][:26]
        if others := [name for name in levels if name not in shown]:
            self.notes.append(f"Too many levels for a Kaplan-Meier panel: {listing(others)}.")
        panels = []
        for k, name in enumerate(shown):
            height = max(curves.panel_height(levels[n]) for n in shown[k - k % 2 :][:2])
            draw = _drawing(curves.plot_kaplan_meier, cohort, name, end)
            panels.append((f"Observed survival by {name}.", height, draw))
        page.figures(*panels, lettered=True)
        self.notes += net_survival(
            cohort._with(cohort._lives.censored(end, cohort._lives.exit > 0)[0])
        ).notes
        page.figures(
            (
                "Observed survival, that expected in the population, and net survival: survival "
                f"if the disease were the sole cause of death. Bands are {self.level} limits.",
                3.4,
                _drawing(curves.plot_survival, cohort, end, alpha=alpha),
            ),
            (
                "The probability of having died, split into deaths due to the disease and those "
                "expected from other causes.",
                3.4,
                _drawing(curves.plot_crude, cohort, end),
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
        self.page.table(self.comparison._sheet())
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
                    _drawing(forests.plot_forest, self.comparison),
                )
            )

    def over_time(self) -> None:
        page, design, alpha = self.page, self.fit._design, self.options["alpha"]
        page.heading("Effects over time")
        try:
            tests = self.fit.proportionality()
        except DataError as error:
            page.text(f"Proportionality was not tested. {error}")
            return
        self.notes += tests.notes
        page.text(
            "A small p-value suggests that a term's excess hazard ratio changes over follow-up."
        )
        rows = [
            (t.term, f"{t.statistic:.2f}", str(t.df), p_text(t.p_value)) for t in tests.itertuples()
        ]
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
        sample = replace(self.fit.model._sample, design=design.with_terms(terms))
        try:
            fit = ExcessHazard._make(sample, self.options["likelihood"], (), []).fit(
                self.options["information"]
            )
        except DataError as error:
            self.notes.append(f"The effect of {self.exposure} over time is not drawn. {error}")
            return
        self.notes += [
            f"With {self.exposure} varying over time: {n}" for n in fit.notes if n not in self.notes
        ]
        common = typical(fit._design).drop(columns=self.exposure)
        others = f", for patients with {group_name(common, 0)}" if len(common.columns) else ""
        zero = (
            " Triangles on an edge mark an estimate of 0 or infinity."
            if np.isinf(fit._log_ratios(fit._rows)[0]).any()
            else ""
        )
        page.figures(
            (
                f"The excess hazard by {self.exposure}, with {self.level} limits{others}. A very "
                "wide band runs off the top.",
                3.4,
                _drawing(hazards.plot_hazard, fit, self.exposure, alpha=alpha),
            ),
            (
                f"The excess hazard ratio for {self.exposure} in each interval, with {self.level} "
                f"limits.{zero}",
                3.4,
                _drawing(hazards.plot_hazard_ratio, fit, self.exposure, alpha=alpha),
            ),
        )
        self.done.append(
            f"The figures over time come from the model with that interaction for {self.exposure}."
        )

    def sensitivity(self, factors: Sequence[float]) -> None:
        table = life_table_sensitivity(
            self.formula, self.cohort, self.breaks, factors, **self.options
        )
        self.notes += [note for note in table.notes if not note.startswith("At factor 1:")]
        parts = dict(list(table[table["term"] != "interval"].groupby("factor")))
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
                self.formula,
                self.breaks,
                self.options,
                self.comparison.fits,
                self.done,
            )
        )


def _drawing(plot: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[Any], Any]:
    return lambda ax: plot(*arguments, **options, ax=ax)
