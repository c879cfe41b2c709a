"""A real life table for offline use."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd

from relsurv.population.table import LifeTable


def finland_life_table() -> LifeTable:
    """Give Finland's death rates by sex, year (1951-2013) and age (0-100).

    Source: Statistics Finland (CC BY 4.0), by way of the R package popEpi.

    Returns
    -------
    LifeTable
    """
    with (files("relsurv.datasets") / "finland.csv.gz").open("rb") as stream:
        frame = pd.read_csv(stream, compression="gzip", converters={"rate": float})
    source = "Source: Statistics Finland (CC BY 4.0), by way of the R package popEpi."
    return LifeTable.from_frame(frame, source=source)
