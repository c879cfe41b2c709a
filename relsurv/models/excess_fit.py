"""A fitted piecewise-constant excess-hazard model: its variance, diagnostics and hazards."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Mask, divide
from relsurv.errors import DataError, count, warn
from relsurv.followup.lives import ROUND_OFF
from relsurv.followup.observed import Observed
from relsurv.models import nested
from relsurv.models.fit import converging
from relsurv.models.formula import INTERVAL, Term
from relsurv.models.likelihoods import exp, fit_glm, invert, weighted_cross
from relsurv.models.maximise import Optimum, maximise
from relsurv.models.predictions import HazardFit
from relsurv.models.variance import Clusters, expected_weights
from relsurv.results import beside, noted

if TYPE_CHECKING:
    from relsurv.models.excess import ExcessHazard

# The share of cells that may expect under one death, and what those may add to the scale.
_SPARSE = 0.2


class ExcessHazardFit(HazardFit):
    """A fitted `ExcessHazard` model.

    Attributes
    ----------
    model : ExcessHazard
    deviance, pearson_chi2 : float
        Of the grouped likelihood. The individual likelihood has neither, and gives NaN.
    scale : float
        The factor by which the variances were multiplied for overdispersion.
    """

    model: ExcessHazard
    deviance: float
    pearson_chi2: float
    _variance: str
    _clusters: Clusters | None = None

    def __init__(
        self,
        model: ExcessHazard,
        information: str,
        cluster: str | None,
        scale: str | None,
        maxiter: int,
    ) -> None:
        from scipy.special import gammaln

        sample, grouped = model._sample, model.likelihood == "grouped"
        design, cells, like = sample.design, sample.cells, model._likelihood(model._x)
        with converging("excess-hazard", design.names):
            optimum, cov = fit_glm(like, maximise(like, maxiter), information == "observed")
        patients = None if sample.cohort is None else int(design.weights.sum())
        self._set(model=model, patients=patients, _optimum=optimum, _design=design)
        self._set(nobs=len(cells.d) if grouped else patients, deviance=np.nan, pearson_chi2=np.nan)
        llf = optimum.llf - like.d @ np.log(like.y)
        if grouped:
            llf = optimum.llf - cells.d_star.sum() - gammaln(cells.d + 1).sum()
            mu = self._fitted()
            self._set(
                deviance=float(_unit_deviance(cells.d, mu).sum()),
                pearson_chi2=float(divide((cells.d - mu) ** 2, mu, 0).sum()),
            )
        elif information == "expected":
            basis, weights = optimum.span.basis, expected_weights(sample, self._cell_hazard())
            cov = invert(weighted_cross(model._x @ basis, weights), basis)

        notes, variance = [], f"{information} information"
        if scale is not None:
            self._need_cells("Scaling for overdispersion")
            if sparse := self._sparse():
                raise DataError(
                    f"Overdispersion cannot be measured here: {sparse}. Use fewer or grouped terms "
                    "and wider intervals, or cluster= (--cluster) for robust errors."
                )
            statistic = self.pearson_chi2 if scale == "pearson" else self.deviance
            self._set(_scale=statistic / self.df_resid, _df=self.df_resid)
            cov, variance = cov * self.scale, f"{variance}, scaled by {self.scale:.3f} ({scale})"
            if self.scale < 1:
                notes.append(f"The scale is {self.scale:.3f}, below 1, so it narrows the limits.")
        if cluster is not None:
            clusters = Clusters(sample, model._x, self._cell_hazard(), cluster, not grouped)
            self._set(_clusters=clusters, _df=clusters.size - 1)
            cov = cov @ clusters.meat @ cov
            variance = f"a sandwich over {count(clusters.size, 'cluster')} of {cluster}"
            notes += clusters.notes(design.rows())
        title = f"Excess-hazard model, {model.likelihood} likelihood"
        self._finish(
            model.notes,
            notes,
            measure="EHR",
            llf=float(llf),
            deaths=round(like.events),
            _title=title if sample.cohort is None else sample.cohort._titled(title),
            _names=design.names,
            _rows=design.rows(),
            _cov=cov,
            _like=like,
            _mix=sample.mix,
            _robust=cluster is not None,
            _variance=variance,
        )

    @property
    def scale(self) -> float:
        return self._scale

    def residuals(self) -> pd.DataFrame:
        """Give each cell's observed and fitted deaths, with its residuals.

        Returns
        -------
        DataFrame
            The formula's columns, ``interval``, ``d``, ``y``, ``d_star``, ``fitted``, and the
            ``pearson`` and ``deviance`` residuals.
        """
        cells, mu = self.model._sample.cells, self._fitted()
        unit = np.maximum(_unit_deviance(cells.d, mu), 0)
        columns = {
            "interval": np.take(self._design.levels[INTERVAL], cells.interval),
            "d": cells.d,
            "y": cells.y,
            "d_star": cells.d_star,
            "fitted": mu,
            "pearson": divide(cells.d - mu, np.sqrt(mu), 0),
            "deviance": np.sign(cells.d - mu) * np.sqrt(unit),
        }
        return noted(beside(self._design.patterns, cells.pattern, columns), self.notes)

    def goodness_of_fit(self) -> pd.DataFrame:
        """Test the deviance and Pearson's statistic against chi-squared.

        Returns
        -------
        DataFrame
            ``test``, ``statistic``, ``df`` and ``p_value``. On sparse cells there is no p-value.
        """
        self._need_cells("A test of fit")
        statistics = {"deviance": self.deviance, "pearson": self.pearson_chi2}
        table = nested.test_table("test", [(k, v, self.df_resid) for k, v in statistics.items()])
        notes = []
        if sparse := self._sparse():
            table["p_value"] = np.nan
            notes.append(f"There is no test of fit: {sparse}. Compare models with lr_test instead.")
        return noted(table, (*self.notes, *warn(notes)))

    def lr_test(self, other: ExcessHazardFit) -> pd.DataFrame:
        """Test this model against a nested one, larger or smaller, by likelihood ratio.

        The smaller model is fitted again on the larger one's cells, because grouped
        likelihoods are comparable only on the same cells.

        Parameters
        ----------
        other : ExcessHazardFit
            Fitted to the same patients with the same breaks and likelihood.

        Returns
        -------
        DataFrame
            One row: ``test``, ``statistic``, ``df`` and ``p_value``.
        """
        if not isinstance(other, ExcessHazardFit):
            raise DataError("lr_test compares two fitted ExcessHazard models.")
        return nested.lr_test(*sorted((self, other), key=lambda fit: fit._rank))

    def term_tests(self) -> pd.DataFrame:
        """Test each term by likelihood ratio, in the model without its own interactions.

        Returns
        -------
        DataFrame
            ``term``, ``statistic``, ``df`` and ``p_value``.
        """
        return nested.term_tests(self)

    def proportionality(self) -> pd.DataFrame:
        """Test, for each term, whether its excess hazard ratio is the same in all intervals.

        Returns
        -------
        DataFrame
            ``term``, ``statistic``, ``df`` and ``p_value`` of the likelihood-ratio test of the
            term's interaction with ``interval``.
        """
        return nested.proportionality(self)

    def _cell_hazard(self) -> Floats:
        hazard = np.zeros(len(self.model._x))
        hazard[self.model._cell] = np.where(self._optimum.side == 0, exp(self._optimum.eta), 0)
        return hazard

    def _fitted(self) -> Floats:
        cells = self.model._sample.cells
        return np.asarray(cells.d_star + cells.y * self._cell_hazard())

    def _need_cells(self, purpose: str) -> None:
        if self.model.likelihood != "grouped":
            raise DataError(f"{purpose} needs likelihood='grouped'.")
        if self.df_resid <= 0:
            raise DataError(
                f"{purpose} needs more cells than coefficients; this model is saturated."
            )

    def _sparse(self) -> str:
        """Say why the deviance and Pearson's statistic are not chi-squared, if they are not."""
        mu = self._fitted()
        small, parts = mu < 1, divide((self.model._sample.cells.d - mu) ** 2, mu, 0)
        if small.mean() > _SPARSE:
            return f"{small.mean():.0%} of cells expect under one death"
        # One death where a hundredth is expected adds a hundred.
        if parts[mu < 0.1].sum() > max(_SPARSE * parts.sum(), 10):
            return "a few cells that expect almost no deaths dominate the statistic"
        return ""

    def _errors(self, gradients: Floats) -> tuple[Floats, Floats]:
        se, df = super()._errors(gradients)
        return (se, df) if self._clusters is None else self._clusters.corrected(gradients, se)

    def _facts(self) -> list[str]:
        return [*super()._facts(), f"Standard errors from {self._variance}.", *self._design.hints]

    def _statistics(self) -> str:
        deviance = f" Deviance {self.deviance:.4f} on {self.df_resid:,} df."
        shown = self.model.likelihood == "grouped" and not self._sparse()
        return super()._statistics() + deviance * shown

    def _followed(self) -> tuple[float, float]:
        breaks = self._breaks()
        return float(breaks[0]), float(np.nanmax(breaks))

    def _breaks(self) -> Floats:
        if (breaks := self.model._sample.breaks) is None:
            raise DataError("Predictions need cells with the columns start and end.")
        return breaks

    def _observed(self, patterns: Mask) -> Observed:
        sample = self.model._sample
        if sample.cohort is None:  # cells tell only which intervals are empty
            return Observed(np.zeros(1), np.full(1, self._followed()[1]))
        return sample.cohort._observed(lambda: np.append(patterns, False)[sample.patterns()])

    def _varying_terms(self) -> list[Term]:
        return [term for term in self._design.terms if INTERVAL in term]

    def _hazards(
        self, optimum: Optimum, patterns: pd.DataFrame, times: Floats, start: float | None
    ) -> tuple[Floats, Floats]:
        breaks, design = self._breaks(), self._design
        if start is not None:
            reached = np.clip(np.append(start, times)[:, None] - breaks[:-1], 0, np.diff(breaks))
            weights = np.nan_to_num(reached[1:] - reached[0])
            weights[weights < ROUND_OFF] = 0
        else:
            interval = np.maximum(np.searchsorted(breaks, times - ROUND_OFF) - 1, 0)
            weights = (interval[:, None] == np.arange(len(breaks) - 1)).astype(float)
        values = np.zeros((len(times), len(patterns)))
        gradients = np.zeros((*values.shape, len(self._names)))
        for k in np.flatnonzero(weights.any(axis=0)):
            x, needed = design.matrix(patterns, interval=k), weights[:, k] > 0
            hazard = np.exp(optimum.evaluate(x))
            if design.levels[INTERVAL][k] not in design.coded[INTERVAL]:
                hazard[:] = np.nan
            part = weights[needed, k, None] * np.where(np.isinf(hazard), np.nan, hazard)
            values[needed] += part
            gradients[needed] += part[:, :, None] * x
        return values, gradients


def _unit_deviance(d: Floats, mu: Floats) -> Floats:
    from scipy.special import xlogy

    return np.asarray(2 * (xlogy(d, divide(d, mu, 1)) - d + mu))
