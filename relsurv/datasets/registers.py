"""Two simulated registers of made-up people, for trying out linkage."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relsurv.errors import DataError

_LETTERS = "abdefghiklmnoprstuvwyz"


def simulate_registers(
    n: int = 2000, overlap: float = 0.25, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate two registers that share some people, each with its own errors.

    Names are made of syllables, and some are far commoner than others. In each register,
    independently: a typing error in 6% of given and of family names, names swapped in 3%, day and
    month swapped in 3% (where that gives a date), a wrong day in 2%, the wrong sex in 0.5% and
    another district in 5%; the given name and sex are missing in 1%, the birth date in 2% and the
    district in 5%.

    Parameters
    ----------
    n : int
        Records in each register.
    overlap : float
        The share of each that is also in the other.
    seed : int

    Returns
    -------
    left, right : DataFrame
        ``given``, ``family``, ``sex``, ``birth`` and ``district``; and ``person``, which is equal
        for true matches.
    """
    if n < 1 or not 0 <= overlap <= 1:
        raise DataError(f"n must be positive and overlap from 0 to 1, not {n} and {overlap}.")
    rng, size = np.random.default_rng(seed), 2 * n - round(n * overlap)
    male = rng.random(size) < 0.55
    people = pd.DataFrame(
        {
            "person": np.arange(size),
            "given": np.where(male, _names(rng, 600, size), _names(rng, 600, size)),
            "family": _names(rng, 4000, size),
            "sex": np.where(male, "M", "F"),
            "birth": pd.Timestamp("1940-01-01")
            + pd.to_timedelta(rng.integers(0, 18_000, size), "D"),
            "district": rng.integers(1, 31, size),
        }
    )
    return _recorded(people[:n], rng), _recorded(people[-n:], rng)


def _names(rng: np.random.Generator, kinds: int, size: int) -> np.ndarray:
    syllables = [c + v for c in "bdfghklmnprstvwyz" for v in "aeiou"]
    names = ["".join(rng.choice(syllables, rng.integers(2, 5))).title() for _ in range(kinds)]
    weights = 1 / np.arange(10, kinds + 10)
    return np.asarray(rng.choice(names, size, p=weights / weights.sum()), object)


def _recorded(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    def some(share: float) -> np.ndarray:
        return rng.random(len(people)) < share

    def mistyped(name: str) -> str:
        k, letter = rng.integers(len(name) - 1), rng.choice(list(_LETTERS))
        slips = (letter + name[k + 1], name[k + 1], letter + name[k : k + 2], name[k + 1] + name[k])
        return name[:k] + slips[rng.integers(4)] + name[k + 2 :]

    table = people.sample(frac=1, random_state=rng, ignore_index=True)
    for column in ("given", "family"):
        table[column] = [
            mistyped(n) if slip else n for n, slip in zip(table[column], some(0.06), strict=True)
        ]
    swap = some(0.03)
    table.loc[swap, ["given", "family"]] = table.loc[swap, ["family", "given"]].to_numpy()
    born = table["birth"].dt
    day = born.day.mask(some(0.02), rng.integers(1, 29, len(table)))
    swap = some(0.03) & (day <= 12)
    parts = {
        "year": born.year,
        "month": born.month.mask(swap, day),
        "day": day.mask(swap, born.month),
    }
    table["birth"] = pd.to_datetime(pd.DataFrame(parts))
    table["sex"] = table["sex"].mask(some(0.005), table["sex"].map({"M": "F", "F": "M"}))
    table["district"] = table["district"].mask(some(0.05), rng.integers(1, 31, len(table)))
    for column, share in (("given", 0.01), ("sex", 0.01), ("birth", 0.02), ("district", 0.05)):
        table[column] = table[column].mask(some(share))
    table.attrs["simulated"] = True
    return table
