"""Risks and restricted mean survival at a horizon, and their contrasts between groups."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relsurv.arrays import check_times, divide, two_sided, z_value
from relsurv.columns.levels import find_level, level_text
from relsurv.errors import DataError, listing, quiet, warn
from relsurv.estimators.incidence import causes_of, cumulative_incidence
from relsurv.followup.cohort import Cohort, as_cohort, rows_of
from relsurv.followup.gaps import BRIDGED, Observed
from relsurv.journal import named
from relsurv.results import Sheet, TableResult, immutable, level_of, with_limits

_LIMITS = ["estimate", "lower", "upper"]


@immutable
class Differences(TableResult):
    """The result of `risk_difference`. Printing it gives the table.

    Attributes
    ----------
    table : DataFrame
        ``measure``, ``term``, ``level``, ``estimate``, ``se``, ``lower``, ``upper`` and
        ``p_value``. The measures are "risk" and "restricted mean" (in years) for each level, and
        "risk difference", "risk ratio" and "restricted mean difference" against the reference.
    notes : tuple of str
    """


def risk_difference(
    cohort: Cohort, by: str, horizon: float, reference: object = None, *, alpha: float = 0.05
) -> Differences:
    """Compare the groups' risks of the endpoint by a time, and their mean time without it.

    The risk is one minus Kaplan-Meier's estimate, or with competing outcomes the cumulative
    incidence. With `propensity_weights` as the cohort's weights, the contrasts are adjusted.

    Parameters
    ----------
    cohort : Cohort
    by : str
        The column of treatments or other groups.
    horizon : float
        In years. Every group must be followed to it.
    reference : optional
        The level to compare with. By default the first.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    Differences
    """
    z, patients = z_value(alpha), rows_of(cohort)
    (name,), (end, *later) = patients.names([by]), check_times(horizon)
    if later or not end:
        raise DataError("horizon must be one time above 0, in years.")
    with quiet():
        result = cumulative_incidence(as_cohort(patients.judged_at(end)), name, alpha=alpha)
    (keys, causes), endpoint = causes_of(result), patients.endpoint
    levels, groups = [level_text(level) for level in keys[name]], [own[0] for own in causes]
    if len(levels) < 2:
        raise DataError(f"Everyone has {name} = {levels[0]}, so there is nothing to compare.")
    base = 0 if reference is None else find_level(levels, reference, name, patients.labels(name))
    _, risk, se, lower, upper = np.hstack([own.at(np.array([end]), alpha) for own in groups])
    seen = (Observed.of(own.sets.spells.entry, own.sets.spells.exit) for own in groups)
    gaps = [own.longest_gap(0, min(end, own.ends[-1]))[0] > BRIDGED for own in seen]
    if (short := np.isnan(risk) | gaps).any():
        raise DataError(
            f"Follow-up with {name} = {listing(np.array(levels)[short])} does not run from 0 to "
            f"{endpoint.clock.text(end)}. Choose an earlier horizon, or a landmark."
        )
    mean, error = np.array([own.restricted(end) for own in groups]).T
    se = np.nan_to_num(se)
    # Newcombe's limits keep their width where a risk is near 0 or 1.
    below, above = np.nan_to_num([risk - lower, upper - risk])
    apart, ratio, gain = risk - risk[base], divide(risk, risk[base]), mean - mean[base]
    relative = np.hypot(divide(se, risk), divide(se, risk)[base])
    spread, both = np.hypot(se, se[base]), np.hypot(error, error[base])
    limits = apart - np.hypot(below, above[base]), apart + np.hypot(above, below[base])
    logs, factor = np.log(np.where(ratio > 0, ratio, np.nan)), np.exp(z * relative)
    rows = {
        "risk": (risk, se, lower, upper, np.nan * se),
        "risk difference": (apart, spread, *limits, divide(apart, spread)),
        "risk ratio": (
            ratio,
            ratio * relative,
            ratio / factor,
            ratio * factor,
            divide(logs, relative),
        ),
        "restricted mean": (mean, error, mean - z * error, mean + z * error, np.nan * se),
        "restricted mean difference": (
            gain,
            both,
            gain - z * both,
            gain + z * both,
            divide(gain, both),
        ),
    }
    parts = []
    for measure, values in rows.items():
        own = np.array([*values[:4], two_sided(values[4], np.array(np.inf))]).T
        if measure not in ("risk", "restricted mean"):
            own[base] = [measure == "risk ratio", *[np.nan] * 4]
        part = pd.DataFrame({"measure": measure, "term": str(name), "level": levels})
        parts.append(
            part.join(pd.DataFrame(own, columns=["estimate", "se", "lower", "upper", "p_value"]))
        )
    notes = [note for note in result.notes if note not in cohort.notes]
    if ((risk == 0) | (risk > 1 - 1e-12)).any():
        notes.append(
            "A risk of 0 or 1 has no standard error: some limits are missing or too narrow."
        )
    clock, free = (
        endpoint.clock,
        "survival"
        if endpoint.death and not endpoint.competing
        else f"time without {endpoint.name}",
    )
    shown = {
        "Risk, %": (100, 1),
        "  Difference": (100, 1),
        "  Ratio": (1, 2),
        f"Restricted mean {free}, {clock.unit}": (clock.per_year, 2),
        "  Difference ": (clock.per_year, 2),
    }
    lines = [
        [
            label.rstrip(),
            *(with_limits(a, b, c, digits) for a, b, c in scale * part[_LIMITS].to_numpy()),
        ]
        for (label, (scale, digits)), part in zip(shown.items(), parts, strict=True)
    ]
    title = f"{endpoint.title} within {clock.text(end)}, by {named(name)}"
    title += f": estimates ({level_of(alpha)} CI)"
    sheet = Sheet(patients.titled(title), ["", *levels], lines, endpoint.footnotes)
    return Differences(sheet, pd.concat(parts, ignore_index=True), notes=cohort.notes + warn(notes))
