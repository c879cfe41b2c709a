"""The link function of the excess-hazard GLM."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.genmod.families.links import Log

from relsurv.arrays import Floats
from relsurv.errors import DataError


# It derives from Log so that statsmodels' Poisson family accepts it.
class ExcessHazardLink(Log):  # type: ignore[misc]
    """The statsmodels link ``log(mu - d_star)``.

    Parameters
    ----------
    d_star : array
        Expected deaths, one for each row of the model and in the same order.

    Notes
    -----
    The link holds the training rows' expected deaths. In a GLM of your own, drop incomplete
    rows first, and predict with ``which="linear"``.

    Examples
    --------
    >>> family = sm.families.Poisson(ExcessHazardLink(cells.d_star))
    >>> sm.GLM(cells.d, x, family, offset=np.log(cells.y)).fit()
    """

    def __init__(self, d_star: ArrayLike) -> None:
        self.d_star = np.array(d_star, dtype=float)
        if not (np.isfinite(self.d_star) & (self.d_star >= 0)).all():
            raise DataError("d_star must hold expected deaths: finite numbers, none negative.")

    def _aligned(self, values: ArrayLike) -> Floats:
        array = np.asarray(values, dtype=float)
        if self.d_star.ndim and array.ndim and array.shape != self.d_star.shape:
            raise DataError(
                f"The link holds d_star for {len(self.d_star)} rows but was given {len(array)}. "
                "Drop incomplete rows before making the link, and make a new link for new data."
            )
        return array

    def _excess(self, mu: ArrayLike) -> Floats:
        # As in statsmodels' own links, a mean outside the domain is held at its edge.
        floor = np.finfo(float).eps * self.d_star + 1e-100
        return np.asarray(np.maximum(self._aligned(mu) - self.d_star, floor))

    def __call__(self, p: ArrayLike) -> Floats:
        """Give ``log(p - d_star)``."""
        return np.log(self._excess(p))

    def inverse(self, z: ArrayLike) -> Floats:
        """Give ``d_star + exp(z)``."""
        return np.asarray(self.d_star + self.inverse_deriv(z))

    def deriv(self, p: ArrayLike) -> Floats:
        """Give the link's first derivative."""
        return 1 / self._excess(p)

    def deriv2(self, p: ArrayLike) -> Floats:
        """Give the link's second derivative."""
        return -(self.deriv(p) ** 2)

    def inverse_deriv(self, z: ArrayLike) -> Floats:
        """Give the inverse's first derivative."""
        return np.exp(self._aligned(z))

    def inverse_deriv2(self, z: ArrayLike) -> Floats:
        """Give the inverse's second derivative."""
        return self.inverse_deriv(z)
