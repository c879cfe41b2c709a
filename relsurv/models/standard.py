"""Whom a model's predictions are for: the mix at diagnosis, or a typical patient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, Ints, Mask
from relsurv.columns.levels import group_rows
from relsurv.errors import DataError, count
from relsurv.followup.cells import mix_at_diagnosis
from relsurv.followup.cohort import Cohort
from relsurv.followup.lives import carried_notes
from relsurv.models.design import Design


@dataclass(frozen=True)
class CaseMix:
    """A cohort's patients by the formula's columns, whether or not they are between the breaks."""

    cohort: Cohort
    keys: pd.DataFrame
    incident: Ints
    everyone: Ints

    def shares(self, design: Design, notes: list[str]) -> tuple[pd.DataFrame, Floats]:
        """Give the covariate patterns of the standard, and each one's share."""
        patients, used = self._chosen(design, notes)
        return self.keys[used], patients[used] / patients[used].sum()

    def survivors(
        self, design: Design, times: Floats, notes: list[str]
    ) -> tuple[pd.DataFrame, Floats, int]:
        """Give the patterns, their expected survivors at each time, and the number of patients."""
        patients, used = self._chosen(design, notes)
        group, lives = self.cohort._groups(design.formula.columns, []).index, self.cohort._lives
        rows = np.append(used, False)[group] & (lives.incident() | (patients is self.everyone))
        lives, group = lives.take(rows), group[rows]
        expected = [np.bincount(group, np.exp(-lives.cumulative(t)), len(used)) for t in times]
        notes += carried_notes(lives.table, *lives.years_needed(0.0, times.max()))
        return self.keys[used], np.array(expected)[:, used], len(lives)

    def _chosen(self, design: Design, notes: list[str]) -> tuple[Ints, Mask]:
        period = self.cohort._spec.period is not None
        patients = mix_at_diagnosis(self.incident, self.everyone, period, notes)
        used = patients > 0
        for coding in design.codings.values():
            used &= coding.covers(self.keys)
        if not used.any():
            raise DataError("The model has no patients like those who make up the standard.")
        if beyond := int(patients[~used].sum()):
            notes.append(
                f"The standard leaves out {count(beyond, 'patient')} with values that nobody in "
                "the model has."
            )
        return patients, used


def typical(design: Design) -> pd.DataFrame:
    """Give the commonest combination of categories, with each quantity at its rounded median."""
    patterns, weights = design.patterns, design.weights
    coded = {f.columns[0] for f in design.codings if f.bare and design.levels[f]}
    numbers = [
        name for name in patterns if patterns[name].dtype.kind in "iuf" and name not in coded
    ]
    group, keys = group_rows(dict(patterns.drop(columns=numbers).items()), len(patterns))
    patient = keys.iloc[[int(np.argmax(np.bincount(group, weights)))]].copy()
    for name in numbers:
        patient[name] = _rounded_median(patterns[name].to_numpy(float), weights)
    return patient[list(patterns)]


def _rounded_median(values: Floats, weights: Ints) -> float:
    """Round to the scale of the spread, so that the value is no single patient's."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order]) / weights.sum()
    low, median, high = values[order][np.searchsorted(reached, [0.25, 0.5, 0.75])]
    if low == high:
        return float(median)
    digits = -int(np.floor(np.log10((high - low) / 4)))
    return float(round(median, digits))
