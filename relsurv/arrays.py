"""Array types, and small numerical helpers that every layer uses."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relsurv.errors import DataError, check_choice
from relsurv.limits import FOLLOW_UP_YEARS

# NumPy's stubs guess the dtype of many results wrongly, so these two only document it.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
# What users get back: a float if they gave numbers, and an array if they gave columns.
Values: TypeAlias = Any

DAYS_PER_YEAR = 365.25


def z_value(alpha: float) -> float:
    """Give the two-sided normal quantile, refusing a confidence level passed as alpha."""
    if not 0 < alpha <= 0.5:
        raise DataError(f"alpha must be above 0 and at most 0.5, not {alpha}. For 95% use 0.05.")
    return NormalDist().inv_cdf(1 - alpha / 2)


def critical(alpha: float, df: Floats) -> Floats:
    """Give two-sided quantiles of Student's t, which are normal ones on infinite df."""
    from scipy.special import stdtrit

    return np.where(np.isinf(df), z_value(alpha), stdtrit(df, 1 - alpha / 2))


def two_sided(statistic: Floats, df: Floats) -> Floats:
    """Give the p-values that go with `critical`."""
    from scipy.special import ndtr, stdtr

    tail = -np.abs(statistic)
    return np.asarray(2 * np.where(np.isinf(df), ndtr(tail), stdtr(df, tail)))


def poisson_limits(events: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Give exact (Garwood) limits of a Poisson mean."""
    from scipy.special import gammaincinv

    z_value(alpha)
    lower = np.where(events > 0, gammaincinv(events, alpha / 2), 0)
    return lower, gammaincinv(events + 1, 1 - alpha / 2)


def check_times(times: object) -> Floats:
    """Give one or more times from diagnosis as an array."""
    try:
        values = np.atleast_1d(np.array(times, dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if (
        values.ndim != 1
        or not len(values)
        or not ((values >= 0) & (values <= FOLLOW_UP_YEARS)).all()
    ):
        raise DataError(f"Times must be years from 0 to {FOLLOW_UP_YEARS}, not {times!r}.")
    return values


def divide(top: ArrayLike, bottom: ArrayLike, empty: float = np.nan) -> Floats:
    """Divide, giving `empty` where the denominator is zero."""
    out = np.full(np.broadcast(top, bottom).shape, float(empty))
    np.divide(top, bottom, out=out, where=np.asarray(bottom) != 0)
    return out


def quadratic(score: Floats, variance: Floats, events: float) -> tuple[float, int]:
    """Give a score test's chi-squared and df, leaving out the directions without variance."""
    sizes, directions = np.linalg.eigh(variance)
    kept = sizes > 1e-10 * max(sizes.max(initial=0), events, 1)
    return float(((directions.T @ score)[kept] ** 2 / sizes[kept]).sum()), int(kept.sum())


def positions(ordered: Floats, values: Floats, side: Literal["left", "right"] = "left") -> Ints:
    """Do as `np.searchsorted`. A long array is searched in order, which spares the cache."""
    flat = values.ravel()
    if len(ordered) < 10_000 or (flat[1:] >= flat[:-1]).all():
        return np.searchsorted(ordered, values, side)
    order, found = np.argsort(flat), np.empty(len(flat), np.intp)
    found[order] = np.searchsorted(ordered, flat[order], side)
    return found.reshape(values.shape)


def sums_by(index: Ints, values: Floats, size: int) -> Floats:
    """Add up rows of values by their index."""
    return np.array([np.bincount(index, own, size) for own in values.T]).reshape(-1, size).T * 1.0


def proportion_limits(n: Floats, total: Floats, method: str, alpha: float) -> tuple[Floats, Floats]:
    """Give Wilson's score limits, or with method "exact" Clopper and Pearson's."""
    from statsmodels.stats.proportion import proportion_confint

    z_value(alpha)
    check_choice("method", method, ("wilson", "exact"))
    lower, upper = proportion_confint(n, total, alpha, "beta" if method == "exact" else method)
    return np.where(n == 0, 0.0, lower), np.where(n == total, 1.0, upper)


def centiles(values: Floats, shares: ArrayLike, weights: Floats | None = None) -> Floats:
    """Give Stata's centiles, as of so many copies of each value."""
    if weights is None:
        return np.asarray(np.quantile(values, np.asarray(shares), method="averaged_inverted_cdf"))
    order = np.argsort(values)
    reached = np.cumsum(weights[order]) / weights.sum()
    sides = np.searchsorted(reached, np.add.outer([-1e-12, 1e-12], shares))
    return np.asarray(values[order][sides.clip(max=len(values) - 1)].mean(axis=0))
