"""How time and memory grow with simulated cohorts: python -m benchmarks.scale [study ...]"""

import ctypes
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import relsurv as rs
from benchmarks import jobs, registry
from benchmarks.measure import apart, machine, memory, timed
from benchmarks.registry import BREAKS, FORMULA, ROLES

SIZES = (100_000, 1_000_000, 10_000_000)
PARTITION = 1_000_000


def one(job, n):
    """Time one job on patients whose exit times are all distinct, and find its extra memory."""
    data, rates = registry.simulated_cohort(int(n), distinct=True), registry.simulated_table()
    jobs.relsurv(job, data[:3000], rates)
    # Hand back what the simulation freed, and reset the peak, so that the job's own use shows.
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = memory("VmRSS")
    seconds, _ = timed(lambda: jobs.relsurv(job, data, rates))
    return {"seconds": seconds, "memory": memory("VmHWM") - before}


def growth():
    print(
        "| job | 100,000 | 1 million | 10 million | time grows by | MB above the input, at 10 "
        "million |\n" + "|---" * 6 + "|"
    )
    for job in ("net", "individual", "grouped"):
        runs = [
            apart(sys.executable, "-m", "benchmarks.scale", "--apart", "one", job, n) for n in SIZES
        ]
        seconds = np.array([run["seconds"] for run in runs])
        steps = ", ".join(f"{step:.1f}" for step in seconds[1:] / seconds[:-1])
        print(
            f"| {job} | {' | '.join(f'{s:.2f} s' for s in seconds)} | {steps} | "
            f"{runs[-1]['memory']:.0f} |",
            flush=True,
        )


def cox_share():
    from lifelines import CoxPHFitter

    data, table, spent = (
        registry.simulated_cohort(SIZES[0]),
        rs.LifeTable.from_frame(registry.simulated_table()),
        [],
    )
    rs.compare(FORMULA, rs.Cohort(data[:3000], table, **ROLES), BREAKS)
    fit = CoxPHFitter.fit

    def watched(*arguments, **options):
        start = time.perf_counter()
        result = fit(*arguments, **options)
        spent.append(time.perf_counter() - start)
        return result

    CoxPHFitter.fit = watched
    seconds, _ = timed(lambda: rs.compare(FORMULA, rs.Cohort(data, table, **ROLES), BREAKS))
    print(
        f"compare on 100,000 patients: {seconds:.2f} s, of which lifelines' Cox fit "
        f"{np.median(spent) / seconds:.0%}"
    )


def in_parts(folder):
    import dask.dataframe as dd

    start = time.perf_counter()
    cohort = rs.Cohort(
        dd.read_parquet(folder), rs.LifeTable.from_frame(registry.simulated_table()), **ROLES
    )
    fit = rs.ExcessHazard.from_formula(FORMULA, cohort, BREAKS).fit()
    return {
        "patients": fit.patients,
        "seconds": time.perf_counter() - start,
        "memory": memory("VmHWM"),
    }


def partitions():
    with tempfile.TemporaryDirectory() as folder:
        for k in range(50):
            registry.simulated_cohort(PARTITION, seed=k).to_parquet(f"{folder}/{k:02}.parquet")
            if k + 1 in (10, 50):
                run = apart(sys.executable, "-m", "benchmarks.scale", "--apart", "in_parts", folder)
                print(
                    f"Dask, {run['patients']:,} patients from Parquet: {run['seconds']:.0f} s, "
                    f"peak {run['memory']:.0f} MB",
                    flush=True,
                )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rs.RelsurvWarning)
    if sys.argv[1:2] == ["--apart"]:
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])))
    else:
        print(f"Simulated patients; {machine()}\n")
        for study in sys.argv[1:] or ("growth", "cox_share", "partitions"):
            globals()[study]()
