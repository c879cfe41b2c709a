"""Fine and Gray's (1999) model of the cumulative incidence, with Geskus's (2011) late entry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relsurv.arrays import Floats, Ints, divide, sums_by
from relsurv.columns.levels import group_name, group_rows
from relsurv.errors import DataError, listing, warn
from relsurv.followup.cohort import Cohort, rows_of
from relsurv.followup.risk_sets import RiskSets
from relsurv.followup.spells import Spells
from relsurv.models.comparators.censoring import Outcomes, Stratum
from relsurv.models.comparators.outcomes import groupings, quantities
from relsurv.models.comparators.partial import Episodes, Partial
from relsurv.models.comparators.proportional import Proportional
from relsurv.models.comparators.run_sums import Runs
from relsurv.models.design.formula import Formula
from relsurv.models.design.matrix import Reference
from relsurv.models.design.sample import Individuals, complete_cases
from relsurv.models.inference.fit import Fit, fit_notes
from relsurv.results import immutable

_MOST_GROUPS = 50


@immutable
class FineGray:
    """The proportional subdistribution-hazards model of the cohort's endpoint.

    A ratio above 1 means that a larger share reaches the endpoint, whether through its own rate
    or through fewer competing outcomes. Make one with `from_formula`, and then call `fit`.

    Attributes
    ----------
    formula : str
    notes : tuple of str
    """

    formula: str
    notes: tuple[str, ...]
    _model: Proportional
    _groups: Sequence[_Observation]

    @classmethod
    def from_formula(
        cls,
        formula: str,
        cohort: Cohort,
        horizon: float | None = None,
        *,
        reference: Reference = None,
        outcome: object = None,
        censoring_by: str | Sequence[str] | None = None,
    ) -> FineGray:
        """Set up the model for a cohort with competing outcomes.

        Parameters
        ----------
        formula, cohort, horizon, reference, outcome
            As in `Cox.from_formula`.
        censoring_by : str or sequence of str, optional
            Estimate censoring and late entry apart within these columns' levels. By default
            everyone shares them, and a note says if they plainly differ by a factor.

        Returns
        -------
        FineGray
        """
        patients = rows_of(cohort).aiming_at(outcome)
        if patients.arguments.censored is None:
            raise DataError(
                "The Fine-Gray model needs competing outcomes. List the values that mean censoring "
                "in the cohort's censored=[...] (--censored), so that the others compete."
            )
        names = patients.names(censoring_by, "censoring_by")
        patients.fixed([*Formula(formula, patients.columns).columns, *names], "the Fine-Gray model")
        own = complete_cases(formula, patients, horizon, reference, names)
        spells, patterns = own.spells, own.design.patterns
        group, keys = group_rows(dict(patterns[names].items()), len(patterns))
        if len(keys) > _MOST_GROUPS:
            raise DataError(f"censoring_by makes over {_MOST_GROUPS} groups. Use fewer levels.")
        groups = [
            _Observation.of(spells, np.flatnonzero(group[own.pattern] == g), group_name(keys, g))
            for g in range(len(keys))
        ]
        places = own.rows, own.pattern, 0 * own.pattern
        model = Proportional.of(patients, own.design, own.matrix, spells, places, efron=False)
        runs = [*model.episodes.runs, *(g.staying(model.episodes) for g in groups)]
        model = replace(model, episodes=replace(model.episodes, runs=runs))
        return cls(formula, own.notes + warn([] if names else _differing_notes(own)), model, groups)

    def fit(self, cluster: str | None = None) -> Fit:
        """Fit the model, with Breslow's rule for ties.

        The standard errors are robust, and allow for estimating the censoring weights.

        Parameters
        ----------
        cluster : str, optional
            As in `Cox.fit`.

        Returns
        -------
        Fit
            Its measure is "SHR", and its `llf` a weighted sum that does not compare models.
        """
        own = self._model.patients.endpoint
        title = f"Fine-Gray model of the cumulative incidence of {own.name}"
        facts = [f"Competing: {listing(own.competing) or 'none'}."]
        estimates = self._model.solve("SHR", title, facts, cluster, self._correction).estimates
        return Fit(estimates, notes=fit_notes(estimates, self.notes))

    def _correction(self, like: Partial, eta: Floats) -> Floats:
        total = np.zeros((len(like.episodes.row), like.x.shape[1]))
        for k, group in enumerate(self._groups, 1):
            by_time, by_episode = like.pull(eta, k)
            total[group.rows] = group.influence(like.episodes.times, by_time, by_episode)
        return total

    def __repr__(self) -> str:
        return f"FineGray({self.formula!r}); call .fit()"


@dataclass(frozen=True)
class _Observation:
    """A group's chance of being under observation, to which its weights are proportional."""

    sets: RiskSets  # in which every outcome is an event
    rows: Ints  # the episode of each of its patients
    diverted: Ints  # those of its patients who had a competing outcome
    chance: Floats  # up to each of its times, and after the last

    @classmethod
    def of(cls, spells: Spells, rows: Ints, name: str) -> _Observation:
        own = spells.take(rows)
        sets = RiskSets(replace(own, dead=own.ended))
        if len(emptied := sets.times[:-1][sets.factors[:-1] == 0]):
            raise DataError(
                f"At {emptied[0]:.3g} years everyone then at risk ({name}) had an outcome, so the "
                "later entrants have no weights. Use Cox for the cause-specific hazard."
            )
        # As in cmprsk, those with an outcome count as at risk of the censoring at its time.
        lost, spared = sets.leaving(~sets.spells.dead), sets.at_risk - sets.deaths
        staying = 1 - divide(lost, spared, 0)
        ties = divide(1 - divide(lost, sets.at_risk, 0), staying * (staying > 1e-9), 1)
        chance = sets.observed * np.append(1, np.cumprod(ties)[:-1])
        chance = np.append(chance, chance[-1] * (sets.factors[-1] == 0))
        return cls(sets, rows[sets.order], np.flatnonzero(sets.spells.diverted), chance)

    def staying(self, episodes: Episodes) -> Runs:
        """Keep those with a competing outcome at risk, as far as they would have been observed."""
        rows, times = self.rows[self.diverted], episodes.times
        weight = (
            self.sets.spells.weighted()[self.diverted] / self.chance[self.sets.exits[self.diverted]]
        )
        level = self.chance[np.searchsorted(self.sets.times, times)]
        return Runs(
            rows, episodes.runs[0].stop[rows], np.full(len(rows), len(times)), weight, level
        )

    def influence(self, times: Floats, by_time: Floats, by_episode: Floats) -> Floats:
        """Give each patient's influence on the score, through the log of the chance.

        That chance is the number at risk over Kaplan-Meier's estimate. `by_time` and `by_episode`
        are the score's slopes in its log at the event times, and at the competing outcomes.
        """
        sets, size = self.sets, len(self.sets.times)
        slope = sums_by(np.searchsorted(sets.times, times).clip(max=size - 1), by_time, size)
        slope += sums_by(sets.exits[self.diverted], by_episode, size)
        later = slope.sum(axis=0) - np.cumsum(slope, axis=0)
        present = divide(slope, sets.at_risk[:, None], 0) - later * sets.greenwood[:, None]
        present = np.cumsum(present, axis=0)
        fall = divide(later, (sets.at_risk - sets.deaths)[:, None], 0)[sets.exits]
        own = present[sets.exits] - present[sets.entries] + fall * sets.spells.dead[:, None]
        return sets.spells.weighted(own)


def _differing_notes(own: Individuals) -> list[str]:
    """Point out the terms by which censoring or entry differs beyond doubt."""
    spells, design = own.spells, own.design
    features = [*groupings(design, own.pattern).values(), *quantities(design, own.pattern)]
    if not features or not spells.diverted.any():
        return []
    end = float(spells.exit.max())
    known = replace(spells, dead=spells.ended | (spells.exit == end))
    names = Stratum(Outcomes(known, 0, end), np.arange(len(spells))).differing(features)
    return [
        f"Censoring or entry differs by {listing(names)}, and the Fine-Gray weights take it to be "
        "the same for all, which can bias the ratios. Give censoring_by= (--censoring-by), in "
        "bands if it is a quantity."
    ] * bool(names)
