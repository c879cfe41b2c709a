"""Crude probabilities of death, from the disease and from other causes, and life years lost."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import DAYS_PER_YEAR, Floats, check_times, z_value
from relsurv.errors import quiet, warn
from relsurv.estimators.curves import (
    PAST_THE_END,
    RiskSets,
    greenwood,
    product_limit,
    risk_sets,
    usual_times,
)
from relsurv.estimators.expected import Expected
from relsurv.followup.cohort import Cohort, check_cohort
from relsurv.results import Result, Sheet, beside, noted

CAUSES = ("disease", "other")


class _Group:
    """Cronin and Feuer's probabilities: Kaplan-Meier, split by the Ederer II hazard."""

    def __init__(self, sets: RiskSets) -> None:
        self.sets, self.expected = sets, Expected(sets, 0)
        deaths, factors = product_limit(sets)
        self.survival = np.cumprod(factors)
        self.hazard = self.expected(sets.times)
        self.other = np.append(0.0, np.cumsum(self.survival[:-1] * np.diff(self.hazard)))
        self.variances = greenwood(sets, deaths)

    def _at(self, times: Floats) -> tuple[Floats, Floats]:
        """Give the probability of being alive, and of death from other causes."""
        index, times = self.sets.locate(times)
        survival = self.survival[index]
        return survival, self.other[index] + survival * (self.expected(times) - self.hazard[index])

    def probabilities(self, times: Floats) -> Floats:
        """Give estimates and SEs by time and cause."""
        survival, other = self._at(times)
        ends = self.sets.locate(times)[0] + 1
        # A change in log survival at one death scales all that comes after it.
        errors = [
            self._se(s, o - self.other[:k]) for s, o, k in zip(survival, other, ends, strict=True)
        ]
        return np.stack([np.column_stack([1 - survival - other, other]), errors], axis=-1)

    def years_lost(self, times: Floats) -> Floats:
        """Give the areas under the probabilities, with SEs, by time and cause."""
        # Between exits the other-cause curve is almost straight; days leave an error under 1e-7.
        own, end = self.sets.times, min(times.max(), self.sets.times[-1])
        grid = np.unique(
            np.concatenate(
                [own[own < end], np.arange(0, end, 1 / DAYS_PER_YEAR), np.minimum(times, end)]
            )
        )
        survival, other = self._at(grid)
        lived, lost = (
            np.append(0.0, np.cumsum(np.diff(grid) * h))
            for h in (survival[:-1], (other[1:] + other[:-1]) / 2)
        )
        rows = []
        for time in np.minimum(times, end):
            k, before = np.searchsorted(grid, time), own[own < time]
            at = np.searchsorted(grid, before)
            later = lost[k] - lost[at] - other[at] * (time - before)
            estimates = (time - lived[k] - lost[k], lost[k])
            rows.append(np.column_stack([estimates, self._se(lived[k] - lived[at], later)]))
        return np.array(rows)

    def _se(self, alive: Any, other: Floats) -> Floats:
        variances = self.variances[: len(other)]
        return np.sqrt([variances @ (alive + other) ** 2, variances @ other**2])


class CrudeProbability(Result):
    """The result of `crude_probability`.

    Attributes
    ----------
    notes : tuple of str
    """

    _keys: pd.DataFrame
    _groups: Sequence[_Group]
    _alpha: float
    _title: str

    def at(self, times: Any) -> pd.DataFrame:
        """Give the probability of having died of each cause.

        Parameters
        ----------
        times : float or sequence of float
            Years from diagnosis. Past a group's last follow-up the estimate is missing.

        Returns
        -------
        DataFrame
            The groups' columns, ``time``, ``cause`` ("disease" or "other"), ``estimate``,
            ``se``, ``lower`` and ``upper``.
        """
        return self._table(times, _Group.probabilities)

    def years_lost(self, times: Any) -> pd.DataFrame:
        """Give the mean years of life lost to each cause, restricted to the given times.

        Parameters
        ----------
        times : float or sequence of float

        Returns
        -------
        DataFrame
            The columns of `at`. The two causes add up to the time less the restricted mean
            survival.
        """
        return self._table(times, _Group.years_lost)

    @property
    def _end(self) -> float:
        return max(float(group.sets.times[-1]) for group in self._groups)

    def _table(self, times: Any, compute: Callable[[_Group, Floats], Floats]) -> pd.DataFrame:
        when = check_times(times)
        values = np.array([compute(group, when) for group in self._groups])
        for own, group in zip(values, self._groups, strict=True):
            own[group.sets.locate(when)[1] > group.sets.times[-1]] = np.nan
        rows, time, cause = np.indices(values.shape[:3]).reshape(3, -1)
        estimate, se = values.reshape(-1, 2).T
        # The disease's share is a difference and may be negative, so the limits are plain.
        margin = z_value(self._alpha) * se
        columns = {"time": when[time], "cause": np.take(CAUSES, cause), "estimate": estimate}
        columns |= {"se": se, "lower": estimate - margin, "upper": estimate + margin}
        notes = [PAST_THE_END] if np.isnan(estimate).any() else []
        return noted(beside(self._keys, rows, columns), self.notes + warn(notes))

    def _sheet(self) -> Sheet:
        with quiet():
            return Sheet.of(self._title, self.at(usual_times(self._end)))


def crude_probability(
    cohort: Cohort, by: str | Sequence[str] | None = None, *, alpha: float = 0.05
) -> CrudeProbability:
    """Split the probability of death into that from the disease and that from other causes.

    Unlike net survival, these describe the real world, in which other causes compete.

    Parameters
    ----------
    cohort : Cohort
    by : str or sequence of str, optional
        Columns to group by.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    CrudeProbability
    """
    z_value(alpha)
    notes: list[str] = []
    keys, sets = risk_sets(check_cohort(cohort), cohort._names(by), notes)
    return CrudeProbability(
        notes=cohort.notes + warn(notes),
        _keys=keys,
        _groups=[_Group(own) for own in sets],
        _alpha=alpha,
        _title=cohort._titled("Crude probability of death"),
    )
