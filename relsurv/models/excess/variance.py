"""Variances of the piecewise model that need the patients, not just the cells."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, divide
from relsurv.columns.names import find_column
from relsurv.followup.kernel import Piece, split
from relsurv.models.excess.counts import Table, deaths_in_cells
from relsurv.models.inference.clusters import Clusters, Membership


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


def clustered(table: Table, x: Floats, hazard: Floats, name: str, individual: bool) -> Clusters:
    """Give the sandwich from the score and information by cluster and cell."""
    cells = table.cells
    share = divide(cells.y * hazard, cells.y * hazard + cells.d_star, 0)
    if isinstance(source := table.source, pd.DataFrame):
        members = Membership.read(source[find_column(source.columns, name, "cluster")])
        excess, rows = cells.y * hazard, np.arange(len(hazard))
        parts = [(rows, rows, share * (cells.d - cells.d_star - excess), excess)]
    else:
        inside = source.pattern >= 0
        members, place = (
            Membership.of(source.patients.in_memory(), name, inside),
            np.cumsum(inside) - 1,
        )
        parts = []
        for piece, cell in _pieces(table):
            excess, own = piece.y * hazard[cell], cell >= 0
            score = -excess if individual else share[cell] * (piece.dead - piece.d_star - excess)
            parts.append((place[piece.rows][own], cell[own], score[own], excess[own]))
        if individual:
            cell, rate, rows = deaths_in_cells(table)
            parts.append(
                (place[rows], cell, divide(hazard[cell], hazard[cell] + rate, 0), 0 * rate)
            )
    rows, cell, score, excess = (np.concatenate(part) for part in zip(*parts, strict=True))
    scores, weights = (
        members.take(rows).summed(v, cell, len(hazard)) for v in (score, share[cell] * excess)
    )
    return Clusters.of(members.name, scores @ x, x, weights)
