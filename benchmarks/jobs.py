"""One timed job in Python: python -m benchmarks.jobs PROGRAM JOB FOLDER"""

import json
import sys
import warnings

import numpy as np
import pandas as pd

import relsurv as rs
from benchmarks.measure import memory, timed
from benchmarks.registry import BREAKS, FORMULA, ROLES, TERMS, TIMES


def relsurv(job, data, rates):
    cohort = rs.Cohort(data, rs.LifeTable.from_frame(rates), **ROLES)
    if job == "net":
        curve = rs.net_survival(cohort)
        assert len(curve.table)  # the whole curve, as the peers compute it
        return curve.at(TIMES)["estimate"]
    fit = rs.ExcessHazard.from_formula(FORMULA, cohort, BREAKS, job).fit()
    return fit.params[len(BREAKS) - 1 :]


def surpyval(job, data, rates):
    import surpyval as sp

    grids = {
        sex: own.pivot(index="age", columns="year", values="rate").to_numpy()
        for sex, own in rates.groupby("sex")
    }
    table = sp.RateTable(grids, np.unique(rates["age"]), np.unique(rates["year"]))
    patients = {
        "rate_table": table,
        "age": data["age"],
        "year": data["year"],
        "stratum": data["sex"],
    }
    if job == "net":
        return sp.RelativeSurvival.fit(data["years"], c=1 - data["died"], **patients).sf(TIMES)
    z, end = pd.get_dummies(data[TERMS], drop_first=True, dtype=float), BREAKS[-1]
    censored = 1 - data["died"] * (data["years"] <= end)
    fit = sp.ExcessHazard.fit(
        data["years"].clip(upper=end), z, c=censored, breaks=BREAKS[1:-1], **patients
    )
    return fit.params[len(BREAKS) - 1 :]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    program, job, folder = {"relsurv": relsurv, "surpyval": surpyval}[sys.argv[1]], *sys.argv[2:]
    data, rates = (pd.read_csv(f"{folder}/{name}.csv") for name in ("cohort", "table"))
    program(job, data[:3000], rates)  # imports are not part of the job
    seconds, values = timed(lambda: program(job, data, rates))
    print(json.dumps({"seconds": seconds, "values": list(values), "memory": memory("VmHWM")}))
