"""Tuberculosis: case fatality and deaths."""

from relsurv.tb.assumptions import Assumptions, case_fatality_table
from relsurv.tb.deaths import deaths_averted, deaths_from_cases, deaths_from_incidence
from relsurv.tb.observed import case_fatality, observed_case_fatality

__all__ = [
    "Assumptions",
    "case_fatality",
    "case_fatality_table",
    "deaths_averted",
    "deaths_from_cases",
    "deaths_from_incidence",
    "observed_case_fatality",
]
