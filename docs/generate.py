"""Write the generated pages and the picture of the report: python -m docs.generate"""

import os
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import relsurv as rs
from relsurv.cli.parser import build
from tests.external.published import SUITES
from tests.helpers import SIMULATED

DOCS = Path(__file__).parent
COLUMNS = """<style>iframe { width: 900px; height: 1140px; border: 0 }</style>
<script>function show(frame, sections) {
  let section = 0;
  for (const part of [...frame.contentDocument.querySelector("main").children])
    if (!sections.includes(section += part.tagName == "H2")) part.remove();
}</script>
<iframe src="report.html" onload="show(this, [0, 1, 2])"></iframe>
<iframe src="report.html" onload="show(this, [3, 5])"></iframe>"""
MARK = "<!-- Written by docs/generate.py -->"


def command_line():
    """List the flags that all cohort commands share once, and then each command's own."""
    commands = build()[1]

    def rows(parser):
        found = []
        for action in parser._actions[1:]:
            value = action.metavar or (
                f"{{{','.join(action.choices)}}}" if action.choices else action.dest.upper()
            )
            flag = ", ".join(action.option_strings) + (f" {value}" if action.nargs != 0 else "")
            found.append(f"| `{flag.strip()}` | {action.help or ''} |")
        return found

    def table(lines):
        return "\n".join(["| argument | meaning |", "|---|---|", *lines])

    shared = [row for row in rows(commands["check"]) if row in rows(commands["table"])]
    parts = [
        f"{MARK}\n# Command-line reference",
        "Results go to standard output and notes to standard error. Bad input gives one message "
        "and exit status 1, or 2 for a wrong flag. `--format json` gives a list of rows, with null "
        'for a missing value and "inf" for infinity.',
        "## Flags for a cohort",
        table(shared),
    ]
    for name, parser in commands.items():
        own = rows(parser)
        on_cohort = set(shared) <= set(own)
        summary = parser.description[0].upper() + parser.description[1:] + "."
        parts += [
            f"## relsurv {name}",
            summary + " It takes the flags for a cohort, and:" * on_cohort,
        ]
        parts.append(table([row for row in own if not (on_cohort and row in shared)]))
    return "\n\n".join(parts) + "\n"


def validation(folder):
    parts = [
        f"{MARK}\n# Validation",
        "Our values beside published ones and those of other programs, on real data. A row that "
        "covers several values shows the pair that differs most. The tests in `tests/external` "
        "check the same rows.",
        "The colon and melanoma data are the teaching data of Dickman and Coviello (2015), with "
        "Stata's published results. The Slovenian data are those of the R package relsurv. "
        "[Simulations](benchmarks.md#bias-and-coverage) check bias and coverage.",
    ]
    for suite in SUITES:
        lines = ["| result | values | relsurv | theirs | difference | allowed |", "|---" * 6 + "|"]
        for check in suite(folder):
            ours, theirs = (np.ravel(np.asarray(v, float)) for v in (check.ours, check.theirs))
            k, kind = np.argmax(check.differences), " relative" * check.relative
            lines.append(
                f"| {check.what} | {len(ours)} | {ours[k]:.9g} | {theirs[k]:.9g} "
                f"| {check.difference:.1g} | {check.tolerance:g}{kind} |"
            )
        parts += [f"## {suite.__doc__}", "\n".join(lines)]
    return "\n\n".join(parts) + "\n"


def picture():
    """Photograph part of a simulated cohort's report, in two columns, if Chromium is there."""
    if not (browser := shutil.which("chromium")):
        return
    with tempfile.TemporaryDirectory() as folder:
        page, title = Path(folder, "both.html"), "Excess mortality in a simulated MDR-TB cohort"
        # Unknown HIV status is a gap here, so that the flow diagram has something to show.
        data, file = rs.datasets.simulate_mdr_tb(), Path(folder, "simulated.csv")
        data.assign(hiv=data["hiv"].mask(data["hiv"] == "Unknown")).to_csv(file)
        read = rs.read_data(file)
        read.attrs |= data.attrs  # so that the page says that they are simulated
        cohort = rs.Cohort(read, rs.datasets.simulated_life_table(), **SIMULATED)
        formula, labels = "hiv + sex + ethambutol", {"hiv": "HIV status"}
        given = (formula, cohort, [0, 1, 2], Path(folder, "report.html"))
        rs.report.write_report(*given, title=title, labels=labels)
        page.write_text(COLUMNS)
        flags = ["--headless", "--hide-scrollbars", "--window-size=1860,1160"]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        flags += ["--allow-file-access-from-files", "--force-device-scale-factor=0.8"]
        flags += ["--disable-background-networking", f"--screenshot={DOCS / 'report.png'}"]
        subprocess.run([browser, *flags, page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rs.RelsurvWarning)
    (DOCS / "cli.md").write_text(command_line(), "utf-8")
    picture()
    if folder := os.environ.get("RELSURV_REFERENCE"):
        (DOCS / "validation.md").write_text(validation(Path(folder)), "utf-8")
