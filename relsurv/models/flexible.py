"""The flexible parametric excess-hazard model (Royston and Parmar 2002; Nelson et al. 2007)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relsurv.arrays import Floats, Ints, check_times
from relsurv.columns.names import as_list, matching
from relsurv.errors import DataError, listing, warn
from relsurv.followup.cells import count_heads
from relsurv.followup.cohort import Cohort, check_cohort
from relsurv.followup.lives import Lives
from relsurv.models.design import Design
from relsurv.models.flexible_fit import FlexibleFit
from relsurv.models.formula import INTERVAL, Formula, term_name
from relsurv.models.splines import place_knots, spline
from relsurv.models.standard import CaseMix
from relsurv.results import Frozen


class FlexibleExcessHazard(Frozen):
    """A model of the log cumulative excess hazard as a spline in log time, plus covariates.

    Make one with `from_formula`, and then call `fit`.

    Attributes
    ----------
    formula : str
    knots : tuple of float
        The baseline's knots in years, with the two at its ends.
    notes : tuple of str
    """

    formula: str
    knots: tuple[float, ...]
    notes: tuple[str, ...]
    _cohort: Cohort
    _design: Design
    _mix: CaseMix
    _lives: Lives
    _pattern: Ints
    _splines: Sequence[tuple[int, Floats]]  # a design column, and the knots of its spline

    def __init__(self) -> None:
        raise TypeError("Use FlexibleExcessHazard.from_formula.")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        cohort: Cohort,
        df: int = 3,
        *,
        horizon: float | None = None,
        knots: Sequence[float] | None = None,
        time_varying: str | Sequence[str] | Mapping[str, int] | None = None,
        reference: Mapping[str, Any] | None = None,
    ) -> FlexibleExcessHazard:
        """Set up the model for a cohort.

        Parameters
        ----------
        formula, cohort, reference
            As in `ExcessHazard.from_formula`, without ``interval``.
        df : int
            The baseline spline's degrees of freedom; 1 is the Weibull model.
        horizon : float, optional
            Censor everyone at this many years.
        knots : sequence of float, optional
            The baseline's knots in years, both ends included, instead of `df`.
        time_varying : str, sequence of str or mapping, optional
            Terms whose effects vary with time, or ``{term: df}``. The default df is 2.

        Returns
        -------
        FlexibleExcessHazard
        """
        parsed, notes = Formula(formula, check_cohort(cohort)._columns), list[str]()
        if any(INTERVAL in term for term in parsed.terms):
            raise DataError("This model has no intervals. Name such terms in time_varying instead.")
        groups = cohort._groups(parsed.columns, notes)
        lives, rows = cohort._lives.censored(horizon, groups.index >= 0)
        if not lives.dead.any():
            raise DataError("There are no deaths to model.")
        kept, pattern, weights = np.unique(
            groups.index[rows], return_inverse=True, return_counts=True
        )
        patterns = groups.keys.take(kept).reset_index(drop=True)
        design = Design(parsed, patterns, weights, cohort._labels, reference)
        design.check_independent(design.matrix(patterns))

        deaths = lives.exit[lives.dead]
        splines = [(0, place_knots(deaths, df) if knots is None else _stated(knots))]
        terms = {term_name(term): term for term in design.terms}
        varying = (
            time_varying
            if isinstance(time_varying, Mapping)
            else dict.fromkeys(as_list(time_varying), 2)
        )
        for name, own_df in varying.items():
            if not (found := matching(terms, name)):
                raise DataError(
                    f"time_varying names {name!r}, but the terms are: {listing(terms)}."
                )
            columns = [j for j, (term, _) in enumerate(design.columns) if term == terms[found[0]]]
            splines += [(j, place_knots(deaths, own_df)) for j in columns]

        mix = CaseMix(
            cohort, groups.keys, *count_heads(cohort._lives, groups.index, len(groups.keys))
        )
        model = object.__new__(cls)
        model._set(formula=formula, knots=tuple(np.exp(splines[0][1]).tolist()), _splines=splines)
        model._set(_cohort=cohort, _design=design, _mix=mix, _lives=lives, _pattern=pattern)
        model._set(notes=cohort.notes + warn(notes + design.notes))
        return model

    def fit(self, maxiter: int = 200) -> FlexibleFit:
        """Fit the model by maximum likelihood, with standard errors from observed information.

        Parameters
        ----------
        maxiter : int
            The most Newton steps to take.

        Returns
        -------
        FlexibleFit
        """
        return FlexibleFit(self, maxiter)

    def _matrix(self, x: Floats, times: Floats, slope: bool = False) -> Floats:
        """Give the columns of the log cumulative hazard, or of its slope in log time."""
        parts = (x[:, [j]] * spline(np.log(times), knots, slope) for j, knots in self._splines)
        return np.hstack([x * (not slope), *parts])

    def __repr__(self) -> str:
        return f"FlexibleExcessHazard({self.formula!r}, df={len(self.knots) - 1}); call .fit()"


def _stated(knots: Sequence[float]) -> Floats:
    times = check_times(knots)
    if len(times) < 2 or times[0] <= 0 or (np.diff(times) <= 0).any():
        raise DataError("knots must be two or more increasing times above 0, in years.")
    return np.asarray(np.log(times))
