"""Models of death by a horizon: logistic regression and relative risks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relsurv.arrays import DAYS_PER_YEAR, Floats, Ints, divide
from relsurv.errors import DataError, count
from relsurv.followup.lives import ROUND_OFF, Lives
from relsurv.models.design import Design
from relsurv.models.fit import Fit, converging
from relsurv.models.likelihoods import Binomial, ExcessPoisson, exp, fit_glm, weighted_cross
from relsurv.models.maximise import maximise
from relsurv.models.nested import test_table
from relsurv.results import noted


def outcomes(
    lives: Lives, pattern: Ints, breaks: Floats, notes: list[str]
) -> tuple[Floats, Floats]:
    """Count, by pattern, the deaths by the last break and the patients whose outcome is known."""
    last = lives.last_interval(breaks[[0, -1]])
    followed = (pattern >= 0) & (last >= 0) & (lives.entry < breaks[-1] - ROUND_OFF)
    dead = lives.dead & (last == 0)
    late = followed & (lives.entry > breaks[0] + ROUND_OFF)
    lost = followed & ~late & ~dead & (lives.exit < breaks[-1] - ROUND_OFF)
    model = "The logistic model leaves out"
    if lost.any():
        notes.append(
            f"{model} {count(int(lost.sum()), 'patient')} censored before "
            f"{count(breaks[-1], 'year')}, whose outcome is unknown."
        )
        if (lives.exit[lost] > breaks[-1] - 3 / DAYS_PER_YEAR).sum() > max(lost.sum() / 4, 4):
            notes.append(
                f"Many patients are censored days before {breaks[-1]:g} years, which is "
                f"{breaks[-1] * DAYS_PER_YEAR:g} days. End the breaks just before they leave."
            )
    if late.any():
        notes.append(f"{model} {count(int(late.sum()), 'patient')} who entered late.")
    known = followed & ~late & ~lost
    size = int(pattern.max()) + 1
    deaths, patients = (
        np.bincount(pattern[rows], minlength=size) for rows in (known & dead, known)
    )
    return deaths.astype(float), patients.astype(float)


class BinaryFit(Fit):
    """A logistic model ("OR"), or a Poisson model with robust errors ("RR"), of death."""

    _risk: Floats
    _counts: tuple[Floats, Floats]

    def __init__(self, design: Design, deaths: Floats, patients: Floats, measure: str) -> None:
        rows = np.flatnonzero(patients)
        x, d, n = design.matrix(design.patterns, rows), deaths[rows], patients[rows]
        like = Binomial(x, d, n) if measure == "OR" else ExcessPoisson(x, d, n, np.zeros(len(n)))
        title = "logistic" if measure == "OR" else "relative-risk"
        with converging(title, design.names):
            optimum, cov = fit_glm(like, maximise(like))
        risk, llf = 1 / (1 + exp(-optimum.eta)), optimum.llf
        if measure == "RR":
            risk, llf = exp(optimum.eta), llf - d @ np.log(n)
            cov = cov @ weighted_cross(x, d * (1 - risk) ** 2 + (n - d) * risk**2) @ cov
        self._finish(
            (),
            measure=measure,
            llf=float(llf),
            nobs=int(n.sum()),
            patients=int(n.sum()),
            deaths=int(d.sum()),
            _title=f"{title.capitalize()} model of death by the last break",
            _names=design.names,
            _rows=design.rows(),
            _optimum=optimum,
            _cov=cov,
            _like=like if measure == "OR" else None,
            _risk=risk,
            _counts=(d, n),
        )

    def hosmer_lemeshow(self, groups: int = 10) -> pd.DataFrame:
        """Test calibration across groups of fitted risk.

        Parameters
        ----------
        groups : int
            The number of quantile groups. Patients with equal risk stay together, so there may
            be fewer.

        Returns
        -------
        DataFrame
            One row: ``test``, ``statistic``, ``df`` and ``p_value``.
        """
        d, n = self._counts
        risk = self._risk.round(12)
        cuts = np.quantile(np.repeat(risk, n.astype(int)), np.linspace(0, 1, max(groups, 1) + 1))
        group = np.unique(np.searchsorted(cuts[1:-1], risk), return_inverse=True)[1]
        observed, expected, size = (np.bincount(group, values) for values in (d, n * risk, n))
        if len(size) < 3:
            raise DataError("The Hosmer-Lemeshow test needs three or more groups of fitted risk.")
        if (expected > size * (1 + 1e-9)).any():
            raise DataError(
                "The model predicts risks above 1, so it fits badly. Test the logistic one."
            )
        statistic = divide((observed - expected) ** 2, expected * (1 - expected / size), 0).sum()
        return noted(
            test_table("test", [("Hosmer-Lemeshow", statistic, len(size) - 2)]), self.notes
        )
