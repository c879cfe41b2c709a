"""The piecewise-constant excess-hazard model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints
from relsurv.errors import DataError, check_choice, warn
from relsurv.followup.cohort import Cohort, check_cohort
from relsurv.followup.kernel import check_breaks
from relsurv.models import records
from relsurv.models.design import Design
from relsurv.models.excess_fit import ExcessHazardFit
from relsurv.models.likelihoods import ExcessPoisson
from relsurv.results import Frozen


class ExcessHazard(Frozen):
    """A Poisson model of excess mortality: ``log(mu - d_star) = log(y) + X b``.

    Make one with `from_formula` or `from_cells`, and then call `fit`.

    Attributes
    ----------
    formula : str
    likelihood : str
    notes : tuple of str
    """

    formula: str
    likelihood: str
    notes: tuple[str, ...]
    _sample: records.Sample
    _records: records.Records  # the rows of the likelihood
    _cell: Ints  # the cell of each of those rows
    _x: Floats  # one row per cell

    def __init__(self) -> None:
        raise TypeError("Use ExcessHazard.from_formula or ExcessHazard.from_cells.")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        cohort: Cohort,
        breaks: Sequence[float],
        likelihood: str = "grouped",
        *,
        reference: Mapping[str, Any] | None = None,
    ) -> ExcessHazard:
        """Set up the model for a cohort.

        Parameters
        ----------
        formula : str
            The right-hand side of a patsy formula. Text columns are factors and numeric ones
            are continuous; write ``C(x)`` for numeric codes. ``interval`` is always in the
            model, and may be used in interactions.
        cohort : Cohort
            Patients without a value in one of the formula's columns are left out, with a note.
        breaks : sequence of float
            The edges of the intervals in years. Follow-up is censored at the last.
        likelihood : {"grouped", "individual"}
            Poisson counts in cells, or Estève's likelihood of the single patients.
        reference : mapping, optional
            ``{term: level}``. By default each factor's first level is its reference.

        Returns
        -------
        ExcessHazard
        """
        check_cohort(cohort)
        check_choice("likelihood", likelihood, ("grouped", "individual"))
        notes: list[str] = []
        sample = records.from_cohort(formula, cohort, check_breaks(breaks), reference, notes)
        return cls._make(sample, likelihood, cohort.notes, notes)

    @classmethod
    def from_cells(
        cls, formula: str, cells: pd.DataFrame, *, reference: Mapping[str, Any] | None = None
    ) -> ExcessHazard:
        """Set up the grouped model for cells that are already counted.

        Parameters
        ----------
        formula, reference
            As in `from_formula`.
        cells : DataFrame
            Columns ``d``, ``y``, ``d_star`` and the formula's, with the interval as ``start``
            (and ``end``) or as ``interval``. Each row is one Poisson count; none are merged.

        Returns
        -------
        ExcessHazard
        """
        notes: list[str] = []
        sample = records.from_frame(formula, cells, reference, notes)
        return cls._make(sample, "grouped", cells.attrs.get("notes", ()), notes)

    @classmethod
    def _make(
        cls, sample: records.Sample, likelihood: str, earlier: Sequence[str], notes: list[str]
    ) -> ExcessHazard:
        model = object.__new__(cls)
        rows, cell = sample.cells, np.arange(len(sample.cells.d))
        if likelihood == "individual":
            rows, cell = records.death_records(sample)
        model._set(formula=sample.design.formula.text, likelihood=likelihood)
        model._set(_sample=sample, _records=rows, _cell=cell)
        model._set(_x=model._matrix(sample.design))
        sample.design.check_independent(model._x)
        model._set(notes=(*earlier, *warn(notes + sample.design.notes)))
        return model

    def fit(
        self,
        information: str = "observed",
        *,
        cluster: str | None = None,
        scale: str | None = None,
        maxiter: int = 200,
    ) -> ExcessHazardFit:
        """Fit the model by maximum likelihood.

        Parameters
        ----------
        information : {"observed", "expected"}
            The basis of the standard errors. Stata reports the observed, R's ``glm`` the expected.
        cluster : str, optional
            A column, such as the treatment centre, for cluster-robust standard errors.
        scale : {"pearson", "deviance"}, optional
            Multiply the variances by this statistic over its degrees of freedom. It is refused
            where many cells expect under one death.
        maxiter : int
            The most Newton steps to take.

        Returns
        -------
        ExcessHazardFit

        Raises
        ------
        DataError
            If the fit does not converge, naming the coefficients that still change.
        """
        check_choice("information", information, ("observed", "expected"))
        check_choice("scale", scale, (None, "pearson", "deviance"))
        if cluster is not None and scale is not None:
            raise DataError(
                "Robust standard errors allow for overdispersion. Give cluster or scale."
            )
        return ExcessHazardFit(self, information, cluster, scale, maxiter)

    def _matrix(self, design: Design) -> Floats:
        cells = self._sample.cells
        return design.matrix(self._sample.design.patterns, cells.pattern, cells.interval)

    def _likelihood(self, x: Floats) -> ExcessPoisson:
        rows = self._records
        return ExcessPoisson(
            x if rows is self._sample.cells else x[self._cell], rows.d, rows.y, rows.d_star
        )

    def __repr__(self) -> str:
        return f"ExcessHazard({self.formula!r}, {self.likelihood} likelihood); call .fit()"
