"""Predictions from either excess-hazard model, with delta-method limits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, check_times, divide, z_value
from relsurv.columns.levels import find_level, level_text
from relsurv.columns.names import find_column
from relsurv.errors import DataError, check_choice, warn
from relsurv.followup.cohort import Cohort
from relsurv.followup.lives import ROUND_OFF, carried_notes
from relsurv.models.design import Design
from relsurv.models.fit import Fit
from relsurv.results import beside, noted

# Gradients have a row per time and pattern; this many are held at once.
_BLOCK = 200_000


class HazardFit(Fit):
    """A fitted model of the excess hazard, which can predict."""

    _design: Design

    def predict(
        self,
        data: pd.DataFrame | Mapping[str, Any],
        times: Any,
        kind: str = "survival",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Predict net survival or the excess hazard for given covariates.

        Parameters
        ----------
        data : DataFrame or mapping
            The formula's columns, with a row for each kind of patient.
        times : float or sequence of float
            Years from diagnosis. Outside the modelled follow-up the prediction is missing.
        kind : {"survival", "hazard"}
            Net survival, or excess deaths per person-year.
        alpha : float

        Returns
        -------
        DataFrame
            The formula's columns, ``time``, ``estimate``, ``se``, ``lower`` and ``upper``, with
            all times for the first row of `data`, then for the second, and so on.
        """
        check_choice("kind", kind, ("survival", "hazard"))
        patterns, at = self._read(data), check_times(times)
        values, gradients = self._inside(patterns, at, kind == "survival")
        value = values.T.ravel()
        se = self._se(gradients.transpose(1, 0, 2).reshape(len(value), -1))
        if kind == "survival":
            columns = _survival_limits(np.exp(-value), np.exp(-value) * se, alpha)
        else:
            columns = _log_limits(value, se, alpha)
        rows = np.repeat(np.arange(len(patterns)), len(at))
        return self._table(beside(patterns, rows, {"time": np.tile(at, len(patterns)), **columns}))

    def hazard_ratio(
        self,
        exposed: Mapping[str, Any],
        reference: Mapping[str, Any],
        times: Any,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Give the excess hazard ratio between two sets of covariate values, over time.

        Parameters
        ----------
        exposed, reference : mapping
            ``{column: value}``, such as ``{"hiv": "Positive"}`` and ``{"hiv": "Negative"}``.
            Columns named in neither take the cohort's commonest combination of values.
        times : float or sequence of float
        alpha : float

        Returns
        -------
        DataFrame
            ``time``, ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        at = check_times(times)
        base = self._setting(self._commonest(), reference)
        (top, up), (bottom, down) = (
            self._inside(frame, at, False) for frame in (self._setting(base, exposed), base)
        )
        ratio = divide(top[:, 0], bottom[:, 0])
        se = ratio * self._se(divide(up[:, 0], top) - divide(down[:, 0], bottom))
        ratio[(bottom[:, 0] == 0) & (top[:, 0] > 0)] = np.inf
        return self._table(pd.DataFrame({"time": at, **_log_limits(ratio, se, alpha)}))

    def standardised_survival(
        self, times: Any, at: Mapping[str, Any] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Average the predicted net survival over the cohort's patients.

        Parameters
        ----------
        times : float or sequence of float
        at : mapping, optional
            ``{column: value}`` to give every patient, such as ``{"hiv": "Negative"}``.
        alpha : float

        Returns
        -------
        DataFrame
            ``time``, ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        when = check_times(times)
        value, gradient = self._summed(when, at or {}, self._shares())
        columns = _survival_limits(value, self._se(gradient), alpha)
        return self._table(pd.DataFrame({"time": when, **columns}))

    def survival_difference(
        self, column: str, times: Any, reference: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Give standardised net survival at each level of a column, less that at its reference.

        Parameters
        ----------
        column : str
            A factor in the formula.
        times : float or sequence of float
        reference : optional
            The level to compare with. By default the model's reference.
        alpha : float

        Returns
        -------
        DataFrame
            ``term``, ``level``, ``time``, ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        when, (name, levels) = check_times(times), self._factor(column)
        labels = self._design.labels[name]
        first = 0 if reference is None else find_level(levels, reference, name, labels)
        curves = {level: self._summed(when, {name: level}, self._shares()) for level in levels}
        base, slope = curves.pop(levels[first])
        tables = [
            pd.DataFrame(
                {"term": str(name), "level": level_text(level), "time": when}
                | _plain_limits(value - base, self._se(gradient - slope), alpha)
            )
            for level, (value, gradient) in curves.items()
        ]
        return self._table(pd.concat(tables, ignore_index=True))

    def avoidable_deaths(
        self, times: Any, at: Mapping[str, Any], alpha: float = 0.05
    ) -> pd.DataFrame:
        """Count the deaths that would not have happened had everyone had the excess hazard `at`.

        Each patient's survival is their expected survival times their net survival, so deaths
        from other causes are allowed for. All are followed from diagnosis, without censoring.

        Parameters
        ----------
        times : float or sequence of float
        at : mapping
            ``{column: value}``, such as ``{"hiv": "Negative"}``.
        alpha : float

        Returns
        -------
        DataFrame
            ``time``, ``deaths`` (as fitted), ``deaths_at`` (under `at`), and the difference as
            ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        when, (cohort, pattern) = check_times(times), self._patients()
        if self._followed()[0] > 0:
            raise DataError("Avoidable deaths need a model whose breaks start at 0.")
        lives, pattern = cohort._lives.take(pattern >= 0), pattern[pattern >= 0]
        expected = np.array([np.bincount(pattern, np.exp(-lives.cumulative(t))) for t in when])
        (alive, slope), (spared, gradient) = (
            self._summed(when, given, expected) for given in ({}, at)
        )
        table = pd.DataFrame(
            {"time": when, "deaths": len(lives) - alive, "deaths_at": len(lives) - spared}
        )
        table = table.assign(**_plain_limits(spared - alive, self._se(gradient - slope), alpha))
        return self._table(table, carried_notes(lives.table, *lives.years_needed(0.0, when.max())))

    def _hazards(
        self, patterns: pd.DataFrame, times: Floats, cumulative: bool
    ) -> tuple[Floats, Floats]:
        """Give the (cumulative) excess hazard by time and pattern, and its gradient."""
        raise NotImplementedError

    def _followed(self) -> tuple[float, float]:
        """Give the span of time that the model describes."""
        raise NotImplementedError

    def _patients(self) -> tuple[Cohort, Ints]:
        """Give the cohort, and each patient's pattern or -1."""
        raise NotImplementedError

    def _factor(self, column: str) -> tuple[Any, list[str]]:
        """Give a factor's column and its levels, the reference first."""
        design = self._design
        name = find_column(design.patterns.columns, column, "in the model")
        levels = next((coded for f, coded in design.coded.items() if f.name == str(name)), [])
        if len(levels) < 2:
            raise DataError(f"{name} is not a factor with levels to compare in this model.")
        return name, levels

    def _commonest(self) -> pd.DataFrame:
        return self._design.patterns.iloc[[int(np.argmax(self._design.weights))]]

    def _shares(self) -> Floats:
        if self.patients is None:
            self._patients()
        return np.asarray(self._design.weights / self._design.weights.sum())[None]

    def _inside(
        self, patterns: pd.DataFrame, times: Floats, cumulative: bool
    ) -> tuple[Floats, Floats]:
        first, last = self._followed()
        values, gradients = self._hazards(patterns, times, cumulative)
        outside = (times < first - ROUND_OFF) | (times > last + ROUND_OFF)
        values[outside], gradients[outside] = np.nan, np.nan
        return values, gradients

    def _summed(
        self, times: Floats, at: Mapping[str, Any], weights: Floats
    ) -> tuple[Floats, Floats]:
        """Give the weighted sum of the patterns' net survival at each time, and its gradient."""
        patterns = self._setting(self._design.patterns, at)
        total, slope = np.zeros(len(times)), np.zeros((len(times), len(self._names)))
        step = max(_BLOCK // len(times), 1)
        for first in range(0, len(patterns), step):
            hazard, gradient = self._inside(patterns.iloc[first : first + step], times, True)
            survival = weights[:, first : first + step] * np.exp(-hazard)
            total += survival.sum(axis=1)
            slope -= np.einsum("tn,tnp->tp", survival, gradient)
        return total, slope

    def _read(self, data: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
        if not isinstance(data, pd.DataFrame):
            single = not any(np.ndim(value) for value in data.values())
            data = pd.DataFrame(dict(data), index=[0] if single else None)
        if not len(data):
            raise DataError("There are no rows to predict for.")
        return self._design.read(data)

    def _setting(self, patterns: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
        changed = patterns.copy()
        for name, value in values.items():
            changed[find_column(patterns.columns, name, "in the model")] = value
        return self._design.read(changed)

    def _table(self, table: pd.DataFrame, notes: list[str] | None = None) -> pd.DataFrame:
        notes, (first, last) = notes or [], self._followed()
        if table["estimate"].isna().any():
            notes.append(
                f"Some predictions are missing: the model covers {first:g} to {last:g} years, "
                "and only the combinations of levels that it could estimate."
            )
        if first > 0:
            notes.append(f"Survival is conditional on being alive at {first:g} years.")
        return noted(table, (*self.notes, *warn(notes)))


def _plain_limits(value: Floats, se: Floats, alpha: float) -> dict[str, Floats]:
    margin = z_value(alpha) * se
    return {"estimate": value, "se": se, "lower": value - margin, "upper": value + margin}


def _log_limits(value: Floats, se: Floats, alpha: float) -> dict[str, Floats]:
    with np.errstate(over="ignore"):
        spread = np.exp(z_value(alpha) * divide(se, np.maximum(value, 0)))
    se = np.where(value == 0, np.nan, se)
    return {"estimate": value, "se": se, "lower": value / spread, "upper": value * spread}


def _survival_limits(value: Floats, se: Floats, alpha: float) -> dict[str, Floats]:
    """Give limits on the log cumulative hazard scale, which keeps them between 0 and 1."""
    with np.errstate(divide="ignore"):
        hazard = _log_limits(np.maximum(-np.log(value), 0), divide(se, value), alpha)
    return {
        "estimate": value,
        "se": se,
        "lower": np.exp(-hazard["upper"]),
        "upper": np.exp(-hazard["lower"]),
    }
