"""A simulated live register in three layouts, from the workbook to lifelines' survival."""

import io
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose


@pytest.mark.parametrize("name", ["line_list", "age_or_birth", "two_row_header"])
def test_through_init_and_report(name, reference, run, tmp_path, monkeypatch):
    workbook = (reference / "registers" / f"{name}.xlsx").resolve()
    monkeypatch.chdir(tmp_path)
    # One workbook states the date of the extract. For the others it is known from elsewhere.
    closing = [] if name == "age_or_birth" else ["--closing", "2023-09-30"]
    assert run("init", workbook, *closing)[0] == 0
    file = Path("analysis.toml")
    file.write_text(file.read_text("utf-8").replace("\nunchecked", "\n#"), "utf-8")
    assert run("report", file)[0] == 0
    assert "837 patients, survival at 2 years was 7" in Path("report.html").read_text("utf-8")

    def table(*words):
        return pd.read_csv(io.StringIO(run(*words, "--format", "csv")[1]))

    survival = ("survival", file, "--method", "kaplan-meier", "--times")
    assert_allclose(table(*survival, "0.5,1,2")["estimate"], [0.8442, 0.7781, 0.7495], atol=5e-5)
    recent = table(*survival, "0.5", "--where", "Treatment start date>=2023")
    assert_allclose(recent["estimate"], 0.8511, atol=5e-5)
    by = "Treatment start date_quarter"
    outcomes = table("outcomes", file, "--date-part", "Treatment start date=quarter", "--by", by)
    counts = outcomes.set_index([by, "outcome"])
    assert list(counts["n"]["2021-Q1"]) == [20, 9, 29, 1, 10, 2, 1, 0]
    assert list(counts.loc[("2023-Q1", "on treatment"), ["n", "total"]]) == [33, 45]
