"""The report's methods paragraph, which states what was run."""

from __future__ import annotations

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version

from relsurv import __version__
from relsurv.errors import count, listing
from relsurv.followup.cohort import Cohort, patients_of
from relsurv.models.excess.piecewise import Options
from relsurv.models.inference.fit import Fit, estimates_of
from relsurv.results import level_of

_CONVENTIONS = {
    "exact": "The population hazard was integrated exactly, through birthdays and new years.",
    "strs": "In the excess-hazard models, attained age and year were held at their values at the "
    "start of each interval, as in Stata's strs; for the survival estimates the population "
    "hazard was integrated exactly.",
}
_MODELS = {
    "OR": "odds ratios from logistic regression of death by then",
    "RR": "relative risks from Poisson regression of that outcome, with robust standard errors",
    "HR": "hazard ratios from Cox regression, with Efron's method for ties",
}
_WEIGHTED = (
    "Patients whose outcome was known were weighted by the inverse of their probability of being "
    "under observation, from Kaplan-Meier estimates within strata of those terms; the standard "
    "errors allow for estimating the weights."
)
_UNWEIGHTED = "Odds and risks are among patients followed from the start whose outcome was known."
_LIBRARIES = ("statsmodels", "lifelines", "pandas", "numpy", "scipy", "patsy", "matplotlib")


def methods_paragraph(
    cohort: Cohort,
    formula: str,
    breaks: Sequence[float],
    options: Options,
    fits: Mapping[str, Fit],
    done: Sequence[str],
) -> str:
    """Describe the models in `fits`, and add the sentences of the further steps `done`."""
    table, period = cohort.table, patients_of(cohort).arguments.period
    likelihood = {
        "grouped": "Poisson likelihood of grouped data",
        "individual": "individual likelihood of Estève",
    }
    others = [_MODELS[measure] for measure in fits if measure in _MODELS]
    limits = "Wald limits"
    if options["method"] == "profile":
        limits = (
            "profile-likelihood limits for odds ratios and excess hazard ratios, and otherwise "
            "Wald limits"
        )
    sentences = [
        "Expected mortality came from a life table by "
        f"{listing([*table.strata, 'age'])} and calendar year"
        + (
            f", in which {count(len(table.filled_years), 'year')} had been filled in."
            if table.filled_years
            else "."
        ),
        _CONVENTIONS[cohort.convention],
        "Patients who entered late were at risk from their entry."
        if patients_of(cohort).census.late
        else "",
        "This is a period analysis of the time at risk from {} to {}.".format(*period)
        if period
        else "",
        f"The models are conditional on survival to {count(breaks[0], 'year')}." * (breaks[0] > 0),
        f"Follow-up was censored at {count(breaks[-1], 'year')}.",
        "Observed survival was estimated by Kaplan-Meier and compared by log-rank tests, and "
        "relative survival by the Ederer II method.",
        "The excess hazard was modelled with the link log(mu - d*) and the "
        f"{likelihood[options['likelihood']]}, as constant between "
        f"{listing((f'{b:.4g}' for b in breaks), 30)} years, with the terms {formula} and "
        f"standard errors from the {options['information']} information.",
        f"With the same terms and complete cases we estimated {'; and '.join(others)}."
        if others
        else "",
        (_WEIGHTED if estimates_of(fits["OR"]).facts else _UNWEIGHTED) if "OR" in fits else "",
        f"Ratios have {level_of(options['alpha'])} {limits}; an excess hazard ratio of 0 or "
        "infinity has a profile-likelihood limit.",
        *done,
        f"We used relsurv {__version__} on Python {platform.python_version()}, with "
        f"{listing(f'{name} {version(name)}' for name in _LIBRARIES)}.",
    ]
    return " ".join(filter(None, sentences))
