"""The report's sections: each makes its tables and figures, if the cohort allows it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from relsurv.columns.levels import group_name, read_levels
from relsurv.columns.words import SUCCESS, outcome_of
from relsurv.errors import DataError, listing
from relsurv.estimators.differences import risk_difference
from relsurv.estimators.net import net_survival
from relsurv.estimators.smr import smr
from relsurv.followup.cohort import Cohort, as_cohort, rows_of
from relsurv.followup.events import used_levels
from relsurv.followup.kernel import check_breaks
from relsurv.models.comparators.binary import WEIGHTED
from relsurv.models.comparators.comparison import Comparison, count_lines
from relsurv.models.comparators.fine_gray import FineGray
from relsurv.models.design.formula import INTERVAL, term_name
from relsurv.models.design.sample import typical
from relsurv.models.excess.counts import tabulated
from relsurv.models.excess.piecewise import Options, set_up
from relsurv.models.excess.sensitivity import life_table_sensitivity
from relsurv.models.inference.fit import estimates_of
from relsurv.models.inference.ratios import MEASURES, ratio_lines
from relsurv.report.description import describe
from relsurv.report.exhibits import Exhibits
from relsurv.report.figures import excess, forests, outcomes, residuals, survival
from relsurv.results import Printable, Sheet, level_of, notes_of, number, p_text, sheet_of
from relsurv.tb.outcomes import table as who
from relsurv.tb.outcomes.classify import Codes
from relsurv.tb.outcomes.loss import loss_sensitivity
from relsurv.tb.outcomes.ratios import outcome_ratios


class Study:
    """Makes the report's tables and figures in order, and holds what its template says of them."""

    exposure: str | None = None
    untested = held = ""
    arrows = triangles = False
    factors: Sequence[str] = ()
    drifting: Sequence[str] = ()

    def __init__(
        self,
        page: Exhibits,
        cohort: Cohort,
        formula: str,
        breaks: Sequence[float],
        models: Comparison,
        options: Options,
    ) -> None:
        self.page, self.cohort, self.comparison, self.options = page, cohort, models, options
        self.rows, self.breaks = rows_of(cohort), check_breaks(breaks).tolist()
        self.cells = tabulated(formula, self.rows, np.array(self.breaks), options["reference"], [])
        self.formula, self.notes = self.cells.design.formula, list(models.notes)
        self.fit = [*models.fits.values()][-1]
        columns = self.formula.columns
        self.incomplete, self.changing = (
            self.rows.over(columns).select(columns).left_out,
            self.rows.changing(columns),
        )
        self.weighted = "OR" in models.fits and WEIGHTED in estimates_of(models.fits["OR"]).facts
        self.timeless = not any(INTERVAL in term for term in self.formula.terms)
        self.alpha, self.end = options["alpha"], self.breaks[-1]

    def choose(self, exposure: str | None) -> None:
        design = self.cells.design
        levelled = [f.name for f in self.formula.factors if f.bare and design.coded[f][1:]]
        self.exposure = design.factor(exposure)[0] if exposure else next(iter(levelled), None)

    def _add(self, key: str, result: Printable) -> None:
        self.notes += getattr(result, "notes", ())
        self.page.table(key, sheet_of(result))

    @contextmanager
    def _or_note(self, lacking: str) -> Iterator[None]:
        """Let the rest of the report stand if a part that nobody asked for cannot be had."""
        try:
            yield
        except DataError as error:
            self.notes.append(f"{lacking} {error}")

    def outcomes(self, column: str | None, codes: Codes) -> None:
        data, options = self.rows.frame, self.options
        if self.rows.weighted or self.rows.history is not None:
            if column is not None:
                raise DataError("WHO's table counts rows, so it takes neither weights= nor id=.")
            return
        if column is None:
            column = self.rows.names(self.cohort.event)[0]
            kinds = set(map(outcome_of, used_levels(read_levels(data[column])).categories))
            # A success and another outcome, and nothing else, make a treatment register.
            if not codes and (None in kinds or not {*SUCCESS} & kinds or kinds <= {*SUCCESS}):
                return
        self._add("outcomes", result := who.outcomes(data, column, None, codes, alpha=self.alpha))
        if self.exposure not in (None, *self.changing):
            result = who.outcomes(data, column, self.exposure, codes, alpha=self.alpha)
            self._add("outcomes by", result)
        if (groups := len(result.table) // len(who.OUTCOMES)) <= outcomes.MOST_BARS:
            draw = partial(outcomes.plot_outcomes, result)
            self.page.figure("outcomes", draw, outcomes.bars_height(groups))
        if self.timeless and self.formula.factors and not self.changing:
            with self._or_note("There are no ratios of an unfavourable outcome."):
                ratios = outcome_ratios(
                    self.formula.text,
                    data,
                    column,
                    codes,
                    reference=options["reference"],
                    cluster=options["cluster"],
                    alpha=self.alpha,
                )
                self._add("unfavourable", ratios)

    def survival(self) -> None:
        page, cohort, end, endpoint = self.page, self.cohort, self.end, self.rows.endpoint
        description = describe(
            cohort,
            [n for n in self.formula.columns if n not in self.changing],
            end,
            alpha=self.alpha,
        )
        self._add("description", description)
        if self.rows.weighted and self.exposure not in (None, *self.changing):
            with self._or_note("There are no risk differences."):
                name, levels = self.cells.design.factor(str(self.exposure))
                self._add("risks", risk_difference(cohort, name, end, levels[0], alpha=self.alpha))
        rows = description.table[1:].query("level != '(missing)'")
        shown = {name: list(rows["level"][rows["term"] == name]) for name in rows["term"].unique()}
        self.panels = [name for name in shown if len(shown[name]) <= survival.MOST_CURVES][:26]
        if others := [name for name in shown if name not in self.panels]:
            self.notes.append(f"Too many levels for a Kaplan-Meier panel: {listing(others)}.")
        self.rising = bool(endpoint.competing) or not endpoint.death
        plot = outcomes.plot_incidence if self.rising else survival.plot_kaplan_meier
        for k, name in enumerate(self.panels):
            height = max(survival.panel_height(shown[n]) for n in self.panels[k - k % 2 :][:2])
            page.figure(("panel", name), partial(plot, cohort, name, end), height, chr(65 + k))
        if endpoint.competing:
            page.figure("stacked", partial(outcomes.plot_incidence, cohort, None, end))
        elif self.rows.rates is not None:
            censored = self.rows.spells.censored(end, self.rows.spells.exit > 0)[0]
            self.notes += net_survival(as_cohort(replace(self.rows, spells=censored))).notes
            page.figure("net", partial(survival.plot_survival, cohort, end, alpha=self.alpha))
            page.figure("crude", partial(survival.plot_crude, cohort, end))

    def models(self) -> None:
        self.page.table("models", sheet_of(self.comparison))
        if len(table := forests.forest_table(self.comparison)):
            ratios = table[["estimate", "lower", "upper"]].to_numpy()
            self.arrows = bool(((ratios < 1e-3) | (ratios > 1e3)).any())
            draw = partial(forests.plot_forest, self.comparison)
            self.page.figure("forest", draw, forests.forest_height(table))

    def competing(self) -> None:
        endpoint, options, cox = self.rows.endpoint, self.options, self.comparison.fits.get("HR")
        if not endpoint.competing or not self.formula.factors or cox is None:
            return
        with self._or_note("There is no Fine-Gray model."):
            if self.breaks[0] or not self.timeless:
                raise DataError("It needs breaks from 0, and a formula without 'interval'.")
            fit = FineGray.from_formula(
                self.formula.text, self.cohort, self.end, reference=options["reference"]
            ).fit(options["cluster"])
            self.notes += fit.notes
            names = ("Cause-specific hazard ratio", MEASURES["SHR"])
            header = ["", *(f"{name} ({level_of(self.alpha)} CI)" for name in names)]
            rows = ratio_lines([own.ratios(self.alpha) for own in (cox, fit)])
            title = f"The rate of {endpoint.name}, and its cumulative incidence"
            self.page.table("fine-gray", Sheet(title, header, rows + count_lines([cox, fit])))

    def _tests(self, key: str, title: str, tests: pd.DataFrame) -> None:
        self.notes += notes_of(tests)
        rows = [
            (term, number(chi2, 2), str(df), p_text(p)) for term, chi2, df, p in tests.to_numpy()
        ]
        self.page.table(key, Sheet(title, ("Term", "Chi-squared", "df", "p"), rows))

    def excess_over_time(self) -> None:
        design, name, options = self.cells.design, self.exposure, self.options
        if "EHR" not in self.comparison.fits:
            return
        try:
            tests = self.fit.proportionality()
        except DataError as error:
            self.untested = str(error)
        else:
            self._tests("proportionality", "Tests of proportional excess hazards", tests)
        if name is None or len(design.coded[INTERVAL]) < 2:
            return
        term = (next(f for f in design.formula.factors if f.name == str(name)), INTERVAL)
        terms = design.terms if set(term) in map(set, design.terms) else (*design.terms, term)
        cells = replace(self.cells, design=design.with_terms(terms))
        with self._or_note(f"The effect of {name} over time is not drawn."):
            model = set_up(cells, options["likelihood"])
            fit = model.fit(options["information"], cluster=options["cluster"])
            self.notes += [
                f"With {name} varying over time: {n}" for n in fit.notes if n not in self.notes
            ]
            others = typical(design).drop(columns=name)
            self.held = group_name(others, 0) if len(others.columns) else ""
            logs = estimates_of(fit).log_ratios(cells.design.rows())[0]
            self.triangles = bool(np.isinf(logs).any())
            for key, plot in (("hazard", excess.plot_hazard), ("ratio", excess.plot_hazard_ratio)):
                self.page.figure(key, partial(plot, fit, name, alpha=self.alpha))

    def cox_over_time(self) -> None:
        fit = self.comparison.fits.get("HR")
        if fit is None or not self.timeless or not self.formula.factors:
            return
        self._tests("cox", "Tests of proportional hazards in the Cox model", fit.proportionality())
        if "hazard" in self.page.figures:
            return
        columns = (t for t, _ in self.cells.design.columns if t not in ((), (INTERVAL,)))
        chosen = np.array([term_name(term) == self.exposure for term in columns])
        self.drifting = list(fit.params.index[chosen & np.isfinite(fit.params)][:4])
        for k, name in enumerate(self.drifting):
            # Each residual is one patient's, so the page has their mean alone.
            draw = partial(
                residuals.plot_proportionality, fit, name, points=False, alpha=self.alpha
            )
            self.page.figure(("drift", name), draw, panel=chr(65 + k) * bool(self.drifting[1:]))

    def life_table(self, factors: Sequence[float]) -> None:
        if self.rows.rates is None:
            return
        arguments = (self.formula.text, self.cohort, self.breaks, factors)
        table = life_table_sensitivity(*arguments, **self.options)
        self.notes += [note for note in notes_of(table) if not note.startswith("At factor 1:")]
        table, level = table[table["term"] != "interval"], level_of(self.alpha)
        parts = {f"{k:g}": table[table["factor"] == k] for k in sorted(set(table["factor"]))}
        self.factors = list(parts)
        if parts:
            title = f"Excess hazard ratios ({level} CI) with the life table's rates multiplied"
            header, rows = ["", *(f"× {k}" for k in parts)], ratio_lines(list(parts.values()))
            self.page.table("sensitivity", Sheet(title, header, rows))
        with self._or_note("There is no table of the SMR."):
            ratios = smr(self.cohort, self.exposure, breaks=self.breaks, alpha=self.alpha)
            self._add("smr", cast(Printable, ratios))

    def loss(self, lost: object) -> None:
        if lost is not None:
            result = loss_sensitivity(
                self.formula.text,
                self.cohort,
                self.breaks,
                lost,
                by=self.exposure,
                reference=self.options["reference"],
                cluster=self.options["cluster"],
                alpha=self.alpha,
            )
            self._add("loss", result)
