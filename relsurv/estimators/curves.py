"""Survival curves in continuous time: a product-limit part, times a population part."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from relsurv import limits
from relsurv.arrays import Floats, Ints, Mask, check_times, divide
from relsurv.columns.levels import group_name
from relsurv.errors import DataError, listing, quiet, warn
from relsurv.estimators.intervals import shortfall, survival_limits
from relsurv.estimators.standardise import Standard
from relsurv.followup.cohort import Cohort
from relsurv.followup.lives import Lives, reaches, tied
from relsurv.results import Result, Sheet, beside, noted

# Times in single precision are this close, relatively, to the time that they stand for.
_SAME_TIME = 1.2e-7
PAST_THE_END = "The estimate is missing at times past a group's last follow-up."


class RiskSets:
    """One group's distinct times of entry and exit, from 0, and who is at risk at each."""

    def __init__(self, lives: Lives) -> None:
        lives = replace(lives, entry=tied(lives.entry), exit=np.maximum(tied(lives.exit), 1e-10))
        # In order of exit, sums by time run through memory once.
        self.order = np.argsort(lives.exit)
        self.order = self.order[(lives.entry < lives.exit)[self.order]]
        self.lives = lives = lives.take(self.order)
        late = lives.entry[lives.entry > 0]
        new = np.append(True, np.diff(lives.exit) > 0)
        self.times = np.append(0.0, lives.exit[new])
        self.exits: Ints = np.cumsum(new)
        self.entries: Ints = np.zeros(len(lives), int)
        if len(late):
            self.times = np.union1d(self.times, late)
            self.exits, self.entries = (
                np.searchsorted(self.times, t) for t in (lives.exit, lives.entry)
            )
        self.after: Floats = np.cumsum(self.entering() - self.leaving())
        self.at_risk: Floats = np.append(self.after[0], self.after[:-1])

    def leaving(self, values: Any = None) -> Floats:
        """Sum patients' values by their time of exit."""
        return np.bincount(self.exits, values, len(self.times)).astype(float)

    def entering(self, values: Any = None) -> Floats:
        """Sum patients' values by their time of entry."""
        return np.bincount(self.entries, values, len(self.times)).astype(float)

    def locate(self, times: Floats) -> tuple[Ints, Floats]:
        """Give the last own time at or before each of `times`, and `times` snapped to it."""
        if times is self.times:
            return np.arange(len(times)), times
        index = np.searchsorted(self.times, times, "right") - 1
        following = np.minimum(index + 1, len(self.times) - 1)
        distance = np.abs(self.times[following] - times)
        close = (distance <= _SAME_TIME * times + 1e-10) & (distance < times - self.times[index])
        index = np.where(close, following, index)
        on = np.abs(self.times[index] - times) <= _SAME_TIME * times + 1e-10
        return index, np.where(on, self.times[index], times)

    def count(self, index: Ints, times: Floats) -> Floats:
        """Give the number at risk at located times."""
        own = self.times[index]
        staying = self.after[index] + self.leaving(~self.lives.dead)[index] * reaches(own, times)
        return np.where(times == own, self.at_risk[index], staying)

    def followed(self, times: Floats) -> Mask:
        """Mark the located times that follow-up reaches."""
        end = self.times[-1]
        return np.asarray((times <= end) | reaches(end, times))

    def unscathed(self, first: int, index: Ints, times: Floats) -> Floats:
        """Give the fewest at risk since own time `first`; infinity once one of them has died."""
        later = np.arange(len(self.times)) >= first
        fewest = np.minimum.accumulate(np.where(later & (self.after > 0), self.after, np.inf))
        fewest = np.append(np.inf, fewest)[index + (times > self.times[index])]
        deaths = np.cumsum(self.leaving(self.lives.dead))
        # Where nobody has been at risk yet, nothing at all is known.
        return np.where(deaths[index] > deaths[first], np.inf, np.where(fewest < np.inf, fewest, 0))


