"""Restricted cubic splines in log time, as Royston and Parmar (2002) define them."""

from __future__ import annotations

import numpy as np

from relsurv.arrays import Floats, centiles
from relsurv.errors import DataError, listing

MOST_DF = 10


def place_knots(death_times: Floats, df: int, weights: Floats | None = None) -> Floats:
    """Put knots at equally spaced centiles of log death time, as Stata's stpm2 does."""
    if not isinstance(df, int | np.integer) or not 1 <= df <= MOST_DF:
        raise DataError(f"A spline's df must be a whole number from 1 to {MOST_DF}, not {df!r}.")
    shares = np.linspace(0, 100, df + 1)
    knots = centiles(np.log(death_times), (shares.round() if df < 8 else shares) / 100, weights)
    if (np.diff(knots) <= 1e-9).any():
        raise DataError(
            f"Deaths have too few distinct times for df={df}: the knots would be at "
            f"{listing(f'{knot:.3g}' for knot in np.exp(knots))} years. Lower df, or give knots."
        )
    return np.asarray(knots)


def spline(x: Floats, knots: Floats, slope: bool = False) -> Floats:
    """Give the basis at x, or its derivative. It is linear outside the first and last knot."""
    beyond = np.maximum(x[:, None] - knots, 0)
    cubes = 3 * beyond**2 if slope else beyond**3
    share = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    curved = cubes[:, 1:-1] - share * cubes[:, :1] - (1 - share) * cubes[:, -1:]
    return np.column_stack([np.ones(len(x)) if slope else x, curved])
