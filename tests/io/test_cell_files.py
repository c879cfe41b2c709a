from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relsurv as rs
from tests.cli.test_cli import ROLES
from tests.helpers import has_note, r_cohort, r_data

pytestmark = pytest.mark.usefixtures("unwarned")
BREAKS, BY = [0, 1 / 3, 2], ["hiv", "sex", "code", "dose"]


def pooled():
    data = (
        r_data().replace("Unknown", "=?").astype({"sex": pd.CategoricalDtype(["Male", "Female"])})
    )
    return data.assign(code=pd.Categorical(data["id"] % 3 * 5), dose=data["id"] % 2 / 8)


def write(path, data, breaks=BREAKS, by=BY, **options):
    rs.write_cells(r_cohort(data, **options).tabulate(breaks, by), path)
    return path


def test_sites_combine_into_the_pooled_fit(tmp_path):
    data = pooled()
    first = (data["id"] < 900) & (data["hiv"] != "Negative")
    files = [write(tmp_path / "a.csv", data[first]), write(tmp_path / "b.csv", data[~first])]
    assert has_note(rs.read_cells(files), "a.csv lacks some of the levels of 'hiv'")
    for by in (BY, ["sex"]):
        formula = " + ".join(by)
        combined = rs.ExcessHazard.from_cells(formula, rs.read_cells(files, by)).fit()
        whole = rs.ExcessHazard.from_formula(formula, r_cohort(data), BREAKS).fit()
        pd.testing.assert_frame_equal(combined.ratios(), whole.ratios(), rtol=1e-8)
        assert combined.deviance == pytest.approx(whole.deviance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breaks": [0, 1, 2]}, "different breaks"),
        ({"breaks": [*BREAKS, 3]}, "different breaks"),
        ({"convention": "strs"}, "different conventions"),
        ({"by": ["hiv"]}, "different columns"),
        ({}, "count twice"),
    ],
)
def test_mismatched_files_are_refused(tmp_path, options, message):
    with pytest.raises(rs.DataError, match=f"a.csv and b.csv .*{message}"):
        rs.read_cells(
            [write(tmp_path / "a.csv", pooled()), write(tmp_path / "b.csv", pooled(), **options)]
        )


STORED = Path(__file__).parents[1] / "stored/cells_1.csv"


def test_the_stored_format_still_opens():
    cells = rs.read_cells(STORED)
    assert list(cells["hiv"]) == ["Positive", "Negative"]
    assert_allclose(cells.iloc[:, 1:], [[0, 2, 30, 50, 6], [0, 2, 10, 100, 2]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",1,", ",3,", "later relsurv"),
        ("layout", "x", "not one whole cell file"),
        ("0.0,2.0,10", "0.0,1.0,10", "outside the file's breaks"),
        (",10,", ",-10,", "a negative value"),
        ("\nNegative", "\nOther", "no value 'Other'"),
    ],
)
def test_edited_files_are_refused(tmp_path, old, new, message):
    (tmp_path / "a.csv").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(rs.DataError, match=message):
        rs.read_cells(tmp_path / "a.csv")


def test_command_line(run, tmp_path):
    rs.datasets.simulated_life_table().to_csv(tmp_path / "table.csv")
    flags = ("--life-table", tmp_path / "table.csv", *ROLES, "--breaks", "0:2")
    for name, rows in (("a", r_data()[:700]), ("b", r_data()[700:]), ("all", r_data())):
        rows.to_csv(tmp_path / f"{name}.csv")
        assert (
            run(
                "tabulate",
                tmp_path / f"{name}.csv",
                *flags,
                "--by",
                "hiv,sex",
                "-o",
                tmp_path / f"{name}_cells.csv",
            )[0]
            == 0
        )
    combined = run(
        "combine", tmp_path / "a_cells.csv", tmp_path / "b_cells.csv", "--formula", "hiv"
    )[1]
    assert combined == run("fit", tmp_path / "all.csv", *flags, "--formula", "hiv")[1].replace(
        "2,079 patients, ", ""
    )
