"""Models of death by a horizon: logistic regression and relative risks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, divide
from relsurv.errors import DataError
from relsurv.models.censoring import covariance
from relsurv.models.design import Design
from relsurv.models.fit import Fit, converging
from relsurv.models.likelihoods import Binomial, ExcessPoisson, exp, fit_glm, weighted_cross
from relsurv.models.maximise import maximise
from relsurv.models.nested import test_table
from relsurv.models.outcomes import Known
from relsurv.results import noted

WEIGHTED = "Odds and risks allow for censoring by inverse probability weights."


class BinaryFit(Fit):
    """A logistic model ("OR"), or a Poisson model with robust errors ("RR"), of death.

    With censoring weights, `llf` is the weighted sum, which does not serve to compare models.
    """

    _risk: Floats  # by row of the model, which is a pattern
    _counts: tuple[Floats, Floats]
    _known: Known
    _row: Ints  # of each patient
    _unweighted: Floats  # the covariance if the weights were counts

    def __init__(self, design: Design, known: Known, measure: str) -> None:
        deaths, survivors = (
            np.bincount(known.pattern, known.weights * own) for own in (known.dead, ~known.dead)
        )
        rows = np.flatnonzero(deaths + survivors)
        if not len(rows):
            raise DataError("Nobody's outcome at the last break is known.")
        x, d, n = design.matrix(design.patterns, rows), deaths[rows], (deaths + survivors)[rows]
        like = Binomial(x, d, n) if measure == "OR" else ExcessPoisson(x, d, n, np.zeros(len(n)))
        title = "logistic" if measure == "OR" else "relative-risk"
        with converging(title, design.names):
            optimum, cov = fit_glm(like, maximise(like))
        risk, llf = 1 / (1 + exp(-optimum.eta)), optimum.llf
        if measure == "RR":
            risk, llf = exp(optimum.eta), llf - d @ np.log(n)
        # A patient without a weight counts for nothing, so any row will do.
        row = np.searchsorted(rows, known.pattern).clip(max=len(rows) - 1)
        self._set(_risk=risk, _known=known, _row=row, _unweighted=cov)
        if known.strata:
            cov = cov @ self._residual_covariance(x) @ cov
        elif measure == "RR":
            cov = cov @ weighted_cross(x, d * (1 - risk) ** 2 + (n - d) * risk**2) @ cov
        self._finish(
            (),
            measure=measure,
            llf=float(llf),
            nobs=known.patients,
            patients=known.patients,
            deaths=int((known.dead & (known.weights > 0)).sum()),
            _title=f"{title.capitalize()} model of death by the last break",
            _names=design.names,
            _rows=design.rows(),
            _optimum=optimum,
            _cov=cov,
            _like=like if measure == "OR" else None,
            _excused=known.excused,
            _counts=(d, n),
        )

    def _residual_covariance(self, x: Floats) -> Floats:
        """Give the covariance of the weighted sums of x times the residual."""
        residual: Floats = self._known.dead - self._risk[self._row]
        return covariance(self._known.strata, lambda own: x[self._row[own]] * residual[own, None])

    def _dispersion(self, contrast: Floats, se: float) -> float:
        """Scale the weighted likelihood to the contrast's own variance (Rao and Scott)."""
        if not self._known.strata:
            return 1.0
        if np.isfinite(se):
            return float(se**2 / (contrast @ self._unweighted @ contrast))
        weights = self._known.weights[self._optimum.side[self._row] != 0]
        return float(weights @ weights / weights.sum())

    def _facts(self) -> list[str]:
        return super()._facts() + [WEIGHTED] * bool(self._known.strata)

    def hosmer_lemeshow(self, groups: int = 10) -> pd.DataFrame:
        """Test calibration across groups of fitted risk.

        Parameters
        ----------
        groups : int
            The number of quantile groups. Patients with equal risk stay together, so there may
            be fewer.

        Returns
        -------
        DataFrame
            One row: ``test``, ``statistic``, ``df`` and ``p_value``.
        """
        d, n = self._counts
        risk, counted = self._risk.round(12), self._known.weights > 0
        cuts = np.quantile(risk[self._row[counted]], np.linspace(0, 1, max(groups, 1) + 1))
        group = np.unique(np.searchsorted(cuts[1:-1], risk), return_inverse=True)[1]
        observed, expected, size = (np.bincount(group, values) for values in (d, n * risk, n))
        if len(size) < 3:
            raise DataError("The Hosmer-Lemeshow test needs three or more groups of fitted risk.")
        if (expected > size * (1 + 1e-9)).any():
            raise DataError(
                "The model predicts risks above 1, so it fits badly. Test the logistic one."
            )
        variance = expected * (1 - expected / size)
        if self._known.strata:
            robust = np.diag(self._residual_covariance(np.eye(len(size))[group]))
            # A group's own variance is far too small if it happens to have few of one outcome.
            variance = np.maximum(robust, variance * robust.sum() / variance.sum())
        statistic = divide((observed - expected) ** 2, variance, 0).sum()
        return noted(
            test_table("test", [("Hosmer-Lemeshow", statistic, len(size) - 2)]), self.notes
        )
