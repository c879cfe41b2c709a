"""Tuberculosis: case fatality, deaths, register linkage, and rates among people with HIV."""

from relsurv.tb.fatality.assumptions import Assumptions, case_fatality_table
from relsurv.tb.fatality.deaths import deaths_averted, deaths_from_cases, deaths_from_incidence
from relsurv.tb.fatality.observed import case_fatality, observed_case_fatality
from relsurv.tb.hiv.backcalculation import back_calculate
from relsurv.tb.hiv.incubation import Incubation
from relsurv.tb.linkage.matches import link_registers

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
