"""Bias and coverage over many simulated cohorts: python -m benchmarks.coverage [study ...]"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import relsurv as rs
from tests.helpers import ageing_cohort, hiv_missing_at_random

COHORTS = 1000
TRUTH = rs.datasets.MDR_TB_TRUTH
FORMULA = " + ".join(TRUTH)
HIV = TRUTH["hiv"]["Positive"]


def mdr_tb(data):
    roles = {"diagnosis": "diagnosed", "age": "age", "time": "days", "event": "status"}
    return rs.Cohort(
        data, rs.datasets.simulated_life_table(), **roles, time_unit="days", dead="Died"
    )


def hiv_row(name, table):
    row = table.query("term == 'hiv' and level == 'Positive'").iloc[0]
    return name, HIV, row["estimate"], row["lower"], row["upper"]


def excess(seed):
    """The HIV excess hazard ratio in the study's model, with 2,079 patients."""
    cohort = mdr_tb(rs.datasets.simulate_mdr_tb(seed=seed))
    return [
        hiv_row(
            likelihood,
            rs.ExcessHazard.from_formula(FORMULA, cohort, [0, 1, 2], likelihood).fit().ratios(),
        )
        for likelihood in ("grouped", "individual")
    ]


def net(seed):
    """Five-year net survival of 1,000 patients whose excess hazard rises with age."""
    cohort, truth = ageing_cohort(1000, seed)
    rows = {
        method: rs.net_survival(cohort, method).at(5).iloc[0]
        for method in ("pohar-perme", "ederer2", "ederer1")
    }
    return [(name, truth, *row[["estimate", "lower", "upper"]]) for name, row in rows.items()]


def small(seed):
    """The HIV excess hazard ratio in 300 patients with a tenth of the excess mortality."""
    cohort = mdr_tb(rs.datasets.simulate_mdr_tb(300, seed, excess=0.1))
    fit = rs.ExcessHazard.from_formula("hiv + sex", cohort, [0, 1, 2]).fit()
    return [hiv_row("profile", fit.ratios(method="profile"))]


def imputation(seed):
    """The HIV excess hazard ratio when a third of results are missing at random."""
    cohort = hiv_missing_at_random(2079, seed)

    def analysis(completed):
        return rs.ExcessHazard.from_formula(FORMULA, completed, [0, 1, 2]).fit()

    pooled = rs.impute(cohort, list(TRUTH), seed=seed, horizon=2).pool(analysis)
    return [
        hiv_row("imputed", pooled.table),
        hiv_row("complete cases", pooled.complete_case.ratios()),
    ]


STUDIES = {"excess": excess, "small": small, "net": net, "imputation": imputation}


def summarise(rows):
    finite = rows[np.isfinite(rows["estimate"]) & (rows["estimate"] > 0)]
    return pd.Series(
        {
            "cohorts": len(rows),
            "finite": len(finite),
            "truth": rows["truth"].iloc[0],
            "median": rows["estimate"].median(),
            "mean": finite["estimate"].mean(),
            "se of mean": finite["estimate"].sem(),
            "coverage %": 100
            * ((rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])).mean(),
        }
    )


def ignore_notes():
    warnings.simplefilter("ignore", rs.RelsurvWarning)


if __name__ == "__main__":
    for study in sys.argv[1:] or STUDIES:
        with ProcessPoolExecutor(initializer=ignore_notes) as pool:
            results = [
                row
                for rows in pool.map(STUDIES[study], range(COHORTS), chunksize=10)
                for row in rows
            ]
        frame = pd.DataFrame(results, columns=["estimator", "truth", "estimate", "lower", "upper"])
        table = frame.groupby("estimator", sort=False).apply(summarise, include_groups=False)
        print(f"{study}: {STUDIES[study].__doc__}\n{table.round(4).to_string()}\n", flush=True)