@dataclass(frozen=True)
class Steps:
    """One group's product-limit estimate at its own times."""

    sets: RiskSets
    factors: Floats  # the share that survives each time
    variances: Floats  # of the log of each factor
    population: Callable[[Floats], Floats] | None = None  # the cumulative hazard to take off

    def at(self, times: Floats, given: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Give the number at risk, the estimate, its SE and the number `unscathed`.

        All are conditional on reaching `given`.
        """
        sets = self.sets
        (index, times), (first, start) = sets.locate(times), sets.locate(np.array([given]))
        later = np.arange(len(self.factors)) > first
        estimate = np.cumprod(np.where(later, self.factors, 1))[index]
        variance = np.cumsum(np.where(later, self.variances, 0))[index]
        end = sets.times[-1]
        if self.population is not None:
            followed = times if times.max() <= end else np.minimum(times, end)
            estimate *= np.exp(self.population(followed) - self.population(np.minimum(start, end)))
        estimate[~sets.followed(times)] = np.nan
        se = np.where(estimate > 0, estimate * np.sqrt(variance), np.nan)
        unscathed = np.where(times > start, sets.unscathed(first[0], index, times), np.inf)
        return sets.count(index, times), estimate, se, unscathed


class Curve(Result):
    """Survival over time, by group.

    Attributes
    ----------
    method : str
    notes : tuple of str
    """

    method: str
    _title: str
    _keys: pd.DataFrame
    _steps: Sequence[Steps]
    _standard: Standard | None
    _alpha: float
    _scale: str

    def at(self, times: Any, given: float = 0.0) -> pd.DataFrame:
        """Give the estimate at chosen times, exactly, also between exits.

        Parameters
        ----------
        times : float or sequence of float
            Years from diagnosis. Past a group's last follow-up the estimate is missing.
        given : float
            Condition on being alive at this time: ``at(5, given=1)``.

        Returns
        -------
        DataFrame
            The groups' columns, ``time``, ``n_risk``, ``estimate``, ``se``, ``lower``, ``upper``.
        """
        when, start, notes = check_times(times), float(check_times(given)[0]), list[str]()
        if (when < start).any():
            raise DataError(f"Times count from diagnosis, so none may be before given={given:g}.")
        values = np.array([steps.at(when, start) for steps in self._steps])
        n_risk, estimate, se, unscathed = values.transpose(1, 0, 2)
        below = shortfall(estimate, unscathed, self._alpha)
        if self._standard is not None:
            n_risk, below = self._standard.total(n_risk), self._standard.spread(below)
            estimate, se = self._standard.combine(estimate, se, when, notes)
        rows = np.repeat(np.arange(len(estimate)), len(when))
        if not notes and np.isnan(estimate).any():
            notes.append(PAST_THE_END)
        table = self._rows(rows, np.tile(when, len(estimate)), n_risk, estimate, se, below, notes)
        return noted(table, self.notes + warn(notes))

    @property
    def table(self) -> pd.DataFrame:
        """The columns of `at`, at time 0 and each time of entry or exit."""
        if self._standard is not None:
            with quiet():
                return self.at(np.unique(np.concatenate([s.sets.times for s in self._steps])))
        times = [steps.sets.times for steps in self._steps]
        n_risk, estimate, se, unscathed = np.hstack(
            [steps.at(own, 0.0) for steps, own in zip(self._steps, times, strict=True)]
        )
        rows, notes = np.repeat(np.arange(len(times)), [len(own) for own in times]), list[str]()
        below = shortfall(estimate, unscathed, self._alpha)
        table = self._rows(rows, np.concatenate(times), n_risk, estimate, se, below, notes)
        return noted(table, (*self.notes, *notes))

    @property
    def _groups(self) -> pd.DataFrame:
        return self._keys if self._standard is None else self._standard.keys

    @property
    def _end(self) -> float:
        return max(float(steps.sets.times[-1]) for steps in self._steps)

    def _rows(
        self,
        rows: Ints,
        times: Floats,
        n_risk: Floats,
        estimate: Floats,
        se: Floats,
        below: Floats,
        notes: list[str],
    ) -> pd.DataFrame:
        estimate, se = estimate.ravel(), se.ravel()
        lower, upper = survival_limits(estimate, se, self._alpha, self._scale, below.ravel())
        if self._scale == "log-log" and ((estimate >= 1) & (se > 0)).any():
            notes.append("Log-log limits do not exist from 1 up; log limits are given there.")
        columns = {"time": times, "n_risk": n_risk.ravel().astype(int), "estimate": estimate}
        return beside(self._groups, rows, {**columns, "se": se, "lower": lower, "upper": upper})

    def _sheet(self) -> Sheet:
        with quiet():
            return Sheet.of(self._title, self.at(usual_times(self._end)))


def usual_times(end: float) -> list[float]:
    """Choose a few round times up to the end of follow-up."""
    times = [time for time in (0.25, 0.5, 1, 2, 5, 10) if reaches(end, time)]
    return times[-4:] or [end]


def risk_sets(
    cohort: Cohort, names: Sequence[Any], notes: list[str]
) -> tuple[pd.DataFrame, list[RiskSets]]:
    """Split a cohort into groups, and say where a group has nobody at risk for a while."""
    groups = cohort._groups(names, notes)
    if len(groups.keys) > limits.GROUPS:
        raise DataError(
            f"{listing(names)} would make {len(groups.keys):,} curves; the limit is "
            f"{limits.GROUPS:,}. Group by a column with fewer values."
        )
    lives = cohort._lives
    sets = [RiskSets(lives.take(rows)) for rows in groups.members()] if names else [RiskSets(lives)]
    gaps = [
        f"{own.times[k]:.3g} to {own.times[k + 1]:.3g} years ({group_name(groups.keys, g)})"
        for g, own in enumerate(sets)
        for k in np.flatnonzero(own.after[:-1] == 0)
    ]
    if gaps:
        notes.append(
            f"Nobody is at risk from {listing(gaps, 4)}; survival is taken as level there."
        )
    return groups.keys, sets


def product_limit(sets: RiskSets) -> tuple[Floats, Floats]:
    """Give the deaths at each time, and the share of those at risk that survives it."""
    deaths = sets.leaving(sets.lives.dead)
    return deaths, 1 - divide(deaths, sets.at_risk, 0)


def greenwood(sets: RiskSets, deaths: Floats) -> Floats:
    """Give Greenwood's variance of each step in log survival."""
    return divide(deaths, sets.at_risk * (sets.at_risk - deaths), 0)


class ChiSquared(Result):
    """A chi-squared test.

    Attributes
    ----------
    statistic : float
    df : int
    p_value : float
    notes : tuple of str
    """

    statistic: float
    df: int
    p_value: float
    _title: str

    def __init__(self, title: str, statistic: float, df: int, notes: Sequence[str] = ()) -> None:
        from scipy.special import chdtrc

        self._set(statistic=float(statistic), df=int(df), p_value=float(chdtrc(df, statistic)))
        self._set(_title=title, notes=tuple(notes))

    @property
    def table(self) -> pd.DataFrame:
        """The test as one row."""
        row = {"statistic": [self.statistic], "df": [self.df], "p_value": [self.p_value]}
        return noted(pd.DataFrame(row), self.notes)

    def _sheet(self) -> Sheet:
        return Sheet.of(self._title, self.table)
