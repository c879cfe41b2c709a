"""Tuberculosis: case fatality, deaths, register linkage, and rates among people with HIV."""

from relsurv.tb.assumptions import Assumptions, case_fatality_table
from relsurv.tb.backcalculation import back_calculate
from relsurv.tb.deaths import deaths_averted, deaths_from_cases, deaths_from_incidence
from relsurv.tb.incubation import Incubation
from relsurv.tb.linkage import link_registers
from relsurv.tb.observed import case_fatality, observed_case_fatality

__all__ = [
    "Assumptions",
    "Incubation",
    "back_calculate",
    "case_fatality",
    "case_fatality_table",
    "deaths_averted",
    "deaths_from_cases",
    "deaths_from_incidence",
    "link_registers",
    "observed_case_fatality",
]
