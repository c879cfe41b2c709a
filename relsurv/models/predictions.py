"""Predictions from either excess-hazard model, with delta-method limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Mask, check_times, critical, divide, z_value
from relsurv.columns.levels import find_level, group_name, level_text
from relsurv.columns.names import find_column
from relsurv.errors import DataError, check_choice, warn
from relsurv.followup.lives import ROUND_OFF, reaches
from relsurv.followup.observed import BRIDGED, NO_GAP, Observed
from relsurv.models import margins
from relsurv.models.design import Design
from relsurv.models.fit import Fit
from relsurv.models.formula import INTERVAL, Term
from relsurv.models.maximise import Optimum
from relsurv.models.standard import CaseMix, typical
from relsurv.results import beside, noted

# Gradients have a row per time and pattern; this many are held at once.
_BLOCK = 200_000
# A prediction and its gradient, at the maximum or with a zero excess hazard raised to its limit.
_Prediction = Callable[[Optimum], tuple[Floats, Floats]]
_UNOBSERVED = "Predictions across that time are missing; for survival after it, use given=."
_BRIDGING = "The model's hazard is carried across those few days."
_AT_ZERO = (
    "Some of these predictions rest on a group without excess deaths. Their limits allow for its "
    "upper profile limit, and their se is the longer margin over the normal quantile."
)


class HazardFit(Fit):
    """A fitted model of the excess hazard, which can predict."""

    _design: Design
    _mix: CaseMix | None

    def predict(
        self,
        data: pd.DataFrame | Mapping[str, Any],
        times: Any,
        kind: str = "survival",
        alpha: float = 0.05,
        *,
        given: float | None = None,
    ) -> pd.DataFrame:
        """Predict net survival or the excess hazard for given covariates.

        Parameters
        ----------
        data : DataFrame or mapping
            The formula's columns, with a row for each kind of patient.
        times : float or sequence of float
            Years from diagnosis. The prediction is missing outside the modelled follow-up, and
            across time in which nobody was at risk.
        kind : {"survival", "hazard"}
            Net survival, or excess deaths per person-year.
        alpha : float
        given : float, optional
            Condition survival on being alive at this time.

        Returns
        -------
        DataFrame
            The formula's columns, ``time``, ``estimate``, ``se``, ``lower`` and ``upper``, with
            all times for the first row of `data`, then for the second, and so on.
        """
        check_choice("kind", kind, ("survival", "hazard"))
        patterns, at, notes = self._read(data), check_times(times), list[str]()
        start = self._start(given, at, notes) if kind == "survival" else None

        def predicted(optimum: Optimum) -> tuple[Floats, Floats]:
            values, gradients = self._inside(optimum, patterns, at, start, notes)
            value, gradient = values.T.ravel(), np.concatenate(gradients.transpose(1, 0, 2))
            if kind == "hazard":
                return value, gradient
            return np.exp(-value), np.exp(-value)[:, None] * gradient

        scale = margins.survival_limits if kind == "survival" else margins.log_limits
        columns = {"time": np.tile(at, len(patterns))} | self._limited(
            predicted, scale, alpha, notes
        )
        rows = np.repeat(np.arange(len(patterns)), len(at))
        return self._table(beside(patterns, rows, columns), notes)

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
            Other categories take their commonest combination, and other numbers their rounded
            median. If the ratio depends on those values, a note gives them.
        times : float or sequence of float
        alpha : float

        Returns
        -------
        DataFrame
            ``time``, ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        at, notes = check_times(times), list[str]()
        base = self._setting(typical(self._design), reference)
        (top, up), (bottom, down) = (
            self._inside(self._optimum, frame, at, None, notes)
            for frame in (self._setting(base, exposed), base)
        )
        ratio = divide(top[:, 0], bottom[:, 0])
        se, df = self._errors(divide(up[:, 0], top) - divide(down[:, 0], bottom))
        lower, upper = margins.log_limits(ratio, ratio * se * critical(alpha, df))
        estimate = np.where((bottom[:, 0] == 0) & (top[:, 0] > 0), np.inf, ratio)
        columns = {"estimate": estimate, "se": ratio * se, "lower": lower, "upper": upper}
        named = ({find_column(base.columns, name) for name in own} for own in (exposed, reference))
        if held := self._modifiers(*named):
            notes.append(
                "The ratio depends on values that reference does not give. It is for "
                f"{group_name(base[held], 0)}: a rounded median, or the commonest category."
            )
        return self._table(pd.DataFrame({"time": at, **columns}), notes)

    def standardised_survival(
        self,
        times: Any,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        *,
        given: float | None = None,
    ) -> pd.DataFrame:
        """Average the predicted net survival over the cohort's mix of patients at diagnosis.

        In a period analysis that is the mix of those diagnosed in the period.

        Parameters
        ----------
        times : float or sequence of float
        at : mapping, optional
            ``{column: value}`` to give every patient, such as ``{"hiv": "Negative"}``.
        alpha : float
        given : float, optional
            Condition survival on being alive at this time.

        Returns
        -------
        DataFrame
            ``time``, ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        when, notes = check_times(times), list[str]()
        mean = self._standardised(when, given, notes)(at or {})
        columns = self._limited(mean, margins.survival_limits, alpha, notes)
        return self._table(pd.DataFrame({"time": when, **columns}), notes)

    def survival_difference(
        self,
        column: str,
        times: Any,
        reference: Any = None,
        alpha: float = 0.05,
        *,
        given: float | None = None,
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
        given : float, optional
            Condition survival on being alive at this time.

        Returns
        -------
        DataFrame
            ``term``, ``level``, ``time``, ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        when, (name, levels) = check_times(times), self._factor(column)
        labels = self._design.labels[name]
        first = 0 if reference is None else find_level(levels, reference, name, labels)
        notes, tables = list[str](), []
        mean = self._standardised(when, given, notes)
        for level in levels[:first] + levels[first + 1 :]:
            difference = _less(mean({name: level}), mean({name: levels[first]}))
            columns = self._limited(difference, margins.plain_limits, alpha, notes)
            labelled = {"term": str(name), "level": level_text(level), "time": when}
            tables.append(pd.DataFrame(labelled | columns))
        return self._table(pd.concat(tables, ignore_index=True), notes)

    def avoidable_deaths(
        self, times: Any, at: Mapping[str, Any], alpha: float = 0.05
    ) -> pd.DataFrame:
        """Count the deaths that would not have happened had everyone had the excess hazard `at`.

        Each patient's survival is their expected survival times their net survival, so deaths
        from other causes are allowed for. All are followed from diagnosis, without censoring.
        In a period analysis the patients are those diagnosed in the period.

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
        when, notes = check_times(times), list[str]()
        if self._followed()[0] > 0:
            raise DataError("Avoidable deaths need a model whose breaks start at 0.")
        patterns, expected, patients = self._case_mix().survivors(self._design, when, notes)
        fitted, changed = (
            self._summed(self._setting(patterns, own), expected, when, 0.0, notes)
            for own in ({}, at)
        )
        deaths, deaths_at = (patients - alive(self._optimum)[0] for alive in (fitted, changed))
        columns = self._limited(_less(changed, fitted), margins.plain_limits, alpha, notes)
        table = pd.DataFrame({"time": when, "deaths": deaths, "deaths_at": deaths_at, **columns})
        return self._table(table, notes)

    def _hazards(
        self, optimum: Optimum, patterns: pd.DataFrame, times: Floats, start: float | None
    ) -> tuple[Floats, Floats]:
        """Give the excess hazard by time and pattern, or its sum from `start`, and the gradient."""
        raise NotImplementedError

    def _followed(self) -> tuple[float, float]:
        """Give the span of time that the model describes."""
        raise NotImplementedError

    def _observed(self, patterns: Mask) -> Observed:
        """Give the time in which anyone with these patterns was at risk."""
        raise NotImplementedError

    def _varying_terms(self) -> list[Term]:
        """Give the terms whose effects vary with time."""
        raise NotImplementedError

    def _linked(self) -> list[Term]:
        """Give the sets of factors in which the ratio for one depends on the others."""
        return list(self._design.terms)

    def _factor(self, column: str) -> tuple[Any, list[str]]:
        """Give a factor's column and its levels, the reference first."""
        design = self._design
        name = find_column(design.patterns.columns, column, "in the model")
        levels = next((coded for f, coded in design.coded.items() if f.name == str(name)), [])
        if len(levels) < 2:
            raise DataError(f"{name} is not a factor with levels to compare in this model.")
        return name, levels

    def _modifiers(self, changed: set[Any], stated: set[Any]) -> list[Any]:
        """Give the columns, other than those `stated`, on which the ratio for `changed` depends."""
        sets = [{name for factor in term for name in factor.columns} for term in self._linked()]
        relevant = {name for names in sets if names & changed for name in names} - stated
        return [name for name in self._design.patterns if name in relevant]

    def _case_mix(self) -> CaseMix:
        if self._mix is None:
            raise DataError("Cells do not say how many patients there are. Fit with from_formula.")
        return self._mix

    def _start(self, given: float | None, times: Floats, notes: list[str]) -> float:
        first = self._followed()[0]
        start = first if given is None else float(check_times(given)[0])
        if given is not None and (start < first - ROUND_OFF or (times < start).any()):
            raise DataError(f"given must lie between the model's start, {first:g}, and the times.")
        if given is None and first > 0:
            notes.append(f"Survival is conditional on being alive at {first:g} years.")
        return start

    @cached_property
    def _at_risk(self) -> dict[Any, Observed]:
        """The time at risk of everyone, and of each level that has its own course in time."""
        design = self._design
        found: dict[Any, Observed] = {None: self._observed(np.ones(len(design.patterns), bool))}
        for factor in dict.fromkeys(sum(self._varying_terms(), ())):
            if factor != INTERVAL and design.levels[factor]:
                codes = design.codings[factor].values(design.patterns)
                found |= {(factor, k): self._observed(codes == k) for k in np.unique(codes)}
        return found

    def _gaps(self, patterns: pd.DataFrame) -> Iterator[tuple[Observed, Mask, str]]:
        for key, observed in self._at_risk.items():
            if key is None:
                yield observed, np.ones(len(patterns), bool), "Nobody"
            elif (own := self._design.codings[key[0]].values(patterns) == key[1]).any():
                level = self._design.coded[key[0]][key[1]]
                yield observed, own, f"Nobody with {key[0].name} = {level}"

    def _inside(
        self,
        optimum: Optimum,
        patterns: pd.DataFrame,
        times: Floats,
        start: float | None,
        notes: list[str],
    ) -> tuple[Floats, Floats]:
        """Give `_hazards` where the data bear on them, and NaN elsewhere."""
        first, last = self._followed()
        values, gradients = self._hazards(optimum, patterns, times, start)
        modelled = (times >= first - ROUND_OFF) & reaches(last, times)
        missing = np.repeat(~modelled[:, None], len(patterns), axis=1)
        gaps: list[Floats] = []
        for observed, own, whom in self._gaps(patterns):
            gap = observed.gap_at(times) if start is None else observed.longest_gap(start, times)
            missing[np.ix_(gap > BRIDGED, own)] = True
            # Everyone's gaps come first, and are not told again for each level.
            if (new := modelled & (gap > np.max([0 * gap + NO_GAP, *gaps[:1]], axis=0))).any():
                remedy = _UNOBSERVED if gap[new].max() > BRIDGED else _BRIDGING
                notes.append(f"{whom} was at risk from {observed.gaps_text(first, last)}. {remedy}")
            gaps.append(gap)
        values[missing], gradients[missing] = np.nan, np.nan
        return values, gradients

    def _standardised(
        self, times: Floats, given: float | None, notes: list[str]
    ) -> Callable[[Mapping[str, Any]], _Prediction]:
        patterns, shares = self._case_mix().shares(self._design, notes)
        start = self._start(given, times, notes)
        return lambda at: self._summed(
            self._setting(patterns, at), shares[None], times, start, notes
        )

    def _summed(
        self, patterns: pd.DataFrame, weights: Floats, times: Floats, start: float, notes: list[str]
    ) -> _Prediction:
        """Give the weighted sum of the patterns' net survival at each time."""

        def summed(optimum: Optimum) -> tuple[Floats, Floats]:
            total, slope = np.zeros(len(times)), np.zeros((len(times), len(self._names)))
            step = max(_BLOCK // len(times), 1)
            for rows in (slice(first, first + step) for first in range(0, len(patterns), step)):
                hazard, gradient = self._inside(optimum, patterns.iloc[rows], times, start, notes)
                survival = weights[:, rows] * np.exp(-hazard)
                total += survival.sum(axis=1)
                slope -= np.einsum("tn,tnp->tp", survival, gradient)
            return total, slope

        return summed

    @cached_property
    def _raised(self) -> dict[float, list[Optimum]]:
        return {}

    def _limited(
        self,
        prediction: _Prediction,
        scale: Callable[[Floats, Floats], tuple[Floats, Floats]],
        alpha: float,
        notes: list[str],
    ) -> dict[str, Floats]:
        """Give delta-method limits, widened by as much as each zero excess hazard could be."""
        value, gradient = prediction(self._optimum)
        se, df = self._errors(gradient)
        lower, upper = scale(value, critical(alpha, df) * se)
        if self._optimum.side.any() and self._like is not None:
            if alpha not in self._raised:
                z = float(critical(alpha, np.array(self._df)))
                self._raised[alpha] = margins.raised_optima(
                    self._like, self._optimum, self._scale, z
                )
            others = [prediction(optimum)[0] for optimum in self._raised[alpha]]
            if (moved := (np.array(others) != value).any(axis=0) & ~np.isnan(value)).any():
                lower, upper = margins.widened(value, lower, upper, others)
                if scale is margins.survival_limits:
                    lower = lower.clip(0)
                se = np.where(moved, np.maximum(value - lower, upper - value) / z_value(alpha), se)
                notes.append(_AT_ZERO)
        return {"estimate": value, "se": se, "lower": lower, "upper": upper}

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

    def _table(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        first, last = self._followed()
        if table["estimate"].isna().any() and not any(_UNOBSERVED in note for note in notes):
            notes.append(
                f"Some predictions are missing: the model covers {first:g} to {last:g} years, "
                "and only the combinations of levels that it could estimate."
            )
        return noted(table, (*self.notes, *warn(notes)))


def _less(one: _Prediction, other: _Prediction) -> _Prediction:
    def difference(optimum: Optimum) -> tuple[Floats, Floats]:
        (value, gradient), (base, slope) = one(optimum), other(optimum)
        return value - base, gradient - slope

    return difference
