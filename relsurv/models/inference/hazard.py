"""What an excess-hazard model must give, so that its results can come from shared code."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints
from relsurv.errors import DataError, count, listing
from relsurv.followup.endpoint import Clock
from relsurv.followup.spells import ROUND_OFF, Spells, tied
from relsurv.models.design.formula import Term, term_name
from relsurv.models.design.matrix import Design, Row
from relsurv.models.design.sample import Individuals, Sample
from relsurv.models.design.span import spans_within
from relsurv.models.inference.clusters import Membership, sandwiched
from relsurv.models.inference.estimates import Estimates, Sandwich, Test
from relsurv.models.inference.maximise import (
    SAME_MAXIMUM,
    Likelihood,
    Optimum,
    converging,
    invert,
    maximise,
)

_FEW_TIMES = 12  # times of death are coarse if fewer than this are distinct,
_HEAPED = 3  # and each has at least this many deaths on average
_DEATHS_PER_DF = 3  # with fewer, searches of simulated cohorts find maxima that ours misses


def refuse_robust(*fits: Estimates) -> None:
    """Refuse likelihood-ratio tests of fits whose errors are not the likelihood's."""
    if any(isinstance(fit.variance, Sandwich) for fit in fits):
        raise DataError(
            "Likelihood-ratio tests cannot allow for weights. Fit the larger model, and use the "
            "robust tests in ratios() or contrast()."
        )
    if any(fit.variance.robust for fit in fits):
        raise DataError("Likelihood-ratio tests ignore clustering. Fit without cluster= for them.")


class HazardModel(ABC):
    """A model of the excess hazard, before it is fitted."""

    design: Design
    sample: Sample | None  # None for ready-made cells
    varying: Sequence[Term] = ()  # the terms whose effects vary with time
    caveats: Sequence[str] = ()  # what to say of every prediction
    boundary = "a group without excess deaths"  # what an infinite estimate stands for
    extrapolates = True  # it has a hazard beyond its span

    @property
    def clock(self) -> Clock:
        return Clock() if self.sample is None else self.sample.patients.endpoint.clock

    @property
    @abstractmethod
    def span(self) -> tuple[float, float]:
        """The time that the model describes."""

    @abstractmethod
    def cumulative(
        self, optimum: Optimum, patterns: pd.DataFrame, times: Floats, start: float
    ) -> tuple[Floats, Floats]:
        """Give the excess hazard from `start` by time and covariate pattern, and its gradient."""

    @abstractmethod
    def nested(self, fit: Estimates, smaller: Self, null: Estimates, notes: list[str]) -> Test:
        """Test a `smaller` model within this one by likelihood ratio, or refuse."""

    def hazard(
        self, optimum: Optimum, patterns: pd.DataFrame, times: Floats
    ) -> tuple[Floats, Floats]:
        """Give the same for the hazard itself: by default, the mean over the last half minute."""
        ends = [
            self.cumulative(optimum, patterns, t, 0) for t in (times, (times - ROUND_OFF).clip(0))
        ]
        return (ends[0][0] - ends[1][0]) / ROUND_OFF, (ends[0][1] - ends[1][1]) / ROUND_OFF

    def background(self, optimum: Optimum, data: pd.DataFrame) -> tuple[Floats, Floats]:
        """Give the multiplier of each row's life-table rates, and the gradient of its log."""
        return np.ones(len(data)), np.zeros((len(data), len(optimum.beta)))

    def raised_nuisances(self, fit: Estimates, z: float) -> list[Optimum]:
        """Give, for each life-table multiplier of 0, the fit with it at its upper profile limit."""
        return []

    def parts(self, like: Likelihood) -> list[Ints]:
        """Give the rows of a likelihood that add up to each of its log hazards."""
        return [np.arange(len(like.x))]

    def plot_times(self) -> Floats:
        """Give the times at which a figure shows the hazard."""
        return np.linspace(*self.span, 201)[2:]

    def linked(self) -> list[Term]:
        """Give the sets of factors in which the ratio for one depends on the others."""
        return list(self.design.terms)

    def modifiers(self, changed: set[str], stated: set[str]) -> list[str]:
        """Give the columns, other than those `stated`, on which the ratio for `changed` depends."""
        sets = [{name for factor in term for name in factor.columns} for term in self.linked()]
        relevant = {name for names in sets if names & changed for name in names} - stated
        return [name for name in self.design.patterns.columns if name in relevant]


