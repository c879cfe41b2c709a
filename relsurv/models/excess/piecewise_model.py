"""The piecewise-constant excess hazard: its likelihood, its estimates and its sum over time."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints
from relsurv.errors import DataError, check_choice, listing
from relsurv.followup.spells import ROUND_OFF
from relsurv.followup.tabulation import heads
from relsurv.models.design.formula import INTERVAL
from relsurv.models.design.matrix import Design
from relsurv.models.design.sample import Sample
from relsurv.models.design.span import Span
from relsurv.models.excess.counts import Table, death_rows
from relsurv.models.excess.goodness import Goodness
from relsurv.models.excess.poisson import ExcessPoisson
from relsurv.models.excess.variance import clustered, expected_weights, weighted_meat
from relsurv.models.inference.estimates import Estimates, Sandwich, Test, Variance
from relsurv.models.inference.glm import fit_glm
from relsurv.models.inference.hazard import HazardModel, refuse_robust
from relsurv.models.inference.maximise import (
    Optimum,
    converging,
    exp,
    invert,
    maximise,
    weighted_cross,
)

_FROM_CELLS = (
    "These cells are weighted. The standard errors come from the deaths' squared weights, and are "
    "approximate if the weights go with the hazard. The deaths shown are an effective number."
)


class PiecewiseModel(HazardModel):
    """Cells and their design, under the grouped or the individual likelihood."""

    def __init__(self, table: Table, kind: str) -> None:
        check_choice("likelihood", kind, ("grouped", "individual"))
        self.table, self.design, self.cells, self.kind = table, table.design, table.cells, kind
        self.sample = table.source if isinstance(table.source, Sample) else None
        self.varying = [term for term in self.design.terms if INTERVAL in term]
        self.grouped, self.weighted = kind == "grouped", table.squares is not None
        # The rows of the likelihood, and the cell of each.
        self.cell: Ints | slice
        self.rows, self.cell = (self.cells, slice(None)) if self.grouped else death_rows(table)
        self.x = self.table.matrix(self.design)
        self.design.check_independent(self.x)

    def likelihood(self, x: Floats) -> ExcessPoisson:
        return ExcessPoisson(x[self.cell], self.rows.d, self.rows.y, self.rows.d_star)

    def goodness(self, optimum: Optimum) -> Goodness:
        hazard = np.zeros(len(self.x))
        hazard[self.cell] = np.where(optimum.side == 0, exp(optimum.eta), 0)
        return Goodness(
            self.cells, hazard, len(self.x) - optimum.whole.rank, self.grouped, self.weighted
        )

    def estimate(
        self,
        information: str = "observed",
        cluster: str | None = None,
        scale: str | None = None,
        maxiter: int = 200,
    ) -> Estimates:
        """Do the work of `ExcessHazard.fit`."""
        from scipy.special import gammaln

        check_choice("information", information, ("observed", "expected"))
        check_choice("scale", scale, (None, "pearson", "deviance"))
        if cluster is not None and scale is not None:
            raise DataError(
                "Robust standard errors allow for overdispersion. Give cluster or scale."
            )
        design, cells, like = self.design, self.cells, self.likelihood(self.x)
        with converging("excess-hazard", design.names):
            optimum, cov = fit_glm(like, maximise(like, maxiter), information == "observed")
        fit, llf = self.goodness(optimum), optimum.llf - like.d @ np.log(like.y)
        if self.grouped:
            llf = optimum.llf - cells.d_star.sum() - gammaln(cells.d + 1).sum()
        elif information == "expected":
            basis, weights = optimum.span.basis, expected_weights(self.table, self.x, fit.hazard)
            cov = invert(weighted_cross(self.x @ basis, weights), basis)

        variance, basis_text, notes, rows = (
            Variance(),
            f"{information} information",
            [],
            design.rows(),
        )
        if scale is not None:
            variance = Variance(scale=fit.dispersion(scale), df=fit.df)
            cov, basis_text = (
                cov * variance.scale,
                f"{basis_text}, scaled by {variance.scale:.3f} ({scale})",
            )
            if variance.scale < 1:
                notes.append(
                    f"The scale is {variance.scale:.3f}, below 1, so it narrows the limits."
                )
        if self.table.squares is not None:
            variance = Sandwich(
                float(self.table.squares.sum() / cells.d.sum()) if cells.d.any() else 1
            )
        if self.weighted and cluster is None:
            cov = cov @ weighted_meat(self.table, self.x, fit.hazard, not self.grouped) @ cov
            basis_text = f"a sandwich over {'the patients' if self.sample else 'the deaths'}"
            notes += [_FROM_CELLS] * (self.sample is None)
        if cluster is not None:
            own = clustered(self.table, self.x, fit.hazard, cluster, not self.grouped)
            variance = replace(own, unclustered=variance)
            cov, notes = cov @ variance.meat @ cov, variance.notes(rows)
            basis_text = variance.text
        title = f"Excess-hazard model, {self.kind} likelihood"
        shown, (patients, deaths) = (
            self.grouped and not (self.weighted or fit.sparse()),
            self._heads(),
        )
        return Estimates(
            measure="EHR",
            title=title if self.sample is None else self.sample.patients.titled(title),
            names=design.names,
            rows=rows,
            optimum=optimum,
            cov=cov,
            likelihood=like,
            llf=float(llf),
            nobs=len(cells.d) if self.grouped else patients,
            patients=None if self.sample is None else patients,
            deaths=deaths,
            variance=variance,
            goodness=f"Deviance {fit.statistic('deviance'):.4f} on {fit.df:,} df." * shown,
            facts=[f"Standard errors from {basis_text}.", *design.hints],
            notes=notes,
            columns=design.formula.columns,
        )

    def _heads(self) -> tuple[int, int]:
        """Count the patients and the deaths, whatever their weights and rows."""
        sample, columns = self.sample, self.design.formula.columns
        if sample is None or not (
            self.weighted or sample.patients.arguments.id or sample.patients.changing(columns)
        ):
            return round(self.design.weights.sum()), round(self.cells.d.sum())
        patients, deaths = sample.selection.summed(
            partial(heads, self.breaks, sample.renumber >= 0)
        )
        return int(patients), int(deaths if self.weighted else round(self.cells.d.sum()))

    @property
    def breaks(self) -> Floats:
        if self.table.breaks is None:
            raise DataError("Predictions need cells with the columns start and end.")
        return self.table.breaks

    @property
    def span(self) -> tuple[float, float]:
        return float(self.breaks[0]), float(np.nanmax(self.breaks))

    def cumulative(
        self, optimum: Optimum, patterns: pd.DataFrame, times: Floats, start: float
    ) -> tuple[Floats, Floats]:
        reached = np.clip(
            np.append(start, times)[:, None] - self.breaks[:-1], 0, np.diff(self.breaks)
        )
        widths = np.nan_to_num(reached[1:] - reached[0])
        return self._weighted(optimum, patterns, widths * (widths >= ROUND_OFF))

    def hazard(
        self, optimum: Optimum, patterns: pd.DataFrame, times: Floats
    ) -> tuple[Floats, Floats]:
        interval = np.maximum(np.searchsorted(self.breaks, times - ROUND_OFF) - 1, 0)
        return self._weighted(
            optimum, patterns, interval[:, None] == np.arange(len(self.breaks) - 1)
        )

    def plot_times(self) -> Floats:
        # Both ends of each step, and points between in case follow-up covers only part of one.
        breaks, between = self.breaks[~np.isnan(self.breaks)], np.linspace(*self.span, 101)[1:]
        return np.unique(np.concatenate([breaks[:-1] + 3e-6, breaks[1:], between]))

    def _weighted(
        self, optimum: Optimum, patterns: pd.DataFrame, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Sum the intervals' hazards, with a row of `weights` for each time."""
        design, values = self.design, np.zeros((len(weights), len(patterns)))
        gradients = np.zeros((*values.shape, len(design.names)))
        for k in np.flatnonzero(weights.any(axis=0)).tolist():
            x, needed = design.matrix(patterns, interval=k), weights[:, k] > 0
            hazard = np.exp(optimum.evaluate(x))
            if design.levels[INTERVAL][k] not in design.coded[INTERVAL]:
                hazard[:] = np.nan
            part = weights[needed, k, None] * np.where(np.isinf(hazard), np.nan, hazard)
            values[needed] += part
            gradients[needed] += part[:, :, None] * x
        return values, gradients

    def nested(self, fit: Estimates, smaller: Self, null: Estimates, notes: list[str]) -> Test:
        if (
            smaller.kind != self.kind
            or smaller.design.levels[INTERVAL] != self.design.levels[INTERVAL]
        ):
            raise DataError("The two models must have the same likelihood and the same breaks.")
        one, two = (
            np.array([np.bincount(c.interval, v) for v in (c.d, c.y, c.d_star)])
            for c in (smaller.cells, self.cells)
        )
        if one.shape != two.shape or not np.allclose(one, two, rtol=1e-9, atol=0):
            raise DataError(
                "The two models are not fitted to the same patients and life table. If one has a "
                "column with missing values, leave those patients out of both."
            )
        small, large = smaller.design.formula, self.design.formula
        x = self.table.matrix(smaller.design) if set(small.columns) <= set(large.columns) else None
        if x is None or Span(np.hstack([x, self.x])).rank > fit.rank:
            raise DataError(
                f"{small.text!r} is not nested in {large.text!r}: the larger model must contain "
                "all of the smaller one's terms."
            )
        if null.rank == fit.rank:
            raise DataError("The two formulas give the same model, so there is nothing to test.")
        return self.test(fit, f"{small.text} vs {large.text}", smaller.design, self.design, notes)

    def test(
        self, fit: Estimates, name: str, small: Design, large: Design, notes: list[str]
    ) -> Test:
        """Test one design within another by likelihood ratio, both on this model's cells."""
        refuse_robust(fit)
        null, full = self._refitted(fit, small), self._refitted(fit, large)
        rows = [row for row in large.rows() if row.contrast is not None] if full.side.any() else []
        if rows:
            values = full.evaluate(np.array([row.contrast for row in rows]))
            if edge := [
                row.name for row, v in zip(rows, values, strict=True) if not np.isfinite(v)
            ]:
                notes.append(
                    f"In the test of {name} there is no finite estimate for {listing(edge)}. "
                    "The statistic stands, but its p-value is approximate."
                )
        return (
            name,
            max(2 * (full.llf - null.llf) / fit.variance.scale, 0),
            full.whole.rank - null.whole.rank,
        )

    def _refitted(self, fit: Estimates, design: Design) -> Optimum:
        if design.formula is self.design.formula and design.terms == self.design.terms:
            return fit.optimum
        with converging("excess-hazard", design.names):
            return maximise(self.likelihood(self.table.matrix(design)))
