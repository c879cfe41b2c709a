"""Variances of the excess-hazard model that need the patients, not just the cells."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, divide
from relsurv.columns.levels import read_levels
from relsurv.columns.names import find_column
from relsurv.columns.problems import Problems
from relsurv.errors import DataError, listing
from relsurv.followup.kernel import split
from relsurv.models.design import Row
from relsurv.models.likelihoods import weighted_cross
from relsurv.models.maximise import Span
from relsurv.models.records import Sample, deaths_in_cells

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from relsurv.followup.kernel import Piece

_FEW_CLUSTERS = 20
_HELD = 5_000_000  # numbers in all clusters' information matrices


def _pieces(sample: Sample) -> Iterator[tuple[Piece, Ints]]:
    """Yield the kernel's pieces with the cell of each patient, -1 if it was left out."""
    assert sample.cohort is not None and sample.breaks is not None
    pattern = sample.patterns()
    cells = sample.cells.locate(
        np.arange(pattern.max() + 1)[:, None], np.arange(len(sample.breaks) - 1)
    )
    for piece in split(sample.cohort._lives, sample.breaks, pattern >= 0):
        yield piece, cells[pattern[piece.rows], piece.interval]


def expected_weights(sample: Sample, hazard: Floats) -> Floats:
    """Give each cell's expected information in the individual likelihood: sum of e² / mu."""
    weights = np.zeros(len(hazard) + 1)
    for piece, cell in _pieces(sample):
        excess = piece.y * hazard[cell]
        np.add.at(weights, cell, divide(excess**2, excess + piece.d_star, 0))
    return weights[:-1]


class Clusters:
    """The middle of a cluster-robust sandwich, and its correction for few or unequal clusters.

    Fitting pulls each cluster's score towards 0, by its leverage. What that takes from a contrast's
    variance, and Satterthwaite's degrees of freedom, follow from the model's own information.
    """

    def __init__(
        self, sample: Sample, x: Floats, hazard: Floats, name: str, individual: bool
    ) -> None:
        scores, self._weights = _by_cluster(sample, hazard, name, individual)
        self.name, self.size = name, scores.shape[0]
        scores = scores @ x
        self.meat: Floats = scores.T @ scores * self.size / (self.size - 1)
        # In this basis the clusters' information matrices add up to the identity.
        self._basis = Span(x * np.sqrt(self._weights.sum(axis=0))[:, None]).basis
        self._z, self._information = x @ self._basis, None
        if self.size * x.shape[1] ** 2 <= _HELD and self.size < len(x):
            parts = (self._weights[[g]] for g in range(self.size))
            self._information = np.array(
                [weighted_cross(self._z[w.indices], w.data) for w in parts]
            )

    def corrected(self, gradients: Floats, se: Floats) -> tuple[Floats, Floats]:
        """Give SEs without that bias, NaN where a cluster is compared with itself, and their df."""
        kept, df = np.array([self._kept(a) for a in gradients @ self._basis]).reshape(-1, 2).T
        return se / np.sqrt(kept * self.size / (self.size - 1)), df

    def _kept(self, a: Floats) -> tuple[float, float]:
        if self._information is None:
            pull = self._weights @ (self._z * (self._z @ a)[:, None])
        else:
            pull = self._information @ a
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
        if own := [name for name, c in contrasts if np.isnan(self._kept(c @ self._basis)[0])]:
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


def _by_cluster(sample: Sample, hazard: Floats, cluster: str, individual: bool) -> list[Any]:
    """Give the score and the information by cluster and cell. The cells stay as they are."""
    from scipy.sparse import coo_array

    cells = sample.cells
    share = divide(cells.y * hazard, cells.y * hazard + cells.d_star, 0)
    if sample.cohort is None:
        assert sample.frame is not None
        code = _clusters(sample.frame[find_column(sample.frame.columns, cluster, "cluster")])
        excess = cells.y * hazard
        parts = [(code, np.arange(len(code)), share * (cells.d - cells.d_star - excess), excess)]
    else:
        column = sample.cohort._covariate(sample.cohort._names(cluster, "cluster")[0])
        inside = sample.patterns() >= 0
        code = np.zeros(len(column), int)
        code[inside] = _clusters(column[inside])
        parts = []
        for piece, cell in _pieces(sample):
            excess, own = piece.y * hazard[cell], cell >= 0
            score = -excess if individual else share[cell] * (piece.dead - piece.d_star - excess)
            parts.append((code[piece.rows][own], cell[own], score[own], excess[own]))
        if individual:
            cell, rate, rows = deaths_in_cells(sample)
            parts.append((code[rows], cell, divide(hazard[cell], hazard[cell] + rate, 0), 0 * rate))
    code, cell, score, excess = (np.concatenate(part) for part in zip(*parts, strict=True))
    present, code = np.unique(code, return_inverse=True)
    if len(present) < 2:
        raise DataError(f"Column {cluster!r} has one value; robust errors need several clusters.")
    shape = (len(present), len(hazard))
    return [coo_array((v, (code, cell)), shape).tocsr() for v in (score, share[cell] * excess)]


def _clusters(column: pd.Series) -> Ints:
    code, problems = read_levels(column).codes.astype(int), Problems()
    problems.rows(column, code < 0, "no cluster", "Fill it in, or leave them out.", show=False)
    problems.raise_any()
    return np.asarray(code)
