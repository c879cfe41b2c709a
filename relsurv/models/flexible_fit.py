"""The likelihood of the flexible parametric model, and its fitted result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.errors import DataError, count, listing
from relsurv.followup.observed import Observed
from relsurv.models.fit import converging
from relsurv.models.formula import Term, term_name
from relsurv.models.likelihoods import NEGLIGIBLE, ExcessPoisson, exp, invert, weighted_cross
from relsurv.models.maximise import Optimum, Span, maximise
from relsurv.models.nested import test_table
from relsurv.models.predictions import HazardFit
from relsurv.results import noted

if TYPE_CHECKING:
    from relsurv.models.flexible import FlexibleExcessHazard


class SplineLikelihood:
    """Sum over deaths of log(rate + excess hazard), less the excess hazard accumulated at risk.

    The rows of x give the log cumulative hazard at each exit, its slope at each death, and its
    value at each late entry.
    """

    def __init__(self, model: FlexibleExcessHazard) -> None:
        lives = model._lives
        x = model._design.matrix(model._design.patterns, model._pattern)
        self.dead, self.late = np.flatnonzero(lives.dead), np.flatnonzero(lives.entry)
        self.time = lives.exit[self.dead]
        self.rate = lives.take(self.dead).rate(self.time)
        self.x = np.vstack(
            [
                model._matrix(x, lives.exit),
                model._matrix(x[self.dead], self.time, slope=True),
                model._matrix(x[self.late], lives.entry[self.late]),
            ]
        )
        self.events = float(len(self.dead))
        self.concave = x.shape[1] == 1
        # The model with a constant hazard has much the same maxima, and is quicker to search.
        y, d_star = lives.exit - lives.entry, np.full(len(lives), 1e-9)
        d_star[self.dead] = self.rate * y[self.dead]
        self._constant = ExcessPoisson(self.x[: len(x), : x.shape[1]], lives.dead * 1.0, y, d_star)
        self._cuts = [len(lives), len(lives) + len(self.dead)]
        self._exponential = np.zeros(self.x.shape[1])
        self._exponential[[0, x.shape[1]]] = (
            np.log(self.events / 2 / (lives.exit - lives.entry).sum()),
            1,
        )

    def start(self) -> Floats:
        return self._exponential

    def restarts(self) -> list[Floats]:
        starts = self._constant.restarts()
        return [np.append(start, self._exponential[len(start) :]) for start in starts]

    def value(self, eta: Floats) -> float:
        at_exit, slope, at_entry = np.split(eta, self._cuts)
        total = self.rate + slope * exp(at_exit[self.dead]) / self.time
        if (total <= 0).any():
            return -np.inf
        return float(np.log(total).sum() - exp(at_exit).sum() + exp(at_entry).sum())

    def derivatives(self, eta: Floats, z: Floats) -> tuple[Floats, Floats]:
        at_exit, slope, at_entry = np.split(eta, self._cuts)
        unit = exp(at_exit[self.dead]) / self.time
        by_slope = unit / (self.rate + slope * unit)
        share = slope * by_slope
        score = np.concatenate([-exp(at_exit), by_slope, exp(at_entry)])
        curvature = np.concatenate([exp(at_exit), by_slope**2, -exp(at_entry)])
        score[self.dead] += share
        curvature[self.dead] -= share * (1 - share)
        mixed = (z[self.dead].T * (by_slope * (1 - share))) @ z[slice(*self._cuts)]
        return score, weighted_cross(z, curvature) - mixed - mixed.T

    def side(self, eta: Floats, moving: Floats) -> Ints:
        size = self._cuts[0]
        gone = (exp(eta[:size]) < NEGLIGIBLE) | (moving[:size] < 0)
        return -np.concatenate([gone, np.zeros(len(self.dead), bool), gone[self.late]]).astype(int)

    def idle(self, side: Ints) -> Mask:
        idle: Mask = side != 0
        idle[slice(*self._cuts)] = idle[self.dead]
        return idle


class FlexibleFit(HazardFit):
    """A fitted `FlexibleExcessHazard` model.

    `ratios` leaves out terms that vary with time; `hazard_ratio` gives those at chosen times.

    Attributes
    ----------
    model : FlexibleExcessHazard
    """

    model: FlexibleExcessHazard
    _like: SplineLikelihood
    _varying: Sequence[str]

    def __init__(self, model: FlexibleExcessHazard, maxiter: int) -> None:
        design, like = model._design, SplineLikelihood(model)
        names = list(design.names)
        for j, knots in model._splines:
            names += [
                f"{design.names[j] + ':' if j else ''}spline[{k}]" for k in range(1, len(knots))
            ]
        with converging("flexible", names):
            optimum = maximise(like, maxiter)
        basis = optimum.span.basis
        information = like.derivatives(optimum.eta, like.x @ basis)[1]
        if len(information) and np.linalg.eigvalsh(information)[0] <= 0:
            raise DataError(
                "The flexible model has no clear maximum. Lower df, or use fewer terms."
            )
        varying = list(
            dict.fromkeys(term_name(design.columns[j][0]) for j, _ in model._splines[1:])
        )
        extra = (0, len(names) - len(design.names))
        slopes = optimum.eta[slice(*like._cuts)][optimum.side[like.dead] == 0]
        notes = []
        if falling := int((slopes < 0).sum()):
            notes.append(
                f"The fitted excess hazard is negative at the time of {count(falling, 'death')}, "
                "so net survival rises there. Fewer df or an earlier horizon may avoid that."
            )
        self._finish(
            model.notes,
            notes,
            model=model,
            measure="EHR",
            llf=optimum.llf,
            nobs=len(model._lives),
            patients=len(model._lives),
            deaths=len(like.dead),
            _title=model._cohort._titled("Flexible parametric excess-hazard model"),
            _names=names,
            _rows=[
                row if row.contrast is None else replace(row, contrast=np.pad(row.contrast, extra))
                for row in design.rows()
                if row.term not in varying
            ],
            _optimum=optimum,
            _cov=invert(information, basis),
            _like=like,
            _design=design,
            _varying=varying,
            _mix=model._mix,
        )

    def lr_test(self, other: FlexibleFit) -> pd.DataFrame:
        """Test this model against a nested one, larger or smaller, by likelihood ratio.

        Parameters
        ----------
        other : FlexibleFit
            Fitted to the same patients, with the smaller model's knots among the larger's.

        Returns
        -------
        DataFrame
            One row: ``test``, ``statistic``, ``df`` and ``p_value``.
        """
        if not isinstance(other, FlexibleFit):
            raise DataError("lr_test compares two fitted FlexibleExcessHazard models.")
        small, large = sorted((self, other), key=lambda fit: fit._rank)
        one, two = small._like, large._like
        same = len(one.x) == len(two.x) and np.array_equal(one.rate, two.rate)
        if (
            not same
            or small._rank == large._rank
            or Span(np.hstack([one.x, two.x])).rank > large._rank
        ):
            raise DataError(
                "The models are not nested: they need the same patients, and the larger one all "
                "of the smaller one's terms and knots. Compare different df by aic or bic."
            )
        test = ("nested models", max(2 * (large.llf - small.llf), 0), large._rank - small._rank)
        return noted(test_table("test", [test]), large.notes)

    def _facts(self) -> list[str]:
        facts = [
            *super()._facts(),
            f"Knots at {listing((f'{k:.3g}' for k in self.model.knots), 11)} years.",
        ]
        if self._varying:
            facts.append(f"{listing(self._varying)} varies with time: see hazard_ratio().")
        return facts

    def _followed(self) -> tuple[float, float]:
        return 0.0, float(self.model._lives.exit.max())

    def _observed(self, patterns: Mask) -> Observed:
        lives = self.model._lives.take(patterns[self.model._pattern])
        return Observed.of(lives.entry, lives.exit)

    def _varying_terms(self) -> list[Term]:
        return [term for term in self._design.terms if term_name(term) in self._varying]

    def _linked(self) -> list[Term]:
        # The hazard is a product with the slope, to which all time-varying terms add.
        return [*self._design.terms, sum(self._varying_terms(), ())]

    def _hazards(
        self, optimum: Optimum, patterns: pd.DataFrame, times: Floats, start: float | None
    ) -> tuple[Floats, Floats]:
        if start:
            values, gradients = self._hazards(optimum, patterns, np.append(start, times), 0.0)
            return values[1:] - values[0], gradients[1:] - gradients[0]
        cumulative = start is not None
        x = np.tile(self._design.matrix(patterns), (len(times), 1))
        when = np.repeat(np.where(times > 0, times, 1), len(patterns))
        level = self.model._matrix(x, when)
        value = np.exp(optimum.evaluate(level))
        value[np.isinf(value)] = np.nan
        value[np.repeat(times == 0, len(patterns))] = 0 if cumulative else np.nan
        gradient = value[:, None] * level
        if not cumulative:
            rise = self.model._matrix(x, when, slope=True)
            slope = rise @ optimum.beta
            gradient = (slope[:, None] * gradient + value[:, None] * rise) / when[:, None]
            value = value * slope / when
        return value.reshape(len(times), -1), gradient.reshape(len(times), len(patterns), -1)
