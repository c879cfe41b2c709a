"""The likelihoods of the generalised linear models, and their final fit in statsmodels."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from relsurv.arrays import Floats, Ints, Mask
from relsurv.models.maximise import LIMIT, Optimum
from relsurv.models.starts import promising

# An expected count below this adds nothing to the likelihood that the tolerance can see.
NEGLIGIBLE = 1e-7


def exp(eta: Floats) -> Floats:
    """Exponentiate without overflow."""
    return np.asarray(np.exp(np.clip(eta, -LIMIT, LIMIT)))


def weighted_cross(z: Floats, weights: Floats) -> Floats:
    """Give z' diag(weights) z."""
    return np.asarray((z.T * weights) @ z)


def least_squares(x: Floats, target: Floats, weights: Floats) -> Floats:
    """Fit `target` roughly, for start values."""
    scale = 1 / np.maximum(np.sqrt(weights @ x**2), 1e-150)
    cross = weighted_cross(x, weights) * np.outer(scale, scale)
    right = scale * (x.T @ (weights * target))
    return np.asarray(scale * np.linalg.lstsq(cross, right, rcond=1e-10)[0])


class ExcessPoisson:
    """d ~ Poisson(d* + y exp(eta)), without the terms that are free of eta."""

    def __init__(self, x: Floats, d: Floats, y: Floats, d_star: Floats) -> None:
        self.x, self.d, self.y, self.d_star = x, d, y, d_star
        self.events, self.concave = float(d.sum()), not d_star.any() or x.shape[1] == 1

    def start(self) -> Floats:
        # One excess rate for all is finite whatever the cells hold, also where d < d*.
        excess = max(self.events - self.d_star.sum(), 0.1 * self.events, 0.1)
        return least_squares(self.x, np.full(len(self.x), np.log(excess / self.y.sum())), self.y)

    def restarts(self) -> list[Floats]:
        return self._restarts

    @cached_property
    def _restarts(self) -> list[Floats]:
        return promising(self.x, self.d, self.y, self.d_star, self.start())

    def value(self, eta: Floats) -> float:
        excess = self.y * exp(eta)
        return float(self.d @ np.log(self.d_star + excess) - excess.sum())

    def derivatives(self, eta: Floats, z: Floats) -> tuple[Floats, Floats]:
        excess = self.y * exp(eta)
        share = excess / (self.d_star + excess)
        return self.d * share - excess, weighted_cross(z, excess - self.d * share * (1 - share))

    def side(self, eta: Floats, moving: Floats) -> Ints:
        return -((self.y * exp(eta) < NEGLIGIBLE) | (moving < 0)).astype(int)

    def idle(self, side: Ints) -> Mask:
        return np.asarray(side != 0)

    def glm(self, kept: Mask, z: Floats) -> Any:
        from statsmodels.genmod.families import Poisson
        from statsmodels.genmod.generalized_linear_model import GLM

        from relsurv.models.link import ExcessHazardLink

        family = Poisson(ExcessHazardLink(self.d_star[kept]))
        return GLM(self.d[kept], z, family, offset=np.log(self.y[kept]), hasconst=True)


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
        dies, lives = 1 / (1 + exp(-eta)), 1 / (1 + exp(eta))
        return self.d * lives - (self.n - self.d) * dies, weighted_cross(z, self.n * dies * lives)

    def side(self, eta: Floats, moving: Floats) -> Ints:
        far = (self.n * exp(-np.abs(eta)) < NEGLIGIBLE) | (moving * eta > 0)
        return np.where(far, np.sign(eta), 0).astype(int)

    def idle(self, side: Ints) -> Mask:
        return np.asarray(side != 0)

    def glm(self, kept: Mask, z: Floats) -> Any:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        share = self.d[kept] / self.n[kept]
        return GLM(share, z, families.Binomial(), var_weights=self.n[kept], hasconst=True)


def fit_glm(
    like: ExcessPoisson | Binomial, optimum: Optimum, observed: bool = True
) -> tuple[Optimum, Floats]:
    """Fit statsmodels' GLM from a located maximum, and give its estimates and covariance.

    On its own the GLM has no step control and cannot tell a limit from a large number, so it
    gets the rows that are not at a limit and the directions that they determine.
    """
    kept, basis = optimum.side == 0, optimum.span.basis
    if not basis.shape[1]:
        return optimum, basis @ basis.T
    z = like.x[kept] @ basis
    glm = like.glm(kept, z)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A saturated model draws warnings about separation and zero degrees of freedom.
        warnings.simplefilter("ignore")
        fitted = glm.fit(z.T @ optimum.eta[kept], maxiter=1).params
        information = -glm.hessian(fitted, scale=1.0, observed=observed)
    return replace(optimum, beta=basis @ fitted), invert(information, basis)


def invert(information: Floats, basis: Floats) -> Floats:
    """Give the covariance of the coefficients from the information along `basis`."""
    return basis @ np.linalg.solve(information, basis.T)