class PatientModel(HazardModel):
    """A model with a likelihood of the single patients. Its first coefficients are the design's."""

    name: str  # as in "the flexible model"
    title: str
    measure, remedy = "EHR", "Lower df, or use fewer terms"
    further: Sequence[str] = ()  # the names of the other coefficients

    def __init__(self, patients: Individuals) -> None:
        self.patients, self.design, self.sample = patients, patients.design, patients.sample

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, float(self.patients.spells.exit.max())

    @abstractmethod
    def likelihood(self) -> Likelihood: ...

    def names(self) -> list[str]:
        return [*self.design.names, *self.further]

    def ratios(self) -> list[Row]:
        varying, extra = list(map(term_name, self.varying)), (0, len(self.further))
        return [
            row if row.contrast is None else replace(row, contrast=np.pad(row.contrast, extra))
            for row in self.design.rows()
            if row.term not in varying
        ]

    def maximum(self, like: Likelihood, maxiter: int) -> Optimum:
        return maximise(like, maxiter)

    def scores(self, like: Likelihood, optimum: Optimum) -> Floats:
        """Give each spell's part in the score. By default the likelihood has a row for each."""
        return np.asarray(like.derivatives(optimum.eta, like.x[:, :1])[0][:, None] * like.x)

    def estimate(self, maxiter: int = 200, cluster: str | None = None) -> Estimates:
        """Maximise the likelihood, with standard errors from the observed information."""
        like, names, spells = self.likelihood(), self.names(), self.patients.spells
        with converging(self.name, names, self.remedy):
            optimum = self.maximum(like, maxiter)
        information = like.derivatives(optimum.eta, like.x @ optimum.span.basis)[1]
        if len(information) and np.linalg.eigvalsh(information)[0] <= 0:
            raise DataError(f"The {self.name} model has no clear maximum. {self.remedy}.")
        varying = list(map(term_name, self.varying))
        found = Estimates(
            measure=self.measure,
            title=self.patients.sample.patients.titled(self.title),
            names=names,
            rows=self.ratios(),
            optimum=optimum,
            cov=invert(information, optimum.span.basis),
            likelihood=like,
            llf=optimum.llf,
            nobs=spells.heads(),
            patients=spells.heads(),
            deaths=int(spells.dead.sum()),
            facts=[f"{listing(varying)} varies with time: see hazard_ratio()."] * bool(varying),
            notes=_coarse_notes(spells),
            indicators=self.design.indicators,
            columns=self.design.formula.columns,
        )
        if not like.concave:
            found = replace(found, notes=[*found.notes, *few_deaths_notes(found.deaths, found.edf)])
        if cluster is None and spells.weight is None:
            return found
        patients, rows = self.patients.sample.patients.in_memory(), self.patients.rows
        members = None if cluster is None else Membership.of(patients, cluster, rows)
        return sandwiched(found, self.scores(like, optimum), spells, members)

    def contains(self, smaller: Self) -> bool:
        """Tell whether a model of this class, and of the same patients, is a case of this one."""
        return spans_within(smaller.likelihood().x, self.likelihood().x)

    def nested(self, fit: Estimates, smaller: Self, null: Estimates, notes: list[str]) -> Test:
        refuse_robust(fit, null)
        one, two = (
            (own.entry, own.exit, own.dead, own.rate(own.exit))
            for own in (smaller.patients.spells, self.patients.spells)
        )
        same = type(smaller) is type(self) and all(map(np.array_equal, one, two))
        if not same or null.rank == fit.rank or not self.contains(smaller):
            raise DataError(
                "The models are not nested: they need the same patients and the same form, and the "
                "larger one all of the smaller one's terms and knots. Compare others by aic or bic."
            )
        if null.llf > fit.llf + SAME_MAXIMUM:
            notes.append(
                "The larger model fits worse than the smaller: its highest maximum was not found."
            )
        return "nested models", max(2 * (fit.llf - null.llf), 0), fit.rank - null.rank


def few_deaths_notes(deaths: int, df: float) -> list[str]:
    """Say so if a curve in continuous time has too few deaths for its degrees of freedom."""
    if deaths >= _DEATHS_PER_DF * df:
        return []
    return [
        f"This model spends {df:.0f} degrees of freedom on {count(deaths, 'death')}. Its "
        "likelihood may have a higher maximum, and its limits are rough. Use fewer terms, or the "
        "piecewise model."
    ]


def _coarse_notes(spells: Spells) -> list[str]:
    """Say so if the times of death are too rounded for a curve in continuous time."""
    times = len(np.unique(tied(spells.exit[spells.dead])))
    if times >= _FEW_TIMES or spells.dead.sum() < _HEAPED * times:
        return []
    return [
        f"The deaths fall at only {count(times, 'time')}, which this model takes as exact. If they "
        "were rounded, its curve follows the rounding, and its predictions can be far out. Use "
        "finer times, or net_survival."
    ]
