"""Cluster-robust variances, corrected for few or unequal clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.columns.levels import read_levels
from relsurv.columns.problems import refuse
from relsurv.errors import DataError, count, listing
from relsurv.followup.patients import Rows
from relsurv.followup.spells import Spells
from relsurv.models.design.matrix import Row
from relsurv.models.design.span import Span
from relsurv.models.inference.estimates import Estimates, Sandwich, Variance
from relsurv.models.inference.maximise import weighted_cross

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ROBUST = "Standard errors are robust, and take the weights as known."
_FEW_CLUSTERS = 20
# Up to so many clusters, and numbers in all, each one's information matrix is kept.
_LISTED, _HELD = 1_000, 5_000_000


@dataclass(frozen=True)
class Membership:
    """The cluster of each of a model's patients or cells."""

    name: str
    code: Ints

    @classmethod
    def read(cls, column: pd.Series) -> Membership:
        code = np.asarray(read_levels(column).codes, int)
        refuse(column, code < 0, "no cluster", "Fill it in, or leave them out.", show=False)
        return cls(str(column.name), code)

    @classmethod
    def of(cls, patients: Rows, name: str, rows: Ints | Mask) -> Membership:
        """Read the cohort's column `name` for some of its rows."""
        return cls.read(patients.covariate(patients.names(name, "cluster")[0]).iloc[rows])

    def take(self, rows: Ints | Mask) -> Membership:
        return Membership(self.name, self.code[rows])

    def summed(self, values: Floats, column: Ints | None = None, width: int = 0) -> csr_array:
        """Add up values by cluster and `column`, which by default is each value's own."""
        from scipy.sparse import coo_array

        present, code = np.unique(self.code, return_inverse=True)
        if len(present) < 2:
            raise DataError(
                f"Column {self.name!r} has one value; robust errors need several clusters."
            )
        column = np.arange(len(code)) if column is None else column
        return coo_array((values, (code, column)), (len(present), width or len(code))).tocsr()

    def totals(self, values: Floats) -> Floats:
        """Add up rows of values by cluster."""
        return np.asarray(self.summed(np.ones(len(values))) @ values)


@dataclass(frozen=True, eq=False)
class Clusters(Variance):
    """The middle of a cluster-robust sandwich, and its correction for few or unequal clusters.

    Fitting pulls each cluster's score towards 0, by its leverage. What that takes from a contrast's
    variance, and Satterthwaite's degrees of freedom, follow from the model's own information.
    """

    robust = True
    name: str
    size: int
    meat: Floats
    basis: Floats  # in which the clusters' information matrices add up to the identity
    z: Floats  # the model's rows in that basis
    weights: csr_array  # the information by cluster and row
    information: Floats | None  # each cluster's matrix, if there is room for them
    unclustered: Variance = field(default_factory=Variance)

    @classmethod
    def of(cls, name: str, scores: Floats, x: Floats, weights: csr_array) -> Clusters:
        """Take the scores by cluster. `x` may end in columns for a baseline without scores."""
        size, basis = len(scores), Span(x * np.sqrt(weights.sum(axis=0))[:, None]).basis
        z, information = x @ basis, None
        if size * x.shape[1] ** 2 <= _HELD and size < min(len(x), _LISTED):
            parts = (weights[[g]] for g in range(size))
            information = np.array([weighted_cross(z[w.indices], w.data) for w in parts])
        meat = scores.T @ scores * size / (size - 1)
        return cls(name, size, meat, basis[: len(meat)], z, weights, information, df=size - 1)

    @classmethod
    def among(cls, members: Membership, scores: Floats) -> Clusters:
        """Take the patients' scores, whose products also stand for the clusters' information."""
        ones = members.summed(np.ones(len(scores)))
        return cls.of(members.name, ones @ scores, scores, ones)

    @property
    def text(self) -> str:
        return f"a sandwich over {count(self.size, 'cluster')} of {self.name}"

    @property
    def overstated(self) -> float:
        return self.unclustered.overstated

    def dispersion(self, contrast: Floats, se: float) -> float:
        return self.unclustered.dispersion(contrast, se)

    def corrected(self, gradients: Floats, se: Floats) -> tuple[Floats, Floats]:
        """Give SEs without that bias, NaN where a cluster is compared with itself, and their df."""
        kept, df = np.array([self._kept(a) for a in gradients @ self.basis]).reshape(-1, 2).T
        return se / np.sqrt(kept * self.size / (self.size - 1)), df

    def _kept(self, a: Floats) -> tuple[float, float]:
        if self.information is None:
            pull = self.weights @ (self.z * (self.z @ a)[:, None])
        else:
            pull = self.information @ a
        share, lost = pull @ a, (pull**2).sum(axis=1)
        if not share.sum() > 0:
            return 1.0, self.size - 1
        if share[lost > 0.9 * share].sum() > 0.1 * share.sum():
            return np.nan, self.size - 1
        left = (share - lost).sum()
        squares = share @ (share - 2 * lost) + ((pull.T @ pull) ** 2).sum()
        return left / share.sum(), left**2 / squares

    def notes(self, rows: Sequence[Row]) -> list[str]:
        """Name the ratios without a robust error, and say if the clusters are few."""
        notes = []
        contrasts = [(row.name, row.contrast) for row in rows if row.contrast is not None]
        if own := [name for name, c in contrasts if np.isnan(self._kept(c @ self.basis)[0])]:
            notes.append(
                f"There are no robust limits for {listing(own)}: each rests on a single cluster of "
                f"{self.name}, which cannot show how clusters vary. Fit without cluster= for them."
            )
        if self.size < _FEW_CLUSTERS:
            notes.append(
                f"With {self.size} clusters, robust errors are imprecise. The limits are widened "
                "for that, and remain approximate."
            )
        return notes


def sandwiched(
    fit: Estimates, scores: Floats, spells: Spells, members: Membership | None
) -> Estimates:
    """Give a fit robust errors, from each spell's part in the score."""
    plain = Sandwich.of(spells.weight)
    if members is None:
        totals = spells.by_patient(scores)
        cov, facts = fit.cov @ totals.T @ totals @ fit.cov, [*fit.facts, ROBUST]
        return replace(fit, cov=cov, variance=plain, facts=facts)
    own = replace(Clusters.among(members, scores), unclustered=plain)
    facts, notes = (
        [*fit.facts, f"Standard errors from {own.text}."],
        [*fit.notes, *own.notes(fit.rows)],
    )
    return replace(fit, cov=fit.cov @ own.meat @ fit.cov, variance=own, facts=facts, notes=notes)
