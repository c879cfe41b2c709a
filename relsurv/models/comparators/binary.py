"""Models of an outcome by a horizon: logistic regression and relative risks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask, divide, positions, z_value
from relsurv.errors import DataError, listing
from relsurv.followup.endpoint import Endpoint
from relsurv.models.comparators.censoring import influences
from relsurv.models.comparators.outcomes import Known
from relsurv.models.design.matrix import Design
from relsurv.models.excess.poisson import ExcessPoisson
from relsurv.models.inference.clusters import ROBUST, Clusters, Membership
from relsurv.models.inference.estimates import Estimates, Variance, test_table
from relsurv.models.inference.fit import Fit, fit_notes
from relsurv.models.inference.glm import Generalised, fit_glm
from relsurv.models.inference.maximise import NEGLIGIBLE, converging, exp, maximise, weighted_cross
from relsurv.results import immutable

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLM


WEIGHTED = "Odds and risks allow for censoring by inverse probability weights."


class Binomial:
    """d ~ Binomial(n, expit(eta)), as the likelihood of the single patients."""

    def __init__(self, x: Floats, d: Floats, n: Floats) -> None:
        self.x, self.d, self.n = x, d, n
        self.events, self.concave = float(d.sum()), True

    def start(self) -> Floats:
        return np.zeros(self.x.shape[1])

    def restarts(self) -> list[Floats]:
        return []

    def value(self, eta: Floats) -> float:
        return float(-self.d @ np.logaddexp(0, -eta) - (self.n - self.d) @ np.logaddexp(0, eta))

    def derivatives(self, eta: Floats, z: Floats) -> tuple[Floats, Floats]:
        dies, survives = 1 / (1 + exp(-eta)), 1 / (1 + exp(eta))
        return self.d * survives - (self.n - self.d) * dies, weighted_cross(
            z, self.n * dies * survives
        )

    def side(self, eta: Floats, moving: Floats) -> Ints:
        far = (self.n * exp(-np.abs(eta)) < NEGLIGIBLE) | (moving * eta > 0)
        return np.where(far, np.sign(eta), 0).astype(int)

    def idle(self, side: Ints) -> Mask:
        return np.asarray(side != 0)

    def glm(self, kept: Mask, z: Floats) -> GLM:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        share = self.d[kept] / self.n[kept]
        return GLM(share, z, families.Binomial(), var_weights=self.n[kept], hasconst=True)


@dataclass(frozen=True, eq=False)
class _Risks:
    """The fitted risk in each row of a model, which is a pattern, and each patient's row."""

    known: Known
    row: Ints
    risk: Floats

    def scores(self, x: Floats) -> Floats:
        """Give each patient's part in the weighted sums of x times the residual."""
        values = x[self.row] * (self.known.dead - self.risk[self.row])[:, None]
        strata = self.known.strata
        return influences(strata, values) if strata else values * self.known.weights[:, None]


@dataclass(frozen=True, eq=False)
class _Weighted(Variance):
    """Scales the weighted likelihood to each contrast's own variance (Rao and Scott)."""

    counted: Floats  # the covariance if the weights were counts
    at_limit: Floats  # the weights of the patients whose risk is 0 or 1

    def dispersion(self, contrast: Floats, se: float) -> float:
        if np.isfinite(se):
            return float(se**2 / (contrast @ self.counted @ contrast))
        return float(self.at_limit @ self.at_limit / self.at_limit.sum())


