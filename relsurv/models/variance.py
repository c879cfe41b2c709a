"""Variances of the excess-hazard model that need the patients, not just the cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, divide
from relsurv.columns.levels import read_levels
from relsurv.columns.names import find_column
from relsurv.columns.problems import Problems
from relsurv.errors import DataError
from relsurv.followup.kernel import split
from relsurv.models.records import Sample, deaths_in_cells

if TYPE_CHECKING:
    from collections.abc import Iterator

    from relsurv.followup.kernel import Piece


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


def cluster_scores(
    sample: Sample, x: Floats, hazard: Floats, cluster: str, individual: bool
) -> Floats:
    """Give each cluster's share of the score. The cells, and so the estimates, stay as they are."""
    from scipy.sparse import coo_array

    cells = sample.cells
    share = divide(cells.y * hazard, cells.y * hazard + cells.d_star, 0)
    if sample.cohort is None:
        assert sample.frame is not None
        code = _clusters(sample.frame[find_column(sample.frame.columns, cluster, "cluster")])
        residual = cells.d - cells.d_star - cells.y * hazard
        parts = [(code, np.arange(len(code)), share * residual)]
    else:
        column = sample.cohort._covariate(sample.cohort._names(cluster, "cluster")[0])
        inside = sample.patterns() >= 0
        code = np.zeros(len(column), int)
        code[inside] = _clusters(column[inside])
        parts = []
        for piece, cell in _pieces(sample):
            excess = piece.y * hazard[cell]
            score = -excess if individual else share[cell] * (piece.dead - piece.d_star - excess)
            parts.append((code[piece.rows][cell >= 0], cell[cell >= 0], score[cell >= 0]))
        if individual:
            cell, rate, rows = deaths_in_cells(sample)
            parts.append((code[rows], cell, divide(hazard[cell], hazard[cell] + rate, 0)))
    code, cell, score = (np.concatenate(part) for part in zip(*parts, strict=True))
    present, code = np.unique(code, return_inverse=True)
    if len(present) < 2:
        raise DataError(f"Column {cluster!r} has one value; robust errors need several clusters.")
    return np.asarray(coo_array((score, (code, cell)), (len(present), len(x))).tocsr() @ x)


def _clusters(column: pd.Series) -> Ints:
    code, problems = read_levels(column).codes.astype(int), Problems()
    problems.rows(column, code < 0, "no cluster", "Fill it in, or leave them out.", show=False)
    problems.raise_any()
    return np.asarray(code)
