"""The results that every fitted model shares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, critical, two_sided
from relsurv.columns.names import suggestion
from relsurv.errors import DataError, check_choice, count, listing, warn
from relsurv.models.design import Row
from relsurv.models.maximise import Likelihood, NotConvergedError, Optimum
from relsurv.models.profile import Profile
from relsurv.results import Result, Sheet, level_of, noted, p_text, with_limits

MEASURES = {
    "OR": "Odds ratio",
    "RR": "Relative risk",
    "HR": "Hazard ratio",
    "EHR": "Excess hazard ratio",
}
_SPARED = {
    "OR": "{} has no deaths, or {} has no survivors",
    "RR": "{} has no deaths",
    "HR": "{} has no deaths",
    "EHR": "{} has no deaths beyond those expected",
}
_SHAKY_SE = 2.35  # Wald limits then span a factor of ten thousand


class Fit(Result):
    """A fitted model.

    Attributes
    ----------
    measure : str
        What `ratios` gives: "OR", "RR", "HR" or "EHR".
    llf : float
        The maximised log-likelihood.
    nobs : int
        Cells in a grouped likelihood, otherwise patients.
    patients, deaths : int
        In the model. `patients` is None for a model of ready-made cells.
    notes : tuple of str
        What was left out, filled or not estimable.
    """

    measure: str
    llf: float
    nobs: int
    patients: int | None
    deaths: int
    _title: str
    _names: Sequence[str]
    _rows: Sequence[Row]
    _optimum: Optimum
    _cov: Floats
    _like: Likelihood | None  # None where there is no likelihood to profile
    _scale: float = 1.0
    _df: float = np.inf  # of the variance, where that is estimated from few cells or clusters
    _robust: bool = False
    _excused: bool = False  # another note says why some ratios are not estimable

    def _finish(self, earlier: Sequence[str], own: Sequence[str] = (), **parts: Any) -> None:
        self._set(**parts)
        self._set(notes=(*earlier, *warn([*own, *self._boundary_notes()])))

    @property
    def params(self) -> pd.Series:
        """Coefficients on the log scale: infinite at a boundary, NaN where not estimable."""
        return pd.Series(self._values(np.eye(len(self._names))), self._names)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of `params`."""
        unit = np.eye(len(self._names))
        return pd.Series(self._se(unit), self._names).where(np.isfinite(self._estimates(unit)[1]))

    @property
    def df_resid(self) -> int:
        """`nobs` less the number of parameters."""
        return self.nobs - self._rank

    @property
    def aic(self) -> float:
        """Akaike's criterion. Grouped models are comparable only on the same cells."""
        return 2 * self._rank - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with `nobs` as the sample size."""
        return float(np.log(self.nobs)) * self._rank - 2 * self.llf

    @property
    def _rank(self) -> int:
        return self._optimum.whole.rank

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance matrix of `params`."""
        finite = np.isfinite(self.bse.to_numpy())
        cov = np.where(np.outer(finite, finite), self._cov, np.nan)
        return pd.DataFrame(cov, self._names, self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald limits of `params`, in columns 0 and 1 as statsmodels does."""
        se, df = self._errors(np.eye(len(self._names)))
        margin = np.where(self.bse.notna(), critical(alpha, df) * se, np.nan)
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def ratios(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Give the ratio for each level, with confidence limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile"}
            Wald limits and tests, or profile-likelihood limits and likelihood-ratio tests.
            An estimate of 0 or infinity has no Wald limits and always gets the profile ones.

        Returns
        -------
        DataFrame
            ``term``, ``level``, ``estimate``, ``lower``, ``upper`` and ``p_value``. A reference
            level has estimate 1 and empty limits; a continuous term has an empty level.
        """
        return self._ratios(self._rows, alpha, method)

    def contrast(
        self, weights: Mapping[str, float], alpha: float = 0.05, method: str = "wald"
    ) -> pd.DataFrame:
        """Give the ratio for a linear combination of coefficients.

        Parameters
        ----------
        weights : mapping
            ``{name in params: weight}``, such as ``{"hiv[T.Positive]": 1, "hiv[T.Unknown]": -1}``.
        alpha, method
            As in `ratios`.

        Returns
        -------
        DataFrame
            One row with the columns of `ratios`.
        """
        for name in weights:
            if name not in self._names:
                raise DataError(
                    f"There is no coefficient {name!r}.{suggestion(name, self._names)} They are: "
                    f"{listing(self._names, 30)}."
                )
        vector = np.array([weights.get(name, 0.0) for name in self._names], float)
        if not vector.any() or not np.isfinite(vector).all():
            raise DataError("The weights must be finite numbers, and not all zero.")
        label = " ".join(f"{weight:+g} {name}" for name, weight in weights.items())
        return self._ratios([Row("contrast", label, vector)], alpha, method)

    def summary(self, alpha: float = 0.05, method: str = "wald") -> Summary:
        """Give the table of ratios with the facts of the fit, for printing or `save_table`."""
        table = self.ratios(alpha, method)
        return Summary(self._ratio_sheet(table, alpha), table.notes)

    def _ratio_sheet(self, table: pd.DataFrame, alpha: float) -> Sheet:
        name = f"{MEASURES[self.measure]} ({level_of(alpha)} CI)"
        rows = ratio_lines([table], [p_text(p) for p in table["p_value"]])
        return Sheet(self._title, ("", name, "p"), rows, self._facts())

    def _facts(self) -> list[str]:
        patients = "" if self.patients is None else f"{count(self.patients, 'patient')}, "
        return [f"{patients}{count(self.deaths, 'death')}.", self._statistics()]

    def _statistics(self) -> str:
        return f"Log-likelihood {self.llf:.4f}."

    def _sheet(self) -> Sheet:
        return self.summary()._sheet()

    def _values(self, contrasts: Floats) -> Floats:
        return self._optimum.evaluate(contrasts)

    def _estimates(self, contrasts: Floats) -> Floats:
        """Give the contrasts' values, and `_errors` where they are finite, as three rows."""
        values, (se, df) = self._values(contrasts), self._errors(contrasts)
        return np.array([values, np.where(np.isfinite(values), se, np.nan), df])

    def _errors(self, gradients: Floats) -> tuple[Floats, Floats]:
        """Give the SEs from which limits are made, and their degrees of freedom."""
        return self._se(gradients), np.full(len(gradients), self._df)

    def _dispersion(self, contrast: Floats, se: float) -> float:
        """Give the factor by which the likelihood overstates what is known of a contrast."""
        return self._scale

    def _se(self, gradients: Floats) -> Floats:
        return np.asarray(np.sqrt(np.maximum(((gradients @ self._cov) * gradients).sum(axis=1), 0)))

    def _log_ratios(self, rows: Sequence[Row]) -> Floats:
        """Give `_estimates` of each row's log ratio. A reference is 0 without an SE."""
        table = np.array([[0.0 if row.reference else np.nan, np.nan, self._df] for row in rows])
        table = table.reshape(-1, 3).T
        if found := {i: row.contrast for i, row in enumerate(rows) if row.contrast is not None}:
            table[:, list(found)] = self._estimates(np.array(list(found.values())))
        return table

    def _ratios(self, rows: Sequence[Row], alpha: float, method: str) -> pd.DataFrame:
        check_choice("method", method, ("wald", "profile"))
        if method == "profile" and (self._like is None or self._robust):
            raise DataError(
                "Profile limits need a full likelihood, which a Cox model or robust standard "
                "errors do not give. Use method='wald'."
            )
        (values, se, df), notes = self._log_ratios(rows), []
        z = critical(alpha, df)
        with np.errstate(invalid="ignore", divide="ignore"):
            lower, upper, statistic = values - z * se, values + z * se, (values / se) ** 2
        for i, row in enumerate(rows):
            wanted = np.isinf(values[i]) or (method == "profile" and np.isfinite(values[i]))
            if wanted and self._like is not None and row.contrast is not None:
                scale = self._dispersion(row.contrast, se[i])
                profile = Profile(self._like, self._optimum, row.contrast, scale)
                lower[i], upper[i] = profile.limits(values[i], se[i], z[i])
                statistic[i] = profile.deviance(0.0)
                if np.isnan(lower[i]) or np.isnan(upper[i]):
                    notes.append(f"A profile limit for {row.name} could not be found.")
        factors = {row.term for row in rows if row.reference}
        shaky = [
            r.name for r, s in zip(rows, se, strict=True) if s > _SHAKY_SE and r.term in factors
        ]
        if shaky and method == "wald" and self.measure == "EHR":
            notes.append(
                f"The EHR for {listing(shaky)} rests on very few excess deaths, so its Wald limits "
                "are unreliable. Use method='profile' (--method profile)."
            )
        table = ratio_table(rows, values, lower, upper, two_sided(np.sqrt(statistic), df))
        return noted(table, (*self.notes, *warn(notes)))

    def _boundary_notes(self) -> list[str]:
        values = self._log_ratios(self._rows)[0]
        estimated = [
            (r, v) for r, v in zip(self._rows, values, strict=True) if r.contrast is not None
        ]
        references = {row.term: row.name for row in self._rows if row.reference}
        spared = _SPARED[self.measure].format
        limit = "" if self._like is None else " Its limit is from the profile likelihood."
        notes = []
        if self._optimum.rivals:
            notes.append(
                "The likelihood has several maxima; the highest found is reported. "
                "There are too few excess deaths for this many terms."
            )
        if zero := [row.name for row, value in estimated if value == -np.inf]:
            notes.append(
                f"No finite {self.measure} for {listing(zero, 30)}: the estimate is 0, because "
                f"{spared('that level', 'its reference')}.{limit}"
            )
        if endless := [row for row, value in estimated if value == np.inf]:
            against = dict.fromkeys(references[r.term] for r in endless if r.term in references)
            reference = f"the reference ({listing(against) or 'baseline'})"
            notes.append(
                f"No finite {self.measure} for {listing((row.name for row in endless), 30)}: the "
                f"estimate is infinite, because {spared(reference, 'that level')}.{limit}"
            )
        unknown = [row.name for row, value in estimated if np.isnan(value)]
        if unknown and not self._excused:
            notes.append(
                f"No {self.measure} for {listing(unknown, 30)}: not estimable. Its cells are "
                "empty, other terms determine it, or its deaths and its reference's allow no "
                "comparison."
            )
        if not (zero or endless or unknown) and not np.isfinite(self.params).all():
            names = self.params.index[~np.isfinite(self.params)]
            notes.append(f"No finite estimate for {listing(names)}: {spared('some group', 'it')}.")
        return notes


class Summary(Result):
    """A table to print."""

    _table: Sheet

    def __init__(self, sheet: Sheet, notes: Sequence[str]) -> None:
        self._set(_table=sheet, notes=tuple(notes))

    def _sheet(self) -> Sheet:
        return self._table


def ratio_table(
    rows: Sequence[Row], values: Floats, lower: Floats, upper: Floats, p_values: Floats
) -> pd.DataFrame:
    """Give the columns of `Fit.ratios` from values on the log scale."""
    labels = pd.DataFrame([(row.term, row.level) for row in rows], columns=["term", "level"])
    with np.errstate(over="ignore"):
        return labels.assign(
            estimate=np.exp(values), lower=np.exp(lower), upper=np.exp(upper), p_value=p_values
        )


def ratio_lines(tables: Sequence[pd.DataFrame], extra: Sequence[str] = ()) -> list[list[str]]:
    """Lay tables of ratios side by side, each term as a heading over its levels."""
    cells = [
        {(r.term, r.level): _ratio_text(r.estimate, r.lower, r.upper) for r in table.itertuples()}
        for table in tables
    ]
    # The last table is the fullest, since only the excess-hazard model has intervals.
    keys = list(dict.fromkeys(key for table in reversed(cells) for key in table))
    lines, heading = [], None
    for i, (term, level) in enumerate(keys):
        if level and term != heading:
            lines.append([term])
        heading = term
        values = [table.get((term, level), "") for table in cells]
        lines.append([f"  {level}" if level else f"{term} (per unit)", *values, *extra[i : i + 1]])
    return lines


def _ratio_text(estimate: float, lower: float, upper: float) -> str:
    return "1" if estimate == 1 and np.isnan(lower) else with_limits(estimate, lower, upper)


@contextmanager
def converging(model: str, names: Sequence[str]) -> Iterator[None]:
    """Name the coefficients that were still moving if a fit does not converge."""
    try:
        yield
    except NotConvergedError as error:
        sizes = np.abs(error.step)
        moving = [names[j] for j in np.argsort(-sizes) if sizes[j] >= sizes.max() / 4]
        raise DataError(
            f"The {model} model did not converge; still changing: {listing(moving)}. "
            "Raise maxiter, or use fewer terms, levels or intervals."
        ) from None