def fit_binary(
    design: Design,
    known: Known,
    measure: str,
    endpoint: Endpoint,
    members: Membership | None,
    earlier: Sequence[str] = (),
) -> BinaryFit:
    """Fit the logistic model ("OR"), or the Poisson model with robust errors ("RR")."""
    deaths, survivors = (
        np.bincount(known.pattern, known.weights * own) for own in (known.dead, ~known.dead)
    )
    rows = np.flatnonzero(deaths + survivors)
    if not len(rows):
        raise DataError("Nobody's outcome at the last break is known.")
    x, d, n = design.matrix(design.patterns, rows), deaths[rows], (deaths + survivors)[rows]
    like: Generalised = (
        Binomial(x, d, n) if measure == "OR" else ExcessPoisson(x, d, n, np.zeros(len(n)))
    )
    title = "logistic" if measure == "OR" else "relative-risk"
    with converging(title, design.names):
        optimum, cov = fit_glm(like, maximise(like))
    model_cov = cov
    risk, llf = 1 / (1 + exp(-optimum.eta)), optimum.llf
    if measure == "RR":
        risk, llf = exp(optimum.eta), llf - d @ np.log(n)
    # A patient without a weight counts for nothing, so any row will do.
    row = positions(rows, known.pattern).clip(max=len(rows) - 1)
    risks, variance = _Risks(known, row, risk), Variance()
    ratios, facts, notes = design.rows(), [WEIGHTED] * bool(known.strata), []
    if known.weighted:
        variance = _Weighted(cov, known.weights[optimum.side[row] != 0])
    if members is not None:
        used = known.weights > 0
        for stratum in known.strata:
            used[stratum.rows] = True
        spread = known.weights * (risk * (1 - risk) if measure == "OR" else risk)[row]
        own = members.take(used)
        totals, weights = (
            own.totals(risks.scores(x)[used]),
            own.summed(spread[used], row[used], len(x)),
        )
        variance = replace(Clusters.of(own.name, totals, x, weights), unclustered=variance)
        cov, notes = cov @ variance.meat @ cov, variance.notes(ratios)
        facts.append(f"Standard errors from {variance.text}.")
    elif known.weighted:
        scores = known.spells.by_patient(risks.scores(x))
        cov = cov @ (scores.T @ scores) @ cov
        facts += [ROBUST] * (known.spells.weight is not None)
    elif measure == "RR":
        cov = cov @ weighted_cross(x, d * (1 - risk) ** 2 + (n - d) * risk**2) @ cov
    if measure == "RR":
        extra = _full_groups(design, rows, x, survivors[rows], notes)
        cov = cov + model_cov @ extra @ model_cov * (known.weights.sum() / known.patients) ** 2
    estimates = Estimates(
        measure=measure,
        title=f"{title.capitalize()} model of {endpoint.name} by the last break",
        names=design.names,
        rows=ratios,
        optimum=optimum,
        cov=cov,
        likelihood=like,
        working=measure == "RR",
        llf=float(llf),
        nobs=known.patients,
        patients=known.patients,
        deaths=int((known.dead & (known.weights > 0)).sum()),
        variance=variance,
        facts=facts,
        notes=notes,
        endpoint=endpoint,
        columns=design.formula.columns,
        excused=known.excused,
    )
    return BinaryFit(estimates, risks, notes=fit_notes(estimates, earlier))


def _full_groups(
    design: Design, rows: Ints, x: Floats, survivors: Floats, notes: list[str]
) -> Floats:
    """Give what the sandwich lacks for groups in which everybody has the event.

    Their residuals are all but 0, as if their risk were known. Wilson's lower limit for n of n is
    about exp(-z² / n), which a score with the variance z² gives back. The rule is our own.
    """
    meat = np.zeros((x.shape[1],) * 2)
    full = []
    for term in design.terms:
        codings = [design.codings[factor] for factor in term]
        if not all(coding.groups for coding in codings):
            continue
        codes = np.column_stack([coding.group(design.patterns)[rows] for coding in codings])
        groups, group = np.unique(codes, axis=0, return_inverse=True)
        for k in np.flatnonzero(np.bincount(group.ravel(), survivors) == 0):
            mean = x[group.ravel() == k].mean(axis=0)
            meat += z_value(0.05) ** 2 * np.outer(mean, mean)
            levels = zip(codings, groups[k], strict=True)
            full.append(" and ".join(f"{own.factor.name} = {own.groups[j]}" for own, j in levels))
    if full:
        notes.append(
            f"Everybody with {listing(full)} had the event, which leaves a relative risk without "
            "its standard error. The limits are widened for that, and are approximate."
        )
    return meat


@immutable
class BinaryFit(Fit):
    """A logistic model ("OR"), or a Poisson model with robust errors ("RR"), of the endpoint.

    With censoring weights, `llf` is the weighted sum, which does not serve to compare models.
    """

    _risks: _Risks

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
        known, row, risk = self._risks.known, self._risks.row, self._risks.risk.round(12)
        d, n = (np.bincount(row, own) for own in (known.weights * known.dead, known.weights))
        cuts = np.quantile(risk[row[known.weights > 0]], np.linspace(0, 1, max(groups, 1) + 1))
        group = np.unique(np.searchsorted(cuts[1:-1], risk), return_inverse=True)[1]
        observed, expected, size = (np.bincount(group, values) for values in (d, n * risk, n))
        if len(size) < 3:
            raise DataError("The Hosmer-Lemeshow test needs three or more groups of fitted risk.")
        if (expected > size * (1 + 1e-9)).any():
            raise DataError(
                "The model predicts risks above 1, so it fits badly. Test the logistic one."
            )
        variance = expected * (1 - expected / size)
        if known.weighted:
            scores = known.spells.by_patient(self._risks.scores(np.eye(len(size))[group]))
            robust = (scores**2).sum(axis=0)
            # A group's own variance is far too small if it happens to have few of one outcome.
            variance = np.maximum(robust, variance * robust.sum() / variance.sum())
        statistic = divide((observed - expected) ** 2, variance, 0).sum()
        notes = ["The test takes the patients as independent."] * self._estimates.variance.robust
        return self._noted(
            test_table("test", [("Hosmer-Lemeshow", statistic, len(size) - 2)]), notes
        )
