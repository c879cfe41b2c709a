"""The penalised Poisson likelihood of back-calculation (Bacchetti, Segal and Jewell 1993)."""

from __future__ import annotations

import numpy as np

from relsurv.arrays import Floats
from relsurv.errors import DataError

_WEIGHTS = np.geomspace(1e5, 1e-1, 37)


class Deconvolution:
    """Counts ~ Poisson(F exp(theta)), less `weight` times theta's squared second differences."""

    def __init__(self, counts: Floats, matrix: Floats, weight: float) -> None:
        self.counts, self.matrix, self.weight = counts, matrix, weight
        self.differences = np.diff(np.eye(matrix.shape[1]), 2, axis=0)
        self.penalty = 2 * weight * self.differences.T @ self.differences

    def loss(self, theta: Floats) -> float:
        """Give half the deviance plus the penalty: the negative objective, up to a constant."""
        from scipy.special import kl_div

        roughness = self.weight * np.sum((self.differences @ theta) ** 2)
        return float(kl_div(self.counts, self._shares(theta)[0]).sum() + roughness)

    def gradient(self, theta: Floats) -> Floats:
        mean, shares = self._shares(theta)
        return np.asarray((mean - self.counts) @ shares + self.penalty @ theta)

    def hessian(self, theta: Floats) -> Floats:
        mean, shares = self._shares(theta)
        curvature = (shares.T * self.counts) @ shares + np.diag((mean - self.counts) @ shares)
        return np.asarray(curvature + self.penalty)

    def information(self, theta: Floats) -> Floats:
        """Give the expected information, without the penalty."""
        mean, shares = self._shares(theta)
        return np.asarray((shares.T * mean) @ shares)

    def solve(self, start: Floats | None = None) -> Floats:
        """Give the log infections that maximise the penalised likelihood."""
        from scipy.optimize import minimize

        if start is None:
            start = np.full(self.matrix.shape[1], np.log(self.counts.sum() / self.matrix.sum()))
        found = minimize(
            self.loss,
            start,
            jac=self.gradient,
            hess=self.hessian,
            method="trust-exact",
            options={"gtol": 1e-7},
        )
        gradient = self.gradient(found.x)
        if (
            not gradient @ np.linalg.pinv(self.information(found.x) + self.penalty) @ gradient
            < 1e-4
        ):
            raise DataError(
                "The back-calculation did not converge. Give a larger smoothing weight."
            )
        return np.asarray(found.x)

    def dispersion(self, theta: Floats) -> float:
        """Give Pearson's statistic over the residual degrees of freedom."""
        mean, information = self._shares(theta)[0], self.information(theta)
        used = np.trace(np.linalg.pinv(information + self.penalty) @ information)
        return float(((self.counts - mean) ** 2 / mean).sum() / max(len(mean) - used, 1))

    def _shares(self, theta: Floats) -> tuple[Floats, Floats]:
        """Give the expected counts, and each year of infection's share in them."""
        parts = self.matrix * np.exp(np.clip(theta, -200, 200))
        mean = parts.sum(axis=1)
        return mean, parts / mean[:, None]


def choose_weight(counts: Floats, matrix: Floats) -> float:
    """Choose the smoothing weight by restricted likelihood, in Laplace's approximation.

    Counts may vary more than Poisson ones. Ignoring that would pass their noise into the
    infections, so the dispersion is estimated too.
    """
    scores, theta, df = {}, None, len(counts) - 2
    for weight in _WEIGHTS:
        problem = Deconvolution(counts, matrix, weight)
        try:
            theta = problem.solve(theta)
        except DataError:
            continue
        deviance = 2 * problem.loss(theta)
        dispersion = max(deviance / df, 1)
        volume = np.linalg.slogdet(problem.information(theta) + problem.penalty)[1]
        scores[weight] = (
            deviance / dispersion
            + df * np.log(dispersion)
            + volume
            - (len(theta) - 2) * np.log(weight)
        )
    if not scores:
        raise DataError("The back-calculation did not converge. Check the counts and first_year.")
    return float(min(scores, key=scores.__getitem__))
