"""Relative survival: excess mortality in a cohort, without causes of death."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from relsurv.errors import DataError, RelsurvError, RelsurvWarning

if TYPE_CHECKING:
    from relsurv import datasets, epi, report, tb
    from relsurv.epi.ratios import rate_ratio
    from relsurv.estimators.actuarial import survival_table
    from relsurv.estimators.crude import crude_probability
    from relsurv.estimators.net import net_survival
    from relsurv.estimators.net_test import net_survival_test
    from relsurv.estimators.observed import kaplan_meier, logrank
    from relsurv.estimators.smr import smr
    from relsurv.followup.cohort import Cohort
    from relsurv.io.cells import read_cells, write_cells
    from relsurv.io.data import read_data
    from relsurv.io.life_tables import read_life_table
    from relsurv.models.comparison import compare
    from relsurv.models.excess import ExcessHazard
    from relsurv.models.flexible import FlexibleExcessHazard
    from relsurv.models.imputation import impute
    from relsurv.models.link import ExcessHazardLink
    from relsurv.models.sensitivity import life_table_sensitivity
    from relsurv.population.table import LifeTable

__version__ = "0.2.0"

__all__ = [
    "Cohort",
    "DataError",
    "ExcessHazard",
    "ExcessHazardLink",
    "FlexibleExcessHazard",
    "LifeTable",
    "RelsurvError",
    "RelsurvWarning",
    "compare",
    "crude_probability",
    "datasets",
    "epi",
    "impute",
    "kaplan_meier",
    "life_table_sensitivity",
    "logrank",
    "net_survival",
    "net_survival_test",
    "rate_ratio",
    "read_cells",
    "read_data",
    "read_life_table",
    "report",
    "smr",
    "survival_table",
    "tb",
    "write_cells",
]

# Each name is imported on first use, because the libraries behind them take seconds to load.
_SUBPACKAGES = (
    "report",
    "tb",
    "epi",
    "datasets",
)
_HOMES = {
    "Cohort": "followup.cohort",
    "ExcessHazard": "models.excess",
    "ExcessHazardLink": "models.link",
    "FlexibleExcessHazard": "models.flexible",
    "LifeTable": "population.table",
    "compare": "models.comparison",
    "crude_probability": "estimators.crude",
    "impute": "models.imputation",
    "kaplan_meier": "estimators.observed",
    "life_table_sensitivity": "models.sensitivity",
    "logrank": "estimators.observed",
    "net_survival": "estimators.net",
    "net_survival_test": "estimators.net_test",
    "rate_ratio": "epi.ratios",
    "read_cells": "io.cells",
    "read_data": "io.data",
    "read_life_table": "io.life_tables",
    "smr": "estimators.smr",
    "survival_table": "estimators.actuarial",
    "write_cells": "io.cells",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return importlib.import_module(f"relsurv.{name}")
        if name in _HOMES:
            return getattr(importlib.import_module(f"relsurv.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'relsurv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
