"""Variances of the piecewise model that need the patients, not just the cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, divide
from relsurv.columns.levels import read_levels
from relsurv.columns.names import find_column
from relsurv.columns.problems import refuse
from relsurv.errors import DataError, listing
from relsurv.followup.kernel import Piece, split
from relsurv.models.design.matrix import Row
from relsurv.models.design.span import Span
from relsurv.models.excess.counts import Table, deaths_in_cells
from relsurv.models.inference.estimates import Variance
from relsurv.models.inference.maximise import weighted_cross

if TYPE_CHECKING:
    from scipy.sparse import csr_array


_FEW_CLUSTERS = 20
_HELD = 5_000_000  # numbers in all clusters' information matrices


def _pieces(table: Table) -> Iterator[tuple[Piece, Ints]]:
    """Yield the kernel's pieces with the cell of each patient, -1 if it was left out."""
    spells, pattern, breaks = table.patients()
    cells = table.cells.locate(np.arange(pattern.max() + 1)[:, None], np.arange(len(breaks) - 1))
    for piece in split(spells, breaks, pattern >= 0):
        yield piece, cells[pattern[piece.rows], piece.interval]


def expected_weights(table: Table, hazard: Floats) -> Floats:
    """Give each cell's expected information in the individual likelihood: sum of e² / mu."""
    weights = np.zeros(len(hazard) + 1)
    for piece, cell in _pieces(table):
        excess = piece.y * hazard[cell]
        np.add.at(weights, cell, divide(excess**2, excess + piece.d_star, 0))
    return weights[:-1]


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
    z: Floats  # the cells' rows in that basis
    weights: csr_array  # the information by cluster and cell
    information: Floats | None  # each cluster's matrix, if there is room for them

    @classmethod
    def of(cls, table: Table, x: Floats, hazard: Floats, name: str, individual: bool) -> Clusters:
        by_cell, weights = _by_cluster(table, hazard, name, individual)
        scores, size = by_cell @ x, by_cell.shape[0]
        basis = Span(x * np.sqrt(weights.sum(axis=0))[:, None]).basis
        z, information = x @ basis, None
        if size * x.shape[1] ** 2 <= _HELD and size < len(x):
            parts = (weights[[g]] for g in range(size))
            information = np.array([weighted_cross(z[w.indices], w.data) for w in parts])
        meat = scores.T @ scores * size / (size - 1)
        return cls(name, size, meat, basis, z, weights, information, df=size - 1)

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


def _by_cluster(table: Table, hazard: Floats, cluster: str, individual: bool) -> list[csr_array]:
    """Give the score and the information by cluster and cell. The cells stay as they are."""
    from scipy.sparse import coo_array

    cells = table.cells
    share = divide(cells.y * hazard, cells.y * hazard + cells.d_star, 0)
    if isinstance(source := table.source, pd.DataFrame):
        code = _clusters(source[find_column(source.columns, cluster, "cluster")])
        excess = cells.y * hazard
        parts = [(code, np.arange(len(code)), share * (cells.d - cells.d_star - excess), excess)]
    else:
        column = source.patients.in_memory().covariate(source.patients.names(cluster, "cluster")[0])
        inside = source.pattern >= 0
        code = np.zeros(len(column), int)
        code[inside] = _clusters(column[inside])
        parts = []
        for piece, cell in _pieces(table):
            excess, own = piece.y * hazard[cell], cell >= 0
            score = -excess if individual else share[cell] * (piece.dead - piece.d_star - excess)
            parts.append((code[piece.rows][own], cell[own], score[own], excess[own]))
        if individual:
            cell, rate, rows = deaths_in_cells(table)
            parts.append((code[rows], cell, divide(hazard[cell], hazard[cell] + rate, 0), 0 * rate))
    code, cell, score, excess = (np.concatenate(part) for part in zip(*parts, strict=True))
    present, code = np.unique(code, return_inverse=True)
    if len(present) < 2:
        raise DataError(f"Column {cluster!r} has one value; robust errors need several clusters.")
    shape = (len(present), len(hazard))
    return [coo_array((v, (code, cell)), shape).tocsr() for v in (score, share[cell] * excess)]


def _clusters(column: pd.Series) -> Ints:
    code = np.asarray(read_levels(column).codes, int)
    refuse(column, code < 0, "no cluster", "Fill it in, or leave them out.", show=False)
    return code
