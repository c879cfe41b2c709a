"""Time relsurv and its peers on the same data, and check that their answers agree."""

import argparse
import importlib.util
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import relsurv as rs
from benchmarks import registry
from benchmarks.measure import apart, machine

# job: title, patients, R's function, and how far the answers may differ. R's rs.surv steps by
# days, and lexpand takes each interval's rate at its midpoint.
JOBS = {
    "net": ("Pohar Perme, whole follow-up", 100_000, "R rs.surv", 5e-4),
    "individual": ("Individual likelihood", 100_000, "R rsadd", 2e-3),
    "grouped": ("Tabulate and grouped fit", 1_000_000, "R popEpi", 5e-3),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohort", help="resample this file instead of simulating")
    parser.add_argument("--life-table", help="its life table, by sex and single years of age")
    parser.add_argument(
        "--scale", type=float, default=1, help="a factor on the numbers of patients"
    )
    args = parser.parse_args()
    if bool(args.cohort) != bool(args.life_table):
        parser.error("give both --cohort and --life-table, or neither")
    rates = (
        rs.read_life_table(args.life_table).to_frame()
        if args.cohort
        else registry.simulated_table()
    )
    print(f"{'Resampled' if args.cohort else 'Simulated'} patients; {machine()}\n")
    print(
        "| job | patients | peer | peer s | relsurv s | times faster | peer MB | relsurv MB | "
        "largest difference |"
    )
    print("|---" * 9 + "|")
    agree = True
    for job, (title, patients, function, tolerance) in JOBS.items():
        n = int(patients * args.scale)
        with tempfile.TemporaryDirectory() as folder:
            data = (
                registry.resampled_cohort(args.cohort, n)
                if args.cohort
                else registry.simulated_cohort(n)
            )
            data.to_csv(f"{folder}/cohort.csv", index=False)
            rates.to_csv(f"{folder}/table.csv", index=False)
            python = (sys.executable, "-m", "benchmarks.jobs")
            ours = apart(*python, "relsurv", job, folder)
            peers = {
                function: shutil.which("Rscript")
                and ("Rscript", Path(__file__).with_name("jobs.R"))
            }
            if job != "grouped":
                peers["surpyval"] = importlib.util.find_spec("surpyval") and (*python, "surpyval")
            for peer, command in peers.items():
                if not command:
                    print(
                        f"| {title} | {n:,} | {peer} | not installed | {ours['seconds']:.2f} | | | "
                        f"{ours['memory']:.0f} | |"
                    )
                    continue
                theirs = apart(*command, job, folder)
                difference = np.abs(np.subtract(ours["values"], theirs["values"])).max()
                agree &= difference <= tolerance
                print(
                    f"| {title} | {n:,} | {peer} | {theirs['seconds']:.1f} | {ours['seconds']:.2f} "
                    f"| {theirs['seconds'] / ours['seconds']:.0f} | {theirs['memory']:.0f} "
                    f"| {ours['memory']:.0f} | {difference:.0e} |",
                    flush=True,
                )
    sys.exit(0 if agree else "The answers do not agree.")


if __name__ == "__main__":
    main()
