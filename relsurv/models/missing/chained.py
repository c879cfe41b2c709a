"""The regressions of imputation by chained equations, each drawn from its posterior."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Mask, check_times, divide
from relsurv.followup.risk_sets import RiskSets
from relsurv.followup.spells import Spells
from relsurv.models.design.span import Span

if TYPE_CHECKING:
    from statsmodels.base.model import LikelihoodModel

# A normal prior with SD 2.5 on each standardised coefficient. It hardly moves an estimate, but
# keeps the draws sensible when a predictor separates the categories.
_PRIOR_PRECISION = 1 / 2.5**2


@dataclass(frozen=True)
class Variable:
    """A column of the imputation model: category codes, or numbers on the transformed scale."""

    values: Floats  # NaN where missing
    levels: pd.Index | None  # None if continuous
    floor: float = -np.inf

    @property
    def missing(self) -> Mask:
        return np.asarray(np.isnan(self.values))

    def columns(self, values: Floats) -> Floats:
        """Give the predictors that these values make."""
        if self.levels is None:
            return values[:, None]
        return np.asarray(values[:, None] == np.arange(1, len(self.levels)), float)

    def draw(self, predictors: Floats, rng: np.random.Generator) -> Floats:
        """Draw the missing values, given the other columns."""
        x, missing = _standardised(predictors), self.missing
        if self.levels is None:
            return np.asarray(
                np.maximum(_normal(self.values[~missing], x[~missing], x[missing], rng), self.floor)
            )
        return _multinomial(self.values[~missing], x[~missing], x[missing], rng)


def outcome_predictors(spells: Spells, horizon: float | None, complete: Floats) -> Floats:
    """Give the event and the cumulative hazard (White and Royston 2009), and their refinements.

    What a survival time says about a covariate depends on the patient's other risk factors, so
    the hazard also enters scaled by a risk score from the complete columns. Having survived to a
    late entry says as much as surviving under observation, so the hazard before entry counts too.
    """
    from statsmodels.discrete.discrete_model import Poisson

    exit, dead, before, hazard = _followed(spells, horizon)
    score, x, exposed = np.zeros(len(spells)), _standardised(complete), hazard > 0
    if exposed.any() and x.shape[1] > 1:
        model = Poisson(dead[exposed], x[exposed], offset=np.log(hazard[exposed]), check_rank=False)
        score = x @ _posterior(model, x.shape[1])[0]
    expected, earlier = (
        spells.cumulative(time) if spells.rates else 0 * time for time in (exit, spells.entry)
    )
    columns = [dead, hazard, expected - earlier, hazard * np.exp(score), dead * score]
    if spells.entry.any():
        # The time of entry stands in for the hazard while nobody was at risk.
        columns += [before, before * np.exp(score), earlier, spells.entry]
    # Each competing outcome has its own event and hazard (Bonneville et al. 2022).
    for k in np.unique(spells.competing[spells.diverted]) if spells.competing is not None else ():
        cause = replace(spells, dead=spells.competing == k, competing=None, rates=None)
        columns += list(outcome_predictors(cause, horizon, complete).T)
    return np.column_stack(columns)


def course_predictors(pieces: Spells, horizon: float | None, x: Floats) -> Floats:
    """Give each patient's changing values x at their event, and summed over their hazard."""
    _, dead, _, hazard = _followed(pieces, horizon)
    return pieces.by_patient(
        np.hstack([x * dead[:, None], x * hazard[:, None], x * pieces.first[:, None]])
    )


def _followed(spells: Spells, horizon: float | None) -> tuple[Floats, Floats, Floats, Floats]:
    """Give the exit and the event by `horizon`, and the hazard before entry and from there."""
    sets = RiskSets(spells)
    nelson_aalen = np.cumsum(divide(sets.deaths, sets.at_risk, 0))
    end = np.inf if horizon is None else float(check_times(horizon)[0])
    exit = np.clip(end, spells.entry, spells.exit)
    before, after = (nelson_aalen[sets.locate(time)[0]] for time in (spells.entry, exit))
    return exit, spells.dead_by(end) * 1.0, before, after - before


def _standardised(predictors: Floats) -> Floats:
    spread = predictors.std(axis=0)
    varies = spread > 1e-12
    scaled = (predictors - predictors.mean(axis=0))[:, varies] / spread[varies]
    return np.column_stack(
        [np.full(len(predictors), 4.0), scaled]
    )  # a wider prior on the intercept


def _posterior(model: LikelihoodModel, size: int) -> tuple[Floats, Floats]:
    """Give the posterior mode and precision of a statsmodels likelihood model."""
    from scipy.optimize import minimize

    def loss(b: Floats) -> float:
        return float(_PRIOR_PRECISION * b @ b / 2 - np.nan_to_num(model.loglike(b), nan=-np.inf))

    def gradient(b: Floats) -> Floats:
        return np.asarray(_PRIOR_PRECISION * b - model.score(b))

    def precision(b: Floats) -> Floats:
        return np.asarray(_PRIOR_PRECISION * np.eye(size) - model.hessian(b))

    with np.errstate(all="ignore"):
        mode = minimize(loss, np.zeros(size), jac=gradient, hess=precision, method="trust-exact").x
    return mode, precision(mode)


def _multinomial(codes: Floats, x: Floats, new: Floats, rng: np.random.Generator) -> Floats:
    from scipy.special import softmax
    from statsmodels.discrete.discrete_model import MNLogit

    others = int(codes.max())
    if not others:
        return np.zeros(len(new))
    model = MNLogit(pd.Series(codes.astype(int)), x, check_rank=False)
    mode, precision = _posterior(model, x.shape[1] * others)
    beta = mode + np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal(len(mode)))
    shares = softmax(np.pad(new @ beta.reshape(others, -1).T, ((0, 0), (1, 0))), axis=1)
    return np.asarray(
        (rng.random((len(new), 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1), float
    )


def _normal(values: Floats, x: Floats, new: Floats, rng: np.random.Generator) -> Floats:
    from statsmodels.regression.linear_model import OLS

    basis = Span(x).basis  # orthonormal, so the coefficients' posterior is spherical
    fit = OLS(values, x @ basis, hasconst=True).fit()
    sigma = np.sqrt(fit.ssr / rng.chisquare(len(values) - basis.shape[1]))
    beta = fit.params + sigma * rng.standard_normal(basis.shape[1])
    return np.asarray(new @ (basis @ beta) + sigma * rng.standard_normal(len(new)))
