"""Variances of the piecewise model that need the patients, not just the cells."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, divide
from relsurv.columns.names import find_column
from relsurv.followup.kernel import Piece, split
from relsurv.followup.spells import Spells
from relsurv.models.design.sample import Sample
from relsurv.models.excess.counts import Table
from relsurv.models.inference.clusters import Clusters, Membership
from relsurv.models.inference.maximise import weighted_cross


@dataclass(frozen=True, eq=False)
class _Fitted:
    """What is needed of a fit to score any of its patients."""

    breaks: Floats
    cell: Ints  # by group and interval; -1 if it is not in the model
    x: Floats
    hazard: Floats
    share: Floats | None  # of each cell's deaths that are excess ones, in the grouped likelihood

    @classmethod
    def of(cls, table: Table, x: Floats, hazard: Floats, individual: bool) -> _Fitted:
        assert isinstance(table.source, Sample) and table.breaks is not None
        cell = table.cells.locate(table.source.renumber[:, None], np.arange(len(table.breaks) - 1))
        return cls(table.breaks, cell, x, hazard, None if individual else _share(table, hazard))

    def pieces(self, spells: Spells, group: Ints) -> Iterator[tuple[Piece, Ints, Floats]]:
        """Yield the kernel's pieces, each row's cell, and its fitted excess deaths."""
        for piece in split(spells, self.breaks, self.cell.max(axis=1)[group] >= 0):
            cell = self.cell[group[piece.rows], piece.interval]
            yield piece, cell, piece.y * self.hazard[cell] * (cell >= 0)

    def parts(self, spells: Spells, group: Ints) -> list[Floats]:
        """Give the row, the cell, the score and the excess of each patient in each interval."""
        parts = [[np.zeros(0, int)] * 4]
        for piece, cell, excess in self.pieces(spells, group):
            if self.share is None:
                dead, hazard = spells.take(piece.rows[piece.dead]), self.hazard[cell[piece.dead]]
                rate = dead.rate(
                    self.breaks[piece.interval] if dead.convention == "strs" else dead.exit
                )
                score = -excess
                score[piece.dead] += divide(hazard, hazard + rate, 0)
            else:
                score = self.share[cell] * (piece.dead - piece.d_star - excess)
            own = (piece.rows, cell, score * piece.weight, excess * piece.weight)
            parts.append([values[cell >= 0] for values in own])
        return [np.concatenate(part) for part in zip(*parts, strict=True)]

    def meat(self, spells: Spells, group: Ints) -> Floats:
        """Sum the products of the patients' scores."""
        from scipy.sparse import coo_array

        total = np.zeros((self.x.shape[1],) * 2)
        for chunk in spells.chunks():
            rows, cell, score, _ = self.parts(own := spells.take(chunk), group[chunk])
            who = np.cumsum(own.first)[rows]
            scores = coo_array((score, (who, cell)), (len(own) + 1, len(self.x))).tocsr() @ self.x
            total += scores.T @ scores
        return total


def _share(table: Table, hazard: Floats) -> Floats:
    return divide(table.cells.y * hazard, table.cells.y * hazard + table.cells.d_star, 0)


def expected_weights(table: Table, x: Floats, hazard: Floats) -> Floats:
    """Give each cell's expected information in the individual likelihood: sum of e² / mu."""
    assert isinstance(table.source, Sample)
    weights, own = np.zeros(len(hazard) + 1), table.source.selection.in_memory()
    for piece, cell, excess in _Fitted.of(table, x, hazard, True).pieces(own.spells, own.group):
        np.add.at(weights, cell, divide(excess**2, excess + piece.d_star, 0) * piece.weight)
    return weights[:-1]


def weighted_meat(table: Table, x: Floats, hazard: Floats, individual: bool) -> Floats:
    """Give the middle of the sandwich over patients. Of ready-made cells, it is over deaths."""
    if isinstance(table.source, Sample):
        return table.source.selection.summed(_Fitted.of(table, x, hazard, individual).meat)
    return weighted_cross(x, _share(table, hazard) ** 2 * table.squares)


def clustered(table: Table, x: Floats, hazard: Floats, name: str, individual: bool) -> Clusters:
    """Give the sandwich from the score and information by cluster and cell."""
    cells, share = table.cells, _share(table, hazard)
    if isinstance(source := table.source, pd.DataFrame):
        members = Membership.read(source[find_column(source.columns, name, "cluster")])
        excess, cell = cells.y * hazard, np.arange(len(hazard))
        score = share * (cells.d - cells.d_star - excess)
    else:
        inside, own = source.pattern >= 0, source.selection.in_memory()
        rows, cell, score, excess = _Fitted.of(table, x, hazard, individual).parts(
            own.spells, own.group
        )
        members = Membership.of(source.patients.in_memory(), name, inside)
        members = members.take(np.cumsum(inside)[rows] - 1)
    scores, weights = (members.summed(v, cell, len(hazard)) for v in (score, share[cell] * excess))
    return Clusters.of(members.name, scores @ x, x, weights)
