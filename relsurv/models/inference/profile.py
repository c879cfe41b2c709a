"""Profile-likelihood limits and tests for a contrast."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from relsurv.arrays import Floats
from relsurv.models.inference.maximise import MOVING, Likelihood, Optimum, climb, invert

# A ratio beyond exp(25) either way is reported as 0 or infinity.
_FARTHEST = 25.0
_STEPS, _CLOSE, _BEYOND = 10, 1e-6, 1500
_VERIFIED = 1e-4  # the deviance that may be left to gain where the quick search stops


def _others(like: Likelihood, basis: Floats, contrast: Floats) -> Floats:
    """Give the columns along which the linear predictors can move while a contrast is held."""
    across = np.linalg.svd((contrast @ basis)[None])[2][1:].T
    return np.asarray(like.x @ (basis @ across))


class Near:
    """Profiles near a well-determined maximum, with the information there for every step.

    Each step needs the score alone (Venzon and Moolgavkar 1988). If they do not soon settle, or
    end anywhere but at a maximum, the result is NaN, and the slow search takes over.
    """

    def __init__(self, like: Likelihood, optimum: Optimum) -> None:
        self._like, self._optimum = like, optimum

    @cached_property
    def _cov(self) -> Floats:
        basis = self._optimum.span.basis
        return invert(self._like.derivatives(self._optimum.eta, self._like.x @ basis)[1], basis)

    def _at(self, move: Floats, contrast: Floats) -> tuple[float, Floats, float, float]:
        """Give the profile's deviance here, the step to its ridge, that step's gain, its slope."""
        like, cov = self._like, self._cov
        eta = self._optimum.eta + like.x @ move
        if not np.isfinite(value := like.value(eta)):
            return np.nan, move, np.inf, np.nan
        score = like.derivatives(eta, like.x[:, :0])[0] @ like.x
        pull = contrast @ cov @ score / (contrast @ cov @ contrast)
        step = cov @ (score - pull * contrast)
        return 2 * (self._optimum.llf - value) - score @ step, step, score @ step, -2 * pull

    def _remaining(self, move: Floats, contrast: Floats, longest: float = MOVING) -> float:
        """Give the deviance that Newton's step would still gain here, by the information here.

        A score near 0 is not enough: the likelihood is also flat where the excess hazard has
        vanished. There it is not concave, or the step is long, and the result is infinite.
        """
        like = self._like
        z = _others(like, self._optimum.span.basis, contrast)
        if not z.shape[1]:
            return 0.0
        score, information = like.derivatives(self._optimum.eta + like.x @ move, z)
        if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
            return np.inf
        gradient = z.T @ score
        step = np.linalg.solve(information, gradient)
        return float(gradient @ step) if np.abs(z @ step).max() < longest else np.inf

    def limit(self, contrast: Floats, z: float) -> float:
        """Give the value at which the signed root of the deviance is z."""
        along = self._cov @ contrast / (variance := contrast @ self._cov @ contrast)
        move, last = along * z * variance**0.5, np.inf
        for _ in range(_STEPS):
            deviance, step, gain, slope = self._at(move, contrast)
            if not (deviance > 0 and slope * z > 0 and gain < max(last / 4, _CLOSE)):
                break
            shift = 2 * deviance**0.5 * (abs(z) - deviance**0.5) / slope
            move, last = move + step + shift * along, max(gain, shift**2 / variance)
            if gain < _CLOSE and shift**2 < _CLOSE * variance:
                if self._remaining(move, contrast) > _VERIFIED:
                    break
                return float(contrast @ (self._optimum.beta + move))
        return np.nan

    def deviance(self, contrast: Floats, value: float) -> float:
        along = self._cov @ contrast / (contrast @ self._cov @ contrast)
        move, last = along * (value - contrast @ self._optimum.beta), np.inf
        for _ in range(3 * _STEPS):
            with np.errstate(all="ignore"):
                deviance, step, gain, _ = self._at(move, contrast)
            # Beyond this deviance every p-value is 0.
            if deviance - 10 * gain > _BEYOND:
                if deviance - 10 * self._remaining(move, contrast, longest=0.5) > _BEYOND:
                    return deviance
            elif gain < _CLOSE * (size := max(1, deviance / 100)):
                verified = self._remaining(move, contrast) < _VERIFIED * size
                return max(deviance, 0) if verified else np.nan
            if not gain < last:
                break
            move, last = move + step, gain
        return np.nan


class Profile:
    """Twice the fall in log-likelihood when one contrast is held at a value."""

    def __init__(
        self,
        like: Likelihood,
        optimum: Optimum,
        contrast: Floats,
        scale: float,
        near: Near | None = None,
    ) -> None:
        self._like, self._optimum, self._scale = like, optimum, scale
        basis = optimum.whole.basis
        along = contrast @ basis
        self._shift = like.x @ (basis @ along) / (along @ along)
        # From a limit the likelihood is too flat to climb back, so start afresh there.
        self._starts = [like.start() if optimum.side.any() else optimum.beta]
        self._others = [like.start(), *(like.restarts()[:10] if optimum.weak else ())]
        self._contrast = contrast
        self._near = near if near and not optimum.weak and not optimum.side.any() else None
        self._known: dict[float, float] = {}

    @cached_property
    def _z(self) -> Floats:
        return _others(self._like, self._optimum.whole.basis, self._contrast)

    def deviance(self, value: float) -> float:
        """Give the deviance at `value`, from the best of all starts."""
        if self._near and np.isfinite(found := self._near.deviance(self._contrast, value)):
            return found / self._scale
        while self._improved(value):
            pass
        return self._deviance(value)

    def limits(self, estimate: float, se: float, z: float) -> tuple[float, float]:
        """Give the values at which the deviance reaches z squared, below and above."""
        found = []
        for direction in (-1, 1):
            limit = (
                self._near.limit(self._contrast, direction * z * self._scale**0.5)
                if self._near
                else np.nan
            )
            limit = self._limit(estimate, se, z, direction) if np.isnan(limit) else limit
            while np.isfinite(limit) and self._improved(limit):
                limit = self._limit(estimate, se, z, direction)
            found.append(limit)
        return found[0], found[1]

    def raised(self, z: float) -> Floats:
        """Give the coefficients at the upper limit of a contrast that is minus infinity."""
        basis, limit = self._optimum.whole.basis, self.limits(-np.inf, np.nan, z)[1]
        if not np.isfinite(limit):
            return np.full(len(basis), np.nan)
        eta = max((self._held(start, limit)[0] for start in self._starts), key=self._like.value)
        return np.asarray(basis @ ((self._like.x @ basis).T @ eta))

    def _held(self, start: Floats, value: float) -> tuple[Floats, Floats, bool]:
        eta = self._like.x @ start + (value - self._contrast @ start) * self._shift
        return climb(self._like, eta, self._z, 300)

    def _climbed(self, start: Floats, value: float) -> float:
        eta, _, settled = self._held(start, value)
        fall = max(2 * (self._optimum.llf - self._like.value(eta)) / self._scale, 0.0)
        return fall if settled else np.nan

    def _deviance(self, value: float) -> float:
        if value not in self._known:
            best = np.fmin.reduce([self._climbed(start, value) for start in self._starts])
            self._known[value] = (
                self._climbed(self._like.start(), value) if np.isnan(best) else best
            )
        return self._known[value]

    def _improved(self, value: float) -> bool:
        """Adopt another start if it leads higher at `value`; there can be several maxima."""
        for i, start in enumerate(self._others if self._optimum.weak else ()):
            if self._climbed(start, value) < self._deviance(value) - 1e-4:
                self._starts.append(self._others.pop(i))
                self._known.clear()
                return True
        return False

    def _limit(self, estimate: float, se: float, z: float, direction: int) -> float:
        from scipy.optimize import brentq

        def excess(value: float) -> float:
            return float(np.sqrt(self._deviance(value)) - z)

        if estimate == direction * np.inf:
            return estimate
        finite = np.isfinite(estimate)
        # The reach is in units of the contrast's own scale: a slope per year has a small one.
        unit = 1 / np.ptp(self._shift) if np.ptp(self._shift) > 0 else 1.0
        neutral = float(self._contrast @ self._like.start())
        here, step = (estimate, min(z * se, 2 * unit)) if finite else (neutral, unit)
        inside = finite or excess(here) < 0
        way = direction if inside else -direction
        centre = here
        while abs(here - centre) < _FARTHEST * unit:
            there = here + way * step
            if np.isnan(excess(there)):
                return np.nan
            if (excess(there) < 0) != inside:
                try:
                    return float(brentq(excess, here, there, xtol=1e-8 * step))
                except ValueError:  # a fit in between did not converge
                    return np.nan
            here, step = there, min(2 * step, 4 * unit)
        return direction * np.inf if inside else np.nan
