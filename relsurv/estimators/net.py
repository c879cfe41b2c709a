"""Net and relative survival in continuous time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, divide, z_value
from relsurv.columns.dates import read_moment
from relsurv.columns.levels import group_name
from relsurv.errors import DataError, check_choice, listing, warn
from relsurv.estimators.curves import Curve, Steps, last_exit
from relsurv.estimators.expected import Expected
from relsurv.estimators.intervals import SCALES
from relsurv.estimators.standardise import Weights, standard, stratify
from relsurv.followup.closing import Closing
from relsurv.followup.cohort import Cohort, expecting
from relsurv.followup.risk_sets import RiskSets, risk_sets
from relsurv.followup.spells import Spells, carried_notes

METHODS = {
    "pohar-perme": "Net survival (Pohar Perme)",
    "ederer2": "Relative survival (Ederer II)",
    "ederer1": "Relative survival (Ederer I)",
    "hakulinen": "Relative survival (Hakulinen)",
}
_TWO_DAYS = 2 / 365


def net_survival(
    cohort: Cohort,
    method: str = "pohar-perme",
    by: str | Sequence[str] | None = None,
    *,
    standardise: str | None = None,
    weights: Weights = None,
    closing: object = None,
    limits: str = "log",
    alpha: float = 0.05,
) -> Curve:
    """Estimate net or relative survival, in product-limit form.

    The population hazard is integrated exactly, whatever the cohort's convention.

    Parameters
    ----------
    cohort : Cohort
    method : {"pohar-perme", "ederer2", "ederer1", "hakulinen"}
    by : str or sequence of str, optional
        Columns to group by.
    standardise : str, optional
        A column to standardise over. With ICSS weights it is by default age at diagnosis.
    weights : {"icss1", "icss2", "icss3", "cohort"} or mapping, optional
        The standard: an International Cancer Survival Standard, the whole cohort's own
        mix at diagnosis (the default), or ``{level: weight}``.
    closing : date or decimal year, optional
        For Hakulinen's method, when follow-up closed. By default the cohort's own `closing`, or
        else its last exit.
    limits : {"log", "log-log", "plain"}
        The scale of the confidence limits.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    Curve
    """
    z_value(alpha)
    check_choice("method", method, list(METHODS))
    check_choice("limits", limits, SCALES)
    patients = expecting(cohort, "Net survival")
    names, notes = patients.names(by), list[str]()
    if closing is not None and method != "hakulinen":
        raise DataError("closing is for method='hakulinen' alone.")
    if patients.census.late and method in ("ederer1", "hakulinen"):
        raise DataError(
            f"{method} is not defined under late entry. Use 'pohar-perme' or 'ederer2'."
        )
    patients, stratum = stratify(patients, names, standardise, weights, notes)
    selection = patients.in_memory().select(names + stratum)
    keys, sets, spells = selection.keys, risk_sets(selection, notes), selection.spells

    if method == "pohar-perme":
        weighted = [Expected(own, 1) for own in sets]
        steps = [_pohar_perme(own) for own in weighted]
        notes += carried_notes(spells.table, *spells.years_needed(0.0, spells.exit))
        notes += _heavy_notes(keys, weighted)
    elif method == "ederer2":
        steps = [_ratio(own, own, 0) for own in sets]
    else:
        end = least = np.inf
        if method == "hakulinen":
            end, least = _closing(spells, closing, Closing.of(patients.arguments), notes)
        potential = [_potential(own, end, least, method) for own in sets]
        steps = [_ratio(own, RiskSets(p), -1) for own, p in zip(sets, potential, strict=True)]
        last = max(p.years_needed(0.0, p.exit)[1] for p in potential)
        notes += carried_notes(spells.table, spells.table.years[0], last)

    plan, title = None, METHODS[method]
    if stratum:
        plan = standard(keys, selection.mix, weights, patients.labels(*stratum), notes)
        keys, title = plan.keys, f"{title}, standardised by {plan.column}"
    shared = (patients.titled(title), keys, last_exit(sets), alpha, patients.endpoint)
    return Curve(*shared, method, limits, steps, plan, notes=cohort.notes + warn(notes))


def _pohar_perme(expected: Expected) -> Steps:
    """Weight each patient by one over their expected survival from diagnosis."""
    sets, sums = expected.sets, expected.sums
    weight = expected.at_exit * sets.spells.dead
    factors = 1 - divide(sets.leaving(weight), sums, 0)
    # When all at risk die, round-off must not leave a remainder.
    factors[sets.factors == 0] = 0
    # Greenwood's form, which holds under ties: the weights at risk times those that survive.
    jumps = divide(1, sums * factors, 0)[sets.exits] * weight if sets.weighted else None
    variances = sets.leaving(np.square(weight, out=weight))
    variances *= divide(1, sums**2 * factors, 0)
    return Steps(sets, factors, variances, expected, jumps)


def _ratio(sets: RiskSets, population: RiskSets, sign: int) -> Steps:
    """Divide Kaplan-Meier by the expected survival of `population`."""
    return Steps(sets, sets.factors, sets.greenwood, Expected(population, sign))


def _potential(sets: RiskSets, closing: float, least: float, method: str) -> Spells:
    """Follow the matched population for as long as each patient could have been followed."""
    spells = sets.spells
    time: Floats = np.maximum(np.maximum(closing - spells.year, least), spells.exit)
    if method == "hakulinen":
        time = np.where(spells.dead, time, spells.exit)
    return replace(spells, exit=np.minimum(time, sets.times[-1]))


def _closing(
    spells: Spells, closing: object, of_cohort: Closing | None, notes: list[str]
) -> tuple[float, float]:
    """Give the closing date, and the least time for which the dead would have been followed."""
    last = float((spells.year + spells.exit).max())
    stated = None if closing is None else float(read_moment(closing, "closing").years[0])
    if of_cohort is not None:
        if stated is not None and abs(stated - of_cohort.year) > _TWO_DAYS:
            raise DataError(f"The cohort closes on {of_cohort}. Leave closing= out here.")
        return of_cohort.year, 0.0
    if stated is not None:
        if stated < last - _TWO_DAYS:
            raise DataError(f"closing is {stated:.3f}, but follow-up runs until {last:.3f}.")
        return stated, 0.0
    if spells.dead.all():
        return np.inf, np.inf
    notes.append(
        f"Follow-up was taken to close at the last exit, {last:.3f}. To state the date, give "
        "closing= (--closing)."
    )
    return last, float(spells.exit[~spells.dead].min())


def _unstable_from(weights: Expected, group: str) -> str | None:
    """Find the first year by which a handful of patients outweigh all the others at risk."""
    sets, spells = weights.sets, weights.sets.spells
    if len(spells) < 5:
        return None
    final = spells.weighted(weights.at_exit)
    end = spells.exit[-5]  # the patients are in order of exit
    for k in np.searchsorted(sets.times, [*range(1, int(np.ceil(end))), end]):
        time, size = sets.times[k], int(sets.heads[max(k - 1, 0)])
        rows, few = slice(np.searchsorted(spells.exit, time), None), min(max(size // 10, 1), 10)
        # Weights grow. Mostly even those at exit are too small, and no closer look is needed.
        if size >= 5 and few * final[rows].max() > weights.sums[k] / 2:
            own = spells.take(rows)
            heaviest = np.partition(
                own.weighted(np.exp(own.cumulative(time)))[own.entry < time], -few
            )
            if heaviest[-few:].sum() > weights.sums[k] / 2:
                return f"{time:.3g} years ({few} of {size:,} at risk in {group})"
    return None


def _heavy_notes(keys: pd.DataFrame, groups: Sequence[Expected]) -> list[str]:
    found = [
        when for g, own in enumerate(groups) if (when := _unstable_from(own, group_name(keys, g)))
    ]
    if not found:
        return []
    whom = "very old" + " or heavily weighted" * groups[0].sets.weighted
    return [
        f"A few {whom} patients carry most of the Pohar Perme weight by {listing(found, 4)}. "
        "From there the estimate is unstable; report earlier times, or limit the ages."
    ]
