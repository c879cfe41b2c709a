"""Draw simulated cohorts with the awkward features of small real ones."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

import relsurv as rs
from tests.helpers import grid

HORIZON = 2


def population_rate(age):
    return 1e-4 * np.exp(0.08 * np.floor(age))


@cache
def life_table():
    frame = grid(year=range(2005, 2025), age=range(101))
    return rs.LifeTable.from_frame(frame.assign(rate=population_rate(frame.age)))


@dataclass(frozen=True)
class Drawn:
    """Patients with a factor g, a 0/1 flag, a number x and a clinic."""

    data: pd.DataFrame
    features: tuple[str, ...]
    levels: dict  # what each level of g is called, by its name as drawn
    unit: float = 1.0  # what x was multiplied by

    def _cohort(self, **options):
        return rs.Cohort(
            self.data,
            life_table(),
            diagnosis="year",
            age="age",
            time="time",
            entry="entry",
            weights="weight" if "weights" in self.features else None,
            **options,
        )

    @cached_property
    def cohort(self):
        return self._cohort(event="dead")

    @cached_property
    def competing(self):
        return self._cohort(event="outcome", dead="dead", censored=["censored"])

    def rewritten(self, seed):
        """Give the same patients in other units, about another centre, renamed and reordered."""
        rng = np.random.default_rng([seed, 1])
        unit = 10.0 ** rng.choice([-7, -2, 3, 8])
        levels = dict(zip("abcd", "zyxw", strict=True))
        data = self.data.assign(
            x=(self.data.x + rng.choice([0, 2000])) * unit,
            g=self.data.g.astype(object).map(levels),
            clinic=-self.data.clinic,
        )
        return replace(self, data=data.sample(frac=1, random_state=rng), levels=levels, unit=unit)


def draw(seed):
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(np.log(30), np.log(2000))))
    chances = {
        "whole months": 0.3,
        "completed months": 0.1,
        "staggered": 0.5,
        "late entry": 0.2,
        "cure": 0.5,
        "rare level": 0.4,
        "spared level": 0.15,
        "empty level": 0.2,
        "skewed": 0.3,
        "weights": 0.1,
    }
    has = tuple(name for name, chance in chances.items() if rng.random() < chance)
    g = rng.choice([*"abc"], n, p=[0.6, 0.36, 0.04] if "rare level" in has else [0.4, 0.3, 0.3])
    g[:2] = "a", "b"
    clinics = rng.integers(3, 13)
    clinic = rng.choice(clinics, n, p=rng.dirichlet(np.full(clinics, 3)))
    x = rng.exponential(size=n) if "skewed" in has else rng.normal(size=n)
    flag = (rng.random(n) < rng.choice([0.1, 0.5])) * 1
    age = rng.uniform(20, rng.choice([55, 88]), n)

    effects = rng.normal(0, 0.6, 4)
    log_ratio = effects @ [g == "b", g == "c", flag, x / 2]
    log_ratio += rng.normal(0, rng.choice([0, 0.3, 0.8]), clinics)[clinic]
    rate = np.exp(rng.uniform(np.log(0.04), np.log(0.8)) + log_ratio)
    shape = rng.choice([0.6, 1, 1.3])
    if "cure" in has:  # the hazard fades, so that the cumulative hazard never passes `rate`
        reached = np.minimum(rng.exponential(size=n) / rate, 1)
        with np.errstate(divide="ignore"):
            disease = (-np.log1p(-reached) / 3) ** (1 / shape)
    else:
        disease = (rng.exponential(size=n) / rate) ** (1 / shape)
    death = np.minimum(disease, rng.exponential(1 / population_rate(age + 1)))
    if "spared level" in has:
        death[g == "c"] = np.inf
    end = np.minimum(rng.exponential(15, n), rng.uniform(0.3, 4, n) if "staggered" in has else 3)
    time = np.ceil(np.minimum(death, end) * 365.25) / 365.25
    if "completed months" in has:
        time = np.floor(time * 12) / 12
    elif "whole months" in has:
        time = np.ceil(time * 12) / 12
    entry = rng.uniform(0, 1, n) * (rng.random(n) < 0.3) * ("late entry" in has)
    dead = death < end
    data = pd.DataFrame(
        {
            "g": pd.Categorical(g, [*"abcd"] if "empty level" in has else [*"abc"]),
            "flag": flag,
            "x": x,
            "clinic": clinic,
            "age": age,
            "year": rng.uniform(2010, 2016, n),
            "entry": entry,
            "time": time,
            "dead": dead,
            "outcome": np.where(dead, rng.choice(["dead", "dead", "other"], n), "censored"),
            "weight": rng.lognormal(0, 0.5, n),
        }
    )
    return Drawn(data[(entry < time) | (entry == 0)], has, {level: level for level in "abcd"})
