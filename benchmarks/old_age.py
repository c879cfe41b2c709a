"""Pohar Perme with old patients and long follow-up: python -m benchmarks.old_age [COHORTS]

The simulated ages are those of a bowel cancer, about 73 with an SD of 12, up to a stated age. The
excess hazard rises with age and fades with time. Censoring is spread over 3 to 30 years.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd

import relsurv as rs
from benchmarks.coverage import ignore_notes
from tests.helpers import cohort, grid

TIMES = np.array([5, 10, 15])
DESIGNS = [(200, 99), (2000, 99), (8000, 99), (200, 84), (2000, 84)]  # patients, the oldest age
RATES = np.minimum(2e-5 * np.exp(0.101 * np.arange(130)), 0.7)
CUMULATIVE = np.append(0, np.cumsum(RATES))
FADING = 1.5  # years


@cache
def life_table():
    frame = grid(year=range(2000, 2020), age=range(111))
    return rs.LifeTable.from_frame(frame.assign(rate=RATES[frame.age]))


def total_excess(age):
    return 0.6 * np.exp(0.015 * (age - 70))


def one_cohort(patients, oldest, seed):
    rng = np.random.default_rng([patients, oldest, seed])
    ages = np.arange(30, oldest + 1)
    shares = np.exp(-(((ages - 72.5) / 12) ** 2) / 2)
    shares /= shares.sum()
    age = rng.choice(ages, patients, p=shares)
    reached = np.minimum(rng.exponential(size=patients) / total_excess(age), 1)
    with np.errstate(divide="ignore"):
        disease = -FADING * np.log1p(-reached)
    other = np.interp(CUMULATIVE[age] + rng.exponential(size=patients), CUMULATIVE, range(131))
    death = np.minimum(disease, other - age)
    end = rng.uniform(3, 30, patients).clip(max=16)
    curve = rs.net_survival(cohort(np.minimum(death, end), death < end, life_table(), age=age))
    rows = []
    for time in TIMES:
        table = curve.at(time)
        row = table.iloc[0]
        truth = shares @ np.exp(total_excess(ages) * np.expm1(-time / FADING))
        rows.append(
            {
                "time": time,
                "truth": truth,
                "estimate": row["estimate"],
                "se": row["se"],
                "covered": row["lower"] <= truth <= row["upper"],
                "noted": any("so old" in note for note in table.notes),
            }
        )
    return rows


def summarise(rows):
    return pd.Series(
        {
            "truth": rows["truth"].mean(),
            "median": rows["estimate"].median(),
            "median SE / SD": rows["se"].median() / rows["estimate"].std(),
            "coverage %": 100 * rows["covered"].mean(),
            "with a note %": 100 * rows["noted"].mean(),
        }
    )


if __name__ == "__main__":
    cohorts = int(sys.argv[1]) if sys.argv[1:] else 1000
    for patients, oldest in DESIGNS:
        with ProcessPoolExecutor(initializer=ignore_notes) as pool:
            results = pool.map(partial(one_cohort, patients, oldest), range(cohorts), chunksize=20)
            frame = pd.DataFrame([row for rows in results for row in rows])
        table = frame.groupby("time").apply(summarise, include_groups=False)
        print(f"{patients} patients up to {oldest}\n{table.round(3).to_string()}\n", flush=True)
