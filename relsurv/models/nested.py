"""Likelihood-ratio tests of nested excess-hazard models, always on one set of cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relsurv.errors import DataError, listing, warn
from relsurv.models.design import Design
from relsurv.models.fit import converging
from relsurv.models.formula import INTERVAL, Term, term_name
from relsurv.models.maximise import Optimum, Span, maximise
from relsurv.results import noted

if TYPE_CHECKING:
    from relsurv.models.excess_fit import ExcessHazardFit

Test = tuple[str, float, int]


def test_table(label: str, tests: Sequence[Test]) -> pd.DataFrame:
    """Give chi-squared tests as rows, with their p-values."""
    from scipy.special import chdtrc

    table = pd.DataFrame(tests, columns=[label, "statistic", "df"])
    table = table.astype({"statistic": float, "df": int})
    return table.assign(p_value=chdtrc(table["df"].where(table["df"] > 0), table["statistic"]))


def lr_test(small: ExcessHazardFit, large: ExcessHazardFit) -> pd.DataFrame:
    """Test `small` within `large`, refitting it on the larger model's cells."""
    same = small.model.likelihood == large.model.likelihood
    if not same or small._design.levels[INTERVAL] != large._design.levels[INTERVAL]:
        raise DataError("The two models must have the same likelihood and the same breaks.")
    totals = [
        np.array([np.bincount(c.interval, v) for v in (c.d, c.y, c.d_star)])
        for c in (fit.model._sample.cells for fit in (small, large))
    ]
    if totals[0].shape != totals[1].shape or not np.allclose(
        totals[0], totals[1], rtol=1e-9, atol=0
    ):
        raise DataError(
            "The two models are not fitted to the same patients and life table. If one has a "
            "column with missing values, leave those patients out of both."
        )
    lacking = [name for name in small._design.formula.columns if name not in large._design.patterns]
    x = None if lacking else large.model._matrix(small._design)
    if x is None or Span(np.hstack([x, large.model._x])).rank > large._rank:
        raise DataError(
            f"{small.model.formula!r} is not nested in {large.model.formula!r}: the larger model "
            "must contain all of the smaller one's terms."
        )
    if small._rank == large._rank:
        raise DataError("The two formulas give the same model, so there is nothing to test.")
    notes: list[str] = []
    name = f"{small.model.formula} vs {large.model.formula}"
    return _finish(large, "test", [_test(large, name, small._design, large._design, notes)], notes)


def term_tests(fit: ExcessHazardFit) -> pd.DataFrame:
    """Test each term given all others that do not contain it."""
    design, tests, notes = fit._design, [], list[str]()
    for term in design.terms:
        others = [other for other in design.terms if not set(term) <= set(other)]
        if any(owner == term for owner, _ in design.columns):
            tests.append(_added(fit, term_name(term), others, term, notes))
    return _finish(fit, "term", tests, notes)


def proportionality(fit: ExcessHazardFit) -> pd.DataFrame:
    """Test each term's interaction with the interval."""
    design, tests, notes = fit._design, [], list[str]()
    if len(design.coded[INTERVAL]) < 2:
        raise DataError("A test of proportionality needs two or more intervals. Add a break.")
    for term in (term for term in design.terms if INTERVAL not in term):
        varying = {*term, INTERVAL}
        others = [other for other in design.terms if not varying <= set(other)]
        # An interaction may vary with time only if its own parts may.
        parts = [(*t, INTERVAL) for t in others if set(t) < set(term)]
        others += [part for part in parts if set(part) not in map(set, others)]
        tests.append(_added(fit, term_name(term), others, (*term, INTERVAL), notes))
    return _finish(fit, "term", tests, notes)


def _added(
    fit: ExcessHazardFit, name: str, others: Sequence[Term], term: Term, notes: list[str]
) -> Test:
    design = fit._design
    return _test(fit, name, design.with_terms(others), design.with_terms([*others, term]), notes)


def _test(fit: ExcessHazardFit, name: str, small: Design, large: Design, notes: list[str]) -> Test:
    if fit._robust:
        raise DataError("Likelihood-ratio tests ignore clustering. Fit without cluster= for them.")
    null, full = _refit(fit, small), _refit(fit, large)
    rows = [row for row in large.rows() if row.contrast is not None] if full.side.any() else []
    if rows:
        values = full.evaluate(np.array([row.contrast for row in rows]))
        if edge := [row.name for row, v in zip(rows, values, strict=True) if not np.isfinite(v)]:
            notes.append(
                f"In the test of {name} there is no finite estimate for {listing(edge)}. "
                "The statistic stands, but its p-value is approximate."
            )
    return name, max(2 * (full.llf - null.llf) / fit.scale, 0), full.whole.rank - null.whole.rank


def _refit(fit: ExcessHazardFit, design: Design) -> Optimum:
    if design.formula is fit._design.formula and design.terms == fit._design.terms:
        return fit._optimum
    with converging("excess-hazard", design.names):
        return maximise(fit.model._likelihood(fit.model._matrix(design)))


def _finish(
    fit: ExcessHazardFit, label: str, tests: Sequence[Test], notes: list[str]
) -> pd.DataFrame:
    return noted(test_table(label, tests), (*fit.notes, *warn(notes)))
